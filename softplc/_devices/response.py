"""How a process answers to its input, for plant models."""

import math
from collections import deque


class Response:
    """A first-order lag after a dead time, both in ms. It is exact for an input in steps."""

    def __init__(self, lag: float = 0, dead_time: float = 0, value: float = 0) -> None:
        if not (0 <= lag < math.inf and 0 <= dead_time < math.inf):
            raise ValueError("lag and dead_time are times in milliseconds, of 0 or more")
        self.value = self._acting = value
        self._lag, self._dead_time, self._now = lag, dead_time, 0.0
        self._coming: deque[tuple[float, float]] = deque()  # when each input begins to act

    def __call__(self, input: float, ms: float) -> float:
        """The value after `ms` with this input."""
        coming, end = self._coming, self._now + ms
        coming.append((self._now + self._dead_time, input))
        while coming and coming[0][0] < end:
            when, acting = coming.popleft()
            self._settle_until(when)
            self._acting = acting
        self._settle_until(end)
        return self.value

    def _settle_until(self, when: float) -> None:
        if when > self._now:
            kept = math.exp((self._now - when) / self._lag) if self._lag else 0
            self.value, self._now = self._acting + (self.value - self._acting) * kept, when
