"""``softplc unit``"""

import math
import re
import sys
from pathlib import Path

import click

from softplc._cli.params import BadSetUp, config_file, reporting_errors
from softplc._clock import MS, SECOND
from softplc._host.watchdog import GRACE, longest_start
from softplc._project.assembly import config_of
from softplc._project.model import Config
from softplc._runtime.safe_stop import STOP_PERIOD

_SECONDS_TO_EXIT = 20  # after the safe stop
_MAKE_FOLDER = 'test -d "$2" || install -d -o "$1" "$2"'
_UNLESS_ALL_WENT_WELL = 'test "$SERVICE_RESULT" = success || exec "$@"'
_UNIT = """\
[Unit]
Description=softplc {name}
After=network.target
RequiresMountsFor={mounts}
StartLimitIntervalSec=0

[Service]
Type=notify
User={user}
SupplementaryGroups=dialout
WorkingDirectory={folder}
ExecStart={command}
ExecReload={reload}
# After an end that may have had no safe stop, such as a kill.
ExecStopPost=-{make_safe}
Environment=OPENBLAS_NUM_THREADS=1
RuntimeDirectory=softplc-{name}
RuntimeDirectoryMode=0700
StateDirectory=softplc-{name}
# A crash is restarted. A program fault (1) or a bad configuration (2) waits for a person.
Restart=on-failure
RestartPreventExitStatus=1 2
RestartSec=2
TimeoutStartSec={start_seconds}
TimeoutStopSec={stop_seconds}
KillMode=mixed
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=read-only
PrivateTmp=yes
{extras}

[Install]
WantedBy=multi-user.target
"""


def _name(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    if value is not None and not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_-]{0,30}", value):
        raise click.BadParameter("use letters, digits, - and _, starting with a letter")
    return value


@click.command()
@config_file
@click.option(
    "--user", default="softplc", show_default=True, callback=_name, help="Who it runs as."
)
@click.option(
    "--name",
    default="main",
    show_default=True,
    callback=_name,
    help="Tells two PLCs on one board apart.",
)
def unit(file: Path, user: str, name: str) -> None:
    """Print a systemd unit that runs a configuration."""
    file = file.absolute().parent.resolve() / file.name
    with reporting_errors():
        config = config_of(file)
    softplc = sys.executable, "-m", "softplc"
    control = "--control", f"/run/softplc-{name}/control"
    safe_stop_time = config.stop_scans * STOP_PERIOD + config.watchdog * MS
    start_time = longest_start(config)
    text = _UNIT.format(
        name=name,
        user=user,
        folder=_escaped(file.parent),
        command=_command_line(*softplc, "run", str(file), *control),
        reload=_command_line(*softplc, "reload", *control),
        make_safe=_command_line(
            "/bin/sh", "-c", _UNLESS_ALL_WENT_WELL, "sh", *softplc, "make-safe", str(file)
        ),
        start_seconds=math.ceil(start_time / SECOND) if start_time else "infinity",
        stop_seconds=math.ceil(safe_stop_time / SECOND) + _SECONDS_TO_EXIT,
        mounts=" ".join(map(_quoted, dict.fromkeys([file.parent, *_written_folders(config)]))),
        extras="\n".join(_extras(config, name, user)),
    )
    click.echo(text, nl=False)


def _command_line(*words: str) -> str:
    return " ".join(_quoted(word).replace("$", "$$") for word in words)


def _extras(config: Config, name: str, user: str) -> list[str]:
    lines = []
    if config.watchdog:  # after our own, which can still make the outputs safe
        lines.append(f"WatchdogSec={math.ceil((2 * config.watchdog * MS + GRACE) / SECOND) + 5}")
    for folder in _written_folders(config):
        if not folder.is_relative_to(f"/var/lib/softplc-{name}"):
            # The + has it run as root, outside the sandbox. A folder that is there is left alone.
            make = _command_line("/bin/sh", "-c", _MAKE_FOLDER, "sh", user, str(folder))
            lines.append(f"ExecStartPre=+{make}")
            # Without the -, even that command would not start while the folder is missing.
            lines.append(f"ReadWritePaths={_quoted(f'-{folder}')}")
    ports = config.listen and config.listen.port, config.monitor and config.monitor.address[1]
    if any(port and port < 1024 for port in ports):
        lines.append("AmbientCapabilities=CAP_NET_BIND_SERVICE")
    is_keyed = any(port.options.rs485 for port in config.ports.values())  # above the scan
    if priority := min((config.realtime.priority or 0) + is_keyed, 99):
        lines.append(f"LimitRTPRIO={priority}")
    if config.realtime.lock_memory:
        lines.append("LimitMEMLOCK=infinity")
    return lines


def _written_folders(config: Config) -> list[Path]:
    folders = [
        config.retain and config.retain.file.resolve().parent,
        config.data and config.data.resolve(),
        config.record and config.record.folder and config.record.folder.resolve(),
    ]
    return list(dict.fromkeys(each for each in folders if each))


def _escaped(path: Path | str) -> str:
    if not str(path).isprintable() or str(path).endswith(("\\", " ")):
        raise BadSetUp(f"a unit cannot name the path {str(path)!r}; rename it")
    return str(path).replace("%", "%%")


def _quoted(path: Path | str) -> str:
    text = _escaped(path)
    if re.fullmatch(r"[\w/.-]+", text):
        return text
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
