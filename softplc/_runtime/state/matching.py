"""Which block of one version of the programs is which of another."""

from collections import deque
from collections.abc import Collection
from typing import Any

from softplc._runtime.state.freezing import Frozen
from softplc._runtime.state.origin import Origin
from softplc._runtime.state.routes import (
    Route,
    has_blocks,
    homes_in,
    is_ordered,
    is_root,
    items_of,
    tag_of,
)

_COMPARED = 3  # levels of blocks within blocks


def renamings(old: Collection[str], new: Collection[str]) -> dict[str, str]:
    """If as many programs have gone as have come, they are taken to be renamed, in order."""
    gone = [name for name in old if name not in new]
    come = [name for name in new if name not in old]
    return dict(zip(gone, come, strict=True)) if len(gone) == len(come) else {}


class Matching:
    """Both versions are walked in step. Two blocks are one if the same route is home to both.

    Failing that, it is enough that it is home to one of them.
    """

    def __init__(
        self, old: Origin, new: Origin, old_programs: Collection[str], new_programs: Collection[str]
    ) -> None:
        self.old, self.new = old, new
        self.old_homes, self.new_homes = homes_in(old), homes_in(new)
        self.places: dict[str, str] = {}  # from old paths to new, even where the class has changed
        self.guessed: dict[str, tuple[int, int]] = {}  # lists, each with its two lengths
        self._taken: set[str] = set()
        self._weaker: deque[tuple[str, str]] = deque()
        renamed = renamings(old_programs, new_programs)
        for path in (each for each in old.kinds if is_root(each)):
            self._pair(path, renamed.get(path, path))
        self._settle()
        for path in (each for each in old.kinds if each not in self.old_homes):  # as a lone job
            if (to := _follow(path, self.places)) not in self.new_homes:
                self._pair(path, to)
                self._settle()
        self.paths = {
            path: to
            for path in old.kinds
            if (to := self.places.get(path, ""))
            if new.kinds[to] == old.kinds[path] or path in renamed
        }

    def _settle(self) -> None:
        while self._weaker:
            self._pair(*self._weaker.popleft())

    def _pair(self, path: str, to: str) -> None:
        if path in self.places or to in self._taken or to not in self.new.kinds:
            return
        self.places[path] = to
        self._taken.add(to)
        theirs = self.new.values[to]
        for name, value in self.old.values[path].items():
            if type(value) is tuple and has_blocks(value) and name in theirs:
                self._walk(value, theirs[name], Route(path, name), Route(to, name))

    def _walk(self, was: Frozen, now: Frozen, there: Route, here: Route) -> None:
        if tag_of(was) == tag_of(now) == "block":
            homes = self.old_homes.get(was[2]) == there, self.new_homes.get(now[2]) == here
            if all(homes):
                self._pair(was[2], now[2])
            elif any(homes) and was[2]:
                self._weaker.append((was[2], now[2]))
            return
        mine, theirs = items_of(was), items_of(now)
        steps = {step: step for step in mine if step in theirs}
        if is_ordered(was) and is_ordered(now) and len(mine) != len(theirs):
            steps = self._align(mine, theirs, here)
        for step, to in steps.items():
            if has_blocks(mine[step]):
                self._walk(mine[step], theirs[to], there.further(step, was), here.further(to, now))

    def _align(self, mine: dict[Any, Frozen], theirs: dict[Any, Frozen], at: Route) -> Any:
        """In a list that has grown or shrunk: first those that are set up alike, then in order."""
        waiting: dict[str, list[int]] = {}
        for step, item in theirs.items():
            waiting.setdefault(repr(_likeness(item, self.new, self.new_homes)), []).append(step)
        is_a_guess = theirs and len(waiting) < max(len(theirs), 2) and at.name[0] != "_"
        if is_a_guess and any(home[:2] == at[:2] for home in self.new_homes.values()):
            self.guessed[str(at)] = len(mine), len(theirs)
        pairs = {
            step: alike.pop(0)
            for step, item in mine.items()
            if (alike := waiting.get(repr(_likeness(item, self.old, self.old_homes))))
        }
        left = sorted(theirs.keys() - pairs.values())
        return pairs | dict(zip((each for each in mine if each not in pairs), left, strict=False))


def _likeness(frozen: Frozen, origin: Origin, homes: dict[str, Route], depth: int = 0) -> object:
    """How it is set up, with nothing that depends on its position in a list."""
    if tag_of(frozen) == "method":
        return frozen[3]
    if tag_of(frozen) != "block" or frozen[2] not in origin.values:
        items = items_of(frozen).items()
        return [(step, _likeness(item, origin, homes, depth)) for step, item in items] or frozen
    path = frozen[2]
    if depth and (address := _address(path, homes)) is not None:
        return address
    values = origin.values[path].items() if depth < _COMPARED else ()
    return origin.kinds[path], [(k, _likeness(v, origin, homes, depth + 1)) for k, v in values]


def _address(path: str, homes: dict[str, Route]) -> list[object] | None:
    """From its program on. None if a position is a part of it."""
    found: list[object] = []
    while (home := homes.get(path)) and not home.has_a_position and len(found) < len(homes):
        found.append((home.name, home.steps))
        path = home.holder
    return found if is_root(path) else None


def _follow(path: str, moved: dict[str, str]) -> str:
    """By the longest of its beginnings that has moved."""
    ends = (n for n in range(len(path) - 1, 0, -1) if path[n] in ".[")
    return next((moved[path[:n]] + path[n:] for n in ends if path[:n] in moved), path)
