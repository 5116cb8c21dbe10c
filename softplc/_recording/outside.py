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
_HOLDERS = "list", "tuple", "deque", "dict", "object"
_WATCHED_SCANS = 200  # after those, only `random`, since watching every call is slow


class Outside:
    """`found` names the first such reading."""

    def __init__(self) -> None:
        self.found = ""
        self._scans = 0
        self._random = _generators()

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
        if not self.found and _generators() != self._random:
            return "it uses random"
        return self.found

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


def unrecorded_in(frozen: Any) -> str:
    """The kind of the first object in a frozen value that is there by its name alone."""
    if type(frozen) is not tuple:
        return ""
    tag, _, detail, items = frozen
    if tag == "generator" or (tag == "opaque" and not items and detail != "Logger"):
        return str(detail or tag)
    inner = (item for _, item in items) if tag in ("dict", "object") else items
    return next(filter(None, map(unrecorded_in, inner)), "") if tag in _HOLDERS else ""


def _generators() -> object:
    """numpy's is loaded when it is first used."""
    loaded = sys.modules.get("numpy.random")
    return random.getstate(), loaded and repr(loaded.get_state()[1:3])
