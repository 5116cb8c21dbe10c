"""One version of a PLC's programs, with all that belongs to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from softplc._analysis.usage import Usage
from softplc._language.guard import NameGuard
from softplc._language.program import Logic
from softplc._language.variables import VariableTable
from softplc._project.assembly import Assembly, Wanted
from softplc._retention.restoring import Restorer
from softplc._runtime.connection import Connection
from softplc._state.origin import Origin
from softplc._state.owners import owners_of

_FIELDS = {
    **dict.fromkeys(("programs", "shared", "modules", "sources"), dict),
    **dict.fromkeys(("made", "connections"), list),
    "variables": VariableTable,
    "guard": NameGuard,
    "origin": Origin,
}


class Generation:
    """The one that is running, or with `is_new`, an empty one."""

    def __init__(self, assembly: Assembly, is_new: bool = False) -> None:
        self._assembly, plc = assembly, assembly.plc
        self._fields: dict[str, Any] = {
            name: make() if is_new else getattr(plc, name) for name, make in _FIELDS.items()
        }
        self._programs = {task: [] if is_new else task.programs for task in plc.tasks}
        self.wanted: list[Wanted] = [] if is_new else assembly.wanted
        self.restorer: Restorer | None = assembly.keeper.restorer if assembly.keeper else None
        self.table: VariableTable = self._fields["variables"]
        self.origin: Origin = self._fields["origin"]
        self.connections: list[Connection] = self._fields["connections"]
        self.programs: dict[str, Any] = self._fields["programs"]
        self.sources: dict[str, bytes] = self._fields["sources"]

    @cached_property
    def owners(self) -> dict[str, Logic]:
        return owners_of(self.table, self._fields["made"])

    @cached_property
    def usage(self) -> Usage:
        return Usage(self.owners.values(), self.sources)

    def install(self) -> None:
        plc, self._assembly.wanted = self._assembly.plc, self.wanted
        for name, value in self._fields.items():
            setattr(plc, name, value)
        for task, programs in self._programs.items():
            task.programs = programs

    @contextmanager
    def in_preparation(self) -> Iterator[None]:
        """For a moment, it is the PLC's, but nothing that it does reaches a port."""
        plc, running = self._assembly.plc, Generation(self._assembly)
        fresh, fault = [task.is_fresh for task in plc.tasks], plc.fault
        self.install()
        plc.is_preparing = True
        try:
            with plc.watched():
                yield
        finally:
            plc.is_preparing, plc.fault = False, fault  # the watchdog may have ended a setup()
            running.install()
            for task, is_fresh in zip(plc.tasks, fresh, strict=True):
                task.is_fresh = is_fresh
