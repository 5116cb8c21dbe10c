"""What a typed name stands for: a variable, a pin, or a place in memory."""

import math
import re
from typing import Any, NamedTuple

from softplc._control.showing import Shown, in_words, show
from softplc._memory.tables import Place
from softplc._memory.types import BOOL, DINT, INT, LREAL, REAL, STRING, UDINT, UINT, WORD
from softplc._runtime.block import Block
from softplc._runtime.located import located_in
from softplc._runtime.names import blocks_within, member_names
from softplc._runtime.plc import Plc
from softplc._runtime.program import Logic
from softplc._spelling import suggest

_TYPES = {str(kind): kind for kind in (BOOL, WORD, INT, UINT, DINT, UDINT, REAL, LREAL)}
_TYPED = re.compile(r"(?i)(.*?):\s*([a-z]+)\s*(?:\(([0-9]{1,3})\))?\s*(:\s*low-first)?")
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
        name = name.strip()
        if not name[:1].isalpha():
            place = _place_of(name)
            place.check(self._memory)
            return Variable(name, place)
        path, _, attribute = name.rpartition(".")
        if name in self.owners:
            raise ValueError(f"add one of its variables: {', '.join(self.names_of(name))}")
        if path not in self.owners:
            near = suggest(path, list(self.owners)[:50]) if path else self._owner_of(attribute)
            raise ValueError(f"{name} is no variable or reference; {near}")
        if attribute not in (names := self.names_of(path)):
            raise ValueError(
                f"{path} has no variable {attribute}; {suggest(attribute, names[:50])}"
            )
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
            value = getattr(owner, name)
            where = str(places[name].first) if name in places else ""
            rows.append((name, show(value), in_words(value), where))
        return rows

    def read(self, variable: Variable) -> Any:
        if variable.place:
            return variable.place.read(self._memory)
        return getattr(variable.owner, variable.attribute)

    def parse(self, variable: Variable, text: str) -> Any:
        """A value of the kind that the variable holds now."""
        now, typed = self.read(variable), text.strip().lower()
        kind = type(show(now)) if isinstance(now, str) or hasattr(now, "__float__") else None
        if isinstance(now, str):
            return text
        if kind is bool:
            if typed not in _FLAGS:
                raise ValueError(f"{variable.name} takes true or false, not {text!r}")
            return _FLAGS[typed]
        if kind is None or hasattr(now, "__len__"):
            raise ValueError(f"{variable.name} holds no number, flag or text, so it cannot be set")
        try:
            if isinstance(now, float):
                number = float(typed)
                return number if math.isfinite(number) else int(typed)
            return int(typed[3:], 16) if typed.startswith("16#") else _whole(typed)
        except ValueError:
            wanted = "a number" if isinstance(now, float) else "a whole number"
            raise ValueError(f"{variable.name} takes {wanted}, not {text!r}") from None

    def write(self, variable: Variable, value: Any) -> None:
        if variable.place:
            variable.place.write(self._memory, value)
        elif isinstance(getattr(type(variable.owner), variable.attribute, None), property):
            raise ValueError(f"{variable.name} is worked out by its block, and cannot be set")
        else:
            setattr(variable.owner, variable.attribute, value)

    def _owner_of(self, attribute: str) -> str:
        programs = [path for path in self.owners if "." not in path]
        return suggest(
            attribute, [f"{p}.{name}" for p in programs for name in self.names_of(p)][:50]
        )


def _whole(typed: str) -> int:
    return int(typed, 0) if typed.startswith(("0x", "0b")) else int(typed)


def _holds_blocks(value: object) -> bool:
    if isinstance(value, list | tuple | dict) and value:
        value = next(iter(value.values() if isinstance(value, dict) else value))
    return isinstance(value, Block)


def _place_of(name: str) -> Place[Any]:
    typed = _TYPED.fullmatch(name)
    if not typed:
        return Place(name, None, "high-first")
    reference, kind, length, is_low_first = typed.groups()
    if kind.upper() == "STRING" and length:
        return Place(reference, STRING(int(length)), "high-first")
    if kind.upper() not in _TYPES:
        raise ValueError(f"{kind} is not a type; {suggest(kind, [*_TYPES, 'STRING(20)'])}")
    return Place(reference, _TYPES[kind.upper()], "low-first" if is_low_first else "high-first")
