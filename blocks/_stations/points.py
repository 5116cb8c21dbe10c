"""All the points of one station, and their part in the scan and the stop."""

from collections.abc import Callable, Iterable
from typing import Any

from softplc._clock import MS, Timer
from softplc._protocols.bus.read_back import ReadBack
from softplc._protocols.bus.transfers import Remote, Transfer
from softplc._protocols.points.codec import Description
from softplc._protocols.points.declaration import Point
from softplc._runtime.connection import Connection
from softplc._runtime.plc import State
from softplc._runtime.task import Task
from softplc.blocks._stations.job import why_not_good
from softplc.blocks._stations.live import NOTHING, LivePoint
from softplc.blocks._stations.outputs import Obstacle, OutputPoint
from softplc.blocks._stations.reader import Reader
from softplc.blocks._stations.settings import Setting
from softplc.blocks._stations.subscription import Subscription
from softplc.blocks._stations.wiring import link_reads_to_words, make_read_backs, make_writes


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
        self.forces = 0
        self.first_values: dict[str, object] = {}  # that setup() gave
        self.troubled: dict[LivePoint, None] = {}
        self.of_this_scan: dict[OutputPoint, None] = {}  # assigned, and not yet settled
        self.acknowledged: dict[Setting, None] = {}  # since the last scan
        self._refusals: dict[OutputPoint, None] = {}  # that have come or gone in this scan
        self._taken_over: dict[OutputPoint, Task] = {}  # with the task that they wait for
        self._maybe_on: list[OutputPoint] = []  # as an earlier run or program has left them
        self._yet_to_scan: set[Task] = set()
        self._is_ramping = False  # a safe_stop() has assigned to one of them
        self.by_name = {
            name: _kind_of(codec.point)(self, codec, int(_or(codec.point.every, pin("every")) * MS))
            for name, codec in description.codecs.items()
        }
        points = self.by_name.values()
        self.arrays: dict[str, list[LivePoint]] = {}
        for each in points:
            array, bracket, _ = each.name.partition("[")
            if bracket:
                self.arrays.setdefault(array, []).append(each)
            each.factors = [self.by_name[other.name] for other in each.point.factors]
            for other in each.factors:
                other.dependants.append(each)
                other.period = min(other.period, each.period)
        self._read = [each for each in points if each.point.is_read]
        self.has_reads = bool(self._read)
        self.reader = Reader(plc, subscription, peer, self._read, description, pin("bridge"))
        self.outputs = {each.name: each for each in points if isinstance(each, OutputPoint)}
        self.writes = make_writes(self.outputs, peer, description, pin("mask_writes"))
        link_reads_to_words(self._read, self.writes)
        subscription.add(self.writes)
        self._reviewed = [o for o in self.outputs.values() if o.factors or o.output.needs]
        self.read_backs: list[ReadBack] = []
        self._add(make_read_backs(self.outputs.values(), description, int(pin("every") * MS)))
        if plc.had_no_safe_stop and not any(task.scans for task in plc.tasks):
            self.make_safe_unless_assigned(self.outputs.values())
        connection.on("after_scan", self._after_scan)
        connection.on("stopping", self._stopping)
        connection.on("making_safe", self._give_safe_values)
        connection.on("starting", self._starting)
        connection.on("stopped", self._stopped)

    def name(self) -> str:
        return self.peer.name()

    def move_to(self, values: dict[str, Any], description: Description) -> None:
        """To a station with the same points, whose enums are new classes."""
        self.values = values
        for name, point in self.by_name.items():
            point.move_to(description.codecs[name])

    def replay(self, forced: tuple[str, ...]) -> None:
        for name, each in self.outputs.items():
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
        """Each value that was assigned is in the image."""
        troubled = (each for each in self.troubled if isinstance(each, OutputPoint))
        return not (self.of_this_scan or any(each.refusal or each.obstacle for each in troubled))

    @property
    def are_taken(self) -> bool:
        """The device is not known to acknowledge the values of an output and then ignore them."""
        ignored = (each.output for each in self.outputs.values() if each.output.found.was_ignored)
        # A stop reads only the verified ones back, so that finding may be stale for the others.
        return not any(self.plc.state is State.RUNNING or each.is_verified for each in ignored)

    def make_safe_unless_assigned(self, points: Iterable[OutputPoint]) -> None:
        """Once every task has had a scan in which to give them a value."""
        self._maybe_on = [each for each in points if each.point.safe is not None]
        self._yet_to_scan = {task for task in self.plc.tasks if task.programs}

    def reset(self, names: Iterable[str]) -> None:
        """For an online change: these outputs go as at a start after a power cut."""
        points = [self.outputs[name] for name in names]
        for each in points:
            each.withdraw()
            if (first := self.first_values.get(each.name, NOTHING)) is not NOTHING:
                each.assign(first)
        self.make_safe_unless_assigned([*self._maybe_on, *points])

    def send_what_is_taken_over(self, points: list[OutputPoint], task: Task) -> None:
        """What the unit does not hold yet waits for a scan of that task, which may replace it.

        With a new scale or address, the old programs' value may be wrong.
        """
        for each in points:
            if all(member.is_held() for member in each.members if member.has_a_value):
                each.hand_over()
            else:
                self._taken_over[each] = task

    def drop_this_scan(self) -> None:
        for each in self.of_this_scan:
            each.go_back()
        self.of_this_scan.clear()

    # For the points

    def assigned(self, point: OutputPoint) -> None:
        """What a scan assigns waits for the end of that scan. Anything else is settled at once."""
        self.of_this_scan[point] = None
        self._is_ramping = self.plc.state is State.STOPPING
        if not self._is_in_a_scan:
            self._settle()

    def tell_of_refusal(self, point: OutputPoint) -> None:
        """Not before the end of a scan, which may yet assign another value."""
        if self._is_in_a_scan:
            self._refusals[point] = None
        else:
            point.reports.tell_of_refusal()

    @property
    def _is_in_a_scan(self) -> bool:
        return self.plc.busy_since is not None and self.plc.state is State.RUNNING

    def note(self, point: LivePoint) -> None:
        if point.trouble():
            self.troubled[point] = None
        else:
            self.troubled.pop(point, None)

    def why_not(self, job: Transfer | None) -> str:
        return why_not_good(self.plc, self.peer, job)

    # The cycle

    def _starting(self) -> None:
        for each in self.outputs.values():
            each.output.is_unfit_for_the_stop = False
            each.send()

    def _after_scan(self, task: Task) -> None:
        if self._maybe_on:
            self._yet_to_scan.discard(task)
            if not (self._yet_to_scan or any(each.is_fresh for each in self.plc.tasks)):
                self._make_the_unassigned_safe()
        if self._taken_over and (self.of_this_scan or task in self._taken_over.values()):
            self.of_this_scan |= dict.fromkeys(self._taken_over)
            self._taken_over.clear()
        if self.of_this_scan:
            self._settle()
        while self.acknowledged:
            self.acknowledged.popitem()[0].acknowledged()
        for each in self._reviewed:
            each.review()
        while self._refusals:
            self._refusals.popitem()[0].reports.tell_of_refusal()

    def _make_the_unassigned_safe(self) -> None:
        points, self._maybe_on = self._maybe_on, []
        self._settle()
        for each in points:
            if each.given is NOTHING:
                each.make_safe()

    def _settle(self) -> None:
        changed, self.of_this_scan = self.of_this_scan, {}
        for each in changed:
            each.settle()
            if not each.factors:
                each.encode()
        # Only now, since the points of a group go together. A factor goes before what it scales.
        for each in sorted(changed, key=lambda each: bool(each.factors)):
            if each.factors:
                each.encode()
            each.hand_over()

    def _stopping(self) -> None:
        self._taken_over.clear()
        self.of_this_scan.clear()  # only a scan that has failed can leave any
        self._is_ramping = False
        for each in self.outputs.values():
            each.begin_stop()
        for point in self._read if self.forces else ():
            point.release()

    def _give_safe_values(self, is_last: bool) -> None:
        """A station to which a `safe_stop` assigns is left to that, until it has finished."""
        if is_last or not self._is_ramping:
            for each in self.outputs.values():
                if each.point.safe is not None:
                    each.assign(each.point.safe)
            self._is_ramping = False
        for each in self._reviewed:
            if each.obstacle is Obstacle.FACTOR:  # it may have been read since
                each.review()

    def _stopped(self) -> None:
        for each in self.outputs.values():
            each.end_stop()

    # The read-backs

    def _add(self, read_backs: list[ReadBack]) -> None:
        by_output = {output: job for job in read_backs for output in job.outputs}
        for each in self.outputs.values():
            each.read_back = by_output.get(each.output, each.read_back)
        for job in read_backs:
            job.split = self._split_soon
        self.read_backs += read_backs
        self.subscription.add(read_backs)

    def _split_soon(self, job: ReadBack) -> None:
        """Not at once, since the scheduler is still ending its turn."""

        def split() -> None:
            if job in self.read_backs:
                self.read_backs.remove(job)
                self.subscription.drop(job)
                half = len(job.places) // 2
                halves = job.places[:half], job.places[half:]
                self._add([ReadBack(each, job.least_period) for each in halves])

        Timer(self.plc.clock, split).set(0)


def _kind_of(point: Point[Any]) -> type[LivePoint]:
    if not point.is_written:
        return LivePoint
    return Setting if point.is_read else OutputPoint


def _or(own: float | None, default: float) -> float:
    return default if own is None else own
