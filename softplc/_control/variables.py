"""What a typed name stands for: a variable, a pin, or a place in memory."""

import re
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from softplc._control.feeds import Feeds
from softplc._control.showing import Shown, in_words, show
from softplc._language.block import is_a_float_pin, is_a_time_pin
from softplc._language.durations import T
from softplc._language.variables import Variable
from softplc._memory.spelling import parse_place
from softplc._memory.types import REAL
from softplc._runtime.plc import Plc

_DECIMAL = re.compile(r"[-+]?[0-9.]{1,40}(e[-+]?[0-9]{1,2})?")
_ENDS_IN_A_UNIT = re.compile(r"^[^x#]*[0-9. ](ms|s|m|min|h|d)\s*$|^\s*t(ime)?#", re.IGNORECASE)
_LONGEST_NAME = 200
UNKNOWN = "there is no variable "  # looking for a similar name takes too long for the scan thread
_FLAGS = {"1": True, "true": True, "on": True, "0": False, "false": False, "off": False}


class Row(NamedTuple):
    name: str
    value: Shown
    words: str
    reference: str
    units: str
    quality: str  # why it cannot be trusted
    forced: bool


class Variables:
    """The table of variables, for people: names and values as they type and read them."""

    def __init__(self, plc: Plc) -> None:
        self._memory, self._table = plc.memory, plc.variables
        self.feeds = Feeds(plc)

    def find(self, name: str) -> Variable:
        """``Tank.low.PT``, ``400001``, ``400001.3``, or with a type ``%R1:DINT:low-first``."""
        if len(name) > _LONGEST_NAME:
            raise ValueError(f"a name has {_LONGEST_NAME} characters at most")
        name = name.strip()
        if not name[:1].isalpha():
            place = parse_place(name)
            place.check(self._memory)
            return Variable(name, place)
        if found := self._table.find(name):
            return found
        raise ValueError(UNKNOWN + name)

    def rows_of(
        self, path: str, start: int, limit: int, is_forced: Callable[[Variable], bool]
    ) -> list[Row]:
        rows = []
        for name in self._table.names_of(path)[start : start + limit]:
            variable = self._table.entry(path, name)
            value, marks = self.read(variable), (self.quality(variable), is_forced(variable))
            label = variable.reference, variable.units
            rows.append(Row(name, show(value), in_words(value), *label, *marks))
        return rows

    def read(self, variable: Variable) -> Any:
        return self.rounded(variable, variable.read(self._memory))

    def rounded(self, variable: Variable, value: Any) -> Any:
        """A REAL holds 0.10000000149 for 0.1. People want the shortest number for it."""
        place, channel = variable.place, variable.channel
        is_real = place.type is REAL if place else channel and channel.is_single
        return float(str(np.float32(value))) if is_real and abs(value) < 1e38 else value

    def quality(self, variable: Variable) -> str:
        """Why it cannot be trusted, or nothing."""
        if variable.channel:
            return variable.channel.quality()
        return self.feeds.of_place(variable.place) if variable.place else ""

    def parse(self, variable: Variable, text: str) -> Any:
        now = self.read(variable)
        if variable.channel and variable.channel.is_untyped and type(now) is int:
            for kind in 0, 0.0:
                with suppress(ValueError):
                    return parse_like(kind, text, variable.name)
            return text
        owner, pin = variable.owner, variable.attribute
        if is_a_time_pin(owner, pin) and _ENDS_IN_A_UNIT.search(text):
            text = str(T(text))
        if type(now) is int and is_a_float_pin(owner, pin):
            with suppress(ValueError):  # a whole number stays one, as the program has it
                return parse_like(now, text, variable.name)
            now = 0.0
        return parse_like(now, text, variable.name)


def parse_like(now: object, text: str, name: str) -> Any:
    """A value of the kind that a variable holds now."""
    typed = text.strip().lower()
    try:
        if isinstance(now, Enum):
            wanted = f"one of {', '.join(type(now).__members__)}"
            named = {key.lower(): each for key, each in type(now).__members__.items()}
            return named[typed] if typed in named else type(now)(_whole(typed))
        if isinstance(now, bool | np.bool_):
            wanted = "true or false"
            return _FLAGS[typed]
        if isinstance(now, int | np.integer):
            wanted = "a whole number"
            return _whole(typed)
        if isinstance(now, float | np.floating):
            wanted = "a number"
            return float(typed if _DECIMAL.fullmatch(typed) else _whole(typed))
    except (KeyError, ValueError, OverflowError):
        raise ValueError(f"{name} takes {wanted}, not {text[:40]!r}") from None
    if not isinstance(now, str):
        raise ValueError(f"{name} holds no number, flag or text, so it cannot be set")
    return text


def _whole(typed: str) -> int:
    typed = typed.replace("16#", "0x")
    return int(typed, 0) if typed.lstrip("+-").startswith(("0x", "0b")) else int(typed)
