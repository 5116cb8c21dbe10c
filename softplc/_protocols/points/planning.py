"""Which values share a request. It finds the least time on the line, in time linear in the values.

A request costs an overhead, and then as much as it reads, wanted or not. The best plan for the
first n values is the best for fewer of them, plus one request. Of the places where that request
could begin, a queue keeps only those that no later one beats.
"""

from collections import deque
from collections.abc import Container, Sequence

from softplc._clock import MS
from softplc._protocols.line import Line, PortOptions
from softplc._protocols.modbus import framing

_TIE = 1e6  # dearer than any request
_TCP_OVERHEAD = 129  # bytes: both packets' headers, and a read's own


def plan(
    spans: Sequence[range],
    most: int,
    overhead: float,
    holds_bits: bool,
    walls: Container[int] = (),
    ties: Container[int] = (),
) -> list[int]:
    """The index of the first span of each request. No span may lie within another.

    `overhead` is in bytes of data. A request must begin at each index in `walls`, and begins at
    one in `ties` only if it has to.
    """
    per, size = (8, 1) if holds_bits else (1, 2)
    queues: dict[int, deque[tuple[float, int]]] = {}  # by the start's place within a byte
    best, begins = 0.0, []
    for index, span in enumerate(spans):
        if index in walls:
            queues.clear()
        whole, place = divmod(span.start, per)
        cost = best + _TIE * (index in ties) - size * whole
        queue = queues.setdefault(place, deque())
        while queue and queue[-1][0] >= cost:
            queue.pop()
        queue.append((cost, index))
        choices = []
        for place, queue in queues.items():
            while queue and span.stop - spans[queue[0][1]].start > most:
                queue.popleft()
            if queue:
                choices.append((queue[0][0] - size * ((place - span.stop) // per), -queue[0][1]))
        cost, begin = min(choices)
        best = cost + overhead
        begins.append(-begin)
    firsts = [len(spans)]
    while firsts[-1]:
        firsts.append(begins[firsts[-1] - 1])
    return firsts[:0:-1]


class ReadCost:
    """What a read costs on a line. `overhead` grows once the device's own delay is known."""

    def __init__(self, line: Line, options: PortOptions, is_tcp: bool) -> None:
        kind = options.modbus_framing(line)
        bare = framing.characters(5, kind) + framing.characters(2, kind)
        self._byte = (
            framing.characters(3, kind) - framing.characters(2, kind)
        ) * line.character_time
        self._silence = line.silence + options.pause * MS
        self._samples: list[float] | None = None if is_tcp else []
        time = bare * line.character_time + line.silence + self._silence
        self.overhead = _TCP_OVERHEAD if is_tcp else time / self._byte

    def note(self, size: int, took: int) -> bool:
        """From a request to the end of a reply with so much data. True if the overhead changes."""
        if self._samples is None:
            return False
        self._samples.append((took + self._silence) / self._byte - size)
        if len(self._samples) < 4:
            return False
        measured, self._samples = min(self._samples), None
        is_slower = measured > 1.1 * self.overhead
        self.overhead = measured if is_slower else self.overhead
        return is_slower
