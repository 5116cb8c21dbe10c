"""A cyclic task: programs that are scanned together, and how well they keep time."""

from collections import deque

from softplc._clock import MS
from softplc._language.program import Program

SHORTEST_PERIOD, LONGEST_PERIOD = 1, 24 * 3_600_000
_RECENT = 1000


def check_period(milliseconds: float) -> float:
    if not SHORTEST_PERIOD <= milliseconds <= LONGEST_PERIOD:
        raise ValueError(f"a scan period is from 1 ms to 24 h, not {milliseconds:g} ms")
    return milliseconds


class Task:
    """Scans fall on a fixed grid, so they do not drift.

    Grid points that pass before a scan has ended are dropped and counted as overruns. There is
    never a burst of scans to catch up.
    """

    def __init__(self, name: str, period: float, priority: int = 0) -> None:
        self.name = name
        self.period = round(check_period(period) * MS)
        self.priority = priority
        self.programs: list[Program] = []
        self.due = 0
        self.is_fresh = True  # has not scanned since the PLC began to run
        self.scans = 0
        self.began_at = 0  # its latest whole scan
        self.overruns = 0
        self.longest = 0
        self.latest = 0
        self.lateness: deque[int] = deque(maxlen=_RECENT)
        self.durations: deque[int] = deque(maxlen=_RECENT)

    def account(self, start: int, end: int) -> int:
        """Note a scan, and schedule the next. Returns how many were dropped."""
        late, took = start - self.due, end - start
        self.began_at = start
        self.lateness.append(late)
        self.durations.append(took)
        if took > self.longest:
            self.longest = took
        if late > self.latest:
            self.latest = late
        self.due += self.period
        if end <= self.due and start < self.due:
            return 0
        dropped = (end - self.due) // self.period + 1
        self.due += dropped * self.period
        self.overruns += dropped
        return dropped

    def statistics(self) -> dict[str, float]:
        """Times in milliseconds. Means and percentiles cover the last 1000 scans."""
        lateness = sorted(self.lateness) or [0]
        return {
            "period": self.period / MS,
            "scans": self.scans,
            "overruns": self.overruns,
            "scan_mean": sum(self.durations) / len(lateness) / MS,
            "scan_max": self.longest / MS,
            "late_p99": lateness[len(lateness) * 99 // 100] / MS,
            "late_max": self.latest / MS,
        }
