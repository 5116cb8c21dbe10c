"""References as people type them: ``400001``, ``40001``, ``4:00001``, ``%R1``."""

import operator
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
# 0x00010, with five digits, is too long for an address, and is still coil 10.
_HEXADECIMAL = re.compile(r"(?:0X|16#)([0-9A-F]{1,4})|([0-9A-F]{1,4})H")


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
    typed = "".join(text.upper().split())
    if hexadecimal := _HEXADECIMAL.fullmatch(typed):
        raise ValueError(
            f"{text!r} looks like an address in hexadecimal, which names no table; write "
            f"wire(holding=0x{hexadecimal[1] or hexadecimal[2]}), or a reference such as 000010"
        )
    match = _FORMS.fullmatch(typed)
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


def wire(
    *,
    coils: int | None = None,
    discrete_inputs: int | None = None,
    input_registers: int | None = None,
    holding: int | None = None,
) -> str:
    """The reference of an address that counts from 0: ``wire(holding=0x10)`` is ``"400017"``."""
    tables = Table.COILS, Table.DISCRETE_INPUTS, Table.INPUT_REGISTERS, Table.HOLDING
    addresses = coils, discrete_inputs, input_registers, holding
    given = [
        Reference(table, operator.index(address))
        for table, address in zip(tables, addresses, strict=True)
        if address is not None
    ]
    if len(given) != 1:
        raise TypeError("wire() takes one table with its address, as in wire(holding=16)")
    if not 0 <= given[0].address <= 0xFFFF:
        raise ValueError(f"an address on the wire is 0 to 65535, not {given[0].address}")
    return str(given[0])
