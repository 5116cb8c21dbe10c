"""The configuration of a controller. Times are milliseconds."""

from pathlib import Path

import attrs

from softplc._protocols.line import PortOptions
from softplc._runtime.program import Program


class ConfigError(Exception):
    """Says where the mistake is and what to do. It ends in exit status 2."""


@attrs.frozen
class PortConfig:
    target: str
    options: PortOptions = attrs.Factory(PortOptions)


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
