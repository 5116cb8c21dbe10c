"""What is saved when a stopped PLC is changed: the edit, but not what the safe stop has left."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from softplc._memory.references import Reference, Table
from softplc._retention.rows import Apart
from softplc._state.addresses import Address, text_of
from softplc._state.frozen import Frozen
from softplc._state.plan import Succession

Register = tuple[int, int]  # a table and an address in it, also for a coil


class Edit(NamedTuple):
    succession: Succession
    carry_value: Callable[[Address, Frozen], Any]  # that an old variable had before the stop
    variables: Collection[str]  # that it sets or adds
    moves: dict[Register, Register]
    entries: Collection[Register]  # that it sets

    def has_given(self, address: Address) -> bool:
        """Its value, or its block or program."""
        return any(text_of(address[:n]) in self.variables for n in range(1, len(address) + 1))

    def carry(self, apart: Apart) -> Apart:
        found = {(at.table.value, at.address): values for at, values in apart.items()}
        found |= {to: found[at] for at, to in self.moves.items() if at in found}
        return {
            Reference(Table(table), address): values
            for (table, address), values in found.items()
            if (table, address) not in self.entries
        }
