"""The definition tables that go in MsgOut, so that nobody packs words by hand.

`start` is the first item in the slave, and `into` or `source` the first in our own memory. Both
count from 1, as the manual's do: 1 is wire address 0. A reference such as ``"400011"`` works too.
"""

import operator

import numpy as np

from softplc._memory.references import Table, parse_reference
from softplc._memory.tables import Words
from softplc._memory.types import line_bytes
from softplc._protocols.modbus.requests import LARGEST_COUNT, READS, WRITES

SUB_FUNCTIONS = (0, 1, 2, 3, 4, 10, 11, 12, 13, 16, 17, 18)

_TABLE_WORDS = 9


def read_coils(unit: int, start: int | str, count: int, into: int | str) -> Words:
    """Function 1, into our coils."""
    return _transfer(1, unit, start, count, into)


def read_discrete_inputs(unit: int, start: int | str, count: int, into: int | str) -> Words:
    """Function 2, into our coils."""
    return _transfer(2, unit, start, count, into)


def read_holding(unit: int, start: int | str, count: int, into: int | str) -> Words:
    """Function 3, into our holding registers."""
    return _transfer(3, unit, start, count, into)


def read_input_registers(unit: int, start: int | str, count: int, into: int | str) -> Words:
    """Function 4, into our holding registers."""
    return _transfer(4, unit, start, count, into)


def write_coil(unit: int, start: int | str, source: int | str) -> Words:
    """Function 5."""
    return _transfer(5, unit, start, 1, source)


def write_register(unit: int, start: int | str, source: int | str) -> Words:
    """Function 6."""
    return _transfer(6, unit, start, 1, source)


def write_coils(unit: int, start: int | str, count: int, source: int | str) -> Words:
    """Function 15."""
    return _transfer(15, unit, start, count, source)


def write_holding(unit: int, start: int | str, count: int, source: int | str) -> Words:
    """Function 16."""
    return _transfer(16, unit, start, count, source)


def diagnostics(unit: int, sub_function: int, into: int | str, data: int = 0) -> Words:
    """Function 8. The word that comes back lands in one holding register."""
    if sub_function not in SUB_FUNCTIONS:
        raise ValueError(f"sub_function is one of {SUB_FUNCTIONS}, not {sub_function}")
    unit, data = _within("unit", unit, 1, 255), _within("data", data, 0, 0xFFFF)
    return _table(8, sub_function, unit, data, _area("into", into, Table.HOLDING))


def read_file(unit: int, file: int, record: int, count: int, into: int | str) -> Words:
    """Function 20. Records count from 0, and MsgLen is 6."""
    return _file(20, unit, file, record, count, _area("into", into, Table.HOLDING))


def write_file(unit: int, file: int, record: int, count: int, source: int | str) -> Words:
    """Function 21. Records count from 0, and MsgLen is 6."""
    return _file(21, unit, file, record, count, _area("source", source, Table.HOLDING))


def terminated_by(end: str | bytes, start: str | bytes = "") -> Words:
    """The table for terminated input: 1 or 2 terminator characters, and 0 to 2 start characters."""
    first, last = line_bytes(start), line_bytes(end)
    _within("the length of start", len(first), 0, 2)
    _within("the length of end", len(last), 1, 2)
    pairs = (int.from_bytes(text.ljust(2, b"\0")) for text in (first, last))
    return _table(len(first) << 8 | len(last), *pairs)


def _transfer(function: int, unit: int, start: int | str, count: int, local: int | str) -> Words:
    remote = (READS | WRITES)[function]
    reading = function in READS
    if reading and unit == 0:
        raise ValueError(
            "unit must be from 1 to 255, since a broadcast cannot be read. For a Modbus TCP device "
            "that answers only as unit 0, make the table for unit 255 and then set table[2] = 0"
        )
    return _table(
        function,
        _within("count", count, 1, LARGEST_COUNT[function]),
        _within("unit", unit, 0, 255),
        _area("start", start, remote),
        _area("into" if reading else "source", local, local_table(function)),
    )


def local_table(function: int) -> Table:
    return Table.COILS if function in (1, 2, 5, 15) else Table.HOLDING


def _file(function: int, unit: int, file: int, record: int, count: int, local: int) -> Words:
    return _table(
        function,
        _within("count", count, 1, LARGEST_COUNT[function]),
        _within("unit", unit, 1, 255),
        _within("record", record, 0, 9999),
        local,
        _within("file", file, 1, 0xFFFF),
    )


def _area(name: str, given: int | str, table: Table) -> int:
    if isinstance(given, str):
        reference = parse_reference(given)
        if reference.table is not table:
            raise ValueError(f"{name} must be in {table.name.lower()}, but {given} is not")
        given = reference.address + 1
    return _within(f"{name}, which counts from 1,", given, 1, 0xFFFF)


def _within(name: str, value: int, lowest: int, highest: int) -> int:
    if not lowest <= operator.index(value) <= highest:
        raise ValueError(f"{name} must be from {lowest} to {highest}, not {value}")
    return value


def _table(*words: int) -> Words:
    return np.array(words + (0,) * (_TABLE_WORDS - len(words)), np.uint16)
