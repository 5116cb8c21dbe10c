"""What the commands that talk to a running PLC have in common."""

import functools
import json
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from softplc._cli.params import BadSetUp, control_socket
from softplc._control.client import Client, Refused, Unreachable, find_socket
from softplc._control.service import Json


def remote_command(command: Callable[..., None]) -> click.Command:
    """The function takes a `Client` first. Active forces are named after its output."""

    @functools.wraps(command)
    def connected(control: Path | None, **options: Any) -> None:
        try:
            with closing(Client(control or find_socket())) as client:
                try:
                    command(client, **options)
                except Refused as error:
                    raise BadSetUp(printable(client.with_advice(str(error)))) from None
                if command.__name__ not in ("status", "watch"):  # which show them in place
                    for line in _afterword(client):
                        click.echo(line, err=True)
        except Unreachable as error:
            raise click.ClickException(str(error)) from None
        except (KeyboardInterrupt, BrokenPipeError):
            pass

    return click.command()(control_socket(connected))


def _afterword(client: Client) -> list[str]:
    try:
        return force_lines(client.ask("state"))
    except Unreachable as error:  # the command itself has not failed
        return [f"Since then: {error}"]


def printable(text: str) -> str:
    """Text that came from a line must not steer the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def value_text(value: object) -> str:
    return printable(json.dumps(value, ensure_ascii=False))


def reading_line(reading: Json) -> str:
    quality = reading.get("quality", "")
    notes = [reading["words"], "FORCED" * reading["forced"], f"NOT GOOD: {quality}" * bool(quality)]
    line = f"{reading['name']} = {value_text(reading['value'])} {reading.get('units', '')}".rstrip()
    return printable("  ".join([line, *(f"({note})" for note in notes if note)]))


def force_lines(state: Json) -> list[str]:
    return [f"FORCED: {name} = {value_text(value)}" for name, value, _ in state["forces"]]
