"""A block's reads and writes on the bus of a port.

Jobs outlive their time on the bus: they join it when the PLC starts, and leave it at a stop. One
rule decides, and `sync` applies it: a job takes turns if there is a port, the job is enabled, and
its owner `admits` it. The one exception is a write that an online change removes. That is parting,
and stays on the bus to deliver its safe value.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from softplc._clock import MS
from softplc._memory.tables import Area
from softplc._ports.port import Port
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.range_write import RangeWrite
from softplc._protocols.bus.transfers import Remote, Transfer, scratch_area
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Fault
from softplc._protocols.line import Line, Mode, Traffic
from softplc._protocols.modbus.master import Policy
from softplc._runtime.connection import Connection
from softplc._runtime.plc import State


class Subscription:
    """While it has a `port`, those of its `jobs` that are enabled take turns there."""

    def __init__(self, connection: Connection, line: Line | None) -> None:
        self.jobs: dict[Transfer, None] = {}
        self.remotes: list[Remote] = []  # even those that have no job yet
        self.port: Port | None = None
        self.admits: Callable[[Transfer], bool] = lambda job: True  # else it waits, if enabled
        self._plc, self._line = connection.plc, line
        self._parting: set[Transfer] = set()  # they carry a safe value, whatever `admits` says
        self._held: dict[RangeWrite, Area] = {}  # with their own sources
        self._is_answerable = False
        connection.on("stopping", lambda: self._drop_triggers("the PLC is stopping"))
        connection.on("releasing", self.release)

    def answer_for_writes(self) -> None:
        """Its sources have been given values, so a stop must deliver them or say why not."""
        if not self._is_answerable:
            self._is_answerable = True
            self._plc.remote_writes += [job for job in self.jobs if isinstance(job, Write)]

    def add(self, jobs: Sequence[Transfer]) -> None:
        self.jobs.update(dict.fromkeys(jobs))
        if self.port:
            self.sync(jobs)

    def drop(self, job: Transfer) -> None:
        del self.jobs[job]
        if self.port and job.is_polled:
            self.port.bus.detach([job], "it is no longer needed")

    def line_on(self, port: Port) -> Line:
        return self._line or port.link.options.line

    def policy_on(self, port: Port, timeout: float) -> Policy:
        return Policy(Mode(self.line_on(port), Traffic.MODBUS), int(timeout * MS), is_polling=True)

    def join(self, port: Port, timeout: float) -> None:
        self.port, self._policy = port, self.policy_on(port, timeout)
        for remote in self._remotes():
            remote.reset()
        for job in self.jobs:
            job.misses = job.failures = job.rest_until = 0
        self.sync(self.jobs)

    def sync(self, jobs: Iterable[Transfer], reason: str = "the programs have changed") -> None:
        """Of these, those that should take turns do, and no others."""
        if self.port:
            wrong = [job for job in jobs if job.is_polled != self._is_wanted(job)]
            leaving = [job for job in wrong if job.is_polled]
            self.port.bus.attach([job for job in wrong if not job.is_polled], self._policy)
            self.port.bus.detach(leaving, reason)

    def _is_wanted(self, job: Transfer) -> bool:
        return job.is_enabled and (job in self._parting or self.admits(job))

    def part_with(self, write: Write) -> None:
        self._parting.add(write)
        self.sync([write])

    def hold(self, write: RangeWrite, values: Any) -> Callable[[], bool | None]:
        """Send these in place of its source. The test gives None until that has ended."""
        self._held[write] = write.area
        write.area = scratch_area(write.area.first.table, len(values))
        write.area.array[:], write.failure = values, None
        self._parting.add(write)
        self._send_anew(write)
        return lambda: write.is_written or (False if write.is_hopeless else None)

    def release_held(self) -> None:
        held, parting, self._held, self._parting = self._held, self._parting, {}, set()
        self.sync(parting)
        for write, area in held.items():
            write.area = area
            self._send_anew(write)

    def _send_anew(self, write: Write) -> None:
        if self.port and write.is_polled:
            self.port.bus.detach([write], "its source has changed")
        write.cut(())
        self.sync([write])

    def disown_writes(self) -> None:
        self._is_answerable = False
        self._plc.remote_writes[:] = [
            job for job in self._plc.remote_writes if job not in self.jobs
        ]

    def leave(self, reason: str) -> None:
        if self.port:
            self.port.bus.detach([job for job in self.jobs if job.is_polled], reason)
            self.port = None

    def enable(self, job: Transfer, on: bool) -> None:
        if on != job.is_enabled:
            job.is_enabled = on
            self.sync([job], "it was disabled")

    def offer(self, write: Write) -> None:
        """Its outputs may have changed."""
        if self.port and write.is_polled:
            self.port.bus.review_soon(write)

    def hurry(self, read: Transfer) -> None:
        if self.port and read.is_polled:
            read.is_triggered = True
            self.port.bus.review_soon(read)

    def review(self) -> None:
        if self.port:
            self.port.bus.look_at_sources()

    def fail(self, fault: Fault) -> None:
        """It cannot have its port."""
        for remote in self._remotes():
            remote.contact, remote.failure = Contact.LOST, fault
        for job in self.jobs:
            if job.is_enabled and (job.is_triggered or not job.is_one_off):
                job.fail(fault)

    def mute(self, is_muted: bool) -> None:
        for remote in self._remotes():
            remote.is_muted = is_muted
            remote.contact_changed()

    def _remotes(self) -> Iterable[Remote]:
        return dict.fromkeys([*self.remotes, *(job.peer for job in self.jobs)])

    def release(self) -> None:
        if self._plc.state is State.RUNNING:
            self.disown_writes()
        self._is_answerable = False
        self.leave("the PLC has stopped")
        self._drop_triggers("the PLC has stopped")

    def _drop_triggers(self, reason: str) -> None:
        """Those that no bus has yet."""
        for job in self.jobs:
            if not job.is_polled:
                job.abort(reason)
