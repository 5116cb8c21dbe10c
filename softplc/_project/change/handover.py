"""What becomes of each variable and connection, from one generation to another."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from softplc._language.located import located_in
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Memory, hold_forces
from softplc._project.change.generation import Generation
from softplc._project.change.unconnected import unconnected
from softplc._runtime.connection import Connection
from softplc._runtime.state.carrying import Outcome, carry, foresee
from softplc._runtime.state.freezing import Freezer
from softplc._runtime.state.matching import match_paths
from softplc._runtime.state.origin import Values
from softplc._runtime.state.owners import put
from softplc._runtime.state.shadow import Cells, put_cells
from softplc._runtime.state.thawing import Thawer


class FrozenState(NamedTuple):
    values: Values
    originals: list[Any]


def state_of(generation: Generation, memory: Memory) -> FrozenState:
    freezer = Freezer(memory, generation.owners, with_ids=True)
    values = {path: freezer.all_of(owner) for path, owner in generation.owners.items()}
    return FrozenState(values, freezer.originals)


class Handover:
    """From `old` to `new`. After `carry_out`, `reverse` gives the one that goes back."""

    def __init__(self, old: Generation, new: Generation, memory: Memory) -> None:
        self._old, self._new, self._memory = old, new, memory
        self._paths = match_paths(old.origin, new.origin, old.programs, new.programs)
        self._successors = {path: new.owners[to] for path, to in self._paths.items()}
        self._kept: dict[Connection, list[Any]] = {}  # with the blocks that each is to serve
        self.beginning = list(new.connections)
        self._match_connections()
        self.retiring = [each for each in old.connections if each not in self._kept]
        self._cells = self._edited_cells()
        self._pins = {
            (path, pin): getattr(new.owners[path], pin) for path, pin in unconnected(old, new)
        }

    def outcomes(self) -> list[Outcome]:
        found = foresee(self._old.origin, self._new.origin, self._paths, self._new.owners)
        pins = {".".join(each) for each in self._pins}
        found = (
            Outcome("reset", each.name, "the program no longer sets it")
            if each.name in pins and each.verdict == "kept"
            else each
            for each in found
        )
        return [*found, *self._of_memory(), *self._of_connections()]

    def dropped_cells(self) -> set[tuple[int, int]]:
        """Of the located variables that are gone."""
        old, new = (
            {cell[:2] for each in g.table.located() if each.place for cell in each.place.cells}
            for g in (self._old, self._new)
        )
        return old - new

    def carry_out(self, state: FrozenState) -> list[Outcome]:
        """Returns what could not be kept after all."""
        old, new, memory = self._old, self._new, self._memory
        thawer = Thawer(memory, self._successors, state.originals)
        lost = carry(state.values, old.origin, new.origin, self._paths, new.owners, thawer)
        while self._pins:
            (path, pin), value = self._pins.popitem()
            put(new.owners[path], pin, value)
        moves = [(at, to, at.read(memory)) for _, at, to in self._moved()]
        vacated = self.dropped_cells() if moves else set()
        for at, to, value in moves:
            for table, address, mask in at.cells:
                if (table, address) in vacated:
                    memory._cells[table][address] &= ~mask
            to.write(memory, value)
        before = {cell: int(memory._arrays[cell[0]][cell[1]]) for cell in self._cells}
        put_cells(memory, self._cells)
        self._cells = before
        hold_forces(memory)
        served = {each: each.blocks for each in self._kept}
        for connection, blocks in self._kept.items():
            connection.serve(blocks, thawer.counterpart)
        new.connections[:] = [*self._kept, *self.beginning]
        new.install()
        for each in self.beginning:
            each.switch_on(self.retiring)
        for each in self.retiring:
            each.stand_by()
        self._kept = served
        return lost

    def call_off(self) -> None:
        for each in self.beginning:
            each.switch_off()
        for each in self.retiring:
            each.release_outputs()

    def reverse(self) -> None:
        self._old, self._new = self._new, self._old
        self._paths = {to: path for path, to in self._paths.items()}
        self._successors = {path: self._new.owners[to] for path, to in self._paths.items()}
        self.beginning, self.retiring = self.retiring, self.beginning

    def _match_connections(self) -> None:
        def path_of(generation: Generation) -> dict[int, str]:
            return {id(owner): path for path, owner in generation.owners.items()}

        old_paths, new_paths = path_of(self._old), path_of(self._new)
        by_path: dict[str | None, list[Connection]] = {}
        for each in self.beginning:
            key = new_paths[id(each.blocks[0])] if each.is_known_by_path else None
            by_path.setdefault(key, []).append(each)
        for each in self._old.connections:
            key = (
                self._paths.get(old_paths[id(each.blocks[0])], "")
                if each.is_known_by_path
                else None
            )
            for other in by_path.get(key, ()):
                is_alike = other.blocks[0]._task is each.blocks[0]._task
                if is_alike and other.declaration == each.declaration:
                    self._kept[each] = other.blocks
                    by_path[key].remove(other)
                    self.beginning.remove(other)
                    break

    def _located_pairs(self) -> Iterator[tuple[str, Any, Any]]:
        for path, owner in self._old.owners.items():
            theirs = located_in(self._successors[path]) if path in self._successors else {}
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

    def _of_memory(self) -> Iterator[Outcome]:
        left, known = set(self._cells), set()
        moved = {name: to.reference for name, _, to in self._moved()}
        for name, at, to in self._located_pairs():
            known.add(name)
            if to is None:
                yield Outcome("dropped", name)
            elif left.isdisjoint(cell[:2] for cell in to.cells):
                is_same = name in moved or (at.cells, str(at.type)) == (to.cells, str(to.type))
                detail = f"it is now a {to.type} at {to.reference}" * (name in moved or not is_same)
                yield Outcome("kept" if is_same else "reset", name, detail)
        for variable in self._new.table.located():
            cells = {cell[:2] for cell in variable.place.cells} if variable.place else set()
            if variable.name not in known:
                yield Outcome("added", variable.name)
            elif cells & self._cells.keys():
                yield Outcome("set", variable.name, "setup() gives it another value")
            left -= cells
        for table, address in sorted(left):
            yield Outcome(
                "set", str(Reference(Table(table), address)), f"to {self._cells[table, address]}"
            )

    def _of_connections(self) -> Iterator[Outcome]:
        names = {each.blocks[0]._name for each in self.retiring}
        for each in self.beginning:
            if each.blocks[0]._name in names:
                yield Outcome(
                    "set", each.blocks[0]._name, "it is declared otherwise, and is connected anew"
                )


def _is_turned(at: Any, to: Any) -> bool:
    """Only its word order has changed."""
    return set(at.cells) == set(to.cells) and at.is_low_first != to.is_low_first
