"""``softplc status``, ``read``, ``watch`` and ``trace``"""

import json
import math
import re
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import click

from softplc._cli.params import DURATION, BadSetUp, run_time
from softplc._cli.remote import force_lines, printable, reading_line, remote_command
from softplc._clock import SECOND
from softplc._companions.trace import copy_trace
from softplc._control.client import Client, Refused, Unreachable
from softplc._control.service import Json
from softplc._control.variables import Row
from softplc._host.controller import summary
from softplc._memory.references import parse_range
from softplc._protocols.modbus.replies import ECHO_ADVICE

_RANGE = re.compile(r"[%0-9].*(-|\.\.)\s*[%0-9].*")


@remote_command
@click.option("--json", "as_json", is_flag=True, help="For scripts.")
def status(client: Client, as_json: bool) -> None:
    """Show a running PLC's state, forces, faults, tasks and ports."""
    found = client.status()
    lines = [json.dumps(found)] if as_json else map(printable, _status_lines(found))
    click.echo("\n".join(lines))


def _status_lines(status: Json) -> Iterator[str]:
    up = timedelta(seconds=status["now"] // SECOND)
    yield f"{status['state']}: {', '.join(status['programs'])} (process {status['pid']}, up {up})"
    if changed := status["changed_files"]:
        yield f"CHANGED on disk, and not what is running: {', '.join(changed)}"
    yield from force_lines(status)
    yield from (f"ALARM: {text}" for text in filter(None, [status["fault"], *status["alarms"]]))
    alarms = (
        each for each in status["process_alarms"] if each["state"] not in ("normal", "suppressed")
    )
    yield from map(_alarm_line, sorted(alarms, key=lambda each: (each["priority"], -each["since"])))
    for each in status["sequences"]:
        yield f"{each['name']}: at {each['step']}" + ", held" * each["held"]
    yield from (f"{name}: {text}" for name, text in status["blocks"].items() if text)
    yield from (f"task {task['name']}: {summary(task)}" for task in status["tasks"])
    for port in status["ports"]:
        use = f"used by {port['user']}" if port["user"] else "idle"
        state = f"DOWN: {port['down']}" if port["down"] else use
        yield f"port {port['number']}: {port['device']}, {port['line']}, {state}"
        if port["warning"]:
            yield f"  WARNING: {port['warning']}"
        if port["counters"].get("echoes"):
            yield f"  {ECHO_ADVICE}"
        counters = (f"{name} {count}" for name, count in port["counters"].items() if count)
        load = f"load {port['load']:.0%}"
        load += f" (the periods need {port['demand']:.0%})" * bool(port["demand"])
        yield "  " + ", ".join([load, f"FIFO {port['fifo']} of {port['fifo_size']}", *counters])


def _alarm_line(alarm: Json) -> str:
    state = alarm["state"].replace("_", " ")
    state += f" for {math.ceil(alarm['shelved_for'] / 60_000)} min more" * (state == "shelved")
    notes = [alarm["name"], f"priority {alarm['priority']}", state]
    if alarm["since"]:
        notes.append(
            "came " + time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(alarm["since"]))
        )
    notes += ["first out"] * alarm["first_out"]
    kind = "ALARM" if alarm["active"] else "alarm, not active"
    return f"{kind}: {alarm['text']} ({', '.join(notes)})"


@remote_command
@click.argument("names", nargs=-1)
def read(client: Client, names: tuple[str, ...]) -> None:
    """Show variables and registers, or with no name every variable.

    A name is Tank.level, Tank.timer.ET, Tank (all of it), 400001, 400001-400010 or 400021:REAL.
    """
    click.echo("\n".join(_value_lines(client, names)))


@remote_command
@click.argument("names", nargs=-1)
@click.option(
    "--every", type=DURATION, default="200ms", help="How often to look.  [default: 200ms]"
)
@run_time
def watch(client: Client, names: tuple[str, ...], every: float, duration: float | None) -> None:
    """Show values as they change. Names are as for `read`."""
    before: set[str] = set()
    ends = _end_of(duration)
    while True:
        state = client.ask("state")
        forces = "; ".join(force_lines(state)) or "nothing is forced"
        lines = [f"the PLC is {state['state']}", forces, *_value_lines(client, names)]
        for line in lines:
            if line not in before:
                click.echo(f"{state['now'] / SECOND:10.3f} {line}")
        before = set(lines)
        if time.monotonic() + every / 1000 > ends:
            return
        time.sleep(max(every, 10) / 1000)


def _end_of(duration: float | None) -> float:
    return math.inf if duration is None else time.monotonic() + duration / 1000


def _value_lines(client: Client, names: tuple[str, ...]) -> Iterator[str]:
    if not names:
        yield from _lines_below(client, "")
    singles = [name for name in names if not _RANGE.fullmatch(name)]
    readings = dict(zip(singles, client.read(singles), strict=True))
    for name in names:
        if name not in readings:
            yield from _range_lines(client, name)
        elif "error" not in readings[name]:
            yield reading_line(readings[name])
        elif lines := list(_lines_below(client, name)):
            yield from lines
        else:
            raise Refused(readings[name]["error"])


def _range_lines(client: Client, span: str) -> Iterator[str]:
    try:
        first, count = parse_range(span)
    except ValueError as error:
        raise BadSetUp(str(error)) from None
    values = client.ask("entries", first=str(first), count=count)
    qualities: list[str] = []
    while (done := len(qualities)) < len(values):
        qualities += client.ask("qualities", first=str(first.plus(done)), count=len(values) - done)
    for offset, (value, quality) in enumerate(zip(values, qualities, strict=True)):
        marks = {"words": "", "forced": False, "quality": quality}
        yield reading_line({"name": first.plus(offset), "value": value} | marks)


def _lines_below(client: Client, path: str) -> Iterator[str]:
    for owner in client.variables():
        if not path or f"{owner['path']}.".startswith((f"{path}.", f"{path}[")):
            for row in map(Row._make, owner["rows"]):
                name = f"{owner['path']}.{row.name}"
                yield reading_line(row._asdict() | {"name": name})


@remote_command
@click.option("--port", type=int, help="Show this port only.")
@click.option("--output", type=click.Path(dir_okay=False, path_type=Path), help="Add to this file.")
@run_time
def trace(client: Client, port: int | None, output: Path | None, duration: float | None) -> None:
    """Show the bytes on the lines, decoded, starting with the latest past."""
    ends = _end_of(duration)

    def goes_on(pause: float) -> bool:
        time.sleep(pause)
        return time.monotonic() < ends

    if port is not None and port not in (numbers := client.ask("state")["port_numbers"]):
        raise BadSetUp(f"the PLC has no port {port}; it has {numbers}")
    try:
        with click.open_file(str(output or "-"), "a") as file:
            copy_trace(client, file, goes_on, port)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Unreachable(f"cannot write {output}: {error.strerror}") from None
