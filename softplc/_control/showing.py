"""A program's values as JSON can carry them and a person can read them. The work is bounded."""

import math
from collections import deque
from datetime import datetime
from enum import Enum, Flag
from itertools import islice
from typing import Any

import numpy as np

from softplc._protocols.trace import show_text

Shown = bool | int | float | str | None

_ITEMS, _CHARACTERS, _MOST_IN_FULL = 10, 200, 2000
_LARGEST_EXACT = 2**53  # in a browser


def show(value: object) -> Shown:
    """Numbers, flags and text stay what they are. Anything else becomes a short text.

    No method that a user's subclass overrides is called.
    """
    if value is None or value is True or value is False:
        return value
    if isinstance(value, int):
        whole = int.__index__(value)
        return whole if abs(whole) < _LARGEST_EXACT else f"{whole:#x}"[:_CHARACTERS]
    if isinstance(value, float):
        real = float.__float__(value)
        return real if math.isfinite(real) else str(real)
    if isinstance(value, str):
        is_cut = str.__len__(value) > _CHARACTERS
        return str.__getitem__(value, slice(_CHARACTERS)) + "..." * is_cut
    if isinstance(value, np.floating):
        return show(float(value))
    if isinstance(value, np.number | np.bool_):
        return show(str(value) if isinstance(value, np.complexfloating) else value.item())
    return _summary(value)


def in_full(value: object) -> object:
    """As `show`, but lists and dicts are whole. ValueError if they hold too much."""
    room = [_MOST_IN_FULL]

    def convert(item: object, depth: int) -> object:
        is_many = isinstance(item, dict | list | tuple | deque | set) or (
            isinstance(item, np.ndarray) and item.ndim
        )
        if not is_many:
            return item if isinstance(item, str) and len(item) <= 10_000 else show(item)
        many: Any = item
        room[0] -= len(many)
        if room[0] < 0 or depth > 10:
            raise ValueError(f"holds more than {_MOST_IN_FULL} items")
        if isinstance(many, dict):
            return {str(show(key)): convert(each, depth + 1) for key, each in many.items()}
        return [convert(each, depth + 1) for each in many]

    return convert(value, 0)


def in_words(value: object) -> str:
    """What a fault code or a command word means."""
    if isinstance(value, Flag):
        return (value.name or "").replace("|", " | ")
    if isinstance(value, Enum) and isinstance(value, int) and value:
        return f"{value.name}. {getattr(value, 'sentence', '')}".strip()
    return ""


def _summary(value: object) -> str:
    if isinstance(value, Enum):
        return value.name
    if type(value) is datetime:
        return value.isoformat(" ", "seconds")
    if isinstance(value, bytes | bytearray):
        return show_text(bytes(value[:60]).rstrip(b"\0")) + "..." * any(value[60:62])
    if isinstance(value, np.ndarray):
        value = np.asarray(value).flat[: _ITEMS + 1].tolist()
    kind: Any = next(
        (each for each in (dict, list, tuple, deque, set) if isinstance(value, each)), None
    )
    if kind is None:
        return f"({type(value).__name__})"
    if kind is dict:
        pairs: Any = dict.items(value)  # type: ignore[arg-type]
        items = [f"{_item(key)}: {_item(item)}" for key, item in islice(pairs, _ITEMS)]
    else:
        items = [_item(item) for item in islice(kind.__iter__(value), _ITEMS)]
    text = ", ".join(items) + ", ..." * (kind.__len__(value) > _ITEMS)
    return f"{{{text}}}" if kind in (dict, set) else f"[{text}]"


def _item(value: object) -> str:
    is_container = isinstance(value, dict | list | tuple | deque | set | np.ndarray)
    return "..." if is_container else str(show(value))[:30]
