"""Jobs that keep an area of memory in step with a station, and how sound each is."""

import logging
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise

from softplc._clock import NEVER, SECOND
from softplc._events import EventLog
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area, Memory
from softplc._protocols.bus.jobs import Contact, Peer
from softplc._protocols.bus.work import Work
from softplc._protocols.failures import Cause, Failure, Fault, Refusal
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import Policy
from softplc._protocols.modbus.requests import Request


def scratch_area(table: Table, size: int) -> Area:
    """For a job whose data has no place in the PLC's memory."""
    if table.holds_bits:
        return Area(Memory._of_only(coils=size), Reference(Table.COILS, 0), size)
    return Area(Memory._of_only(holding=size), Reference(Table.HOLDING, 0), size)


class Remote(Peer):
    """A station that is polled. `name` is asked late, since a block is named after `setup()`."""

    def __init__(self, unit: int, attempts: int, log: EventLog, name: Callable[[], str]) -> None:
        super().__init__(unit, attempts)
        self.log, self.name = log, name
        self.largest = 125  # registers in one request
        self.zeroes_on_loss = False
        self.is_muted = False  # in an online change, another has its name

    def contact_changed(self) -> None:
        if self.contact is Contact.LOST:
            self.warn(f"unit {self.unit} is lost: {self.failure}")
        elif self.contact is Contact.ONLINE:
            self.recover(f"unit {self.unit} is online")

    def warn(self, text: str, subject: str = "") -> None:
        if not self.is_muted:
            self.log.change(logging.WARNING, self.name(), text, subject)

    def recover(self, text: str, subject: str = "") -> None:
        if not self.is_muted:
            self.log.recovery(self.name(), text, subject)

    def reset(self) -> None:
        """It is no longer polled, so nothing is known of it."""
        self.contact, self.probe = Contact.UNKNOWN, None
        self.misses = self.probes = self.probe_at = 0
        self.missed.clear()


