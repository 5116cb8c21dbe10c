"""Option types, and errors as the command line shows them."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from softplc._clock import parse_duration
from softplc._project.model import ConfigError, ProgramError
from softplc._project.values import parse_address
from softplc._state.plan import Answers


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


def _parse_move(text: str) -> tuple[str, str]:
    old, _, new = text.partition("=")
    if not (old.strip() and new.strip()):
        raise ValueError(
            f"write the old name and the new, as in Main.hours=Main.run_hours, not {text!r:.60}"
        )
    return old.strip(), new.strip()


def answer_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options that settle the questions of a plan. The command gets them as `answers`."""

    @click.option(
        "--move",
        type=Parsed("OLD=NEW", _parse_move),
        multiple=True,
        help="Give the state of a variable, block, item or program to another.",
    )
    @click.option("--reset", metavar="NAME", multiple=True, help="Let this start afresh.")
    @click.option("--keep", metavar="NAME", multiple=True, help="Let this keep its state as it is.")
    @functools.wraps(command)
    def with_answers(
        *given: Any, move: list[tuple[str, str]], reset: list[str], keep: list[str], **options: Any
    ) -> Any:
        if len(dict(move)) < len(move):
            raise click.UsageError("--move names the same old name twice")
        return command(*given, answers=Answers.given(dict(move), reset, keep), **options)

    return with_answers
