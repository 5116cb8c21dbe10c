"""Where jobs wait: for their time, for their turn, or for a share of the line."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

from softplc._clock import NEVER, SECOND
from softplc._protocols.bus.jobs import Job, Lane

_CROWD = 8  # so many jobs with one period are worth spreading out
_TIMED_IN_A_ROW = 3  # before a job that has no period gets a turn


def head(lane: Lane) -> Job:
    return next(iter(lane))


def spread(jobs: Sequence[Job], now: int) -> None:
    """Give each slow job its own moment in its period, so that they do not come in a burst."""
    by_period = defaultdict(list)
    for job in jobs:
        job.phase = now
        if job.every and job.every >= SECOND:
            by_period[job.every].append(job)
    for period, crowd in by_period.items():
        if len(crowd) >= _CROWD:
            for number, job in enumerate(crowd):
                job.phase = now + period * number // len(crowd)


class Heap:
    """Jobs by a key, the least first. An entry is void once its job has another number."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Job]] = []
        self._tidy_at = 64

    def add(self, job: Job, key: int) -> None:
        heapq.heappush(self._heap, (key, job.entry, job))
        if len(self._heap) > self._tidy_at:
            self._heap = sorted(each for each in self._heap if each[1] == each[2].entry)
            self._tidy_at = 2 * len(self._heap) + 64

    def first(self) -> tuple[int, Job | None]:
        heap = self._heap
        while heap:
            key, number, job = heap[0]
            if number == job.entry:
                return key, job
            heapq.heappop(heap)
        return NEVER, None


class Routine:
    """Sound jobs that are due. The earliest deadline goes first.

    Two rules hold when the line cannot meet every deadline. The quickest job never waits behind
    two slower ones in a row. Jobs with no period, which take what is left, get every fourth turn.
    """

    def __init__(self) -> None:
        self.untimed, self.timed = Lane(), Lane()
        self._by_deadline, self._by_period = Heap(), Heap()
        self._last_period = 0
        self._timed_in_a_row = 0
        self._is_overruling = False  # the job from `first` goes for being the quickest
        self._overruled_by = NEVER  # the period of the last, if it did

    def sort_in(self, job: Job, period: int) -> None:
        """One that has joined `timed`."""
        self._by_deadline.add(job, job.deadline)
        self._by_period.add(job, period)

    def first(self) -> Job | None:
        self._is_overruling = False
        untimed = head(self.untimed) if self.untimed else None
        if not self.timed:
            return untimed
        (deadline, fair), (period, quickest) = self._by_deadline.first(), self._by_period.first()
        if untimed and (untimed.deadline < deadline or self._timed_in_a_row >= _TIMED_IN_A_ROW):
            fair = untimed
        if period < min(self._last_period, self._overruled_by):
            self._is_overruling = quickest is not fair
            return quickest
        return fair

    def is_owed_a_turn(self, job: Job) -> bool:
        """It has had to wait for slower work already."""
        return job.lane is self.timed and (job.every or 0) < self._last_period

    def took_a_turn(self, period: int) -> None:
        """The job from `first` did."""
        self._overruled_by = period if self._is_overruling else NEVER
        self._timed_in_a_row = self._timed_in_a_row + 1 if period else 0
        self._last_period = period or NEVER

    def lost_a_turn(self) -> None:
        """To a job in trouble."""
        self._last_period = NEVER


class Ration:
    """A share of the line for one kind of trouble: after each failure, the others have a while."""

    def __init__(self) -> None:
        self.lane = Lane()
        self.open_at = 0

    def first(self, now: int) -> Job | None:
        if self.lane and now >= self.open_at:
            return min(self.lane, key=lambda job: job.rank)
        return None

    def charge(self, rest: int, now: int) -> None:
        self.open_at = max(self.open_at, now + rest)
