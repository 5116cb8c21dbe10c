"""From a frozen value to one of the programs that run now, which may have been edited.

Containers are filled in place, since something else may hold them. Classes are looked for by name
among those that are loaded already, and no code of theirs is run.
"""

import array
import copy
import sys
from collections import deque
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from functools import partial
from types import FunctionType, GeneratorType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from softplc._language.program import Logic
from softplc._language.source import is_library, is_ours
from softplc._memory.tables import Memory
from softplc._state.freezing import PLAIN, Frozen, bare, is_data, is_same, name_of
from softplc._state.owners import put
from softplc._state.routes import items_of
from softplc._zones import zone_named

ABSENT: Any = object()

_CONTAINERS: dict[str, type] = {
    "list": list,
    "deque": deque,
    "set": set,
    "dict": dict,
    "bytearray": bytearray,
}


class Lost(ValueError):
    """The programs have nothing like it now."""


class Thawer:
    """`owners` are by the paths that they had when the values were frozen."""

    def __init__(
        self, memory: Memory, owners: dict[str, Logic], originals: Sequence[Any] = ()
    ) -> None:
        self._memory, self._owners, self._originals = memory, owners, originals
        self._thawed: dict[int, Any] = {}  # by their numbers
        self._first_values: dict[int, Frozen] = {}  # that the old setup() gave, by the new ids
        self._filled: dict[int, Any] = {}  # by their ids; none may stand for two

    def counterpart(self, original: object) -> Any:
        """What has taken its place, or else itself."""
        found = (n for n, each in enumerate(self._originals) if each is original)
        return self._thawed.get(next(found, -1), original)

    def merge(self, running: Frozen, before: Frozen, after: Frozen, now: Any) -> Any:
        """The running value, but for what an edit has changed: there, `now` stands.

        `before` and `after` are what the two versions of ``setup()`` gave.
        """
        if is_same(before, after):
            return self.thaw(running, now)
        if id(now) in self._filled:  # it is a second name, and only the first may have been edited
            is_unedited = is_same(self._first_values.get(id(now), ABSENT), before)
            return self.thaw(running, now) if is_unedited else now
        tag, *others = (
            each[0] if type(each) is tuple else None for each in (running, before, after)
        )
        if others != [tag, tag]:
            return now
        if tag in (*_CONTAINERS, "array", "object"):  # what held the old one gets the new
            self._claim(running[1], now)
            self._first_values[id(now)] = before
        if tag in ("dict", "object"):
            self._merge_keys(running, items_of(before), items_of(after), now)
        elif tag == "array" and running[3] == before[3] == after[3]:
            kept, was = (np.frombuffer(bytes.fromhex(e[2]), now.dtype) for e in (running, before))
            np.copyto(now, kept.reshape(now.shape), where=was.reshape(now.shape) == now)
        elif tag in ("list", "tuple") and _are_in_step(running[3], before[3], after[3]):
            items = [*map(self.merge, running[3], before[3], after[3], now), *now[len(before[3]) :]]
            if tag == "tuple":
                return tuple.__new__(type(now), items) if before[2] == after[2] else now
            now[:] = items
        return now

    def thaw(self, frozen: Frozen, now: Any = ABSENT) -> Any:
        if type(frozen) is not tuple:
            return frozen
        tag, number, detail, items = frozen
        if tag == "same":
            return self._thawed[number] if number in self._thawed else self._original(number, now)
        if tag in _CONTAINERS:
            return self._container(frozen, now)
        if tag in _CONSTANTS:
            return _CONSTANTS[tag](detail, *items)
        if tag not in _WITH_HELP:
            raise Lost(f"{tag!r:.30} is no kind of value")
        made = _WITH_HELP[tag](self, number, detail, items, now)
        if number is not None:
            self._thawed[number] = made
        return made

    def _merge_keys(
        self, running: Frozen, before: dict[Any, Any], after: dict[Any, Any], now: Any
    ) -> None:
        is_dict = running[0] == "dict"
        for frozen_key, item in running[3]:
            if (key := bare(frozen_key)) in before and key not in after:
                continue
            name = self.thaw(frozen_key)
            had = now.get(name, ABSENT) if is_dict else getattr(now, name, ABSENT)
            value = self.merge(item, before.get(key, ABSENT), after.get(key, ABSENT), had)
            if value is not ABSENT:
                now.__setitem__(name, value) if is_dict else put(now, name, value)

    def _claim(self, number: int | None, target: Any) -> None:
        self._filled[id(target)] = target
        if number is not None:
            self._thawed[number] = target

    def _is_free(self, now: Any, kind: type) -> bool:
        return isinstance(now, kind) and id(now) not in self._filled

    def _original(self, number: int | None, otherwise: Any) -> Any:
        if number is not None and number < len(self._originals):
            return self._originals[number]
        if otherwise is ABSENT:
            raise Lost("it cannot be made again")
        return otherwise

    def _items(self, items: tuple[Frozen, ...], now: Any) -> list[Any]:
        if PLAIN.issuperset(map(type, items)):
            return list(items)
        had = list(now) if isinstance(now, list | tuple | deque) else []
        return [self.thaw(each, had[n] if n < len(had) else ABSENT) for n, each in enumerate(items)]

    def _container(self, frozen: Frozen, now: Any) -> Any:
        tag, number, detail, items = frozen
        kind, target = _CONTAINERS[tag], now
        if not self._is_free(now, kind) or (kind is deque and now.maxlen != detail):
            empty = deque[Any](maxlen=detail) if kind is deque else kind()
            original = self._original(number, empty)
            target = empty if type(original) is kind else copy.copy(original)  # as a defaultdict
        self._claim(number, target)
        if kind is dict:
            had = dict(now) if isinstance(now, dict) else {}
            keys = self._items(tuple(key for key, _ in items), ())
            content: Any = {
                key: self.thaw(item, had.get(key, ABSENT))
                for key, (_, item) in zip(keys, items, strict=True)
            }
        else:
            content = bytes.fromhex(detail) if kind is bytearray else self._items(items, now)
        if kind in (list, bytearray):
            target[:] = content
        else:
            target.clear()
            (target.extend if kind is deque else target.update)(content)
        return target

    def _array(self, number: int | None, data: str, items: Any, now: Any) -> Any:
        if np.dtype(items[0]).kind not in "biufc":
            raise Lost("it is no array of numbers")
        made = np.frombuffer(bytearray.fromhex(data), items[0]).reshape(items[1])
        is_alike = self._is_free(now, np.ndarray) and now.shape == made.shape
        is_alike = is_alike and now.dtype == made.dtype
        if not (is_alike and now.flags.writeable) or any(
            now.base is each for each in self._memory._arrays
        ):
            return made
        now[...] = made
        self._claim(number, now)
        return now

    def _object(self, number: int | None, name: Any, items: Any, now: Any) -> Any:
        cls = self._class(name, now, number)
        if not is_data(cls):
            raise Lost(f"{cls.__name__} is not one of the project's classes")
        new: Any = SimpleNamespace.__new__ if cls is SimpleNamespace else object.__new__
        target = now if self._is_free(now, cls) else new(cls)
        self._claim(number, target)
        for key, item in items:
            if hasattr(target, "__dict__") or hasattr(cls, key):
                put(target, key, self.thaw(item, getattr(target, key, ABSENT)))
        return target

    def _tuple(self, _: None, name: Any, items: Any, now: Any) -> Any:
        values = self._items(items, now)
        if name is None:
            return tuple(values)
        cls = self._class(name[:2], now)
        if not issubclass(cls, tuple) or getattr(cls, "_fields", ()) != name[2]:
            raise Lost(f"the fields of {cls.__name__} have changed")
        return tuple.__new__(cls, values)

    def _enum(self, _: None, name: Any, items: Any, now: Any) -> Any:
        cls, (member, value) = self._class(name, now), items
        if issubclass(cls, Enum):
            if member in cls.__members__:
                return cls.__members__[member]
            if (not member or "|" in member or name[0].startswith("softplc")) and value is not None:
                return cls(value)
        raise Lost(f"{cls.__name__} has no {member} now")

    def _block(self, _: None, path: str, __: Any, now: Any) -> Any:
        if path not in self._owners:
            raise Lost(f"{path} is gone")
        return self._owners[path]

    def _method(self, _: None, path: str, items: Any, now: Any) -> Any:
        owner = self._block(None, path, (), now)
        function = getattr(type(owner), items[0], None)
        if not isinstance(function, FunctionType):
            raise Lost(f"{path} has no {items[0]}() now")
        return MethodType(function, owner)

    def _code(self, number: int | None, name: Any, _: Any, now: Any) -> Any:
        """A function or a class, as it is now."""
        found = _named(*name)
        file = getattr(sys.modules.get(name[0]), "__file__", None)
        if found is not None and file and not (is_library(file) or is_ours(file)):
            return found
        is_alike = getattr(now, "__name__", None) == name[1].rpartition(".")[2]
        return now if is_alike else self._original(number, now)

    def _view(self, _: None, place: Any, __: Any, now: Any) -> Any:
        table, start, count = place
        return self._memory._arrays[table][start : start + count]

    def _frozenset(self, _: int | None, __: None, items: Any, now: Any) -> Any:
        return frozenset(self._items(items, ()))

    def _packed(self, _: int | None, data: str, items: Any, now: Any) -> Any:
        return array.array(items[0], bytes.fromhex(data))

    def _partial(self, _: int | None, __: None, items: Any, now: Any) -> Any:
        had = (now.func, now.args, now.keywords) if type(now) is partial else ()
        function, arguments, named = self._items(items, had)
        return partial(function, *arguments, **named)

    def _generator(self, _: int | None, __: None, ___: Any, now: Any) -> Any:
        """The old one would go on working on the old programs."""
        if not isinstance(now, GeneratorType):
            raise Lost("a generator cannot be carried over")
        return now

    def _opaque(self, number: int | None, _: str, __: Any, now: Any) -> Any:
        return self._original(number, now)

    def _class(self, name: Any, now: Any, number: int | None = None) -> type:
        if type(now).__name__ == name[1].rpartition(".")[2]:
            return type(now)
        found = _named(*name) or _local(name)
        if found is None and number is not None and self._originals:
            found = type(self._originals[number])
        if not isinstance(found, type):
            raise Lost(f"there is no class {name[1]} now")
        return found


