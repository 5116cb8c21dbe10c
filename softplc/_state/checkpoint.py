"""A copy of all that some programs hold, which can be put back into the very same objects.

It copies each container one level deep and converts nothing. So it is quick enough for every scan
of a trial, and putting it back cannot fail.
"""

import array
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from softplc._language.program import Logic
from softplc._language.walk import PLAIN, is_data, names_in, put
from softplc._state.owners import Reader

_FLAT = set, bytearray, array.array  # their items cannot change


class Checkpoint:
    def __init__(self, owners: dict[str, Logic]) -> None:
        self._owners, self._reader = owners, Reader(owners)
        self._unchanging = set(PLAIN)  # and the other types that have been seen to need no copy
        self._keys: list[tuple[str, str]] = []
        self._values: list[Any] = []
        self._copies: dict[int, tuple[Any, Any]] = {}  # by its id, each object with its contents

    def take(self) -> None:
        self._values = self._reader.read()
        self._keys, self._copies = self._reader.keys, {}
        waiting = self._to_copy(self._values)
        for value in waiting:
            if id(value) not in self._copies:
                waiting += self._to_copy(self._copy(value))

    def put_back(self) -> None:
        self.put_variables_back()
        for value, contents in self._copies.values():
            if contents is not None:
                _take_back_its_shape(value, contents)
                fill(value, contents)

    def put_variables_back(self) -> None:
        """But not what has changed within a list or object that they hold."""
        self._reader.read()
        for path, name in set(self._reader.keys).difference(self._keys):
            getattr(self._owners[path], "__dict__", {}).pop(name, None)
        for (path, name), value in zip(self._keys, self._values, strict=True):
            put(self._owners[path], name, value)

    def _to_copy(self, values: Iterable[Any]) -> list[Any]:
        unchanging = self._unchanging
        return [each for each in values if type(each) not in unchanging]

    def _copy(self, value: Any) -> Iterable[Any]:
        """Returns its items."""
        kind: type = type(value)
        items: Iterable[Any] = ()
        contents: Any = None
        if isinstance(value, dict):
            contents = dict(value)
            items = contents.values()
        elif isinstance(value, list | deque):
            items = contents = list(value)
        elif isinstance(value, tuple):
            items = value
        elif isinstance(value, _FLAT):
            contents = value[:] if isinstance(value, array.array) else value.copy()
        elif isinstance(value, np.ndarray):
            contents = value.copy() if value.flags.writeable else None
        elif is_data(kind):
            contents = {name: getattr(value, name) for name in names_in(value)}
            items = contents.values()
        elif hasattr(value, "__self__"):  # a method may be all that holds its object
            items = (value.__self__,)
        else:
            self._unchanging.add(kind)
        self._copies[id(value)] = value, contents
        return items


def _take_back_its_shape(value: Any, contents: Any) -> None:
    """A scan may have resized an array in place, or given an object a new attribute."""
    kind: type = type(value)
    if isinstance(value, np.ndarray) and value.shape != contents.shape:
        value.resize(contents.shape, refcheck=False)
    elif is_data(kind):
        for name in set(names_in(value)).difference(contents):
            object.__delattr__(value, name)


def fill(target: Any, contents: Any) -> None:
    """Give a container these items, or an object these attributes, in place."""
    if isinstance(target, np.ndarray):
        target[...] = contents
    elif isinstance(target, list | bytearray | array.array):
        target[:] = contents
    elif isinstance(target, deque):
        target.clear()
        target.extend(contents)
    elif isinstance(target, dict):
        target.clear()
        for key, item in contents.items():  # a Counter's update() would add
            target[key] = item
    elif isinstance(target, set):
        target.clear()
        target.update(contents)
    else:
        for name, item in contents.items():
            if hasattr(target, "__dict__") or hasattr(type(target), name):
                put(target, name, item)
