"""The reads of points: one request each, for a run of neighbours.

The points of one table and period form a `Group`, sorted into `Atom`s that no request may tear. A
`PointRead` covers a run of atoms, and hands each point its bytes when they have changed. `reader`
decides where the runs begin, and uses a `MergeTrial` or a `Scout` to learn what the device takes.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from softplc._clock import SECOND
from softplc._memory.references import Reference, Table
from softplc._protocols.bus.transfers import Read, scratch_area
from softplc._protocols.failures import Failure
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.requests import Request

if TYPE_CHECKING:
    from softplc.blocks._stations.live import LivePoint
    from softplc.blocks._stations.reader import Reader

_NAMES_SHOWN = 3


class Atom(NamedTuple):
    """What no request may tear: a value, with those that lie within it."""

    span: range
    points: "list[LivePoint]"


class Group:
    """The points of one table and one period. A boundary goes by the index of the atom after it."""

    def __init__(self, table: Table, every: int, points: "Iterable[LivePoint]") -> None:
        self.table, self.every = table, every
        self.atoms: list[Atom] = []
        self.reads: dict[int, PointRead] = {}  # by their first atom
        self.ties: set[int] = set()  # between a point and its factor
        self.walls: dict[int, tuple[int, int]] = {}  # until when, and how often it has failed
        self.may_merge = False
        index = {}
        for each in sorted(points, key=lambda each: (each.span.start, -each.span.stop)):
            if not self.atoms or each.span.stop > self.atoms[-1].span.stop:
                self.atoms.append(Atom(each.span, []))
            self.atoms[-1].points.append(each)
            index[each] = len(self.atoms) - 1
        self._pairs = {
            (min(at, index[other]), max(at, index[other]))
            for each, at in index.items()
            for other in each.factors
            if other in index
        }

    def tie(self, most: int) -> None:
        """So that a value and its factor are from one moment, where one request can hold both."""
        for low, high in self._pairs:
            if len(self.span(range(low, high + 1))) <= most:
                self.ties.update(range(low + 1, high + 1))

    def span(self, atoms: range) -> range:
        return range(self.atoms[atoms[0]].span.start, self.atoms[atoms[-1]].span.stop)

    def gaps(self, atoms: range) -> list[int]:
        return [at for at in atoms[1:] if self.atoms[at].span.start > self.atoms[at - 1].span.stop]

    def in_order(self) -> "list[PointRead]":
        return [self.reads[at] for at in sorted(self.reads)]


class PointRead(Read):
    def __init__(self, reader: "Reader", group: Group, atoms: range, every: int | None) -> None:
        self.group, self.was_answered = group, False
        self.fault_before: Failure | None = None  # its station's, before it last went out
        self._reader = reader
        self._aim(atoms)
        super().__init__(reader.peer, requests.READ_OF[group.table], self.remote, self.area, every)

    def __str__(self) -> str:
        names = ", ".join(each.name for each in self.points[:_NAMES_SHOWN])
        if len(self.points) > _NAMES_SHOWN:
            names += f" and {len(self.points) - _NAMES_SHOWN} more"
        place = str(self.remote)
        if len(self.span) > 1:
            place += f"-{self.remote.plus(len(self.span) - 1)}"
        return f"read of {names} at {place}"

    def sending(self) -> bool:
        if not self.misses:
            self.fault_before = self.peer.failure
        return super().sending()

    def fail(self, failure: Failure) -> None:
        had_data = self.done_at >= 0
        if self._reader.holds_judgement_on(self, failure):
            self.failure = failure
            return
        super().fail(failure)
        if had_data and self.done_at < 0:
            for each in self.points:
                each.clear()

    def _aim(self, atoms: range) -> None:
        group = self.group
        self.atoms, self.span = atoms, group.span(atoms)
        self.points = [each for at in atoms for each in group.atoms[at].points]
        self.remote = Reference(group.table, self.span.start)
        self.area = self._reader.scratch(group.table, len(self.span))
        width, start = 1 if group.table.holds_bits else 2, self.span.start
        self._slices = [
            (each, slice(width * (each.span.start - start), width * (each.span.stop - start)))
            for each in sorted(self.points, key=lambda each: not each.dependants)
        ]

    def _finish(self) -> None:
        self.done_at = self._began_at
        data = requests.unpacked(self.group.table, self._data)
        for each, part in self._slices:
            if data[part] != each.raw:
                each.take(data[part], self)
        self._reader.landed(self, len(self._data))
        self.was_answered = True


class PartsRead(PointRead):
    """Reads a value that lies in parts, and takes it only if it is from one moment.

    The least significant part is read between two reads of the others. If those differ, the value
    has carried over meanwhile, and is read again.
    """

    def __init__(self, reader: "Reader", point: "LivePoint") -> None:
        group = Group(point.point.first.table, point.period, [point])
        super().__init__(reader, group, range(1), point.period)
        declared = point.point
        order = declared.order or point.codec.order
        others = list(declared.parts)
        self._is_low_first = order in ("CDAB", "DCBA") and declared.decode is None
        least = others.pop(0 if self._is_low_first else -1)
        self.parts = [*others, least, *others]
        self.area = scratch_area(group.table, sum(map(len, self.parts)))
        self.cut(())
        self._was_torn = False

    def __str__(self) -> str:
        return f"read of {self.points[0].name} at {self.points[0].reference}"

    def _finish(self) -> None:
        point, data = self.points[0], self._data
        size = point.codec.size - 2 * len(point.span)
        others, least, again = data[:size], data[size:-size], data[-size:]
        self.was_answered = True
        was_torn, self._was_torn = self._was_torn, others != again
        if self._was_torn:
            self.is_triggered = not was_torn  # one that is always torn waits for its period
            return
        self.done_at = self._began_at
        raw = least + others if self._is_low_first else others + least
        if raw != point.raw:
            point.take(raw, self)


class MergeTrial(PointRead):
    """Two reads as one, once. If it fails, no point is the worse for it."""

    def __init__(self, reader: "Reader", left: PointRead, right: PointRead) -> None:
        super().__init__(reader, left.group, range(left.atoms.start, right.atoms.stop), None)
        self.pair, self.attempts = (left, right), 1
        self.trigger()

    def fail(self, failure: Failure) -> None:
        self.failure, self.is_triggered = failure, False
        self._reader.review_soon()


class Scout(PointRead):
    """Asks a silent station for single values, in case it only ignores the merged read."""

    def __init__(self, reader: "Reader", suspect: PointRead) -> None:
        self._choices, self._turns, self._seen = suspect.atoms, 0, 0
        super().__init__(reader, suspect.group, suspect.atoms[:1], max(suspect.group.every, SECOND))

    def request(self) -> Request:
        if self.misses > self._seen:
            self._turns += 1  # by the golden ratio, each choice falls far from the earlier ones
            at = int(self._turns * 0.618034 % 1 * len(self._choices))
            self._aim(self._choices[at : at + 1])
            self.cut(())
        self._seen = self.misses
        return super().request()

    def fail(self, failure: Failure) -> None:
        self.failure = failure
