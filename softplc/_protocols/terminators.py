"""Several terminators, of which any one ends a frame.

A frame ends as soon as one of them is complete, since no reader can know whether more will come.
So with CR and CR LF, a frame ends at the CR, and an LF that follows is the `rest` of its end.
"""

import re
from collections.abc import Iterable
from itertools import permutations


class Alternatives:
    def __init__(self, ends: Iterable[bytes]) -> None:
        self.ends = tuple(sorted(ends, key=len))
        self.longest = self.ends[-1]
        for inner, outer in permutations(self.ends, 2):
            if inner in outer[1:-1]:
                raise ValueError(
                    f"the end {inner!r} lies inside {outer!r}, which could never end a frame; "
                    "give only one of them"
                )
        # A pattern tries its branches in order, so the shortest wins.
        self._pattern = re.compile(b"|".join(map(re.escape, self.ends)))

    def find_end(self, stream: bytearray, at: int, stop: int) -> int:
        """Just past the first terminator between those places, or -1."""
        found = self._pattern.search(stream, at, stop)
        return found.end() if found else -1

    def end_of(self, text: bytes | bytearray) -> bytes:
        """The longest terminator that the text ends with, if any."""
        return next((end for end in reversed(self.ends) if text.endswith(end)), b"")

    def rests_after(self, text: bytes | bytearray) -> list[bytes]:
        """What would turn the text's terminator into a longer one, longest first."""
        rests = [
            longer.removeprefix(end)
            for end, longer in permutations(self.ends, 2)
            if text.endswith(end) and longer.startswith(end)
        ]
        return sorted(rests, key=len, reverse=True)

    def count_frames(self, text: bytes | bytearray) -> tuple[int, bytes]:
        """How many frames that are not empty end in the text, and what follows the last end."""
        *bodies, unended = self._pattern.split(text)
        return sum(map(bool, bodies)), bytes(unended)
