"""What a typed name stands for: a variable, a pin, or a place in memory."""

import re
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from softplc._control.showing import Shown, in_words, show
from softplc._language.block import Block
from softplc._language.located import located_in
from softplc._language.names import blocks_within, member_names
from softplc._language.program import Logic
from softplc._memory.tables import Place
from softplc._memory.types import BOOL, DINT, INT, LREAL, REAL, STRING, UDINT, UINT, WORD
from softplc._runtime.plc import Plc

_TYPES = {str(kind): kind for kind in (BOOL, WORD, INT, UINT, DINT, UDINT, REAL, LREAL)}
_TYPED = re.compile(r"(.*?):([A-Z]+)(?:\(([0-9]{1,3})\))?(:LOW-FIRST)?")
_DECIMAL = re.compile(r"[-+]?[0-9.]{1,40}(e[-+]?[0-9]{1,2})?")
_LONGEST_NAME = 200
UNKNOWN = "there is no variable "  # looking for a similar name takes too long for the scan thread
_FLAGS = {"1": True, "true": True, "on": True, "0": False, "false": False, "off": False}


class Variable(NamedTuple):
    """It lies at a `place`, or else is the attribute of an `owner`."""

    name: str
    place: Place[Any] | None
    owner: Logic | None = None
    attribute: str = ""


class Variables:
    def __init__(self, plc: Plc) -> None:
        self._memory = plc.memory
        self.owners: dict[str, Logic] = {}
        for name, program in plc.programs.items():
            self.owners[name] = program
            self.owners |= {
                path: block for path, block in blocks_within(program, name) if "._" not in path
            }

    def find(self, name: str) -> Variable:
        """``Tank.level``, ``Tank.low.PT``, ``400001``, or with a type ``%R1:DINT:low-first``."""
        if len(name) > _LONGEST_NAME:
            raise ValueError(f"a name has {_LONGEST_NAME} characters at most")
        name = name.strip()
        if not name[:1].isalpha():
            place = _place_of(name)
            place.check(self._memory)
            return Variable(name, place)
        path, _, attribute = name.rpartition(".")
        if path not in self.owners or attribute not in self.names_of(path):
            raise ValueError(UNKNOWN + name)
        owner = self.owners[path]
        return Variable(name, located_in(owner).get(attribute), owner, attribute)

    def names_of(self, path: str) -> list[str]:
        """Blocks are left out, since each is an owner itself."""
        owner = self.owners[path]
        own = getattr(owner, "__dict__", {})
        return [name for name in member_names(owner) if not _holds_blocks(own.get(name))]

    def rows_of(self, path: str, start: int, limit: int) -> list[tuple[str, Shown, str, str]]:
        """For each variable: its name, its value, the value in words, and its reference."""
        owner, rows = self.owners[path], []
        places = located_in(owner)
        for name in self.names_of(path)[start : start + limit]:
            value = self.read(Variable(name, places.get(name), owner, name))
            where = str(places[name].first) if name in places else ""
            rows.append((name, show(value), in_words(value), where))
        return rows

    def read(self, variable: Variable) -> Any:
        if variable.place is None:
            return getattr(variable.owner, variable.attribute)
        value = variable.place.read(self._memory)
        # A REAL holds 0.10000000149 for 0.1. People want the shortest number that it stands for.
        return float(str(np.float32(value))) if variable.place.type is REAL else value

    def parse(self, variable: Variable, text: str) -> Any:
        """A value of the kind that the variable holds now."""
        now, typed = self.read(variable), text.strip().lower()
        try:
            if isinstance(now, Enum):
                wanted = f"one of {', '.join(type(now).__members__)}"
                named = {name.lower(): each for name, each in type(now).__members__.items()}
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
            raise ValueError(f"{variable.name} takes {wanted}, not {text[:40]!r}") from None
        if not isinstance(now, str):
            raise ValueError(f"{variable.name} holds no number, flag or text, so it cannot be set")
        return text

    def write(self, variable: Variable, value: Any) -> None:
        if variable.place:
            variable.place.write(self._memory, value)
        elif isinstance(getattr(type(variable.owner), variable.attribute, None), property):
            raise ValueError(f"{variable.name} is worked out by its block, and cannot be set")
        elif isinstance(variable.owner, Block) and variable.owner._is_fixed:
            raise ValueError(f"{variable.name} is fixed when the program is set up")
        else:
            setattr(variable.owner, variable.attribute, value)


def _whole(typed: str) -> int:
    typed = typed.replace("16#", "0x")
    return int(typed, 0) if typed.startswith(("0x", "0b")) else int(typed)


def _holds_blocks(value: object) -> bool:
    if isinstance(value, list | tuple | dict) and value:
        value = next(iter(value.values() if isinstance(value, dict) else value))
    return isinstance(value, Block)


def _place_of(name: str) -> Place[Any]:
    typed = _TYPED.fullmatch("".join(name.upper().split()))
    if not typed:
        return Place(name, None, "high-first")
    reference, kind, length, is_low_first = typed.groups()
    if kind == "STRING" and length:
        return Place(reference, STRING(int(length)), "high-first")
    if kind not in _TYPES:
        raise ValueError(f"{kind} is not a type; use {', '.join(_TYPES)} or STRING(20)")
    return Place(reference, _TYPES[kind], "low-first" if is_low_first else "high-first")
