"""``softplc run``"""

import io
import sys
from pathlib import Path
from typing import Any, TypeVar

import attrs
import click

from softplc._cli.params import (
    Parsed,
    answer_options,
    config_file,
    control_socket,
    monitor_address,
    reporting_errors,
    run_time,
    token_file,
)
from softplc._clock import parse_duration
from softplc._host.controller import Controller
from softplc._host.fuse import Fuse
from softplc._host.output import LogHandler
from softplc._host.restarts import Restarts
from softplc._memory.references import parse_range
from softplc._ports.real_clock import RealClock
from softplc._project.assembly import config_of
from softplc._project.model import (
    Config,
    ListenConfig,
    MonitorConfig,
    Network,
    PortConfig,
    RecordConfig,
)
from softplc._project.values import (
    UNSTATED,
    parse_address,
    parse_network,
    parse_port,
    parse_slave,
    parse_watchdog,
)
from softplc._protocols.modbus.slave import Ranges
from softplc._runtime.roles import Role
from softplc._runtime.task import check_period
from softplc._state.plan import Answers

T = TypeVar("T")

_LAST_SECONDS = 3  # for the programs' threads, and for output that nobody reads


@click.command()
@config_file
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
    help="Be this Modbus unit on a port, or several, as in 1=17,18. PORT=ncmz is an NCMZ-798.",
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
@click.option(
    "--retain",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep retained state in this file.",
)
@click.option(
    "--watchdog",
    type=Parsed("duration", parse_watchdog),
    help="The longest that a scan may take, or off for a debugger.  [default: 2s]",
)
@click.option("--cold", is_flag=True, help="Start without the retained state. Its file is kept.")
@click.option(
    "--simulate",
    is_flag=True,
    help="Simulate every port and station. The project's retain file and broker are left alone.",
)
@click.option("--monitor", is_flag=True, help="Serve the web monitor.")
@monitor_address
@token_file
@click.option(
    "--trace",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Add the decoded line trace to this file.",
)
@click.option(
    "--record",
    type=click.Path(file_okay=False, path_type=Path),
    help="Turn the flight recorder on, and save its recordings in this folder.",
)
@control_socket
@answer_options
def run(file: Path, duration: float | None, cold: bool, answers: Answers, **options: Any) -> None:
    """Run every program in a Python file, or run a plc.toml.

    Options add to a plc.toml, or replace what it says. The exit status is 0 after a normal stop,
    1 after a fault, and 2 for a bad set-up.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    restarts, status = Restarts(duration), 1
    try:
        with reporting_errors():
            stated = config_of(file)
            config = _with_options(stated, **options)
            with (
                LogHandler(),
                Controller(config, RealClock(), restarts, (file, stated)) as controller,
            ):
                is_the_first = not restarts.count
                controller.set_up(cold and is_the_first, answers if is_the_first else Answers())
                status = controller.run(restarts.time_left)
    except click.ClickException as error:
        status = error.exit_code
        raise
    finally:
        if sys.stderr is sys.__stderr__:  # the process is ours to end
            Fuse(status).set(_LAST_SECONDS)
    if restarts.is_due:
        restarts.restart()
    sys.exit(status)


def _with_options(
    config: Config,
    simulate: bool,
    period: float | None,
    retain: Path | None,
    watchdog: float | None,
    monitor: bool,
    monitor_at: tuple[str, int] | None,
    token_file: Path | None,
    trace: Path | None,
    record: Path | None,
    control: Path | None,
    **connections: Any,
) -> Config:
    config = attrs.evolve(config, trace=trace and trace.absolute(), control=control)
    if record:
        wanted_record = (config.record or RecordConfig())._replace(folder=record.absolute())
        config = attrs.evolve(config, record=wanted_record)
    if monitor or monitor_at or token_file:
        before = config.monitor or MonitorConfig()
        wanted = before._replace(
            address=monitor_at or before.address, token_file=token_file or before.token_file
        )
        config = attrs.evolve(config, monitor=wanted)
    if period:
        if len(config.tasks) > 1:
            raise click.UsageError("--period is for one task; with several, set it in plc.toml")
        config = attrs.evolve(config, tasks=(config.tasks[0]._replace(period=period),))
    if simulate:  # simulated hours and values must not pass for the plant's
        kept = config.retain if retain else None
        config = attrs.evolve(config, is_simulated=True, mqtt=None, retain=kept)
    config = config.retaining_in(retain)
    if watchdog is not None:
        config = attrs.evolve(config, watchdog=watchdog)
    return _with_connections(config, **connections)


def _with_connections(
    config: Config,
    ports: tuple[tuple[int, PortConfig], ...],
    slaves: tuple[tuple[int, Role], ...],
    listen: tuple[str, int] | None,
    allow: tuple[Network, ...],
    writable: Ranges,
    read_only: bool,
) -> Config:
    if read_only and writable:
        raise click.UsageError("give --read-only or --writable, not both")
    limits: dict[str, Any] = {"writable": writable} if writable or read_only else {}
    by_number = dict(config.ports)
    for number, port in _by_port("--port", ports).items():
        before = by_number.get(number, port)
        options = before.options if port.options is UNSTATED else port.options
        by_number[number] = before._replace(target=port.target, options=options)
    for number, role in _by_port("--slave", slaves).items():
        if number not in by_number:
            raise click.UsageError(f"--slave {number}={role} needs --port {number}=DEVICE")
        by_number[number] = by_number[number]._replace(slave=role)
    server = config.listen
    if listen:
        server = (server or ListenConfig())._replace(host=listen[0], port=listen[1])
    if server:
        server = server._replace(allow=allow or server.allow, **limits)
    elif allow:
        raise click.UsageError("--allow needs --listen")
    limited = {number: port._replace(**limits) for number, port in by_number.items()}
    return attrs.evolve(config, ports=limited, listen=server)


def _by_port(option: str, given: tuple[tuple[int, T], ...]) -> dict[int, T]:
    if len(dict(given)) < len(given):
        raise click.UsageError(f"{option} names the same port twice")
    return dict(given)
