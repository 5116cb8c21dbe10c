"""The variables of programs and blocks, by dotted name."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice

from softplc._language.block import Block
from softplc._language.located import located_in
from softplc._language.program import Logic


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
    """Every block below a program or block, in lists and dicts too, under its shortest name."""
    seen = {id(owner)}
    waiting: deque[tuple[str, object]] = deque([(name, owner)])
    while waiting:
        path, value = waiting.popleft()
        inner: Iterable[tuple[str, object]]
        if isinstance(value, Logic):
            inner = ((f".{key}", item) for key, item in getattr(value, "__dict__", {}).items())
        elif isinstance(value, list | tuple | dict):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            inner = ((f"[{key}]", item) for key, item in islice(items, 100_000))
        for step, item in inner:
            if isinstance(item, Block | list | tuple | dict) and id(item) not in seen:
                seen.add(id(item))
                waiting.append((path + step, item))
                if isinstance(item, Block):
                    yield path + step, item
