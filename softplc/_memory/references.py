"""References as people type them: ``400001``, ``40001``, ``4:00001``, ``%R1``."""

import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple


class Table(IntEnum):
    """The tables. In lower case, each name is the `Memory` attribute that holds it."""

    COILS = 0
    DISCRETE_INPUTS = 1
    MARKERS = 2
    TEMPORARIES = 3
    INPUT_REGISTERS = 4
    HOLDING = 5
    ANALOG_OUTPUTS = 6
    EXTENDED = 7

    @property
    def holds_bits(self) -> bool:
        return self < Table.INPUT_REGISTERS


RECORDS_PER_FILE = 10_000

# The first prefix listed for a table is the one that messages use.
_PREFIXES = {
    "0": Table.COILS,
    "1": Table.DISCRETE_INPUTS,
    "3": Table.INPUT_REGISTERS,
    "4": Table.HOLDING,
    "6": Table.EXTENDED,
    "%Q": Table.COILS,
    "%I": Table.DISCRETE_INPUTS,
    "%AI": Table.INPUT_REGISTERS,
    "%R": Table.HOLDING,
    "%M": Table.MARKERS,
    "%T": Table.TEMPORARIES,
    "%AQ": Table.ANALOG_OUTPUTS,
}
_FORMS = re.compile(r"(%[A-Z]+)([0-9]{1,6})|([0-9])[:X]([0-9]{1,5})|([0-9])([0-9]{4,5})")


class Reference(NamedTuple):
    """One entry of one table. `address` counts from 0, as on the wire."""

    table: Table
    address: int

    def __str__(self) -> str:
        prefix = next(prefix for prefix, table in _PREFIXES.items() if table is self.table)
        number = self.address + (self.table is not Table.EXTENDED)
        return f"{prefix}{number}" if prefix.startswith("%") else f"{prefix}{number:05}"

    def plus(self, offset: int) -> "Reference":
        return Reference(self.table, self.address + offset)


@lru_cache(maxsize=4096)
def parse_reference(text: str) -> Reference:
    if not isinstance(text, str):
        raise TypeError(f'a reference is text, such as "400001", not {text!r}')
    match = _FORMS.fullmatch("".join(text.upper().split()))
    if not match:
        raise ValueError(
            f"{text[:40]!r} is not a reference; write it as 400001, 40001, 4:00001 or %R1"
        )
    prefix, digits = filter(None, match.groups())
    if prefix not in _PREFIXES:
        raise ValueError(f"{text!r} names no table; references start with {', '.join(_PREFIXES)}")
    table = _PREFIXES[prefix]
    if table is Table.EXTENDED:
        return Reference(table, int(digits))
    if not 1 <= int(digits) <= 65_536:
        raise ValueError(
            f"{text!r} is out of range: references count from 1, "
            f"{Reference(table, 0)} to {Reference(table, 65_535)}"
        )
    return Reference(table, int(digits) - 1)


def parse_range(text: str) -> tuple[Reference, int]:
    """The first reference and the length of ``400001-400010``. One reference is a range too."""
    start, *rest = re.split(r"-|\.\.|\N{EN DASH}", text, maxsplit=1)
    first = parse_reference(start)
    last = parse_reference(rest[0]) if rest else first
    if last.table is not first.table or last.address < first.address:
        raise ValueError(f"{text!r} is not a range: it must run upwards within one table")
    return first, last.address - first.address + 1
