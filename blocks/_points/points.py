"""All the points of one station, and their part in the scan and the stop."""

from collections.abc import Callable
from typing import Any

from softplc._clock import MS
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area, Memory
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Remote, Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.points.codec import Description
from softplc._protocols.points.writes import BitsWrite, PointWrite
from softplc._runtime.plc import Plc, State
from softplc.blocks._points.live import LivePoint
from softplc.blocks._points.reader import Reader
from softplc.blocks._polling.job import time_of, trouble_of
from softplc.blocks._polling.subscription import Subscription


class Points:
    """What a scan assigns goes out only when that scan has ended, so half a scan sends nothing.

    `values` are the station's attributes, and `pin` gives its pins.
    """

    def __init__(
        self,
        plc: Plc,
        subscription: Subscription,
        peer: Remote,
        description: Description,
        values: dict[str, Any],
        pin: Callable[[str], Any],
    ) -> None:
        self.plc, self.subscription, self.values = plc, subscription, values
        self.name, self._peer = peer.name, peer
        self.forces = 0
        self.waiting: dict[LivePoint, None] = {}  # for a factor, to be written
        self.troubled: dict[LivePoint, None] = {}
        self._changed: dict[LivePoint, None] = {}
        self.by_name = {
            name: LivePoint(self, codec, int(_or(codec.point.every, pin("every")) * MS))
            for name, codec in description.codecs.items()
        }
        points = self.by_name.values()
        for each in points:
            each.factors = [self.by_name[other.name] for other in each.point.factors]
            for other in each.factors:
                other.dependants.append(each)
                other.period = min(other.period, each.period)
        self._read = [each for each in points if each.point.is_read]
        self.reader = Reader(plc, subscription, peer, self._read, description, pin("bridge"))
        self._written = [each for each in points if each.point.is_written]
        self.writes = self._make_writes(description.single_writes, pin("mask_writes"))
        subscription.add(self.writes)
        plc.hooks.after_scan.append(self._settle)
        plc.hooks.stopping.append(self._stopping)
        plc.hooks.made_safe.append(self._give_safe_values)

    @property
    def has_reads(self) -> bool:
        return bool(self._read)

    @property
    def are_good(self) -> bool:
        """Those that are read."""
        if self.forces or self.troubled:
            return not any(each.quality() for each in self._read)
        now, reads = time_of(self.plc), list(self.reader.reads())
        return bool(reads or not self._read) and all(each.is_good(now) for each in reads)

    @property
    def are_handed_over(self) -> bool:
        """Each value that was assigned lies with a write."""
        return not (self._changed or self.waiting or any(each.refusal for each in self.troubled))

    # For the points

    def changed(self, point: LivePoint) -> None:
        if self.plc.busy_since is not None and self.plc.state is State.RUNNING:
            self._changed[point] = None
        else:
            point.settle()

    def note(self, point: LivePoint) -> None:
        if point.flaw or point.refusal:
            self.troubled[point] = None
        else:
            self.troubled.pop(point, None)

    def tell(self, level: int, text: str, subject: str) -> None:
        self.plc.log.change(level, self.name(), text, subject)

    def why_not(self, job: Transfer | None) -> str:
        """It is not good."""
        if self._peer.contact is Contact.LOST:
            return f"its station is lost: {self._peer.failure}"
        if job and (trouble := trouble_of(job, time_of(self.plc))):
            return trouble
        if self.plc.state in (State.STOPPED, State.FAULTED):
            return "the PLC is stopped"
        return f"it has not been {'written' if isinstance(job, Write) else 'read'} yet"

    # The cycle

    def _settle(self, _: object = None) -> None:
        if self._changed:
            changed, self._changed = self._changed, {}
            for each in sorted(changed, key=lambda each: each.sender.number if each.sender else 0):
                each.settle()
        for each in list(self.waiting) if self.waiting else ():
            each.send(each.settled)

    def _stopping(self) -> None:
        if not self.plc.fault:
            self._settle()
        self._changed.clear()
        for each in self.by_name.values() if self.forces else self._written:
            each.begin_stop()
        for write in self.writes:
            write.was_given_in_a_stop = False
        self._give_safe_values()

    def _give_safe_values(self) -> None:
        for each in self._written:
            if each.point.safe is not None:
                each.assign(each.point.safe)
                each.settle()

    def _make_writes(self, has_single_writes: bool, may_mask: bool) -> list[PointWrite]:
        """The bits of one word share a write."""
        size = sum(len(each.span) for each in self._written)
        memory, used = Memory._of_only(coils=size, holding=size), 0
        writes: list[PointWrite] = []
        words: dict[range, BitsWrite] = {}
        for each in self._written:
            first, mask, count = each.point.first, each.codec.mask, len(each.span)
            is_single = count == 1 and has_single_writes
            function = (15, 5)[is_single] if first.table is Table.COILS else (16, 6)[is_single]
            area, used = Area(memory, Reference(first.table, used), count), used + count
            refresh = None if each.point.is_read else int((each.point.every or 0) * MS) or None
            if mask is None:
                writes.append(PointWrite(self._peer, function, first, area, refresh))
                each.attach(writes[-1])
                continue
            word = words.get(each.span)
            if word is None or word.declared & mask:
                word = words[each.span] = BitsWrite(
                    self._peer, function, first, area, None, may_mask
                )
                writes.append(word)
            word.declared |= mask
            word.every = min(filter(None, (word.every, refresh)), default=None)
            each.attach(word)
        return writes


def _or(own: float | None, default: float) -> float:
    return default if own is None else own
