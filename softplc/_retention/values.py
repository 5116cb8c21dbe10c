"""Retained values as JSON, which is part of the file format, and from there to frozen values.

What JSON has no form for is an object with one key, which names its kind. Beside each value lies
its *model*: the types, keys and lengths of what ``setup()`` gave the variable. Where the model is
still the same, there was no edit. Format 1 had no models.
"""

import ast
import json
from collections import deque
from enum import Enum
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype

from softplc._language.walk import PLAIN
from softplc._state.frozen import SEQUENCES, Frozen
from softplc._state.thawing import Lost, convert

Model = Any  # JSON: the name of a type, or a list that starts with one

REPLACED = b'{"new": %s}'  # the variable no longer holds the container that setup() gave it

_CONTAINERS = "list", "dict", "set", "deque", "bytearray", "array"
_INNER = list, dict, bytes, tuple, set


def encode(value: object) -> bytes:
    return json.dumps(plain(value)).encode()


def plain(value: Any, is_inner: bool = False) -> object:
    kind = type(value)
    if kind in PLAIN:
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
    if PLAIN.issuperset(map(type, values)):
        return list(values)
    return [plain(item, True) for item in values]


def frozen_of(row: bytes) -> Frozen:
    """If it is still the container that ``setup()`` gave, it has the number 0."""
    frozen = _frozen(json.loads(row))
    is_a_container = type(frozen) is tuple and frozen[0] in _CONTAINERS
    if is_a_container and not row.startswith(REPLACED[:-3]):
        return frozen[0], 0, *frozen[2:]
    return frozen


def _frozen(value: Any) -> Frozen:
    if type(value) is list:
        return "list", None, None, _all_frozen(value)
    if type(value) is not dict:
        return value
    ((tag, content),) = value.items()
    match tag:
        case "new" | "constant":  # the second has an address first; see `named_constants`
            return _frozen(content if tag == "new" else content[1])
        case "enum":
            name, number = (content[2], None) if type(content[2]) is str else (None, content[2])
            return "enum", None, tuple(content[:2]), (name, number)
        case "record":
            return "tuple", None, (*content[:2], tuple(content[2])), _all_frozen(content[3])
        case "array" if np.dtype(content[0]).hasobject:
            return "given", None, np.array(content[2], content[0]).reshape(content[1]), ()
        case "array":
            array = np.array(content[2], content[0])
            kind = content[0] if array.dtype.kind in "biufc" else array.dtype
            return "array", None, array.tobytes().hex(), (kind, tuple(content[1]))
        case "struct":
            kind = descr_to_dtype(ast.literal_eval(content[0]))
            return "array", None, content[2], (kind, tuple(content[1]))
        case "scalar":
            return "scalar", None, content[0], (content[1],)
        case "bytes" | "bytearray":
            return tag, None, content, ()
        case "deque":
            return "deque", None, content[0], _all_frozen(content[1])
        case "dict":
            return "dict", None, None, tuple(map(_all_frozen, content))
        case "tuple" | "set":
            return tag, None, None, _all_frozen(content)
    raise Lost(f"{tag!r:.30} is no kind of value")


def _all_frozen(items: list[Any]) -> tuple[Frozen, ...]:
    return tuple(items if PLAIN.issuperset(map(type, items)) else map(_frozen, items))


# Models


def model_of(value: Any) -> Model:
    if isinstance(value, np.ndarray):
        return ["array", str(value.dtype), list(value.shape)]
    if isinstance(value, dict):
        return ["dict", {_key(key): model_of(item) for key, item in value.items()}]
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return ["record", [[key, model_of(item)] for key, item in value._asdict().items()]]
    if isinstance(value, list | tuple | deque | bytearray):
        items = [model_of(item) for item in value]
        items = items[:1] if all(item == items[0] for item in items) else items
        return [type(value).__name__, len(value), items, getattr(value, "maxlen", None)]
    return type(value).__name__


def _key(key: object) -> str:
    return key.name if isinstance(key, Enum) and key.name else encode(key).decode()


def frozen_model(model: Model) -> Frozen:
    """A first value that has only a type in place of each of its numbers and texts."""
    match model:
        case ["array", kind, shape]:
            return "array", None, None, (kind, tuple(shape))
        case ["dict", items]:
            pairs = ((_frozen_key(key), frozen_model(item)) for key, item in items.items())
            return "dict", None, None, tuple(pairs)
        case ["record", fields]:
            names = tuple(name for name, _ in fields)
            return "tuple", None, ("", "", names), tuple(frozen_model(each) for _, each in fields)
        case [kind, length, items, maxlen]:
            tag = kind if kind in SEQUENCES else "list"
            types = tuple(map(frozen_model, items))
            detail = maxlen if tag == "deque" else None
            return tag, None, detail, types * length if len(types) == 1 else types
    return "type", None, model, ()


def _frozen_key(text: str) -> Frozen:
    try:
        return _frozen(json.loads(text))
    except ValueError:  # it is the name of an enum's member
        return text


def from_format_1(value: Any, first: Any, losses: list[str]) -> Any:
    """With no model, a value that could be the program's own is taken to be."""
    numbers = bool, int, float
    if isinstance(first, Enum | np.ndarray):
        return convert(value, first)
    if isinstance(first, dict) and isinstance(value, dict):
        new = {key: item for key, item in first.items() if key not in value}
        losses += [f"{key!r} was not saved, and gets its default" for key in new]
        return value | new
    if isinstance(value, tuple) and hasattr(first, "_make"):
        return first._make(value)
    if isinstance(first, deque) and isinstance(value, list):
        return deque(value, first.maxlen)
    first = first.item() if isinstance(first, np.generic) else first
    are_numbers = isinstance(value, numbers) and isinstance(first, numbers)
    if value is None or are_numbers or isinstance(first, type(value)):
        return value
    return convert(value, first)
