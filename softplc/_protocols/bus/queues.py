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


class Sleepers:
    """Jobs whose time has not come. An entry is void once its job has another `sleep_number`."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Job]] = []
        self._count = 0
        self._tidy_at = 64

    def add(self, job: Job, until: int) -> None:
        job.sleep_number = self._count = self._count + 1
        heapq.heappush(self._heap, (until, self._count, job))
        if len(self._heap) > self._tidy_at:
            self._heap = sorted(each for each in self._heap if each[1] == each[2].sleep_number)
            self._tidy_at = 2 * len(self._heap) + 64

    def next_at(self) -> int:
        heap = self._heap
        while heap and heap[0][1] != heap[0][2].sleep_number:
            heapq.heappop(heap)
        return heap[0][0] if heap else NEVER

    def wake_one(self, now: int) -> Job | None:
        return heapq.heappop(self._heap)[2] if self.next_at() <= now else None


class Routine:
    """Sound jobs that are due. The earliest deadline goes first.

    Two rules hold when the line cannot meet every deadline. The quickest job never waits behind
    two slower ones in a row. Jobs with no period, which take what is left, get every fourth turn.
    """

    def __init__(self) -> None:
        self._untimed = Lane()
        self._timed: dict[int, Lane] = {}  # by period
        self._last_period = 0
        self._timed_in_a_row = 0
        self._was_overruled = self._is_overruled = False

    def lane(self, period: int) -> Lane:
        return self._timed.setdefault(period, Lane()) if period else self._untimed

    def first(self) -> Job | None:
        timed, quickest = self._timed, NEVER
        fair = head(self._untimed) if self._untimed else None
        is_its_turn = fair is not None and self._timed_in_a_row >= _TIMED_IN_A_ROW
        for period, lane in list(timed.items()):
            if not lane:
                del timed[period]
                continue
            quickest = min(quickest, period)
            if not is_its_turn and (fair is None or head(lane).deadline < fair.deadline):
                fair = head(lane)
        self._is_overruled = False
        if quickest < self._last_period and not self._was_overruled:
            self._is_overruled = head(timed[quickest]) is not fair
            return head(timed[quickest])
        return fair

    def is_owed_a_turn(self, job: Job) -> bool:
        """It has had to wait for slower work already."""
        return job.lane is not self._untimed and (job.every or 0) < self._last_period

    def took_a_turn(self, period: int) -> None:
        """The job from `first` did."""
        self._was_overruled = self._is_overruled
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
        self.open_at = max(self.open_at, now) + rest
