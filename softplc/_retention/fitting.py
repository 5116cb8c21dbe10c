"""Fitting a saved value to a program that may have been edited.

Beside each value lies its model: the types, keys and lengths of what `setup` gave the variable.
Where the model is still the same, there was no edit, and the value comes back exactly, whatever
the program had made of it. Only what an edit changed is changed. Format 1 had no models.
"""

import copy
from collections import deque
from enum import Enum
from typing import Any

import numpy as np

from softplc._retention.values import MUTABLE, Record, encode, member

Model = Any  # JSON: the name of a type, or a list that starts with one

_NUMBERS = bool, int, float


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


class Fitting:
    """`losses` and `additions` say, in words, how what comes back differs from what was saved."""

    def __init__(self) -> None:
        self.losses: list[str] = []
        self.additions: list[str] = []

    def fit(self, value: Any, model: Model | None, default: Any) -> Any:
        """Raises ValueError if the default must stand."""
        if model is None:
            return self._guess(value, default)
        if isinstance(value, Record):
            return self._record(value, model, default)
        if model == model_of(default) or default is None:
            return value
        if isinstance(default, np.ndarray):
            return _array(value, default)
        if isinstance(default, dict) and isinstance(value, dict):
            return self._dict(value, model[1] if model[0] == "dict" else {}, default)
        if hasattr(default, "_asdict") and hasattr(value, "_asdict"):
            return self._record(value._asdict(), model, default)
        sequences = list, tuple, deque, bytearray, np.ndarray
        if isinstance(default, sequences) and isinstance(value, sequences):
            return self._sequence(value, model, default)
        return _scalar(value, default)

    def _guess(self, value: Any, default: Any) -> Any:
        """With no model, a value that could be the program's own is taken to be."""
        if isinstance(default, Enum):
            return value if isinstance(value, type(default)) else type(default)(value)
        if isinstance(default, np.ndarray):
            return _array(value, default)
        if isinstance(default, dict) and isinstance(value, dict):
            new = {key: item for key, item in default.items() if key not in value}
            self.losses += [f"{key!r} was not saved, and gets its default" for key in new]
            return value | new
        if isinstance(value, tuple) and hasattr(default, "_make"):
            return default._make(value)
        if isinstance(default, deque) and isinstance(value, list):
            return deque(value, default.maxlen)
        if isinstance(default, bytearray) and isinstance(value, bytes):
            return bytearray(value)
        default = default.item() if isinstance(default, np.generic) else default
        if default is None or value is None or isinstance(default, type(value)):
            return value
        if isinstance(value, _NUMBERS) and isinstance(default, _NUMBERS):
            return value
        raise ValueError(f"it is now a {type(default).__name__}")

    def _part(self, name: str, value: Any, model: Model | None, default: Any) -> Any:
        try:
            return self.fit(value, model_of(value) if model is None else model, default)
        except (ValueError, TypeError, OverflowError) as error:
            self.losses.append(f"{name} was {value!r:.40}, but starts afresh: {error}")
            return default

    def _dict(self, value: dict[Any, Any], was: dict[str, Model], default: dict[Any, Any]) -> Any:
        """A key that the program had removed stays away, and one that it had added stays."""
        fitted = {}
        for key, item in value.items():
            if key in default:
                fitted[key] = self._part(repr(key), item, was.get(_key(key)), default[key])
            elif default and _key(key) in was:
                self.losses.append(f"{key!r} was {item!r:.40}, and is no longer a key")
            else:
                fitted[key] = item
        for key, item in default.items():
            if key not in value and _key(key) not in was:
                fitted[key] = item
                self.additions.append(f"{key!r} is new")
        return {key: fitted[key] for key in default} if fitted.keys() == default.keys() else fitted

    def _record(self, value: dict[str, Any], model: Model, default: Any) -> Any:
        if not hasattr(default, "_asdict"):
            raise ValueError("its named tuple has changed")
        was, fields = dict(model[1]) if model[0] == "record" else {}, default._asdict()
        self.losses += [f"{name} is no longer a field" for name in value if name not in fields]
        self.additions += [f"{name} is new" for name in fields if name not in value]
        return default._make(
            self._part(name, value[name], was.get(name), item) if name in value else item
            for name, item in fields.items()
        )

    def _sequence(self, value: Any, model: Model, default: Any) -> Any:
        """It follows the length that `setup` gives, unless the program had changed its length."""
        items = value.tolist() if isinstance(value, np.ndarray) else list(value)
        had, was = model[1:3] if len(model) == 4 and isinstance(model, list) else (len(items), [])
        defaults, wanted = list(default), len(default)
        if had == len(items) > wanted > 0:
            self.losses.append(f"{had - wanted} of its {had} items have no place now")
            items = items[-wanted:] if isinstance(default, deque) else items[:wanted]
        for n, item in enumerate(items[:wanted]):
            before = was[min(n, len(was) - 1)] if was and n < had else None
            items[n] = self._part(f"item {n}", item, before, defaults[n])
        if had < wanted and len(items) < wanted:
            if len(items) != had:
                raise ValueError(f"it had {len(items)} items, and now begins with {wanted}")
            self.additions.append(f"its last {wanted - had} items are new")
            items += defaults[had:]
        if not isinstance(default, deque):
            return getattr(default, "_make", type(default))(items)
        if default.maxlen is not None and len(items) > default.maxlen:
            self.losses.append(f"its oldest {len(items) - default.maxlen} items have no place now")
        return deque(items, default.maxlen)


def _array(value: Any, default: Any) -> Any:
    saved = np.asarray(value)
    if saved.shape != default.shape:
        raise ValueError(f"it had the shape {saved.shape}")
    with np.errstate(all="ignore"):
        fitted = saved.astype(default.dtype)
    if default.dtype.kind == "f" and saved.dtype.kind in "biuf":  # rounding is no loss
        is_whole = np.array_equal(np.isfinite(fitted), np.isfinite(saved))
    else:
        is_whole = saved.tolist() == fitted.tolist()
    if not is_whole:
        raise ValueError(f"its values do not fit {default.dtype}")
    return fitted


def _scalar(value: Any, default: Any) -> Any:
    """The same value in the new type."""
    kind, value = type(default), value.item() if isinstance(value, np.generic) else value
    if isinstance(default, np.generic):
        return _array(_scalar(value, default.item()), np.asarray(default))[()]
    if isinstance(default, Enum):
        return member(kind, value.name) if isinstance(value, Enum) else kind(value)
    if type(value) is kind:
        return value
    for family in _NUMBERS, (bytes, bytearray):
        if kind in family and isinstance(value, family) and kind(value) == value:
            return kind(value)
    raise ValueError(f"it is now a {kind.__name__}")


def put_back(owner: object, name: str, value: Any, is_replaced: bool) -> None:
    """A container is filled in place, since blocks may hold it, unless the program replaced it."""
    now = getattr(owner, name)
    if is_replaced and isinstance(now, MUTABLE):
        setattr(owner, name, now := copy.copy(now))
    if not isinstance(now, type(value)):
        setattr(owner, name, value)
    elif isinstance(now, np.ndarray) and (now.shape, now.dtype) == (value.shape, value.dtype):
        now[...] = value
    elif isinstance(now, list | bytearray):
        now[:] = value
    elif isinstance(now, deque) and now.maxlen == value.maxlen:
        now.clear()
        now.extend(value)
    elif isinstance(now, dict):
        now.clear()
        now.update(value)
    elif isinstance(now, set):
        now.clear()
        now |= value
    else:
        setattr(owner, name, value)
