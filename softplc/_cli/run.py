"""``softplc run``"""

import io
import sys
from pathlib import Path
from typing import Any, TypeVar

import attrs
import click

from softplc._cli.controller import Controller, ProgramError
from softplc._cli.output import LogHandler
from softplc._cli.params import BadSetUp, Parsed, run_time
from softplc._clock import parse_duration
from softplc._config.model import Config, ConfigError, ListenConfig, Network, PortConfig, TaskConfig
from softplc._config.ports import parse_address, parse_network, parse_port, parse_slave
from softplc._memory.references import parse_range
from softplc._ports.real_clock import RealClock
from softplc._protocols.modbus.slave import Ranges
from softplc._runtime.roles import Role
from softplc._runtime.task import check_period

T = TypeVar("T")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--port",
    "ports",
    type=Parsed("N=DEVICE[,19200,8E1]", parse_port),
    multiple=True,
    help="A tty, or a socket://, rfc2217:// or modbus-tcp:// address; then any port options.",
)
@click.option(
    "--period",
    type=Parsed("duration", lambda text: check_period(parse_duration(text))),
    help="The scan period.  [default: 10ms]",
)
@run_time
@click.option(
    "--slave",
    "slaves",
    type=Parsed("PORT=UNIT", parse_slave),
    multiple=True,
    help="Be this Modbus unit on a port, or with PORT=ncmz stand in for an NCMZ-798.",
)
@click.option(
    "--listen",
    type=Parsed("[HOST:]PORT", parse_address),
    help="Serve Modbus TCP. The host is loopback unless given.",
)
@click.option(
    "--allow",
    type=Parsed("NETWORK", parse_network),
    multiple=True,
    help="Take TCP clients from these networks only.",
)
@click.option(
    "--writable",
    type=Parsed("400001-400100", parse_range),
    multiple=True,
    help="Let masters write to these ranges only.",
)
@click.option("--read-only", is_flag=True, help="Let masters write nothing.")
def run(file: Path, duration: float | None, **options: Any) -> None:
    """Run every program in a Python file.

    The exit status is 0 after a normal stop, 1 after a fault, and 2 for a bad set-up.
    """
    config = _from_options(file, **options)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    try:
        with LogHandler(), Controller(config, RealClock()) as controller:
            controller.set_up()
            status = controller.run(duration)
    except ConfigError as error:
        raise BadSetUp(str(error)) from None
    except ProgramError as error:
        raise click.ClickException(str(error)) from None
    sys.exit(status)


def _from_options(
    file: Path,
    ports: tuple[tuple[int, PortConfig], ...],
    period: float | None,
    slaves: tuple[tuple[int, Role], ...],
    listen: tuple[str, int] | None,
    allow: tuple[Network, ...],
    writable: Ranges,
    read_only: bool,
) -> Config:
    if read_only and writable:
        raise click.UsageError("give --read-only or --writable, not both")
    if allow and not listen:
        raise click.UsageError("--allow needs --listen")
    ranges = writable if writable or read_only else None
    by_number = _by_port("--port", ports)
    for number, role in _by_port("--slave", slaves).items():
        if number not in by_number:
            raise click.UsageError(f"--slave {number}={role} needs --port {number}=DEVICE")
        by_number[number] = attrs.evolve(by_number[number], slave=role, writable=ranges)
    return Config(
        (TaskConfig("main", (file,), period or 10),),
        by_number,
        listen=ListenConfig(*listen, allow, ranges) if listen else None,
    )


def _by_port(option: str, given: tuple[tuple[int, T], ...]) -> dict[int, T]:
    if len(dict(given)) < len(given):
        raise click.UsageError(f"{option} names the same port twice")
    return dict(given)
