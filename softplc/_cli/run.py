"""``softplc run``"""

import io
import sys
from pathlib import Path
from typing import TypeVar

import click

from softplc._cli.controller import Controller, ProgramError
from softplc._cli.output import LogHandler
from softplc._cli.params import BadSetUp, Parsed, run_time
from softplc._clock import parse_duration
from softplc._config.model import Config, ConfigError, PortConfig, TaskConfig
from softplc._config.ports import parse_port
from softplc._ports.real_clock import RealClock
from softplc._runtime.task import check_period

T = TypeVar("T")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--port",
    "ports",
    type=Parsed("N=DEVICE[,19200,8E1]", parse_port),
    multiple=True,
    help="A tty, socket://HOST:PORT or rfc2217://HOST:PORT, and then any port options.",
)
@click.option(
    "--period",
    type=Parsed("duration", lambda text: check_period(parse_duration(text))),
    help="The scan period.  [default: 10ms]",
)
@run_time
def run(
    file: Path,
    ports: tuple[tuple[int, PortConfig], ...],
    period: float | None,
    duration: float | None,
) -> None:
    """Run every program in a Python file.

    The exit status is 0 after a normal stop, 1 after a fault, and 2 for a bad set-up.
    """
    config = Config((TaskConfig("main", (file,), period or 10),), _by_port("--port", ports))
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


def _by_port(option: str, given: tuple[tuple[int, T], ...]) -> dict[int, T]:
    if len(dict(given)) < len(given):
        raise click.UsageError(f"{option} names the same port twice")
    return dict(given)
