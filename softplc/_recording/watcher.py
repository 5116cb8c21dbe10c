"""Finding quickly which variables have changed."""

import zlib
from enum import Enum
from itertools import compress, count
from operator import is_, is_not
from typing import Any

import numpy as np

from softplc._language.program import Logic
from softplc._language.walk import PLAIN
from softplc._memory.tables import Memory
from softplc._state.freezing import Freezer
from softplc._state.frozen import ABSENT, Frozen, is_same
from softplc._state.owners import Reader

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
        self._reader = Reader(owners)
        self._keys: list[tuple[str, str]] = []
        self._last: list[Any] = []
        # What can change in place, by its index: with a copy of its items if they cannot.
        self._changeable: dict[int, list[Any] | None] = {}

    def look(self) -> Delta:
        now = self._reader.read()
        if self._reader.keys is not self._keys:
            self._keys, self._last, self._changeable = self._reader.keys, [ABSENT] * len(now), {}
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


def _items_of(value: Any) -> list[Any]:
    return [*value, *value.values()] if type(value) is dict else list(value)


def _holds_the_same(value: Any, copy: list[Any]) -> bool:
    items = value if type(value) is list else _items_of(value)
    return len(items) == len(copy) and all(map(is_, items, copy))
