"""From a frozen value that has no parts to a live one, and from one type to another.

Classes and functions are looked for by name among those that are loaded already, so what a file
holds cannot make any code run.
"""

import array
import operator
import sys
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from functools import reduce
from typing import Any

import numpy as np

from softplc._language.walk import everything_in, is_users
from softplc._zones import zone_named

_NUMBERS = bool, int, float


class Lost(ValueError):
    """The programs have nothing like it now."""


def named(module: str, path: str) -> Any:
    found: Any = sys.modules.get(module)
    for name in path.split("."):
        found = getattr(found, "__dict__", {}).get(name)
    return found


def function_named(module: str, path: str) -> Any:
    """Or a class, if it is the user's."""
    return named(module, path) if is_users(module) else None


def class_named(module: str, path: str, now: object) -> type | None:
    """The class of `now`, which ``setup()`` made, comes first: its file may be renamed."""
    name = path.rpartition(".")[2]
    if type(now).__name__ == name:
        return type(now)
    found = named(module, path)
    if isinstance(found, type):
        return found
    for each in everything_in(now):
        keys = list(each)[:1] if isinstance(each, dict | set) else []
        if given := [type(part) for part in (each, *keys) if type(part).__name__ == name]:
            return given[0]
    alike = [cls for cls in _descendants(Enum, tuple) if cls.__qualname__ == path]
    if "<locals>" not in path:  # those of a module that has been replaced may still be about
        alike = [cls for cls in alike if named(cls.__module__, path) is cls]
    here = [cls for cls in alike if cls.__module__ == module]
    if here:
        return here[-1]  # the latest, if it is defined in a function that has run again
    return alike[0] if len(alike) == 1 else None


def _descendants(*bases: type) -> Iterator[type]:
    for base in bases:
        subclasses: list[type] = type.__subclasses__(base)
        yield from subclasses
        yield from _descendants(*subclasses)


def member(cls: Any, name: str | None, number: object = None) -> Any:
    """Of an enum. Flags are joined by bars. What has no name goes by its number."""
    members = cls.__members__
    if name in members:
        return members[name]
    try:
        if not name:
            return cls(number)
        parts = [members[e] if e in members else cls(int(e, 0)) for e in name.split("|")]
        return reduce(operator.or_, parts)
    except (ValueError, TypeError):
        if number is not None and cls.__module__.startswith("softplc"):
            return cls(number)
        raise Lost(f"{cls.__name__} has no {name} now") from None


def array_of(data: str, kind: Any, shape: Any) -> Any:
    is_of_numbers = isinstance(kind, np.dtype) or np.dtype(kind).kind in "biufc"
    if not is_of_numbers:
        raise Lost("it is no array of numbers")
    return np.frombuffer(bytearray.fromhex(data), kind).reshape(shape)


def convert(value: Any, first: Any) -> Any:
    """Rule 3: the same value in the type of `first`. Raises Lost if that would change it."""
    kind = type(first)
    if first is None or (type(value) is kind and kind is not np.ndarray):
        return value
    value = value.item() if isinstance(value, np.generic) else value
    try:
        if kind is np.ndarray:
            return _convert_array(value, first)
        if isinstance(first, np.generic):
            return _convert_array(convert(value, first.item()), np.asarray(first))[()]
        if isinstance(first, Enum):
            return member(kind, value.name) if isinstance(value, Enum) else kind(value)
        for family in _NUMBERS, (bytes, bytearray):
            if kind in family and isinstance(value, family) and kind(value) == value:
                return kind(value)
    except (ValueError, TypeError, OverflowError) as error:
        raise Lost(str(error)) from None
    raise Lost(f"it is now a {kind.__name__}")


def _convert_array(value: Any, first: Any) -> Any:
    held = np.asarray(value)
    if held.shape != first.shape:
        raise Lost(f"it had the shape {held.shape}")
    with np.errstate(all="ignore"):
        converted = held.astype(first.dtype)
    if first.dtype.kind == "f" and held.dtype.kind in "biuf":  # rounding is no loss
        is_whole = np.array_equal(np.isfinite(converted), np.isfinite(held))
    else:
        is_whole = held.tolist() == converted.tolist()
    if not is_whole:
        raise Lost(f"its values do not fit {first.dtype}")
    return converted


def _datetime(text: str, zone: str | None) -> datetime:
    made = datetime.fromisoformat(text)
    return made.astimezone(zone_named(zone)) if zone else made


def _scalar(kind: str, value: float) -> Any:
    if np.dtype(kind).kind not in "biuf":
        raise Lost("it is no number")
    return np.dtype(kind).type(value)


# By its tag, what makes a value from its detail and its items.
SIMPLE: dict[str, Callable[..., Any]] = {
    "bytes": bytes.fromhex,
    "scalar": _scalar,
    "datetime": _datetime,
    "date": lambda text, _: date.fromisoformat(text),
    "time": lambda text, _: time.fromisoformat(text),
    "timedelta": lambda _, *parts: timedelta(*parts),
    "decimal": Decimal,
    "given": lambda value: value,
    "packed": lambda data, kind: array.array(kind, bytes.fromhex(data)),
}
