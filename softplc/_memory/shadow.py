"""Finding quickly what has changed in the PLC's memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from softplc._memory.tables import Cell, Memory

Cells = dict[tuple[int, int], int]  # values, by table and address
Changes = list[tuple[int, list[int], list[int]]]  # the table, addresses and values


class Shadow:
    """A copy of memory, which begins as zeros. A table that stays so takes no room."""

    def __init__(self, memory: Memory) -> None:
        self._arrays = memory._arrays
        self._copies: list[bytes | bytearray] = [bytes(each.nbytes) for each in self._arrays]

    def catch_up(self) -> Changes:
        changes = []
        for table, array in enumerate(self._arrays):
            if not self._copies[table].startswith(array.data):
                copy = self._own(table)
                addresses = (copy != array).nonzero()[0]
                copy[addresses] = values = array[addresses]
                changes.append((table, addresses.tolist(), values.tolist()))
        return changes

    def contents(self) -> Changes:
        """All that is not 0."""
        copies = (
            (n, self._own(n)) for n, each in enumerate(self._copies) if type(each) is bytearray
        )
        return [(n, (at := copy.nonzero()[0]).tolist(), copy[at].tolist()) for n, copy in copies]

    def put_back(self) -> None:
        for table, array in enumerate(self._arrays):
            if not self._copies[table].startswith(array.data):
                array[:] = np.frombuffer(self._copies[table], array.dtype)

    def _own(self, table: int) -> Any:
        if type(self._copies[table]) is bytes:
            self._copies[table] = bytearray(self._copies[table])
        return np.frombuffer(self._copies[table], self._arrays[table].dtype)


def apply(memory: Memory, changes: Changes) -> None:
    for table, addresses, values in changes:
        memory._arrays[table][list(addresses)] = values


def put_cells(memory: Memory, cells: Cells) -> None:
    for (table, address), value in cells.items():
        memory._arrays[table][address] = value


def swap_cells(memory: Memory, cells: Cells) -> Cells:
    """Returns what they held."""
    before = {(table, address): int(memory._arrays[table][address]) for table, address in cells}
    put_cells(memory, cells)
    return before


class _NoForces(dict[Cell, int]):
    """It is true, so that every write takes the way on which it is noted."""

    def __bool__(self) -> bool:
        return True


@contextmanager
def noting(memory: Memory, cells: Cells) -> Iterator[None]:
    """Add to `cells` what is written meanwhile, even with the value that it had."""
    shadow, before = Shadow(memory), (memory._forces, memory._written)
    shadow.catch_up()
    written: set[Cell] = set()
    memory._forces, memory._written = _NoForces(), written
    try:
        yield
    finally:
        memory._forces, memory._written = before
        places = [(table, at) for table, addresses, _ in shadow.catch_up() for at in addresses]
        for table, at in *places, *(cell[:2] for cell in written):
            cells[table, at] = int(memory._arrays[table][at])
