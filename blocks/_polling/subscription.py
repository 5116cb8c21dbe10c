"""A block's reads and writes on the bus of a port."""

from collections.abc import Iterable, Sequence

from softplc._clock import MS
from softplc._ports.port import Port
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Remote, Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Fault
from softplc._protocols.line import Line, Mode, Traffic
from softplc._protocols.modbus.master import Policy
from softplc._runtime.plc import Plc


class Subscription:
    """While it has a `port`, those of its `jobs` that are enabled take turns there."""

    def __init__(self, plc: Plc, line: Line | None) -> None:
        self.jobs: dict[Transfer, None] = {}
        self.remotes: list[Remote] = []  # even those that have no job yet
        self.port: Port | None = None
        self._plc, self._line = plc, line
        self._is_answerable = False
        plc.hooks.stopping.append(lambda: self._drop_triggers("the PLC is stopping"))
        plc.hooks.releasing.append(self._release)

    def answer_for_writes(self) -> None:
        """Its sources have been given values, so a stop must deliver them or say why not."""
        if not self._is_answerable:
            self._is_answerable = True
            self._plc.remote_writes += [job for job in self.jobs if isinstance(job, Write)]

    def add(self, jobs: Sequence[Transfer]) -> None:
        self.jobs.update(dict.fromkeys(jobs))
        if self.port:
            self.port.bus.attach([job for job in jobs if job.is_enabled], self._policy)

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
        port.bus.attach([job for job in self.jobs if job.is_enabled], self._policy)

    def leave(self, reason: str) -> None:
        if self.port:
            self.port.bus.detach([job for job in self.jobs if job.is_polled], reason)
            self.port = None

    def enable(self, job: Transfer, on: bool) -> None:
        if on != job.is_enabled:
            job.is_enabled = on
            if self.port and on:
                self.port.bus.attach([job], self._policy)
            elif self.port:
                self.port.bus.detach([job], "it was disabled")

    def offer(self, write: Write) -> None:
        """Its source may have changed."""
        self.enable(write, True)
        if self.port:
            self.port.bus.review_soon(write)

    def hurry(self, read: Transfer) -> None:
        if self.port and read.is_polled:
            read.is_triggered = True
            self.port.bus.review_soon(read)

    def review(self) -> None:
        if self.port:
            self.port.bus.review()

    def fail(self, fault: Fault) -> None:
        """It cannot have its port."""
        for remote in self._remotes():
            remote.contact, remote.failure = Contact.LOST, fault
        for job in self.jobs:
            if job.is_enabled and (job.is_triggered or not job.is_one_off):
                job.fail(fault)

    def _remotes(self) -> Iterable[Remote]:
        return dict.fromkeys([*self.remotes, *(job.peer for job in self.jobs)])

    def _release(self) -> None:
        self._is_answerable = False
        self.leave("the PLC has stopped")
        self._drop_triggers("the PLC has stopped")

    def _drop_triggers(self, reason: str) -> None:
        """Those that no bus has yet."""
        for job in self.jobs:
            if not job.is_polled:
                job.abort(reason)
