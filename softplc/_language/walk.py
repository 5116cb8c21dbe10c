"""The one walk over what programs hold: through lists, dicts and the user's own objects."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from softplc._language.program import Logic
from softplc._language.source import is_library, is_ours

PLAIN = frozenset({bool, int, float, str, type(None)})
CONTAINERS = list, dict, deque, set, bytearray, np.ndarray  # that can change

_OF_THE_RUNTIME = {"__dict__", "__weakref__", "_is_set_up", "_name", "_task"}


def is_users(module_name: str) -> bool:
    file = getattr(sys.modules.get(module_name), "__file__", None)
    return bool(file) and not (is_library(str(file)) or is_ours(str(file)))


@cache
def is_data(cls: type) -> bool:
    """Its instances are nothing but their attributes: the user's class, or a table of ours."""
    if cls is SimpleNamespace or (attrs.has(cls) and cls.__module__.startswith("softplc.blocks")):
        return True
    modules = [base.__module__ for base in cls.__mro__[:-1]]
    return bool(modules) and all(name in ("abc", "typing") or is_users(name) for name in modules)


def is_changeable(value: object) -> bool:
    """Two variables that hold it see each other's changes. Blocks are left out."""
    kind: type = type(value)
    return isinstance(value, CONTAINERS) or is_data(kind)


@cache
def _slots_of(cls: type) -> list[str]:
    found: list[str] = []
    for base in cls.__mro__:
        slots = vars(base).get("__slots__", ())
        found += [slots] if isinstance(slots, str) else slots
    return found


def names_in(owner: object) -> list[str]:
    """Pins and attributes, private ones too, but not what ties a block to its PLC."""
    kind: type = type(owner)
    wiring = getattr(owner, "_plc_wiring", ())
    return [
        name
        for name in dict.fromkeys([*_slots_of(kind), *getattr(owner, "__dict__", ())])
        if not (name in _OF_THE_RUNTIME or name in wiring or name.startswith("_plc"))
        if hasattr(owner, name)
    ]


def put(owner: object, name: str, value: Any) -> None:
    """As it is, with no guard or descriptor in between."""
    own = getattr(owner, "__dict__", None)
    if own is not None and name in own:
        own[name] = value
    else:
        object.__setattr__(owner, name, value)


def parts_of(value: Any) -> Iterable[tuple[str, Any]]:
    """Its items that are not plain, each with its key, position or field as a person writes it."""
    kind: type = type(value)
    pairs: Iterable[tuple[Any, Any]]
    items: Iterable[Any]
    if isinstance(value, dict):
        form, pairs, items = "[{}]", value.items(), value.values()
    elif isinstance(value, list | tuple | deque):
        form, pairs, items = "[{}]", enumerate(value), value
    elif is_data(kind):
        fields = {name: getattr(value, name) for name in names_in(value)}
        form, pairs, items = ".{}", fields.items(), fields.values()
    else:
        return ()
    if PLAIN.issuperset(map(type, items)):
        return ()
    return [(form.format(key), item) for key, item in pairs if type(item) not in PLAIN]


def everything_in(value: object) -> Iterator[Any]:
    """Itself and all its parts that are not plain, each once. It does not enter a block."""
    waiting, seen = [value], {id(value)}
    for each in waiting:
        yield each
        for _, part in () if isinstance(each, Logic) else parts_of(each):
            if id(part) not in seen:
                seen.add(id(part))
                waiting.append(part)
