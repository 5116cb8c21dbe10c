"""Which block of one version of the programs is which of another."""

from collections import Counter, deque
from collections.abc import Collection, Iterator
from typing import Any

from softplc._state.freezing import Frozen
from softplc._state.origin import Origin
from softplc._state.routes import (
    Route,
    first_block,
    has_blocks,
    homes_in,
    is_ordered,
    is_root,
    items_of,
    tag_of,
)

_LONGEST = 16  # items that are compared one by one
_COMPARED = 3  # levels of blocks within blocks
_WEIGHTS = {str: 5, bool: 1, type(None): 1}  # a number may be only a position, and a text is a tag

Trait = tuple[object, type, str]  # where, and what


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
        self._old_seats = {home[:2] for home in self.old_homes.values()}  # holders and names
        self._new_seats = {home[:2] for home in self.new_homes.values()}
        self._taken: set[str] = set()
        self._weaker: deque[tuple[str, str]] = deque()
        renamed = renamings(old_programs, new_programs)
        for path in (each for each in old.kinds if is_root(each)):
            self._pair(path, renamed.get(path, path))
        self._settle()
        for path in (each for each in old.kinds if each not in self.places):
            to = _follow(path, self.places)
            if _is_respelt(self.old_homes.get(path), self.new_homes.get(to)):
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
            if name in theirs and (
                (path, name) in self._old_seats or (to, name) in self._new_seats
            ):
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
        """In a list that has grown or shrunk: those that are set up alike, then those that have
        something which no other has, then the rest in order.
        """
        old = {n: frozenset(_traits(each, self.old, self.old_homes)) for n, each in mine.items()}
        new = {n: frozenset(_traits(each, self.new, self.new_homes)) for n, each in theirs.items()}
        waiting: dict[frozenset[Trait], list[int]] = {}
        for n, traits in new.items():
            waiting.setdefault(traits, []).append(n)
        is_a_guess = theirs and len(waiting) < max(len(theirs), 2) and at.name[0] != "_"
        if is_a_guess and at[:2] in self._new_seats:
            self.guessed[str(at)] = len(mine), len(theirs)
        pairs = {n: alike.pop(0) for n, traits in old.items() if (alike := waiting.get(traits))}
        free, marks = theirs.keys() - pairs.values(), _marks(new)
        votes = Counter[tuple[int, int]]()
        for trait, n in _marks(old).items():
            if trait in marks:
                votes[n, marks[trait]] += _WEIGHTS.get(trait[1], 2)
        for n, to in sorted(votes, key=lambda pair: (-votes[pair], pair)):
            if n not in pairs and to in free:
                pairs[n] = to
                free.remove(to)
        return pairs | dict(zip((n for n in mine if n not in pairs), sorted(free), strict=False))


def _traits(
    frozen: Frozen,
    origin: Origin,
    homes: dict[str, Route],
    at: tuple[Any, ...] = (),
    depth: int = 0,
) -> Iterator[Trait]:
    """How it is set up, with nothing that depends on its position in a list."""
    if tag_of(frozen) != "block" or frozen[2] not in origin.values:
        is_a_table = tag_of(frozen) and len(frozen[3]) > _LONGEST and not has_blocks(frozen)
        if not (items := {} if is_a_table else items_of(frozen)):
            yield at, type(frozen), repr(frozen[3] if tag_of(frozen) == "method" else frozen)
        for step, item in items.items():
            yield from _traits(item, origin, homes, (*at, step), depth)
        return
    path = frozen[2]
    address = _address(path, homes) if depth else None
    yield at, tuple, origin.kinds[path] if address is None else repr(address)
    for name, value in origin.values[path].items() if address is None and depth < _COMPARED else ():
        home = homes.get(first_block(value)) if tag_of(value) not in ("", "block") else None
        if not (home and home.holder != path and home.has_a_position):  # as a list of its peers
            yield from _traits(value, origin, homes, (*at, name), depth + 1)


def _marks(traits: dict[int, frozenset[Trait]]) -> dict[Trait, int]:
    """The traits that only one item has, each with its position."""
    counts = Counter(trait for each in traits.values() for trait in each)
    return {trait: n for n, each in traits.items() for trait in each if counts[trait] == 1}


def _is_respelt(was: Route | None, now: Route | None) -> bool:
    """Of one path: as if 1 has become an enum's member. A lone job has no home at all."""
    if was is None or now is None:
        return was is now
    return [*map(type, was.steps)] != [*map(type, now.steps)]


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
