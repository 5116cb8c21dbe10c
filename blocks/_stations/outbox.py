"""When a station's new values are handed to the bus.

What a scan assigns waits for the end of that scan, so half a scan sends nothing. Then the values
go one after another, so that the order to start cannot overtake its speed. A safe value waits for
nothing, and nothing waits for a write that the device refuses or ignores.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Remote
from softplc._protocols.modbus.requests import ACKNOWLEDGE, SLAVE_BUSY
from softplc._protocols.points.writes import PointWrite
from softplc._runtime.plc import Plc, State

if TYPE_CHECKING:
    from softplc.blocks._stations.outputs import Output


class Outbox:
    def __init__(self, plc: Plc, peer: Remote, has_reads: bool) -> None:
        self.queue: dict[Output, bool] = {}  # has it been put back?
        self.was_used_in_the_stop = False
        self._plc, self._peer, self._has_reads = plc, peer, has_reads
        self._of_this_scan: dict[Output, None] = {}
        self._ahead: tuple[PointWrite, int] | None = None  # and which of its values

    def __bool__(self) -> bool:
        return bool(self.queue or self._of_this_scan)

    def holds(self, point: "Output") -> bool:
        return point in self.queue or point in self._of_this_scan

    def add(self, point: "Output") -> None:
        plc = self._plc
        self._of_this_scan[point] = None
        self.was_used_in_the_stop = plc.state is State.STOPPING
        if plc.busy_since is None or plc.state is not State.RUNNING:
            self.settle()

    def settle(self) -> None:
        changed, self._of_this_scan = self._of_this_scan, {}
        for each in changed if len(changed) < 2 else sorted(changed, key=_number):
            each.settled = each.given
            if each.given == each.point.safe or self._plc.state is State.STOPPING:
                self.queue.pop(each, None)
                each.send()
            else:
                # One that is waiting goes behind those of this scan: once only, or it may starve.
                is_deferred = each in self.queue
                if not self.queue.get(each):
                    self.queue.pop(each, None)
                    self.queue[each] = is_deferred
        self.advance()

    def line_up(self, points: "Iterable[Output]") -> None:
        """They must all be sent again, and so in order."""
        waiting, self._ahead = self.queue, None
        self.queue = {each: False for each in points if each.take_back() or each in waiting}
        self.advance()

    def advance(self) -> None:
        last = None
        while self.queue:
            point = next(iter(self.queue))
            if (point.sender is not last and self._must_wait()) or self._awaits_a_factor(point):
                return
            del self.queue[point]
            point.send()
            last, self._ahead = point.sender, (point.sender, point.sender.version)

    def drop_this_scan(self) -> None:
        for each in self._of_this_scan:
            each.go_back()
        self._of_this_scan.clear()

    def begin_stop(self) -> None:
        if not self._plc.fault:
            self.settle()
        self._of_this_scan.clear()
        queue, self.queue = self.queue, {}
        for each in queue:
            each.send()
        self.was_used_in_the_stop = False

    def _must_wait(self) -> bool:
        if self._ahead is None:
            return False
        write, version = self._ahead
        if write.version_held >= version or not write.is_enabled or write.is_written:
            self._ahead = None
            return False
        if self._peer.contact is Contact.LOST:  # or else it may only be ignoring this write
            return self._has_reads or write.done_at >= 0
        return not write.failures or write.code in (ACKNOWLEDGE, SLAVE_BUSY)

    def _awaits_a_factor(self, point: "Output") -> bool:
        """One that has yet to be read, and has not been refused."""
        if not point.factors:
            return False
        now, reads = self._plc.time_ns(), (each.read for each in point.factors)
        return any(each is None or not (each.is_good(now) or each.failures) for each in reads)


def _number(point: "Output") -> int:
    return point.sender.number
