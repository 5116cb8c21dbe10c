"""The variables of programs and blocks, by dotted name."""

from collections.abc import Iterator
from functools import cache
from itertools import islice

from softplc._runtime.block import Block
from softplc._runtime.located import located_in
from softplc._runtime.program import Logic


def member_names(owner: Logic) -> list[str]:
    """Pins, located variables and public attributes."""
    own = (name for name in getattr(owner, "__dict__", ()) if not name.startswith("_"))
    kind: type = type(owner)
    return [*getattr(owner, "_pins", ()), *located_in(owner), *_properties(kind), *own]


@cache
def _properties(cls: type) -> list[str]:
    """Only those of our own blocks: reading a user's might do anything."""
    ours = (base for base in cls.__mro__ if base.__module__.startswith("softplc.blocks."))
    return [name for base in ours for name, each in vars(base).items() if type(each) is property]


def blocks_within(owner: Logic, name: str) -> Iterator[tuple[str, Block]]:
    """Every block below a program or block, in lists and dicts too, each once."""
    seen = {id(owner)}

    def walk(value: object, path: str) -> Iterator[tuple[str, Block]]:
        if id(value) in seen:
            return
        if isinstance(value, Block):
            seen.add(id(value))
            yield path, value
            yield from children(value, path)
        elif isinstance(value, list | tuple | dict):
            seen.add(id(value))
            items = value.items() if isinstance(value, dict) else enumerate(value)
            for key, item in islice(items, 100_000):
                yield from walk(item, f"{path}[{key}]")

    def children(parent: Logic, path: str) -> Iterator[tuple[str, Block]]:
        for key, value in getattr(parent, "__dict__", {}).items():
            yield from walk(value, f"{path}.{key}")

    return children(owner, name)
