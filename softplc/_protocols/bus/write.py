"""A write that is kept up or triggered, and what is known of the value that its station holds."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from softplc._clock import NEVER
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Remote, Transfer
from softplc._protocols.bus.work import Work
from softplc._protocols.failures import Failure, Fault
from softplc._protocols.modbus.master import RETRIED, Policy
from softplc._protocols.modbus.requests import Request


@attrs.define
class _Stop:
    """A write's values in one stop."""

    before: bytes  # of its source, when the stop began
    was_owed: bool  # its station was online, and did not hold that
    sent: bytes | None = None
    tried: bytes | None = None  # the last to have had its attempts
    triggered: bytes | None = None
    overruled: bytes | None = None  # not to be sent: the stop has written something else there


class Write(Transfer):
    """Values are compared as the bytes of its source."""

    writes = True
    is_declared_safe = False  # it has a safe value that takes no program to give

    def __init__(
        self,
        peer: Remote,
        function: int,
        remote: Reference,
        area: Area,
        every: int | None,
        on_change: bool,
    ) -> None:
        self.on_change = self.is_watched = on_change
        self.runs = self._runs_ended = self._runs_awaited = 0
        self._sample: bytes | None = None  # what `_requests` carry
        self._sent: bytes | None = None
        self._held: bytes | None = None  # acknowledged, and nothing else sent there since
        self._is_intact = True  # nothing else has been sent there since its last run began
        self._changed_at = NEVER
        self._next: tuple[bytes, list[Request]] | None = None  # what a trigger has asked for
        self._after: dict[Write, int] = {}  # which runs of other writes must end before that
        self._stop: _Stop | None = None
        super().__init__(peer, function, remote, area, every)

    # What is known

    @property
    def value(self) -> bytes:
        return self.area.array.tobytes()

    @property
    def is_written(self) -> bool:
        return self._held == self.value

    @property
    def is_overwritten(self) -> bool:
        return not (self._is_intact or self.is_one_off)

    @property
    def is_overruled(self) -> bool:
        return self._stop is not None and self._stop.overruled == self.value

    @property
    def is_pending(self) -> bool:
        return super().is_pending or self._next is not None

    @property
    def is_outstanding(self) -> bool:
        """It has a value for its station that has not been acknowledged."""
        if self.is_withheld:
            return False
        if self.is_one_off:
            return self.is_pending or bool(self._stop and self._stop.triggered and self.failure)
        return self.is_enabled and not (self.is_written or self.is_overruled)

    @property
    def is_left_out(self) -> bool:
        """It has been in use, but is disabled, and its station may hold something else."""
        return bool(self.runs) and not (self.is_enabled or self.is_one_off or self.is_written)

    @property
    def has_a_safe_value(self) -> bool:
        return self._stop is not None and (self.is_one_off or self.value != self._stop.before)

    def is_untried(self, with_any_value: bool) -> bool:
        """While the PLC stops: it is outstanding, and has yet to have its attempts."""
        stop = self._stop
        if not (stop and self.is_outstanding) or (with_any_value and stop.tried is not None):
            return False
        return self.is_pending if self.is_one_off else stop.tried != self.value

    def is_good(self, now: int) -> bool:
        return super().is_good(now) and not self.is_overwritten

    def is_overdue(self, now: int) -> bool:
        is_waiting = self.is_polled and self.is_wanted and not self.is_one_off
        return super().is_overdue(now) or (
            is_waiting and now - self._changed_at > self.allowance + self.cost
        )

    # When it goes

    def cut(self, values: Iterable[range]) -> list[range]:
        self._sample = None
        return super().cut(values)

    def start(self, policy: Policy) -> None:
        super().start(policy)
        self._sent = self._held = self._stop = None

    def begin_stop(self, writes: Sequence[Transfer]) -> None:
        self._stop = _Stop(self.value, self.peer.contact is Contact.ONLINE and not self.is_written)

    def trigger(self) -> None:
        if stop := self._stop:  # safe_stop() is called again and again, but means it once
            before, stop.triggered = stop.triggered, self.value
            if before == stop.triggered and not self.failure:
                return
        super().trigger()

    def take_up_trigger(self) -> "list[Write]":
        """Returns its station's writes that have new values. A command must not overtake those."""
        self.is_triggered, self._next = False, (self.value, self.plan())
        others = (each for each in self.peer.jobs if isinstance(each, Write) and each is not self)
        self._after = {
            each: each.runs + each._has_unsent_value()
            for each in others
            if each._has_unsent_value() or each.runs > each._runs_ended
            if self not in each._after
        }
        for each, run in self._after.items():
            each._runs_awaited = run
        return [each for each in self._after if each.wants_a_turn()]

    @property
    def is_held_back(self) -> bool:
        self._after = {
            each: run
            for each, run in self._after.items()
            if each._runs_ended < run and each in self.peer.jobs and not each.failure
        }
        return bool(self._after)

    def wants_a_turn(self) -> bool:
        if self.is_one_off:
            return self._next is not None and not self.is_held_back
        if self._stop:
            return self.is_outstanding
        return self.runs < self._runs_awaited or (self.on_change and self._has_unsent_value())

    def note_change(self, now: int) -> None:
        self._changed_at = min(self._changed_at, now)

    def _has_unsent_value(self) -> bool:
        return self._next is not None if self.is_one_off else self._sent != self.value

    # Its runs

    def request(self) -> Request:
        if self.is_midway:
            return super().request()
        if self._next:
            self._sample, self._requests = self._next
        elif not self.is_one_off and (value := self.value) != self._sample:
            self._sample, self._requests = value, self.plan()
        return super().request()

    def sending(self) -> bool:
        if not self._piece:
            self.runs += 1
            self._sent, self._next, self._is_intact = self._sample, None, True
            if self._stop:
                self._stop.sent = self._sample
        if self._held != self._sample:
            self._held = None  # until this is answered, the station may hold either value
        return self._held is None or self.is_one_off

    def overwritten(
        self, by: Work, table: Table, addresses: range, values: Callable[[], tuple[list[int], int]]
    ) -> None:
        """Another job or block is writing to its station."""
        first, array = self.remote.address, self.area.array
        start, stop = max(first, addresses.start), min(first + len(array), addresses.stop)
        if start >= stop or table is not self.remote.table or self.is_one_off:
            return
        words, mask = values()
        theirs = np.array(words[start - addresses.start : stop - addresses.start])

        def differs(value: bytes) -> bool:
            ours, masks = (each[start - first : stop - first] for each in self._stores(value))
            return bool(((ours ^ theirs) & masks & mask).any())

        if self._stop and differs(self.value) and self._gives_way_to(by):
            self._stop.overruled = self.value
        if self._sent is not None and differs(self._sent):
            if self._is_intact and not self._stop:
                self.peer.log.warning(self.peer.name(), f"{self} is overwritten by another write")
            self._held, self._is_intact = None, False

    def fail(self, failure: Failure) -> None:
        super().fail(failure)
        if stop := self._stop:
            # The silence of one request speaks only for those that have nothing new to say.
            is_cut_off = isinstance(failure, Fault) and failure.cause not in RETRIED
            is_lost = self.peer.contact is Contact.LOST
            is_excused = is_lost and not (stop.was_owed or self.has_a_safe_value)
            stop.tried = self.value if is_cut_off or is_excused or self.is_one_off else stop.sent
        self._sent = self._held = self._next = None
        self._runs_ended, self._after = self.runs, {}

    def _finish(self) -> None:
        super()._finish()
        self._held = self._sample if self._is_intact else None
        self._runs_ended, self._changed_at = self.runs, NEVER
        if self._stop:
            self._stop.tried = self._stop.sent

    def _stores(self, value: bytes) -> tuple[NDArray[Any], NDArray[Any]]:
        """The entries of a value, and which bits of each it is for."""
        entries = np.frombuffer(value, self.area.array.dtype)
        return entries, np.full(len(entries), 0xFFFF)

    def _gives_way_to(self, other: Work) -> bool:
        """What the stop writes is not undone with a running value, nor a command with any."""
        if other.is_one_off:
            return not self.has_a_safe_value or self.is_written
        return other.has_a_safe_value and not self.has_a_safe_value
