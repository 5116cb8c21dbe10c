"""Retained values as JSON, which is part of the file format.

What JSON has no form for is an object with one key, which names its kind.
"""

import ast
import json
import operator
from collections import deque
from collections.abc import Iterator
from enum import Enum
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype

MUTABLE = list, dict, set, deque, bytearray, np.ndarray
REPLACED = b'{"new": %s}'  # the variable no longer holds the container that setup() gave it

_SCALARS = {bool, int, float, str, type(None)}
_INNER = list, dict, bytes, tuple, set


def encode(value: object) -> bytes:
    return json.dumps(plain(value)).encode()


def plain(value: Any, is_inner: bool = False) -> object:
    kind = type(value)
    if kind in _SCALARS:
        return value
    if isinstance(value, Enum):
        return {"enum": [kind.__module__, kind.__qualname__, value.name or value.value]}
    if isinstance(value, np.generic):
        item = plain(value.item(), True)
        return {"scalar": [value.dtype.str, item]} if value.dtype.kind in "biuf" else item
    if isinstance(value, int | float | str):
        return value
    if is_inner and kind not in _INNER:
        raise TypeError(f"a {kind.__name__} inside another value cannot be retained")
    if isinstance(value, np.ndarray) and value.dtype.names and not value.dtype.hasobject:
        return {"struct": [repr(value.dtype.descr), value.shape, value.tobytes().hex()]}
    if isinstance(value, np.ndarray):
        return {"array": [value.dtype.str, value.shape, value.tolist()]}
    if isinstance(value, bytes | bytearray):
        return {"bytes" if isinstance(value, bytes) else "bytearray": value.hex()}
    if isinstance(value, dict):
        return {"dict": [_items(pair) for pair in value.items()]}
    if isinstance(value, deque):
        return {"deque": [value.maxlen, _items(value)]}
    if isinstance(value, tuple) and (fields := getattr(value, "_fields", None)):
        return {"record": [kind.__module__, kind.__qualname__, fields, _items(value)]}
    if isinstance(value, tuple | set):
        return {"tuple" if isinstance(value, tuple) else "set": _items(value)}
    if isinstance(value, list):
        return _items(value)
    raise TypeError(f"a {kind.__name__} cannot be retained")


def _items(values: Any) -> list[object]:
    if _SCALARS.issuperset(map(type, values)):
        return list(values)
    return [plain(item, True) for item in values]


class Record(dict[str, Any]):
    """A named tuple whose class is gone, or has other fields now."""


def decode(data: bytes, default: object) -> Any:
    """Classes are looked for first in `default`. Raises ValueError if one is gone."""

    def untag(tagged: dict[str, Any]) -> object:
        ((tag, content),) = tagged.items()
        match tag:
            case "enum":
                cls = _find(Enum, content[0], content[1], default)
                if cls is None and not isinstance(default, Enum):
                    raise ValueError(f"there is no enum {content[1]} now")
                return member(cls or type(default), content[2])
            case "record":
                module, name, fields, items = content
                cls = _find(tuple, module, name, default)
                fits = list(getattr(cls, "_fields", ())) == fields
                return cls._make(items) if fits else Record(zip(fields, items, strict=True))
            case "array":
                return np.array(content[2], content[0]).reshape(content[1])
            case "struct":
                kind = descr_to_dtype(ast.literal_eval(content[0]))
                return np.frombuffer(bytearray.fromhex(content[2]), kind).reshape(content[1])
            case "scalar":
                return np.dtype(content[0]).type(content[1])
            case "new":
                return content
            case "deque":
                return deque(content[1], content[0])
            case "bytes" | "bytearray":
                return (bytes if tag == "bytes" else bytearray).fromhex(content)
        return {"tuple": tuple, "set": set, "dict": dict}[tag](content)

    return json.loads(data, object_hook=untag)


def member(cls: Any, name: str | int) -> Any:
    """Flags are joined by bars. What has no name goes by its number."""
    members = cls.__members__
    if not isinstance(name, str):
        return cls(name)
    if name in members:
        return members[name]
    try:
        parts = [
            members[part] if part in members else cls(int(part, 0)) for part in name.split("|")
        ]
        return reduce(operator.or_, parts)
    except (ValueError, TypeError):
        raise ValueError(f"{cls.__name__} has no {name} now") from None


def _find(base: type, module: str, name: str, default: object) -> Any:
    given = [cls for cls in dict.fromkeys(_types_in(default)) if issubclass(cls, base)]
    for known in given, list(dict.fromkeys(_descendants(base))):
        named = [cls for cls in known if cls.__qualname__ == name]
        if here := [cls for cls in named if cls.__module__ == module]:
            return here[-1]  # the latest, if its file has been run again
        if len(named) == 1:
            return named[0]
    moved = [cls for cls in given if cls.__name__ == name.rpartition(".")[2]]
    return moved[0] if len(moved) == 1 else None


def _types_in(value: object) -> Iterator[type]:
    yield type(value)
    if isinstance(value, dict | list | tuple | set | deque):
        for item in islice(value.items() if isinstance(value, dict) else value, 20):
            yield from _types_in(item)


def _descendants(base: type) -> Iterator[type]:
    subclasses: list[type] = type.__subclasses__(base)
    for cls in subclasses:
        yield cls
        yield from _descendants(cls)