class Transfer(Work):
    """`done_at` is a time before the station gave, or took, the oldest part of the data.

    With `parts`, it has one request for each of those runs of addresses. Else it has one run.
    """

    peer: Remote
    is_watched = False  # the bus looks for changes in its area
    is_elastic = False  # its period grows from `least_period`, to keep within a share of the line
    least_period = 0
    starts_enabled = True  # as setup() left it
    _has_recovered = False  # from whatever was logged of a job that it replaces

    def __init__(
        self,
        peer: Remote,
        function: int,
        remote: Reference,
        area: Area,
        every: int | None,
        parts: Sequence[range] = (),
    ) -> None:
        super().__init__(peer, every, peer.attempts)
        self.function, self.remote, self.area, self.parts = function, remote, area, parts
        self.is_one_off = every is None and not self.on_change
        self.waits_for_its_station = not self.is_one_off
        self.is_enabled = True
        self.is_polled = False
        self.is_triggered = False  # and the bus has yet to take that up
        self.done_at = -NEVER
        self.round = 0  # with no period: how long the line takes to come back to it
        self.wire_time = 0  # of one request and its reply, at most
        self._began_at = self._piece = 0
        self.cut(())

    def __str__(self) -> str:
        return f"{'write' if self.writes else 'read'} of {len(self.area.array)} at {self.remote}"

    def cut(self, values: Iterable[range]) -> list[range]:
        """Plan its requests so that none of these values, by local address, is torn.

        Elsewhere, cuts fall where 64-bit or else 32-bit values would meet. Returns the values
        that no request can hold.
        """
        if self.parts:
            starts = accumulate(map(len, self.parts), initial=0)
            self.pieces = [
                (part.start, self.area.part(start, len(part)))
                for part, start in zip(self.parts, starts, strict=False)
            ]
            self.planned = self.plan()
            return []
        size, most = len(self.area.array), requests.LARGEST_COUNT[self.function]
        step, first = 1, self.area.first.address
        if not self.remote.table.holds_bits:
            most = min(most, self.peer.largest)
            step = 4 if most >= 4 else 2 if most >= 2 else 1
        inside = {at - first: value for value in values if size > most for at in value[1:]}
        ends = {at - first for value in inside.values() for at in (value.start, value.stop)}
        cuts, torn = [0], []
        while cuts[-1] + most < size:
            choices = range(cuts[-1] + most, cuts[-1], -1)
            whole = [at for at in choices if at not in inside]
            cuts.append(next((at for at in whole if at in ends or not at % step), 0))
            cuts[-1] = cuts[-1] or (whole or choices)[0]
            torn += [inside[cuts[-1]]] if cuts[-1] in inside else []
        self.pieces = [
            (self.remote.address + start, self.area.part(start, end - start))
            for start, end in pairwise([*cuts, size])
        ]
        self.planned = self.plan()
        return torn

    @property
    def has_pieces(self) -> bool:
        return len(self.planned) > 1

    @property
    def is_in_use(self) -> bool:
        return self.is_enabled

    def addresses(self) -> list[int]:
        """In its station, in the order of its data."""
        return [first + n for first, area in self.pieces for n in range(len(area.array))]

    def plan(self) -> list[Request]:
        return [requests.transfer(self.peer.unit, self.function, *each) for each in self.pieces]

    def start(self, policy: Policy) -> None:
        """It joins a bus."""
        self.policy, self.is_polled = policy, True

    def review(self) -> None:
        """Between scans, if its source may have changed or it has been triggered."""

    def begin_stop(self, writes: "Sequence[Transfer]") -> None:
        """`writes` are all that the PLC has, on any port."""

    def abort(self, reason: str) -> None:
        """What was triggered must not go out later, when nobody expects it."""
        if self.is_pending:
            self.fail(Fault(Cause.ABORTED, reason))

    @property
    def is_pending(self) -> bool:
        """It has been triggered, and has yet to end."""
        return self.is_one_off and (self.is_triggered or self.is_wanted)

    def trigger(self) -> None:
        self.is_triggered, self.failure = True, None

    def is_good(self, now: int) -> bool:
        if not self.is_polled or self.failure or self.done_at < 0:
            return False
        if self.is_one_off:
            return not self.is_pending
        return not self.is_overdue(now)

    def is_overdue(self, now: int) -> bool:
        if (
            now - self.done_at <= SECOND
            or not self.is_polled
            or self.every is None
            or self.done_at < 0
        ):
            return False
        period = self.every or self.round
        return now - self.done_at > period + max(period, self.allowance) + self.cost

    @property
    def allowance(self) -> int:
        """How late it may be: as long as another job's attempts can keep it waiting."""
        return max((self.attempts + 1) * (self.policy.timeout + self.wire_time), SECOND)

    def request(self) -> Request:
        if not self.is_midway:
            self._piece = 0
        return self.planned[self._piece]

    def accept(self, data: bytes, asked_at: int) -> bool:
        if not self._piece:
            self._began_at = asked_at
        if self._piece + 1 < len(self.planned):
            self._piece += 1
            return False
        if self.failure or not self._has_recovered:
            if self.peer.log.standing(self.peer.name()):
                self.peer.recover(f"{self} is good again", str(self))
            self.failure, self._has_recovered = None, not self.peer.is_muted
        self._finish()
        return True

    def fail(self, failure: Failure) -> None:
        if self.is_one_off or self.peer.contact is not Contact.LOST:
            self.peer.warn(f"{self}: {failure}", str(self))
        self.failure, self.is_triggered = failure, False

    def _finish(self) -> None:
        self.done_at = self._began_at


class Read(Transfer):
    """It lands in memory when all its pieces have been answered."""

    _safe_values: Sequence[Transfer] = ()
    _data = b""

    def start(self, policy: Policy) -> None:
        super().start(policy)
        self._safe_values = ()

    def begin_stop(self, writes: "Sequence[Transfer]") -> None:
        self._safe_values = writes

    def sending(self) -> bool:
        if not self._piece:
            self.is_triggered = False
        return False

    def accept(self, data: bytes, asked_at: int) -> bool:
        self._data = self._data + data if self._piece else data
        return super().accept(data, asked_at)

    def fail(self, failure: Failure) -> None:
        super().fail(failure)
        is_contact_lost = self.peer.contact is Contact.LOST or not isinstance(failure, Refusal)
        is_aborted = isinstance(failure, Fault) and failure.cause is Cause.ABORTED
        if self.peer.zeroes_on_loss and is_contact_lost and not is_aborted and self._may_land():
            self.area.clear()
            self.done_at = -NEVER

    def _finish(self) -> None:
        if self._may_land():
            super()._finish()
            self.area.unpack(self._data)

    def _may_land(self) -> bool:
        """While the PLC stops, a read must not undo a safe value."""
        return not any(self.area.overlaps(write.area) for write in self._safe_values)
