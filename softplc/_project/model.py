"""The configuration of a controller. Times are milliseconds.

Its sections are named tuples, since each class of attrs adds a millisecond to the start-up.
"""

import os
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import NamedTuple

import attrs

from softplc._language.program import Program
from softplc._protocols.line import PortOptions
from softplc._protocols.modbus.slave import Ranges
from softplc._runtime.plc import STOP_SCANS
from softplc._runtime.roles import Role

Network = IPv4Network | IPv6Network
MONITOR_ADDRESS = "127.0.0.1", 8502


class ConfigError(Exception):
    """Says where the mistake is and what to do. It ends in exit status 2."""


class ProgramError(Exception):
    """A program failed before its first scan. It ends in exit status 1."""


class PortConfig(NamedTuple):
    target: str
    options: PortOptions = PortOptions()
    slave: Role | None = None
    writable: Ranges | None = None

    @property
    def is_tcp(self) -> bool:
        return self.target.startswith("modbus-tcp:")


class ListenConfig(NamedTuple):
    host: str = "127.0.0.1"
    port: int = 502
    allow: tuple[Network, ...] = ()
    writable: Ranges | None = None
    connections: int = 64
    idle: float = 60_000


class RetainConfig(NamedTuple):
    file: Path
    ranges: Ranges = ()
    interval: float = 10_000
    on_damage: str = "refuse"


class MonitorConfig(NamedTuple):
    address: tuple[str, int] = MONITOR_ADDRESS
    token_file: Path | None = None
    token: str | None = None  # the demo makes up its own
    hosts: tuple[str, ...] = ()
    overview: tuple[str, ...] = ()
    source: bool = False  # it may be seen without the token


class HistoryConfig(NamedTuple):
    variables: tuple[str, ...] = ()
    period: float = 1000
    interval: float = 60_000
    max_size: int = 200_000_000


class RecordConfig(NamedTuple):
    folder: Path | None = None  # or else one in the data folder
    length: float = 300_000
    memory: int = 20_000_000
    keep: int = 20
    alarms: tuple[str, ...] = ()


class MqttConfig(NamedTuple):
    host: str
    port: int
    tls: bool
    topic: str | None = None
    variables: tuple[str, ...] = ()
    interval: float = 1000
    backlog: int = 10_000
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class Realtime(NamedTuple):
    priority: int | None = None
    cpus: tuple[int, ...] = ()
    lock_memory: bool = False
    idle_gc: bool = False


class ProgramFile(NamedTuple):
    path: Path
    only: str | None = None


class TaskConfig(NamedTuple):
    name: str
    programs: tuple[ProgramFile | type[Program], ...]
    period: float = 10
    priority: int = 0


@attrs.frozen
class Config:
    tasks: tuple[TaskConfig, ...]
    ports: dict[int, PortConfig] = attrs.Factory(dict)
    memory: dict[str, int] = attrs.Factory(dict)
    listen: ListenConfig | None = None
    retain: RetainConfig | None = None
    realtime: Realtime = attrs.Factory(Realtime)
    watchdog: float = 2000  # 0 is off
    stop_scans: int = STOP_SCANS
    wait_for_devices: float = 0  # in ms
    control: Path | None = None
    monitor: MonitorConfig | None = None
    mqtt: MqttConfig | None = None
    history: HistoryConfig | None = None
    record: RecordConfig | None = None
    trace: Path | None = None
    strict: bool = False
    on_fault: str = "exit"
    data: Path | None = None  # the folder for what the PLC writes, other than its retain file
    is_simulated: bool = False  # no port is opened
    plant: ProgramFile | None = None  # the model that a simulation runs
    folder: Path | None = None  # of plc.toml
    documents: dict[str, bytes] = attrs.field(factory=dict, eq=False)  # plc.toml, as it was read

    def data_folder(self) -> Path:
        """Under systemd, the service's own folder. A simulation keeps its data apart."""
        service = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
        folder = self.data or (Path(service) if service else (self.folder or Path.cwd()) / "data")
        return folder / "simulated" if self.is_simulated else folder

    def retaining_in(self, file: Path | None) -> "Config":
        if file is None:
            return self
        retain = (self.retain or RetainConfig(file))._replace(file=file.absolute())
        return attrs.evolve(self, retain=retain)
