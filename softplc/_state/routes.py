"""How each block is reached from its holder, read from what ``setup()`` gave.

A block's path is only its shortest name, which a new alias or a renumbered enum changes. Its home
is where the code that made it has put it, and that is what makes it the same block after an edit.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from softplc._state.first_names import FirstNames
from softplc._state.freezing import PLAIN, Frozen, bare
from softplc._state.origin import Origin

_ORDERED = "list", "tuple", "deque"
_GONE = "(gone)"


class Route(NamedTuple):
    holder: str  # the path of a program or a block
    name: str
    steps: tuple[Any, ...] = ()  # keys, fields and positions
    has_a_position: bool = False

    def __str__(self) -> str:
        keys = (each[3][0] if tag_of(each) == "enum" else each for each in self.steps)
        return f"{self.holder}.{self.name}" + "".join(f"[{each}]" for each in keys)

    def further(self, step: Any, within: Frozen) -> "Route":
        is_a_position = self.has_a_position or is_ordered(within)
        return Route(self.holder, self.name, (*self.steps, step), is_a_position)


def is_root(path: str) -> bool:
    """A program, or Globals."""
    return "." not in path and not path.startswith("(")


def tag_of(frozen: Frozen) -> str:
    return frozen[0] if type(frozen) is tuple else ""


def is_ordered(frozen: Frozen) -> bool:
    """Only their positions tell its items apart."""
    return tag_of(frozen) in _ORDERED and not (frozen[0] == "tuple" and frozen[2])


def items_of(frozen: Frozen) -> dict[Any, Frozen]:
    """By key, field or position."""
    if tag_of(frozen) in ("dict", "object"):
        return {bare(key): item for key, item in frozen[3]}
    if is_ordered(frozen):
        return dict(enumerate(frozen[3]))
    return dict(zip(frozen[2][2], frozen[3], strict=True)) if tag_of(frozen) == "tuple" else {}


def has_blocks(frozen: Frozen) -> bool:
    return bool(first_block(frozen))


def first_block(frozen: Frozen) -> str:
    """Its path, or nothing."""
    return next((path for path, _ in _blocks_in(frozen, Route("", ""))), "")


def homes_in(origin: Origin) -> dict[str, Route]:
    """Of several routes to a block, the one that it was made into, or else one from its maker."""
    routes: dict[str, dict[tuple[str, str], Route]] = {}
    for holder, values in origin.values.items():
        for name, value in values.items():
            for path, route in _blocks_in(value, Route(holder, name)) if tag_of(value) else ():
                routes.setdefault(path, {}).setdefault((holder, name), route)
    first_names = FirstNames(origin.calls)

    def home(path: str, found: list[Route]) -> Route:
        def rank(route: Route) -> tuple[int, ...]:
            own = [route.name, route.holder.rpartition(".")[2].partition("[")[0]]
            own += () if route.steps else ["setattr"]
            first = min((names.index(each) for each in own if each in names), default=len(names))
            is_makers = route.holder == maker if maker else is_root(route.holder)
            is_keyed = bool(route.steps) and not route.has_a_position
            return -first, is_makers, route.name[0] != "_", is_keyed, bool(route.steps)

        maker, names = origin.makers.get(path), first_names.of(path) if found[1:] else []
        return max(found, key=rank)

    return {
        path: home(path, [*each.values()]) for path, each in routes.items() if not is_root(path)
    }


def with_paths(frozen: Frozen, paths: dict[str, str]) -> Frozen:
    """The same value, with each block under the path of its successor."""
    if not (tag := tag_of(frozen)) or PLAIN.issuperset(map(type, frozen[3])):
        is_a_block = tag in ("block", "method")
        return (*frozen[:2], paths.get(frozen[2], _GONE), frozen[3]) if is_a_block else frozen
    if tag in ("dict", "object"):
        return *frozen[:3], tuple((key, with_paths(item, paths)) for key, item in frozen[3])
    if tag in (*_ORDERED, "partial"):
        return *frozen[:3], tuple(with_paths(item, paths) for item in frozen[3])
    return frozen


def _blocks_in(frozen: Frozen, route: Route) -> Iterator[tuple[str, Route]]:
    if tag_of(frozen) == "block" and frozen[2]:
        yield frozen[2], route
    elif tag_of(frozen) and not PLAIN.issuperset(map(type, frozen[3])):
        for step, item in items_of(frozen).items():
            if type(item) is tuple:
                yield from _blocks_in(item, route.further(step, frozen))
