"""The configuration of a controller. Times are milliseconds."""

from ipaddress import IPv4Network, IPv6Network
from pathlib import Path

import attrs

from softplc._protocols.line import PortOptions
from softplc._protocols.modbus.slave import Ranges
from softplc._runtime.program import Program
from softplc._runtime.roles import Role

Network = IPv4Network | IPv6Network


class ConfigError(Exception):
    """Says where the mistake is and what to do. It ends in exit status 2."""


@attrs.frozen
class PortConfig:
    target: str
    options: PortOptions = attrs.Factory(PortOptions)
    slave: Role | None = None
    writable: Ranges | None = None


@attrs.frozen
class ListenConfig:
    host: str = "127.0.0.1"
    port: int = 502
    allow: tuple[Network, ...] = ()
    writable: Ranges | None = None
    connections: int = 64
    idle: float = 60_000


@attrs.frozen
class TaskConfig:
    name: str
    programs: tuple[Path | type[Program], ...]
    period: float = 10
    priority: int = 0


@attrs.frozen
class Config:
    tasks: tuple[TaskConfig, ...]
    ports: dict[int, PortConfig] = attrs.Factory(dict)
    memory: dict[str, int] = attrs.Factory(dict)
    listen: ListenConfig | None = None
