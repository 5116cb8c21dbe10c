"""``softplc check``"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from softplc._cli.params import BadSetUp, answer_options, config_file, reporting_errors
from softplc._cli.plans import default_port, plan_lines, stations_by_port
from softplc._clock import MS, VirtualClock
from softplc._control.sampler import is_numeric
from softplc._control.variables import Variables
from softplc._host.companions import companion_settings
from softplc._memory.tables import Memory
from softplc._project.assembly import Assembly, blaming_the_program, config_of
from softplc._project.model import Config, ProgramError, RetainConfig
from softplc._protocols.line import Line
from softplc._protocols.link import Surroundings
from softplc._retention.restoring import SOURCE, Restorer
from softplc._retention.rows import Snapshot
from softplc._retention.stop_mark import DRIVING
from softplc._runtime.plc import Plc
from softplc._state.plan import Answers

_NAMES_SHOWN = 20


@click.command()
@config_file
@click.option("--strict", is_flag=True, help="Take a warning about a program for an error.")
@click.option(
    "--retain",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Try this retain file. It is only read.",
)
@answer_options
def check(file: Path, strict: bool, retain: Path | None, answers: Answers) -> None:
    """Check a configuration and its programs, without touching a device."""
    errors: list[str] = []

    @contextmanager
    def collecting() -> Iterator[None]:
        try:
            with blaming_the_program():
                yield
        except ProgramError as error:
            errors.append(str(error))

    with reporting_errors():
        config = config_of(file).retaining_in(retain)
        companion_settings(config)
        assembly = Assembly(
            config, Surroundings.on(VirtualClock()), Memory(**config.memory), collecting
        )
        plc = assembly.plc
        if config.retain:
            # A PLC that is running has this mark too, so here it tells nothing of the last stop.
            assembly.retain(_saved(config.retain) | {DRIVING: b""}, lambda _: None)
        for number, port in config.ports.items():  # a program may ask what kind its port is
            assembly.simulate_port(number, port)
        assembly.load(assembly.add_tasks(), answers=answers)
    warnings = _describe(plc, config)
    if assembly.keeper and not errors:
        _describe_retention(assembly.keeper.restorer)
    of_retention = _retention_warnings(plc, config)
    # What setup() has logged bars no start, so it is no error here either.
    logged = [e.text for e in plc.log.entries if e.level == "warning" and e.source != SOURCE]
    warnings += () if errors else _unknown_names(plc, config)
    # A lone program is given its ports when it is run.
    mistakes = assembly.new_mistakes(in_ports=config.folder is not None)
    is_strict = strict or config.strict
    for text in of_retention:
        click.echo(f"warning: {SOURCE}: " + text.replace("\n", "\n  "))
    for text in logged:
        click.echo(f"warning: {text}")
    for text in warnings:
        click.echo(f"{'error' if is_strict else 'warning'}: {text}")
    for each in mistakes:
        click.echo(each.lines("error" if is_strict else "warning"))
    for error in errors:
        click.echo(f"Error: {error}", err=True)
    if errors or ((mistakes or warnings) and is_strict):
        sys.exit(1)
    count = len(mistakes) + len(warnings) + len(of_retention) + len(logged)
    ending = "" if not count else ", with 1 warning" if count == 1 else f", with {count} warnings"
    click.echo(f"{file} is valid{ending}")


def _saved(retain: RetainConfig) -> Snapshot:
    from softplc._host.retain_file import Damaged, Unusable, peek

    folder = retain.file.parent
    if not folder.is_dir() and not (folder.match("/var/lib/softplc-*")):  # the unit makes that one
        raise BadSetUp(f"cannot keep a retain file at {retain.file}: there is no folder {folder}")
    try:
        return peek(retain.file)
    except Unusable as error:
        if isinstance(error, Damaged) and retain.on_damage != "cold":
            raise BadSetUp(f"{error}. Restore a copy, or start afresh with --cold") from None
        click.echo(f"warning: {error}")
        return {}


def _describe(plc: Plc, config: Config) -> list[str]:
    """Returns the warnings that come of it."""
    warnings = []
    for task in plc.tasks:
        names = ", ".join(type(program).__name__ for program in task.programs)
        click.echo(f"task {task.name}, every {task.period / MS:.10g} ms: {names}")
    stations = stations_by_port(plc)
    for number, port in config.ports.items():
        role = "" if port.slave is None else f", slave {str(port.slave).strip('()')}"
        click.echo(f"port {number}: {port.target}, {port.options.line}{role}")
        if number in stations:
            lines, share = plan_lines(plc.ports[number], stations[number])
            click.echo("\n".join(lines))
            if share > 1:
                advice = "poll less often, or raise the rate"
                warnings.append(f"port {number} cannot meet its periods; {advice}")
    for number in stations if config.folder is None else ():
        click.echo(f"port {number}, if it is run at {Line()}")
        click.echo("\n".join(plan_lines(default_port(plc, number), stations[number])[0]))
    return warnings


def _describe_retention(restorer: Restorer) -> None:
    kept = [each.name for each in restorer.entries if each.verdict == "kept"]
    for verdict, names in ("kept", kept), ("dropped, but left in the file", restorer.unclaimed()):
        if names:
            more = len(names) - _NAMES_SHOWN
            listed = ", ".join(names[:_NAMES_SHOWN])
            if more > 0:
                listed += f", and {more} more"
            click.echo(f"retain: {verdict}: {listed}")
    for entry in restorer.entries:
        if entry.verdict != "kept":
            click.echo(f"retain: {entry}")


def _retention_warnings(plc: Plc, config: Config) -> list[str]:
    """They are never errors, since they are about what is saved and not about the programs."""
    if not (config.folder or config.retain):  # a lone program is given its file when it is run
        return []
    events = (each for each in plc.log.entries if each.level != "info")
    return [each.text for each in events if each.source in (SOURCE, "alarm")]


def _unknown_names(plc: Plc, config: Config) -> Iterator[str]:
    named = {
        "mqtt.variables": config.mqtt.variables if config.mqtt else (),
        "monitor.overview": config.monitor.overview if config.monitor else (),
        "history.variables": config.history.variables if config.history else (),
    }
    for name in config.record.alarms if config.record else ():
        if not hasattr(plc.variables.owners.get(name), "unacknowledged"):
            yield f"record.alarms: there is no alarm {name}"
    variables = Variables(plc)
    for key, names in named.items():
        for name in names:
            try:
                value = variables.read(variables.find(name))
            except (ValueError, TypeError) as error:
                yield f"{key}: {error}"
            else:
                if key == "history.variables" and not is_numeric(value):
                    yield f"{key}: {name} is not a number or a flag"
