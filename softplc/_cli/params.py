"""Option types, and errors as the command line shows them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from softplc._clock import parse_duration
from softplc._project.model import ConfigError, ProgramError
from softplc._project.values import parse_address


class Parsed(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """An option read by a function that raises ValueError."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


class BadSetUp(click.ClickException):
    exit_code = 2


DURATION = Parsed("duration", parse_duration)

run_time = click.option("--for", "duration", type=DURATION, help="Stop after this long, as in 5s.")
config_file = click.argument(
    "file", type=click.Path(exists=True, dir_okay=False, path_type=Path), default="plc.toml"
)
control_socket = click.option(
    "--control",
    type=click.Path(dir_okay=False, path_type=Path),
    envvar="SOFTPLC_CONTROL",
    show_envvar=True,
    help="The PLC's control socket. Not needed while a user runs just one PLC.",
)
monitor_address = click.option(
    "--monitor-at",
    type=Parsed("[HOST:]PORT", parse_address),
    help="Serve the web monitor at this address.  [default: 127.0.0.1:8502]",
)
token_file = click.option(
    "--token-file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Let the web monitor's users write and force, with the token in this file.",
)


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise BadSetUp(str(error)) from None
    except ProgramError as error:
        raise click.ClickException(str(error)) from None
