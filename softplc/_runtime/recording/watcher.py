"""Finding quickly which variables have changed."""

import zlib
from collections.abc import Callable
from operator import attrgetter, is_
from typing import Any

from softplc._language.program import Logic
from softplc._memory.tables import Memory
from softplc._runtime.state.freezing import PLAIN, Freezer, Frozen
from softplc._runtime.state.owners import names_in
from softplc._runtime.state.thawing import ABSENT, is_same

Delta = list[tuple[str, str, Frozen]]  # the path, the name and the value

_LARGE = 64  # items, or a sixteenth of the characters
_FIXED = {
    "enum",
    "bytes",
    "block",
    "scalar",
    "view",
    "datetime",
    "date",
    "opaque",
    "method",
    "code",
}


def brief(frozen: Frozen) -> Frozen:
    """A large value only has to be told from others."""
    if type(frozen) is not tuple:
        return frozen
    if len(frozen[3]) > _LARGE or (type(frozen[2]) is str and len(frozen[2]) > 16 * _LARGE):
        return "digest", None, zlib.crc32(ascii(frozen).encode()), ()
    return frozen


class _Owner:
    __slots__ = ("get", "inner", "last", "names", "owner", "path", "size")

    def __init__(self, path: str, owner: Logic) -> None:
        self.path, self.owner = path, owner
        self.list_names()

    def list_names(self) -> None:
        self.names, self.size = names_in(self.owner), len(getattr(self.owner, "__dict__", ()))
        self.get: Callable[[Any], tuple[Any, ...]] = attrgetter(*self.names, "_plc", "_plc")
        self.last: tuple[Any, ...] = (ABSENT,) * len(self.names)
        # What can change in place, by its index: with a copy of its items if they cannot.
        self.inner: dict[int, Any] = {}


class Watcher:
    """`values` has each variable as it was at the last look."""

    def __init__(self, memory: Memory, owners: dict[str, Logic]) -> None:
        self.freezer = Freezer(memory, owners)
        self.values: dict[tuple[str, str], Frozen] = {}
        self._owners = [_Owner(path, owner) for path, owner in owners.items()]

    def look(self) -> Delta:
        delta: Delta = []
        for each in self._owners:
            owner = each.owner
            try:
                if each.size and len(owner.__dict__) != each.size:
                    each.list_names()
                now = each.get(owner)
            except AttributeError:  # a variable has been deleted
                each.list_names()
                now = each.get(owner)
            last, each.last = each.last, now
            if not all(map(is_, now, last)):
                for index, name in enumerate(each.names):
                    if now[index] is not last[index]:
                        self._note(each, index, name, delta)
            elif not each.size and getattr(owner, "__dict__", None):
                each.list_names()
            for index, items in tuple(each.inner.items()) if each.inner else ():
                value = now[index]
                if items is None or len(value) != len(items) or not all(map(is_, value, items)):
                    self._note(each, index, each.names[index], delta)
        return delta

    def _note(self, each: _Owner, index: int, name: str, delta: Delta) -> None:
        frozen = value = each.last[index]
        if type(value) not in PLAIN:
            frozen = self.freezer.freeze(value)
        if type(frozen) is not tuple or frozen[0] in _FIXED or _is_flat(value, tuple):
            each.inner.pop(index, None)
        else:
            each.inner[index] = list(value) if _is_flat(value, list) else None
        if not is_same(frozen, self.values.get((each.path, name), ABSENT)):
            self.values[each.path, name] = frozen
            delta.append((each.path, name, frozen))


def _is_flat(value: Any, kind: Any) -> bool:
    items = value if type(value) is kind else [ABSENT]
    return all(type(each) in PLAIN or isinstance(each, Logic) for each in items)
