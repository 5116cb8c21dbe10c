"""The event log: what the runtime has to tell a person, without flooding them."""

import logging
from collections import Counter, deque
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

from softplc._clock import MS, SECOND, Clock, Timer

T = TypeVar("T")

_REPEAT_AFTER = 60 * SECOND
_DISTINCT_PER_MINUTE = 200
_CHANGES_PER_MINUTE, _CATCH_UP_AFTER = 10, 10 * SECOND

_logger = logging.getLogger("softplc")
_logger.addHandler(logging.NullHandler())


class Ring(Generic[T]):
    """The latest entries, numbered so that a reader can ask for those it has not seen."""

    def __init__(self, size: int) -> None:
        self.entries: deque[T] = deque(maxlen=size)
        self.total = 0

    def add(self, entry: T) -> None:
        self.entries.append(entry)
        self.total += 1

    def since(self, seen: int, limit: int) -> tuple[list[T], int]:
        """Up to `limit` entries after the first `seen`, and the `seen` to give next time."""
        oldest = self.total - len(self.entries)
        first = min(max(seen, oldest), self.total)
        found = list(islice(self.entries, first - oldest, first - oldest + limit))
        return found, first + len(found)


class Event(NamedTuple):
    """An entry of the event log. `time` is in milliseconds since the PLC started."""

    time: int
    level: str
    source: str
    text: str

    def __str__(self) -> str:
        return f"{self.time / 1000:10.3f} {self.level:7} {self.source}: {self.text}"


class _Held(NamedTuple):
    """An event that is logged late, in place of `skipped` others."""

    level: int
    text: str
    time: int
    skipped: int


class EventLog(Ring[Event]):
    """Keeps the latest events and passes each to the ``softplc`` logger."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(500)
        self.dates: Ring[int] = Ring(500)  # of the entries, in ms since 1970
        self._clock = clock
        self._repeats: dict[tuple[str, str], int] = {}
        self._left_out = 0
        self._window_ends = 0
        self._changes: Counter[tuple[str, str]] = Counter()  # in this minute
        self._latest: dict[str, tuple[str, str]] = {}  # the subject and text, by source
        self._held: dict[tuple[str, str], _Held] = {}  # oldest first
        self._standing: set[tuple[str, str]] = set()  # whose latest change was for the worse
        self._timer = Timer(clock, self.catch_up)

    def record(self, level: int, source: str, text: str) -> None:
        """Log an event however often it comes: for what people do, and for the end of a run."""
        name = logging.getLevelName(level).lower()
        self.add(Event(now := self._clock.now() // MS, name, source, text))
        self.dates.add(self._clock.epoch() + now)
        _logger.log(level, "%s: %s", source, text)

    def info(self, source: str, text: str) -> None:
        self._once_a_minute(logging.INFO, source, text)

    def warning(self, source: str, text: str) -> None:
        self._once_a_minute(logging.WARNING, source, text)

    def error(self, source: str, text: str) -> None:
        self._once_a_minute(logging.ERROR, source, text)

    def change(self, level: int, source: str, text: str, subject: str = "") -> None:
        """Log a change of state. If it changes too often, its latest state is logged late."""
        (self._standing.add if level > logging.INFO else self._standing.discard)((source, subject))
        self._begin_minute(None)
        if self._latest.get(source) == (subject, text):
            self._left_out += 1
        else:
            self._latest[source] = subject, text
            self.happening(level, source, text, subject)

    def recovery(self, source: str, text: str, subject: str = "") -> None:
        """Log that all is well, if trouble was the last that was said, by whatever had the name."""
        if (source, subject) in self._standing:
            self.change(logging.INFO, source, text, subject)

    def standing(self, source: str) -> list[str]:
        """The subjects of which trouble was the last that it said."""
        return sorted(subject for name, subject in self._standing if name == source)

    def happening(
        self, level: int, source: str, text: str, subject: str, most: int = _CHANGES_PER_MINUTE
    ) -> None:
        """As `change`, for what is news even if it is said twice. `most` a minute are on time."""
        self._begin_minute(None)
        key = source, subject
        before = self._held.pop(key, None)
        self._left_out += before is not None
        self._changes[key] += 1
        if self._changes[key] <= most:
            self.record(level, source, text)
        else:
            self._held[key] = _Held(
                level, text, self._clock.now(), before.skipped + 1 if before else 0
            )
            if not self._timer.is_set:
                self._timer.set(self._clock.now() + _CATCH_UP_AFTER)

    def catch_up(self) -> None:
        self._timer.cancel()
        held, self._held = self._held, {}
        for (source, _), each in held.items():
            ago = f"{(self._clock.now() - each.time) / SECOND:.1f} s ago"
            skipped = f"; {each.skipped} before it were left out" * bool(each.skipped)
            self.record(each.level, source, f"{each.text} ({ago}{skipped})")

    def _once_a_minute(self, level: int, source: str, text: str) -> None:
        key = source, text
        repeats = self._begin_minute(key)
        if key in self._repeats:
            self._repeats[key] += 1
        elif len(self._repeats) >= _DISTINCT_PER_MINUTE:
            self._left_out += 1
        else:
            self._repeats[key] = 0
            self.record(level, source, f"{text} ({repeats} more times)" if repeats else text)

    def _begin_minute(self, key: tuple[str, str] | None) -> int:
        """If it is time to. Returns how often that event was left out of the last one."""
        now = self._clock.now()
        if now < self._window_ends:
            return 0
        repeats = self._repeats.get(key, 0) if key else 0
        if left_out := self._left_out + sum(self._repeats.values()) - repeats:
            self.record(logging.INFO, "log", f"{left_out} repeated events were left out")
        for each in self._repeats, self._changes, self._latest:
            each.clear()
        self._left_out, self._window_ends = 0, now + _REPEAT_AFTER
        return repeats
