"""Time as a parameter: a clock tells the time and fires timers. All times are integer nanoseconds.

The virtual clock is here. The real one waits on descriptors, so it lives with the ports.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo

US = 1_000
MS = 1_000_000
SECOND = 1_000_000_000
NEVER = 1 << 100

_YEAR_2020 = 1_577_836_800_000
_UNITS = {"ms": 1, "s": 1000, "m": 60_000, "min": 60_000, "h": 3_600_000, "d": 86_400_000}
_PART = re.compile(r"([0-9]{1,12}(?:\.[0-9]*)?|\.[0-9]+)(ms|s|min|m|h|d)")
_IEC_PREFIX = re.compile("^t(ime)?#")


def parse_duration(text: str) -> float:
    """Milliseconds in a duration such as ``10ms``, ``1.5 s``, ``1h30m`` or IEC's ``T#2m_10s``."""
    typed = _IEC_PREFIX.sub("", "".join(text[:100].lower().split())).replace("_", "")
    if typed == "0":
        return 0
    parts = _PART.findall(typed)
    units = [_UNITS[unit] for _, unit in parts]
    is_whole = bool(parts) and "".join(map("".join, parts)) == typed and len(text) <= 100
    if not is_whole or units != sorted(set(units), reverse=True):
        raise ValueError(
            f"{text!r:.60} is not a duration; give a number and a unit, as in 10ms or 5s"
        )
    return sum(float(count) * unit for (count, _), unit in zip(parts, units, strict=True))


class Timer:
    """One reusable alarm. Setting it again moves it."""

    __slots__ = ("_armed", "action")

    def __init__(self, clock: "Clock", action: Callable[[], object]) -> None:
        self._armed = clock.armed
        self.action = action

    def set(self, when: int) -> None:
        self._armed.pop(self, None)  # timers set for the same instant fire in the order set
        if when < NEVER:
            self._armed[self] = when

    @property
    def is_set(self) -> bool:
        return self in self._armed

    def cancel(self) -> None:
        self._armed.pop(self, None)


class Clock(ABC):
    """Counts from zero, and never goes back."""

    zone: tzinfo | None = None  # the system's own, unless a test has given one
    is_zone_the_systems = False  # in a replay, `zone` may stand for that of another system

    def __init__(self) -> None:
        # A handful are armed at a time and most are moved before they fire: a dict beats a heap.
        self.armed: dict[Timer, int] = {}
        self._interrupted = False
        self.unwatched_since = NEVER  # input that is read just after a scan may be that old

    @abstractmethod
    def now(self) -> int: ...

    @abstractmethod
    def epoch(self) -> int:
        """The date at its zero, in ms since 1970. It changes when the system's clock is set."""

    def is_set(self, date: int) -> bool:
        """This date, which it has given, is not one from which a clock starts by itself."""
        return date >= _YEAR_2020

    def zone_name(self) -> tuple[str, int]:
        """That of the system's zone, if it is known, and its offset now, in seconds."""
        offset = datetime.fromtimestamp(self.epoch() / 1000, UTC).astimezone(self.zone).utcoffset()
        return getattr(self.zone, "key", ""), int(offset.total_seconds()) if offset else 0

    def is_synchronised(self) -> bool:
        return self.is_set(self.epoch() + self.now() // MS)

    @abstractmethod
    def serve_until(self, deadline: int) -> bool:
        """Fire timers and serve I/O until the deadline. False if interrupted before it."""

    def interrupt(self) -> None:
        """End the current or the next `serve_until` early."""
        self._interrupted = True


class VirtualClock(Clock):
    """Jumps from one timer to the next."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0
        self.set_date(datetime(2026, 1, 5, 12))

    def now(self) -> int:
        return self._now

    def epoch(self) -> int:
        return self._epoch

    def set_date(self, date: datetime) -> None:
        """One without a zone is in UTC."""
        if not isinstance(date, datetime):
            raise TypeError(f"give a datetime, not {date!r}")
        self.zone = date.tzinfo or UTC
        self._epoch = round(date.replace(tzinfo=self.zone).timestamp() * 1000) - self._now // MS

    def serve_until(self, deadline: int) -> bool:
        armed = self.armed
        while armed and not self._interrupted:
            timer = min(armed, key=armed.__getitem__)
            when = armed[timer]
            if when > deadline:
                break
            del armed[timer]
            if when > self._now:
                self._now = when
            timer.action()
        if self._interrupted:
            self._interrupted = False
            return False
        if deadline > self._now:
            self._now = deadline
        return True
