"""What a program's `retained` lists: variables, ranges, and blocks with lists of their own."""

from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

from softplc._language.block import Block
from softplc._language.program import Logic
from softplc._language.variables import member_names
from softplc._language.walk import is_users
from softplc._memory.references import Reference, parse_range
from softplc._spelling import suggest


class Listed(NamedTuple):
    owner: Logic
    name: str
    route: str  # from its program, as in ".pumps[0].hours"


def is_a_name(text: str) -> bool:
    """And not a range of references."""
    return all(each.isidentifier() for each in text.split("."))


class Retained:
    """Of one program, or class of Globals. Raises TypeError or ValueError for a mistake in it."""

    def __init__(self, root: Logic, path: str) -> None:
        self.variables: list[Listed] = []
        self.ranges: list[tuple[Reference, int]] = []
        self.warnings: list[str] = []
        self.owners: list[Logic] = []  # whose `retained` counts, or that hold a retained variable
        self.enum_keys: dict[str, str] = {}  # the routes with such a key, as format 1 spelt them
        self._path = path
        self._read(root, "")

    def _read(self, owner: Logic, route: str) -> None:
        path = self._path + route
        if isinstance(owner.retained, str):
            raise TypeError(f'{path}.retained is a tuple of names: write ("{owner.retained}",)')
        self.owners.append(owner)
        self.warnings += _hidden_names(owner, path)
        for name in dict.fromkeys(owner.retained):
            if is_a_name(name):
                self._add(owner, name, route)
            else:
                self.ranges.append(parse_range(name))

    def _add(self, owner: Logic, dotted: str, route: str) -> None:
        path, (name, _, rest) = self._path + route, dotted.partition(".")
        if not hasattr(owner, name):
            advice = suggest(name, member_names(owner))
            raise ValueError(f"{path} retains {name!r}, which it lacks; {advice}")
        value, route = getattr(owner, name), f"{route}.{name}"
        if rest and not isinstance(value, Block):
            raise TypeError(f"{path} retains {dotted!r}, but {name} is no block; retain all of it")
        if rest:
            self._add(value, rest, route)
        elif any(isinstance(each, Block) for _, each in _items_of(value)):
            self._add_blocks(value, route)
        else:
            self.variables.append(Listed(owner, name, route))
            self.owners.append(owner)

    def _add_blocks(self, held: object, route: str) -> None:
        for key, block in _items_of(held):
            step = "" if block is held else f"[{key.name if isinstance(key, Enum) else key}]"
            path = self._path + route + step
            if isinstance(key, Enum):
                self.enum_keys[f"{route}[{key}]"] = route + step
            if isinstance(block, Block) and block.retained:
                self._read(block, route + step)
            elif isinstance(block, Block):
                raise TypeError(f"{path} is a {type(block).__name__}, which retains nothing")
            elif block is not None:
                self.warnings.append(f"{path} lies among blocks, and is not retained")


def _items_of(value: object) -> Iterable[tuple[object, object]]:
    if isinstance(value, dict):
        return value.items()
    return enumerate(value) if isinstance(value, list | tuple) else [(None, value)]


def _hidden_names(owner: Logic, path: str) -> Iterator[str]:
    """A subclass's `retained` replaces its parent's, which is easily forgotten."""
    for base in type(owner).__mro__[1:]:
        inherited = vars(base).get("retained", ())
        if inherited and not isinstance(inherited, str):
            if lost := [name for name in inherited if name not in owner.retained]:
                yield (
                    f"{type(owner).__name__}.retained hides that of {base.__name__}, so "
                    f"{', '.join(lost)} will be forgotten; write (*{base.__name__}.retained, ...)"
                )
            return


def unlisted_blocks(blocks: dict[str, Block], listed: Iterable[Logic]) -> list[str]:
    """The user's own that have a `retained`, which counts only if what holds them lists them."""
    known = set(map(id, listed))
    return [
        path
        for path, block in blocks.items()
        if id(block) not in known and any(map(is_a_name, block.retained))
        if any("retained" in vars(cls) and is_users(cls.__module__) for cls in type(block).__mro__)
    ]
