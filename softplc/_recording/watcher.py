"""Finding quickly which variables have changed."""

import zlib
from enum import Enum
from functools import partial
from itertools import chain, compress, count
from operator import attrgetter, call, is_, is_not
from typing import Any

import numpy as np

from softplc._language.program import Logic
from softplc._memory.tables import Memory
from softplc._state.freezing import PLAIN, Freezer, Frozen, is_same
from softplc._state.owners import names_in
from softplc._state.thawing import ABSENT

Delta = list[tuple[str, str, Frozen]]  # the path, the name and the value

_LARGE = 64  # items, or a sixteenth of the characters
_LARGE_ARRAY = 4096  # bytes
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


class Watcher:
    """`values` has each variable as it was at the last look.

    A look is one pass over all variables, in which one that is the same object costs no Python.
    """

    def __init__(self, memory: Memory, owners: dict[str, Logic]) -> None:
        self.freezer = Freezer(memory, owners)
        self.values: dict[tuple[str, str], Frozen] = {}
        self._owners = owners
        self._last: list[Any] = []
        self._dicts = [vars(each) for each in owners.values() if hasattr(each, "__dict__")]
        self._list_names()

    def look(self) -> Delta:
        if list(map(len, self._dicts)) != self._sizes:
            self._list_names()
        try:
            now = self._read()
        except AttributeError:  # a variable has been deleted
            self._list_names()
            now = self._read()
        suspects = list(compress(count(), map(is_not, now, self._last)))
        for index, copy in self._changeable.items():
            if copy is None or not _holds_the_same(self._last[index], copy):
                suspects.append(index)
        self._last, delta, values = now, [], self.values
        for index in suspects:
            frozen, key = now[index], self._keys[index]
            if type(frozen) in PLAIN:
                self._changeable.pop(index, None)
            else:
                frozen = self._freeze(index, frozen)
            before = values.get(key, ABSENT)
            if type(before) is not type(frozen) or (
                before != frozen and not is_same(frozen, before)
            ):
                values[key] = frozen
                delta.append((*key, frozen))
        return delta

    def _list_names(self) -> None:
        names = {path: names_in(owner) for path, owner in self._owners.items()}
        self._keys = [(path, name) for path, each in names.items() for name in each]
        self._getters = [
            partial(attrgetter(*each) if len(each) > 1 else partial(_few, each), self._owners[path])
            for path, each in names.items()
        ]
        self._sizes, self._last = list(map(len, self._dicts)), [ABSENT] * len(self._keys)
        # What can change in place, by its index: with a copy of its items if they cannot.
        self._changeable: dict[int, list[Any] | None] = {}

    def _read(self) -> list[Any]:
        return list(chain.from_iterable(map(call, self._getters)))

    def _freeze(self, index: int, value: Any) -> Frozen:
        kind = type(value)
        if kind is np.ndarray and value.base is None and value.nbytes > _LARGE_ARRAY:
            self._changeable[index] = None
            return "digest", None, zlib.crc32(value.tobytes("A")), ()
        frozen = self.freezer.freeze(value)
        items = _items_of(value) if kind in (list, tuple, dict) else [ABSENT]
        is_flat = all(type(each) in PLAIN or isinstance(each, Logic | Enum) for each in items)
        if frozen[0] in _FIXED or (is_flat and kind is tuple):
            self._changeable.pop(index, None)
        else:
            self._changeable[index] = items if is_flat else None
        return frozen


def _few(names: list[str], owner: Logic) -> list[Any]:
    return [getattr(owner, name) for name in names]


def _items_of(value: Any) -> list[Any]:
    return [*value, *value.values()] if type(value) is dict else list(value)


def _holds_the_same(value: Any, copy: list[Any]) -> bool:
    items = value if type(value) is list else _items_of(value)
    return len(items) == len(copy) and all(map(is_, items, copy))
