"""A value as nested tuples of numbers and text. This is a part of the recording's format.

What is not a number, a flag, a text or None is ``(tag, number, detail, items)``. With ids, an
object that can change has a number, and is ``("same", number, None, ())`` when it comes again, so
that what was shared is shared after a thaw. Without, two are equal if their contents are.
A method of a plain object has that object as its item, but only with ids.
"""

import array
from collections import deque
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from functools import partial
from re import Pattern
from struct import Struct
from types import BuiltinMethodType, FunctionType, GeneratorType, MethodType
from typing import Any

import numpy as np

from softplc._language.program import Logic
from softplc._language.walk import PLAIN, is_data, names_in
from softplc._memory.tables import Memory
from softplc._state.frozen import Frozen

_DEEPEST = 24
_SEQUENCES = (list, "list"), (deque, "deque"), (set, "set"), (frozenset, "frozenset")


def name_of(cls: Any) -> tuple[str, str]:
    return cls.__module__, cls.__qualname__


def _description(value: Any) -> tuple[Frozen, ...]:
    """What tells a library's constant from an edited one. Nothing, for an object that changes."""
    if type(value) is Struct:
        return (value.format,)
    if type(value) is Pattern:  # its repr() is cut short
        return repr(value.pattern), int(value.flags)
    is_a_value = type(value).__eq__ is not object.__eq__ and type(value).__hash__ is not None  # type: ignore[comparison-overlap]
    return (repr(value),) if is_a_value else ()


class Freezer:
    """`originals` has each numbered object, so that a thaw in this process can fall back on it."""

    def __init__(self, memory: Memory, owners: dict[str, Logic], with_ids: bool = False) -> None:
        self.paths = {id(owner): path for path, owner in owners.items()}
        self.ids: dict[int, int] | None = {} if with_ids else None
        self.originals: list[Any] = []
        self._memory = memory

    def all_of(self, owner: object) -> dict[str, Frozen]:
        return {name: self.freeze(getattr(owner, name)) for name in names_in(owner)}

    def freeze(self, value: Any, depth: int = 0) -> Frozen:
        if type(value) in PLAIN:
            return value
        if isinstance(value, Logic):
            return "block", None, self.paths.get(id(value)), ()
        if (constant := self._constant(value, depth)) is not None:
            return constant
        number = None
        if self.ids is not None:
            if id(value) in self.ids:
                return "same", self.ids[id(value)], None, ()
            number = self.ids[id(value)] = len(self.originals)
            self.originals.append(value)
        tag, detail, items = self._changeable(value, depth + 1)
        return tag, number, detail, items

    def _name(self, cls: Any) -> tuple[str, str]:
        """Without ids, a class that has only moved is the same."""
        is_bare = self.ids is None and not cls.__module__.startswith("softplc.blocks")
        return ("", cls.__name__) if is_bare else name_of(cls)

    def _items(self, values: Any, depth: int) -> tuple[Frozen, ...]:
        if PLAIN.issuperset(map(type, values)):
            return tuple(values)
        return tuple([self.freeze(each, depth) for each in values])

    def _constant(self, value: Any, depth: int) -> Frozen:
        if isinstance(value, Enum):
            is_named = value.name in type(value).__members__  # then its number may be edited
            held = value.value if type(value.value) in PLAIN and not is_named else None
            return "enum", None, self._name(type(value)), (value.name, held)
        if isinstance(value, tuple):
            fields = getattr(value, "_fields", None)
            detail = None if fields is None else (*self._name(type(value)), tuple(fields))
            return "tuple", None, detail, self._items(value, depth + 1)
        if type(value) is bytes:
            return "bytes", None, value.hex(), ()
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return "scalar", None, value.dtype.str, (value.item(),)
        if isinstance(value, np.ndarray) and (view := self._view(value)):
            return "view", None, view, ()
        if type(value) in (datetime, date, time):
            zone = getattr(getattr(value, "tzinfo", None), "key", None)
            return type(value).__name__, None, value.isoformat(), (zone,)
        if type(value) is timedelta:
            return "timedelta", None, None, (value.days, value.seconds, value.microseconds)
        if type(value) is Decimal:
            return "decimal", None, str(value), ()
        if type(value) is MethodType and id(value.__self__) in self.paths:
            return "method", None, self.paths[id(value.__self__)], (value.__name__,)
        return None

    def _changeable(self, value: Any, depth: int) -> tuple[str, Any, tuple[Frozen, ...]]:
        if type(value) is MethodType and self.ids is not None:
            return "code", self._name(value), (self.freeze(value.__self__, depth),)
        if isinstance(value, FunctionType | MethodType | type):
            return "code", self._name(value), ()
        if isinstance(value, BuiltinMethodType):  # its repr() has an address
            return "code", ("", value.__qualname__), _description(value.__self__)
        if isinstance(value, GeneratorType):
            return "generator", None, ()
        if depth > _DEEPEST:
            return "opaque", type(value).__qualname__, ()
        if type(value) is partial:
            return "partial", None, self._items((value.func, value.args, value.keywords), depth)
        return self._holder(value, depth)

    def _holder(self, value: Any, depth: int) -> tuple[str, Any, tuple[Frozen, ...]]:
        if isinstance(value, dict):
            keys, items = self._items(value, depth), self._items(value.values(), depth)
            return "dict", None, tuple(zip(keys, items, strict=True))
        for kind, tag in _SEQUENCES:
            if isinstance(value, kind):
                items = self._items(value, depth)
                is_ordered = kind in (list, deque)
                return (
                    tag,
                    getattr(value, "maxlen", None),
                    items if is_ordered else tuple(sorted(items, key=repr)),
                )
        if isinstance(value, bytearray):
            return "bytearray", value.hex(), ()
        if type(value) is array.array:
            return "packed", value.tobytes().hex(), (value.typecode,)
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            return "array", value.tobytes().hex(), (value.dtype.str, value.shape)
        cls: type = type(value)
        if is_data(cls):
            pairs = ((name, self.freeze(getattr(value, name), depth)) for name in names_in(value))
            return "object", self._name(cls), tuple(pairs)
        return "opaque", type(value).__qualname__, _description(value)

    def _view(self, run: Any) -> tuple[int, int, int] | None:
        """Where it lies, if it is a run of one of the PLC's tables."""
        for number, table in enumerate(self._memory._arrays):
            is_within = run is table or run.base is table
            if is_within and run.dtype == table.dtype and run.strides == table.strides:
                start = run.__array_interface__["data"][0] - table.__array_interface__["data"][0]
                return number, start // table.itemsize, len(run)
        return None
