"""``softplc probe``"""

import contextlib
import sys
from collections.abc import Iterator
from itertools import product
from typing import TypeVar

import click

from softplc._cli.asking import exchange, wait_until_open
from softplc._cli.params import DURATION, BadSetUp, Parsed
from softplc._clock import MS
from softplc._ports.real_clock import RealClock
from softplc._ports.targets import check_target, open_link
from softplc._project.values import parse_number
from softplc._protocols.failures import Cause, Fault, Refusal
from softplc._protocols.line import Line, Mode, PortOptions, Traffic, parse_line
from softplc._protocols.link import Link, Surroundings
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import RETRIED, Master, Policy

A = TypeVar("A")
B = TypeVar("B")

# Each list starts with the likeliest.
_RATES = "9600,19200,38400,115200,4800,57600,2400,1200"
_FORMATS = "8E1,8N1,8N2,8O1,7E1"
_UNITS = "1-10,247,11-246"

_CLEAR_LINE = "\r\x1b[K"


def _units(text: str) -> list[int]:
    found: list[int] = []
    for part in text.split(","):
        ends = [parse_number(each, "a unit", 1, 255) for each in part.split("-", 1)]
        found += range(min(ends), max(ends) + 1)
    return list(dict.fromkeys(found))


def _lines(text: str) -> list[Line]:
    return [parse_line(part) for part in text.split(",")]


@click.command()
@click.argument("device", type=Parsed("device", check_target))
@click.option("--rates", type=Parsed("list", _lines), default=_RATES, show_default=True)
@click.option("--formats", type=Parsed("list", _lines), default=_FORMATS, show_default=True)
@click.option("--units", type=Parsed("list", _units), default=_UNITS, show_default=True)
@click.option("--timeout", type=DURATION, default="100ms", show_default=True, help="For each try.")
@click.option("--rs485", is_flag=True, help="Switch the adapter's driver with RTS.")
@click.option(
    "--ascii", "is_ascii", is_flag=True, help="Speak Modbus ASCII on 8 data bits, not RTU."
)
@click.option(
    "--all", "every_unit", is_flag=True, help="Go on to find the other units on the line."
)
def probe(
    device: str,
    rates: list[Line],
    formats: list[Line],
    units: list[int],
    timeout: float,
    rs485: bool,
    is_ascii: bool,
    every_unit: bool,
) -> None:
    """Find the rate, format and unit at which a Modbus device answers. It only reads.

    The exit status is 0 if one answered, and 1 if none did.
    """
    clock = RealClock()
    options = PortOptions(rs485=rs485, ascii=is_ascii, quiet=0)
    link = open_link(device, device, options, Surroundings.on(clock))
    with contextlib.closing(link):
        prober = _Prober(link, int(timeout * MS))
        wait_until_open(link)
        if not link.paced and not device.lower().startswith("rfc2217:"):
            click.echo("This is no UART, so parity makes no difference on it.", err=True)
            formats = list({each.data_bits: each for each in reversed(formats)}.values())[::-1]
            rates = rates[:1] if "://" in device else rates
            formats = formats[:1] if link.mbap else formats
        lines = [form._replace(baud=rate.baud) for rate, form in _likeliest(rates, formats)]
        line = next(prober.search(_likeliest(lines, units)), None)
        if line and every_unit:
            with contextlib.suppress(KeyboardInterrupt):
                list(prober.search([(line, unit) for unit in units if unit not in prober.found]))
    link.join(1)
    prober.conclude(device)
    sys.exit(not prober.found)


def _likeliest(first: list[A], second: list[B]) -> list[tuple[A, B]]:
    """Every pair, by the product of their ranks, so that no list has to be exhausted first."""
    ranks = product(range(len(first)), range(len(second)))
    return [(first[i], second[j]) for i, j in sorted(ranks, key=lambda r: (r[0] + 1) * (r[1] + 1))]


class _Prober:
    def __init__(self, link: Link, timeout: int) -> None:
        self.found: dict[int, Line] = {}
        self._link, self._master, self._timeout = link, Master(link), timeout
        self._garbled: set[Line] = set()

    def search(self, tries: list[tuple[Line, int]]) -> Iterator[Line]:
        is_live = sys.stderr.isatty()
        for done, (line, unit) in enumerate(tries):
            if is_live or done % 25 == 0:
                progress = f"{done + 1} of {len(tries)}: {line} unit {unit}"
                click.echo(
                    _CLEAR_LINE + progress if is_live else progress, nl=not is_live, err=True
                )
            if answer := self._ask(line, unit):
                self.found[unit] = line
                click.echo(_CLEAR_LINE * is_live, nl=False, err=True)
                click.echo(f"unit {unit} answers{f' at {line}' * (not self._link.mbap)}: {answer}")
                yield line

    def conclude(self, device: str) -> None:
        click.echo(_CLEAR_LINE * sys.stderr.isatty(), nl=False, err=True)
        if echoes := self._link.counters["echoes"]:
            click.echo("The adapter echoes what it sends, so the port needs strip-echo.")
        if self.found:
            line = f",{next(iter(self.found.values()))}" * (not self._link.mbap)
            options = self._link.options
            extras = ",ascii" * options.ascii + ",rs485" * options.rs485
            click.echo(f"Use: --port 1={device}{line}{extras}{',strip-echo' * bool(echoes)}")
        elif self._garbled:
            click.echo(
                f"No sound answer, but bytes came at {', '.join(map(str, sorted(self._garbled)))}. "
                "Check for swapped A and B wires, another master, or a device that is not Modbus."
            )
        else:
            click.echo("No answer. Check the power and the wiring, or try a longer --timeout.")

    def _ask(self, line: Line, unit: int) -> str:
        """An exception is an answer too."""
        policy = Policy(Mode(line, Traffic.MODBUS), self._timeout + 20 * line.character_time)
        dialogue = exchange(self._master, requests.read(unit, 3, 0, 1), policy)
        failure = dialogue.failure
        if failure is None:
            return f"400001 holds {int.from_bytes(dialogue.result)}"
        if isinstance(failure, Refusal):
            is_there = failure.code not in requests.GATEWAY_EXCEPTIONS
            return f"exception {failure.code} for 400001" * is_there
        assert isinstance(failure, Fault)
        if failure.cause not in (*RETRIED, Cause.SETTINGS_REFUSED):
            raise BadSetUp(str(failure))
        if failure.cause in (Cause.BAD_CRC, Cause.BAD_LRC):
            self._garbled.add(line)
        return ""
