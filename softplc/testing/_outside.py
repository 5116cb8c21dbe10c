"""Noticing that a program reads what no recording holds, even when that changes no variable."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from softplc._language.source import is_library, is_ours

_SOURCES = {
    *("time", "time_ns", "monotonic", "monotonic_ns", "perf_counter", "perf_counter_ns"),
    *("datetime.now", "datetime.utcnow", "datetime.today", "date.today"),
    *("urandom", "Random.random", "Random.getrandbits", "stat", "listdir"),
    *("TextIOWrapper.read", "TextIOWrapper.readline", "BufferedReader.read", "socket.recv"),
}
_WATCHED_SCANS = 200  # after those, only `random`, since watching every call is slow


class Outside:
    """`found` names the first such reading."""

    def __init__(self) -> None:
        self.found = ""
        self._scans = 0
        self._random = random.getstate()

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._scans += 1
        is_watched = self._scans <= _WATCHED_SCANS and not self.found and sys.getprofile() is None
        if is_watched:
            sys.setprofile(self._see)
        try:
            yield
        finally:
            if is_watched:
                sys.setprofile(None)

    def conclude(self) -> str:
        return self.found or "it uses random" * (random.getstate() != self._random)

    def _see(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "c_call" and function.__qualname__ in _SOURCES and not self.found:
            at: FrameType | None = frame
            while at and is_library(at.f_code.co_filename) and not is_ours(at.f_code.co_filename):
                if at.f_globals.get("__name__", "").startswith(("logging", "importlib", "_frozen")):
                    return
                at = at.f_back
            if at and not is_ours(at.f_code.co_filename):
                self.found = (
                    f"it calls {function.__qualname__}() at {at.f_code.co_filename}:{at.f_lineno}"
                )
