"""A place as text: ``400001``, ``400001.3``, or with a type ``%R1:DINT:low-first``."""

import re
from typing import Any

from softplc._memory.tables import Place
from softplc._memory.types import (
    BOOL,
    DINT,
    HALF,
    INT,
    LINT,
    LREAL,
    REAL,
    SINT,
    STRING,
    UDINT,
    UINT,
    ULINT,
    USINT,
    WORD,
)

_KINDS = BOOL, WORD, SINT, USINT, INT, UINT, DINT, UDINT, LINT, ULINT, HALF, REAL, LREAL
_TYPES = {str(kind): kind for kind in _KINDS}
_TYPED = re.compile(r"(.*?):([A-Z]+)(?:\(([0-9]{1,3})\))?(:LOW-FIRST)?")


def parse_place(name: str) -> Place[Any]:
    typed = _TYPED.fullmatch("".join(name.upper().split()))
    if not typed:
        word, dot, bit = name.rpartition(".")
        if dot and bit.isdecimal():
            return Place(word, None, "high-first", int(bit))
        return Place(name, None, "high-first")
    reference, kind, length, is_low_first = typed.groups()
    if kind == "STRING" and length:
        return Place(reference, STRING(int(length)), "high-first")
    if kind not in _TYPES:
        raise ValueError(f"{kind} is not a type; use {', '.join(_TYPES)} or STRING(20)")
    return Place(reference, _TYPES[kind], "low-first" if is_low_first else "high-first")


def spell_place(place: Place[Any]) -> str:
    """Two places hold the same value in the same bits if, and only if, they are spelt alike."""
    if place.type is BOOL:
        return place.reference
    text = f"{place.reference}:{place.type}"
    return f"{text}:low-first" if place.is_low_first and place.type.size > 1 else text
