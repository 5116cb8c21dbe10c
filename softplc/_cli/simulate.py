"""``softplc simulate``: a device on a new pty."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from softplc._cli.params import DURATION, BadSetUp, Parsed, run_time
from softplc._clock import MS, NEVER, Timer
from softplc._devices.dupline import DuplineDevice
from softplc._devices.modbus import ModbusDevice
from softplc._devices.modem import HayesModem
from softplc._devices.ncmz import NcmzDevice
from softplc._devices.printer import Printer
from softplc._devices.scale import Scale
from softplc._host.output import LogHandler
from softplc._ports.pty_bridge import PtyBridge
from softplc._ports.real_clock import RealClock
from softplc._ports.simulated import SimulatedLine
from softplc._protocols.device import Device
from softplc._protocols.line import Line, PortOptions, parse_line
from softplc._protocols.link import Surroundings

Make = Callable[..., Device | list[Device]]


@click.group()
def simulate() -> None:
    """Simulate a device on a new pty, whose path is the first line of output."""


def _device(make: Make) -> click.Command:
    """Turns a function that makes a device into a command that serves it."""

    def command(duration: float | None, echo: bool, link: Path | None, **options: Any) -> None:
        is_ascii = options.pop("ascii", False)
        made = make(**options)
        devices = made if isinstance(made, list) else [made]
        port = PortOptions(line=devices[0].line or Line(), ascii=is_ascii)
        _serve(devices, port, duration, echo, link)

    command.__doc__ = make.__doc__
    command.__click_params__ = getattr(make, "__click_params__", [])  # type: ignore[attr-defined]
    line = click.option(
        "--line",
        type=Parsed("19200,8E1", parse_line),
        help="Understand this rate only. 7 data bits mean Modbus ASCII.  [default: any rate]",
    )
    echo = click.option("--echo", is_flag=True, help="Echo what is sent, as a 2-wire adapter does.")
    link = click.option(
        "--link", type=click.Path(path_type=Path), help="Also give the pty this name."
    )
    return simulate.command(make.__name__)(line(echo(link(run_time(command)))))


_unit = click.option("--unit", type=click.IntRange(1, 255), default=1, show_default=True)
_ascii = click.option("--ascii", is_flag=True, help="Speak Modbus ASCII on 8 data bits, not RTU.")


@_device
@click.option(
    "--unit",
    "units",
    type=click.IntRange(1, 255),
    default=[1],
    multiple=True,
    help="Give it again for more slaves on the line.  [default: 1]",
)
@_ascii
def modbus(line: Line | None, units: tuple[int, ...]) -> list[Device]:
    """A Modbus slave. Each input register holds its own number, counted from 1."""
    devices = [ModbusDevice(unit, line=line) for unit in dict.fromkeys(units)]
    for device in devices:
        device.memory.input_registers[:-1] = range(1, 65_536)
    return list(devices)


@_device
@click.argument("classes", nargs=-1, required=True, metavar="UNIT=FILE.py:CLASS...")
@click.option("--set", "values", multiple=True, metavar="UNIT.POINT=VALUE", help="A first value.")
@_ascii
def stations(line: Line | None, classes: tuple[str, ...], values: tuple[str, ...]) -> list[Device]:
    """Modbus devices with the points of your own classes, as in 1=plant.py:Meter."""
    from softplc._cli.stations import devices_of

    return list(devices_of(classes, values, line))


@_device
@click.option("--unit", type=click.IntRange(1, 15), default=7, show_default=True)
def dupline(line: Line | None, unit: int) -> Device:
    """A Dupline G34960005, with A7, G3 and J8 on, and 153 on AnaLink A4."""
    device = DuplineDevice(unit, line=line)
    device["A7"] = device["G3"] = device["J8"] = True
    device.set_analink("A4", 153)
    return device


@_device
@_unit
def ncmz(line: Line | None, unit: int) -> Device:
    """A Westinghouse NCMZ-798, at 9600,8E1 unless --line says otherwise."""
    try:
        return NcmzDevice(unit, line=line or Line())
    except ValueError as error:
        raise click.UsageError(str(error)) from None


@_device
@_unit
def modem(line: Line | None, unit: int) -> Device:
    """A Hayes modem. 5551234 reaches a Modbus slave, and 5550000 is busy."""
    return HayesModem({"5551234": ModbusDevice(unit), "5550000": "busy"}, line=line)


@_device
@click.option("--weight", default=100.0, show_default=True, help="In grams.")
@click.option("--every", type=DURATION, help="Also send the weight unasked, this often.")
def scale(line: Line | None, weight: float, every: float | None) -> Device:
    """A scale that answers the MT-SICS commands S, SI and Z."""
    return Scale(weight, every=every, line=line)


@_device
@click.option("--speed", type=click.IntRange(1), default=100, help="Characters a second.")
def printer(line: Line | None, speed: int) -> Device:
    """A slow printer with XON/XOFF. Its paper is the output."""
    return Printer(speed=speed, line=line)


def _serve(
    devices: list[Device],
    options: PortOptions,
    duration: float | None,
    echo: bool,
    link: Path | None,
) -> None:
    clock = RealClock()
    line = SimulatedLine("pty", options, Surroundings.on(clock), seed="simulate")
    line.impairments.echo = echo
    for each in devices:
        line.attach(each)
    device = devices[0]  # several are all alike

    def show_paper() -> None:
        if isinstance(device, Printer):
            sys.stdout.buffer.write(device.printed)
            sys.stdout.buffer.flush()
            device.printed.clear()
            paper.set(clock.now() + 50 * MS)

    paper = Timer(clock, show_paper)
    paper.set(0)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.closing(PtyBridge(clock, line, device.line)) as bridge,
        contextlib.suppress(KeyboardInterrupt),
        LogHandler(),
        _named(bridge.path, link),
    ):
        click.echo(bridge.path)
        clock.serve_until(NEVER if duration is None else round(duration * MS))


@contextlib.contextmanager
def _named(pty: str, link: Path | None) -> Iterator[None]:
    try:
        if link:
            if link.is_symlink() and link.readlink().is_relative_to("/dev/pts"):
                # Numbers are used again, so a pty that is younger than the link is another one.
                if link.exists() and link.stat().st_ctime_ns <= link.lstat().st_ctime_ns:
                    text = f"{link} named {link.readlink()}, which is still there"
                    click.echo(f"warning: {text}; it now names this pty", err=True)
                link.unlink()
            link.symlink_to(pty)
    except OSError as error:
        raise BadSetUp(f"cannot make the link {link}: {error.strerror}") from None
    try:
        yield
    finally:
        if link and link.is_symlink() and str(link.readlink()) == pty:
            link.unlink()
