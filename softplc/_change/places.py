"""What an online change does to memory: located variables that move, and values that it edits."""

from collections.abc import Iterator
from typing import Any

from softplc._change.generation import Generation
from softplc._language.located import located_in
from softplc._memory.references import Reference, Table
from softplc._memory.shadow import Cells, swap_cells
from softplc._memory.tables import Memory, hold_forces
from softplc._state.carrying import Outcome


class Places:
    """`paths` lead from each owner of `old` to its successor in `new`."""

    def __init__(
        self, old: Generation, new: Generation, paths: dict[str, str], memory: Memory
    ) -> None:
        self._old, self._new, self._paths, self._memory = old, new, paths, memory
        self._cells = self._edited_cells()  # after `carry_out`, what they held before
        self.edited = frozenset(self._cells)

    def outcomes(self) -> Iterator[Outcome]:
        left, known, told = set(self._cells), set(), set()
        moved = {name: to.reference for name, _, to in self._moved()}
        for name, at, to in self._located_pairs():
            known.add(name)
            if to is None:
                yield Outcome("dropped", name)
            elif str(at.type) != str(to.type) or left.isdisjoint(cell[:2] for cell in to.cells):
                told.add(name)
                is_same = name in moved or (at.cells, str(at.type)) == (to.cells, str(to.type))
                detail = f"it is now a {to.type} at {to.reference}" * (name in moved or not is_same)
                if not is_same and left.isdisjoint(cell[:2] for cell in to.cells):
                    detail += ", and has what lies there"
                yield Outcome("kept" if is_same else "reset", name, detail)
        for variable in self._new.table.located():
            cells = {cell[:2] for cell in variable.place.cells} if variable.place else set()
            if variable.name not in known:
                yield Outcome("added", variable.name)
            elif cells & self.edited and variable.name not in told:
                yield Outcome("set", variable.name, "setup() gives it another value")
            left -= cells
        for table, address in sorted(left):
            yield Outcome(
                "set", str(Reference(Table(table), address)), f"to {self._cells[table, address]}"
            )

    def moves(self) -> dict[tuple[int, int], tuple[int, int]]:
        """From table and address to table and address."""
        pairs = (zip(at.cells, to.cells, strict=True) for _, at, to in self._moved())
        return {a[:2]: b[:2] for each in pairs for a, b in each}

    def dropped_cells(self) -> set[tuple[int, int]]:
        """Of the located variables that are gone."""
        old, new = (
            {cell[:2] for each in g.table.located() if each.place for cell in each.place.cells}
            for g in (self._old, self._new)
        )
        return old - new

    def carry_out(self) -> set[tuple[int, int]]:
        """Returns the cells that it may have written."""
        memory = self._memory
        moves = [(at, to, at.read(memory)) for _, at, to in self._moved()]
        vacated = self.dropped_cells() if moves else set()
        for at, to, value in moves:
            for table, address, mask in at.cells:
                if (table, address) in vacated:
                    memory._cells[table][address] &= ~mask
            to.write(memory, value)
        self._cells = swap_cells(memory, self._cells)
        hold_forces(memory)
        return {*self._cells, *(cell[:2] for at, to, _ in moves for cell in (*at.cells, *to.cells))}

    def reverse(self, paths: dict[str, str]) -> None:
        self._old, self._new, self._paths = self._new, self._old, paths

    def _located_pairs(self) -> Iterator[tuple[str, Any, Any]]:
        for path, owner in self._old.owners.items():
            theirs = located_in(self._new.owners[self._paths[path]]) if path in self._paths else {}
            for name, mine in located_in(owner).items():
                yield (
                    f"{self._paths.get(path, path)}.{name}",
                    mine.place,
                    theirs[name].place if name in theirs else None,
                )

    def _moved(self) -> list[tuple[str, Any, Any]]:
        """To a place that no variable had. Elsewhere, a value would replace another's."""
        taken = {cell for _, place, _ in self._located_pairs() for cell in place.cells}
        return [
            (name, at, to)
            for name, at, to in self._located_pairs()
            if to and str(at.type) == str(to.type)
            if taken.isdisjoint(to.cells) or _is_turned(at, to)
        ]

    def _edited_cells(self) -> Cells:
        """A number changes as a whole, and one that has only moved does not change."""
        before, after = dict(self._old.origin.cells), self._new.origin.cells
        for _, at, to in self._moved():
            before |= {
                b[:2]: before[a[:2]]
                for a, b in zip(at.cells, to.cells, strict=True)
                if a[:2] in before
            }
        edited = {cell: value for cell, value in after.items() if before.get(cell) != value}
        for _, at, to in self._located_pairs():  # the same bits would be another number
            if to and at.cells[0] == to.cells[0] and str(at.type) != str(to.type):
                is_garbled = at.read(self._memory) != to.read(self._memory)
                edited |= {cell[:2]: after.get(cell[:2], 0) for cell in to.cells if is_garbled}
        for variable in self._new.table.located() if edited else ():
            cells = [cell[:2] for cell in variable.place.cells] if variable.place else []
            if any(cell in edited for cell in cells):
                edited |= {cell: after.get(cell, 0) for cell in cells}
        return edited


def _is_turned(at: Any, to: Any) -> bool:
    """Only its word order has changed."""
    return set(at.cells) == set(to.cells) and at.is_low_first != to.is_low_first
