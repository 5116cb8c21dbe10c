"""``softplc record`` and ``replay``"""

import pdb
import sys
from bdb import BdbQuit
from pathlib import Path

import click

from softplc._cli.params import BadSetUp, answer_options, reporting_errors
from softplc._cli.remote import printable, remote_command
from softplc._clock import NEVER
from softplc._control.client import Client
from softplc._language.program import Program
from softplc._project.assembly import blaming_the_program
from softplc._project.model import ConfigError
from softplc._protocols.link import Record
from softplc._protocols.trace import decode
from softplc._recording.beginning import NotItsPrograms
from softplc._recording.file import BadRecording, Recording, save
from softplc._recording.player import SOURCE
from softplc._runtime import faults
from softplc._state.plan import Answers, BadAnswer
from softplc.testing._replay import Replay

_PATH = click.Path(exists=True, dir_okay=False, path_type=Path)


@remote_command
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def record(client: Client, file: Path) -> None:
    """Save what a running PLC's recorder holds now."""
    if file.exists():
        raise BadSetUp(f"{file} is there already")
    contents = [bytes.fromhex(each) for each in client.pages("recording")]
    try:
        save(file, contents, "a request")
    except OSError as error:
        raise BadSetUp(f"cannot write {file}: {error.strerror}") from None
    click.echo(f"wrote {len(contents) - 2} scans to {file}")


@click.command()
@click.argument("file", type=_PATH)
@click.argument("program", type=_PATH, default="plc.toml")
@click.option("--debug", is_flag=True, help="Start the debugger at the fault.")
@click.option(
    "--break-at", type=click.IntRange(1), metavar="SCAN", help="Start it before this scan."
)
@click.option("--trace", is_flag=True, help="Show the recorded line traffic first.")
@answer_options
def replay(
    file: Path, program: Path, debug: bool, break_at: int | None, trace: bool, answers: Answers
) -> None:
    """Run a recording on a Python file or a plc.toml, with no device.

    The exit status is 0 if every variable is as it was in every scan, and 1 if not.
    """
    try:
        if trace:
            _show_traffic(Recording(file))
        with reporting_errors(), blaming_the_program():
            try:
                played = Replay(file, program, **answers._asdict())
            except (BadRecording, BadAnswer, NotItsPrograms) as error:
                raise ConfigError(str(error)) from None
        if break_at and break_at > played._recording.scan_count:
            raise BadSetUp(f"{file} has only {played._recording.scan_count} scans")
        ending = _play(played, debug, break_at)
    except BadRecording as error:
        raise BadSetUp(printable(str(error))) from None
    outside = played._outside.conclude()
    warnings = [each.text for each in played.events if each.source == SOURCE]
    for each in warnings:
        click.echo(printable(f"warning: {each}"))
    if played.difference:
        click.echo(printable(f"differs: {played.difference}"))
    if outside:
        click.echo(f"differs: {outside}, which no recording holds")
    if played.difference or outside:
        click.echo(f"it ran for {played.scans} scans{ending}")
        sys.exit(1)
    verdict = "otherwise, the same" if warnings else "the same"
    until = f"{played.time:%Y-%m-%d %H:%M:%S %Z}"
    click.echo(f"{verdict} in all {played.scans} scans, up to {until}{ending}")


def _play(played: Replay, debug: bool, break_at: int | None) -> str:
    """Returns how it ended."""
    is_debugging = debug or break_at
    while played._prepare():
        assert played._scan
        has_hung = played._scan.fault and played._scan.fault[0] == faults.WatchdogTrip.__name__
        if has_hung and not is_debugging:
            played.scans -= 1
            return "; the next one hung, so it is run only with --debug"
        if played.scans == break_at or (has_hung and debug):
            played._plc.before_program = _break_in
        try:
            played._play()
        except BadRecording:
            raise
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt | BdbQuit):
                raise click.Abort from None
            if debug:
                pdb.post_mortem(error.__traceback__)
            which = "a" if played.difference else "the same"
            return f", with {which} fault:\n{faults.describe(error)}"
    return ", without the recorded fault" if played._scan and played._scan.fault else ""


def _break_in(program: Program) -> None:
    program._plc.before_program = None  # type: ignore[attr-defined]
    debugger, code = pdb.Pdb(), type(program).scan.__code__
    debugger.set_break(
        code.co_filename,
        next(line for *_, line in code.co_lines() if line and line > code.co_firstlineno),
        temporary=True,
    )
    debugger.rcLines.append("continue")
    debugger.set_trace()


def _show_traffic(recording: Recording) -> None:
    try:
        traffic = (each for scan in recording.scans() for each in scan.traffic)
        records = [Record(*each)._replace(data=bytes.fromhex(each[3])) for each in traffic]
        entries = decode(records, NEVER)
    except (ValueError, TypeError, LookupError) as error:
        raise recording.damaged(error) from None
    for entry in entries:
        click.echo(printable(str(entry)))
