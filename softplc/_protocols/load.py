"""How much of the time a line is in use."""

from collections import deque

from softplc._clock import SECOND, Clock

_WINDOW = 10 * SECOND


class Load:
    """A line is in use while characters are on it, and while a master waits for a reply."""

    def __init__(self, clock: Clock) -> None:
        self._now = clock.now
        self._used = 0
        self._counted_to = 0
        self._is_held = False
        self._marks: deque[tuple[int, int]] = deque(maxlen=104)  # a time, and the use until then
        self._next_mark = 0

    def share(self) -> float:
        """Of the last ten seconds, from 0 to 1."""
        now = self._now()
        if self._is_held:
            self.add(now, now)
        began = max(now - _WINDOW, 0)
        before = next((used for time, used in self._marks if time >= began), self._used)
        return min((self._used - before) / max(now - began, 1), 1)

    def add(self, start: int, end: int) -> None:
        if end > self._counted_to:
            if end >= self._next_mark:
                self._marks.append((end, self._used))
                self._next_mark = end + _WINDOW // 100
            is_joined = self._is_held or start < self._counted_to
            self._used += end - (self._counted_to if is_joined else start)
            self._counted_to = end

    def hold(self, since: int) -> None:
        """All the time counts, from so long ago until `release`."""
        now = self._now()
        self.add(now - since, now)
        self._is_held = True

    def release(self) -> None:
        if self._is_held:
            now = self._now()
            self.add(now, now)
            self._is_held = False
