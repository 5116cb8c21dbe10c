"""All the points of one station, and their part in the scan and the stop."""

from collections.abc import Callable
from typing import Any

from softplc._clock import MS
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area, Memory
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Remote, Transfer
from softplc._protocols.points.codec import Description
from softplc._protocols.points.declaration import Point
from softplc._protocols.points.writes import BitsWrite, PointWrite
from softplc._runtime.connection import Connection
from softplc.blocks._stations.job import why_not_good
from softplc.blocks._stations.live import NOTHING, LivePoint
from softplc.blocks._stations.outbox import Outbox
from softplc.blocks._stations.outputs import Output, Setting
from softplc.blocks._stations.reader import Reader
from softplc.blocks._stations.subscription import Subscription


class Points:
    """`values` are the station's attributes, and `pin` gives its pins."""

    def __init__(
        self,
        connection: Connection,
        subscription: Subscription,
        peer: Remote,
        description: Description,
        values: dict[str, Any],
        pin: Callable[[str], Any],
    ) -> None:
        plc = connection.plc
        self.plc, self.subscription, self.values = plc, subscription, values
        self.peer = peer
        self.forces, self._was_lost = 0, False
        self.first_values: dict[str, object] = {}  # that setup() gave
        self.troubled: dict[LivePoint, None] = {}
        self._answered: dict[PointWrite, None] = {}  # since the last scan
        self.by_name = {
            name: _kind_of(codec.point)(self, codec, int(_or(codec.point.every, pin("every")) * MS))
            for name, codec in description.codecs.items()
        }
        points = self.by_name.values()
        for each in points:
            each.factors = [self.by_name[other.name] for other in each.point.factors]
            for other in each.factors:
                other.dependants.append(each)
                other.period = min(other.period, each.period)
        self._read = [each for each in points if each.point.is_read]
        self.has_reads = bool(self._read)
        self.reader = Reader(plc, subscription, peer, self._read, description, pin("bridge"))
        self._written = {each.name: each for each in points if isinstance(each, Output)}
        self.outbox = Outbox(plc, peer, self.has_reads)
        self.writes = self._make_writes(description.single_writes, pin("mask_writes"))
        for write in self.writes:
            write.on_written = self._acknowledged
        subscription.add(self.writes)
        connection.on("after_scan", self._after_scan)
        connection.on("stopping", self._stopping)
        connection.on("making_safe", self._give_safe_values)
        connection.on("starting", self._line_up)
        connection.on("stopped", self._stopped)

    def name(self) -> str:
        return self.peer.name()

    def move_to(self, values: dict[str, Any], description: Description) -> None:
        """To a station with the same points, whose enums are new classes."""
        self.values = values
        for name, point in self.by_name.items():
            point.move_to(description.codecs[name])

    def replay(self, forced: tuple[str, ...]) -> None:
        for name, each in self._written.items():
            each.given, each.forced = NOTHING, each.value if name in forced else NOTHING

    @property
    def are_good(self) -> bool:
        """Those that are read."""
        if self.forces or self.troubled:
            return not any(each.quality() for each in self._read)
        now, is_good = self.plc.time_ns(), not self._read
        for each in self.reader.reads:
            if not (is_good := each.is_good(now)):
                break
        return is_good

    @property
    def are_handed_over(self) -> bool:
        """Each value that was assigned lies with a write."""
        troubled = (each for each in self.troubled if isinstance(each, Output))
        return not (self.outbox or any(each.refusal or each.lacks_factor for each in troubled))

    # For the points

    def note(self, point: LivePoint) -> None:
        if point.trouble():
            self.troubled[point] = None
        else:
            self.troubled.pop(point, None)

    def why_not(self, job: Transfer | None) -> str:
        return why_not_good(self.plc, self.peer, job)

    # The cycle

    def _acknowledged(self, write: PointWrite) -> None:
        self._answered[write] = None
        self.outbox.advance()

    def _after_scan(self, _: object) -> None:
        if self._answered:
            for write in self._answered:
                for name in write.names:
                    self._written[name].acknowledged()
            self._answered.clear()
        if self._was_lost is not (self.peer.contact is Contact.LOST):
            self._was_lost = not self._was_lost
            if self._was_lost:
                self._line_up()
        if self.outbox:
            self.outbox.settle()
        if self.troubled:
            for each in list(self.troubled):
                if isinstance(each, Output) and each.lacks_factor:
                    each.send()

    def _line_up(self) -> None:
        self.outbox.line_up(self._written.values())

    def _stopping(self) -> None:
        self.outbox.begin_stop()
        for each in self._written.values():
            each.begin_stop()
        for point in self._read if self.forces else ():
            point.release()
        for write in self.writes:
            write.was_given_in_a_stop = False

    def _give_safe_values(self, is_last: bool) -> None:
        """A station to which a `safe_stop` assigns is left to that, until it has finished."""
        if is_last or not self.outbox.was_used_in_the_stop:
            for each in self._written.values():
                if each.point.safe is not None:
                    each.assign(each.point.safe)
            self.outbox.was_used_in_the_stop = False

    def _stopped(self) -> None:
        for each in self._written.values():
            each.end_stop()

    def _make_writes(self, has_single_writes: bool, may_mask: bool) -> list[PointWrite]:
        """The bits of one word share a write."""
        size = sum(len(each.span) for each in self._written.values())
        memory, used = Memory._of_only(coils=size, holding=size), 0
        writes: list[PointWrite] = []
        words: dict[range, BitsWrite] = {}
        for each in self._written.values():
            first, mask, count = each.point.first, each.codec.mask, len(each.span)
            is_single = count == 1 and has_single_writes
            function = (15, 5)[is_single] if first.table is Table.COILS else (16, 6)[is_single]
            area, used = Area(memory, Reference(first.table, used), count), used + count
            refresh = None if each.point.is_read else int((each.point.every or 0) * MS) or None
            if mask is None:
                writes.append(PointWrite(self.peer, function, first, area, refresh))
                each.attach(writes[-1])
                continue
            word = words.get(each.span)
            if word is None or word.declared & mask:
                word = words[each.span] = BitsWrite(
                    self.peer, function, first, area, None, may_mask
                )
                writes.append(word)
            word.declared |= mask
            word.every = min(filter(None, (word.every, refresh)), default=None)
            each.attach(word)
        return writes


def _kind_of(point: Point[Any]) -> type[LivePoint]:
    return LivePoint if not point.is_written else Setting if point.is_read else Output


def _or(own: float | None, default: float) -> float:
    return default if own is None else own