def _are_in_step(running: Any, before: Any, after: Any) -> bool:
    """Each item is where it was, though the edit may have added or cut some at the end."""
    if len(running) != len(before):
        return False
    pairs = list(zip(before, after, strict=False))
    has_blocks = any(type(each) is tuple and each[0] == "block" for each in after)
    return len(before) == len(after) or (not has_blocks and all(is_same(*each) for each in pairs))


def _named(module: str, path: str) -> Any:
    found: Any = sys.modules.get(module)
    for name in path.split("."):
        found = getattr(found, "__dict__", {}).get(name)
    return found


def _local(name: Any) -> type | None:
    """An enum or a named tuple that was defined in a function: the latest of that name."""
    waiting: list[type] = [Enum, tuple]
    found = None
    while waiting and "<locals>" in name[1]:
        cls = waiting.pop(0)
        found = cls if name_of(cls) == tuple(name) else found
        waiting += type.__subclasses__(cls)
    return found


def _datetime(text: str, zone: str | None) -> datetime:
    made = datetime.fromisoformat(text)
    return made.astimezone(zone_named(zone)) if zone else made


def _scalar(kind: str, value: float) -> Any:
    if np.dtype(kind).kind not in "biuf":
        raise Lost("it is no number")
    return np.dtype(kind).type(value)


_CONSTANTS: dict[str, Callable[..., Any]] = {
    "bytes": bytes.fromhex,
    "scalar": _scalar,
    "datetime": _datetime,
    "date": lambda text, _: date.fromisoformat(text),
    "time": lambda text, _: time.fromisoformat(text),
    "timedelta": lambda _, *parts: timedelta(*parts),
    "decimal": Decimal,
}
_WITH_HELP: dict[str, Callable[..., Any]] = {
    tag: getattr(Thawer, f"_{tag}")
    for tag in (
        *("array", "object", "tuple", "enum", "block", "method", "code", "view", "frozenset"),
        *("packed", "partial", "generator", "opaque"),
    )
}
