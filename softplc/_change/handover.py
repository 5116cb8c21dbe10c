"""Carrying out a plan between two generations: variables, memory, connections and outputs."""

from collections.abc import Collection, Iterator
from typing import Any

from softplc._change.generation import Generation
from softplc._memory.shadow import Cells, swap_cells
from softplc._memory.tables import Cell, Memory
from softplc._retention.edits import Edit
from softplc._runtime.connection import Connection
from softplc._runtime.stock import StockBlock
from softplc._state.addresses import Address, Variable, text_of
from softplc._state.frozen import ABSENT
from softplc._state.located import (
    Masks,
    Relocation,
    edited_bits,
    entries_for_memory,
    first_values_in_memory,
    masks_of,
    overlaps,
    places_in,
    taken_over,
    zero_of,
)
from softplc._state.plan import Entry, Plan
from softplc._state.variables import Carrying, Versions
from softplc.blocks._present import is_station


class Handover:
    """From `old` to `new`. After `carry_out`, `reverse` makes it the one that goes back.

    With an empty plan, the new programs get nothing of the old. `driven` are the located variables
    that the old scans set, and `timed` the names whose first values come from the clock.
    """

    def __init__(
        self,
        old: Generation,
        new: Generation,
        memory: Memory,
        plan: Plan,
        driven: Collection[Variable] = (),
        timed: Collection[str] = (),
        is_edited: bool = True,
    ) -> None:
        self._old, self._new, self._memory = old, new, memory
        self._driven, self._timed, self._is_edited = driven, timed, is_edited
        self._versions = Versions(old.origin, new.origin, plan.succession, plan.paths, new.owners)
        self._is_afresh = not plan.succession.rules
        self._kept: dict[Connection, list[Any]] = {}  # with the blocks that each is to serve
        self.beginning = list(new.connections)
        if not self._is_afresh:
            self._match_connections()
        self.retiring = [each for each in old.connections if each not in self._kept]
        # For the way back: the old located variables' values, and what was overwritten in memory.
        self._values_before: dict[Variable, Any] = {}
        self._cells_before: Cells = {}
        self._edits: Masks = {}
        self._is_reversed = False
        self.losses: Collection[str] = ()  # the paths of the blocks that have not kept their state

    def rehearse(self) -> list[Entry]:
        """What `carry_out` would come to now. It changes only the new programs' own objects."""
        entries = self._carry_variables()
        return [
            *entries,
            *entries_for_memory(self._edits, self._new.origin),
            *self._of_connections(),
        ]

    def carry_out(self, but_for: Collection[str] = ()) -> list[Entry]:
        """Returns what it came to. The blocks with these paths are left as they are."""
        old, new = self._old, self._new
        entries = [] if self._is_afresh else self._carry_variables(but_for)
        written = set() if self._is_afresh else self._write_memory()
        moved = [] if self._is_afresh else list(self._moved_points())
        served = {each: each.blocks for each in self._kept}
        for connection, blocks in self._kept.items():
            connection.serve(blocks, self._carrying.carrier.successors.counterpart)
        new.connections[:] = [*self._kept, *self.beginning]
        new.install()
        pairs = self._versions.paths.items()
        predecessors = {id(new.owners[to]): id(old.owners[path]) for path, to in pairs}
        for each in self.beginning:
            each.predecessors = predecessors
            each.switch_on(() if self._is_afresh else self.retiring)
        for each in self.retiring:
            each.stand_by()
        for each in new.connections if written else ():
            each.note_overwritten(written)
        self._kept = served
        self._see_to_points(moved)
        return entries

    def call_off(self) -> None:
        for each in self.beginning:
            each.switch_off()
        for each in self.retiring:
            each.release_outputs()

    def reverse(self, left_out: set[Address], driven: Collection[Variable]) -> None:
        """Neither `left_out` nor what the change has replaced is carried back.

        `driven` are as for the way there.
        """
        self._old, self._new, self._is_reversed = self._new, self._old, True
        paths = {to: path for path, to in self._versions.paths.items()}
        succession = self._versions.succession.backwards()
        succession.reset |= left_out | self._carrying.replaced
        self._versions = Versions(
            self._old.origin, self._new.origin, succession, paths, self._new.owners
        )
        self.beginning, self.retiring, self._driven = self.retiring, self.beginning, driven

    def name_before(self, name: str) -> str:
        """Once it is reversed: the old name of a variable of the new programs, if it had one."""
        path, _, attribute = name.rpartition(".")
        if path not in self._old.owners:
            return name
        target = self._versions.target_of(path, attribute)
        return ".".join(target) if target else ""

    def edit(self, entries: list[Entry]) -> Edit:
        """For the retain file. `entries` are from the rehearsal."""
        given = {each.name for each in entries if each.verdict in ("set", "reset", "added")}
        relocation, new = self._relocation(), self._new.origin
        moves: dict[tuple[int, int], tuple[int, int]] = {}
        cells = set(self._edits)
        for (path, name), place in places_in(new).items():
            if f"{text_of(new.addresses.owners[path])}.{name}" in given:
                cells.update(cell[:2] for cell in place.cells)
            elif (was := relocation.moved.get((path, name))) and was.type is place.type:
                moves |= {a[:2]: b[:2] for a, b in zip(was.cells, place.cells, strict=True)}
        succession = self._versions.succession
        return Edit(
            succession, lambda at, held: self._carrying.saved_value(at, held), given, moves, cells
        )

    # Variables and memory

    def touched_bits(self) -> Masks:
        """That located variables leave, or move to."""
        relocation, places = self._relocation(), places_in(self._new.origin)
        cells = [
            cell for to, was in relocation.moved.items() for cell in (*was.cells, *places[to].cells)
        ]
        return masks_of(cells)

    def dropped_cells(self) -> set[tuple[int, int]]:
        """Of the located variables that are gone."""
        old, new = (
            {cell[:2] for place in places_in(each.origin).values() for cell in place.cells}
            for each in (self._old, self._new)
        )
        return old - new

    def _relocation(self) -> Relocation:
        old, new, succession = self._old.origin, self._new.origin, self._versions.succession
        before, after = places_in(old), places_in(new)
        named = masks_of(cell for place in after.values() for cell in place.cells)
        pairs: dict[Variable, Variable | None] = {}
        dropped: list[Cell] = []
        for (path, name), place in before.items():
            to = succession.ignoring_resets((*old.addresses.owners[path], f".{name}"))
            target = (new.path_at(to[:-1]), to[-1][1:]) if to else ("", "")
            if target in after:
                pairs[path, name] = target
                continue
            dropped += place.cells
            if (path, name) in self._driven and not overlaps(place, named):
                pairs[path, name] = None  # nothing would ever switch it off
        relocation = Relocation(before, after, pairs)
        shown = self._shown_by(self._new) | named
        relocation.left |= {
            at: mask for at, mask in self._shown_by(self._old).items() if at not in shown
        }
        if self._is_reversed:
            relocation.afresh = self._values_before
        else:
            relocation.afresh = self._afresh(relocation, set(pairs.values()), masks_of(dropped))
        return relocation

    def _afresh(
        self, relocation: Relocation, successors: set[Variable | None], dropped: Masks
    ) -> dict[Variable, Any]:
        """The located variables that must not have what lies at their places.

        `dropped` are the bits of the old variables that have no successor.
        """
        new, paired, found = self._new.origin, set(self._versions.paths.values()), {}
        for path in (path for path, places in new.places.items() if places):
            for name, first in first_values_in_memory(new, path).items():
                place, address = new.places[path][name], (*new.addresses.owners[path], f".{name}")
                is_new = (path, name) not in successors and not overlaps(place, relocation.staying)
                would_inherit = is_new and overlaps(place, dropped)
                is_given = is_new and path not in paired and first is not ABSENT
                if would_inherit or is_given or self._versions.succession.is_reset(address):
                    found[path, name] = zero_of(place) if first is ABSENT else first
        return found

    def _shown_by(self, generation: Generation) -> Masks:
        blocks = (each for each in generation.owners.values() if isinstance(each, StockBlock))
        return masks_of(cell for each in blocks for cell in each._plc_shows_in())

    def _carry_variables(self, but_for: Collection[str] = ()) -> list[Entry]:
        old, memory = self._old, self._memory
        snapshot = old.origin.snapshot(memory, old.owners)
        for path in but_for:
            snapshot.values[path] = {}
        self._moving = self._relocation()
        self._carrying = Carrying(
            self._versions,
            snapshot,
            memory,
            self._moving,
            self._timed,
            self._is_edited,
            self._is_reversed,
        )
        self.losses = self._carrying.losses.keys()
        entries = self._carrying.entries
        if not self._is_reversed:
            self._edits = edited_bits(old.origin, self._new.origin, self._moving.values)
            for path, to in self._versions.paths.items():
                entries += _values_left_behind(old.owners[path], self._new.owners[to])
            entries += self._registers_taken_over()
        return entries

    def _registers_taken_over(self) -> Iterator[Entry]:
        new, before = self._new.origin, places_in(self._old.origin).values()
        named = masks_of(cell for place in before for cell in place.cells)
        for path, name in self._moving.moved:
            if detail := taken_over(new.places[path][name], self._memory, named):
                yield Entry("set", f"{text_of(new.addresses.owners[path])}.{name}", detail, True)

    def _write_memory(self) -> set[tuple[int, int]]:
        """Returns the entries that it has written."""
        memory = self._memory
        if self._is_reversed:
            changes = self._moving.changes(memory, self._cells_before, self._edits)
            return {at for at, was in swap_cells(memory, changes).items() if was != changes[at]}
        self._values_before = {at: e.read(memory) for at, e in places_in(self._old.origin).items()}
        places = places_in(self._new.origin).values()
        entries = (cell[:2] for place in places for cell in place.cells)
        self._cells_before = {at: int(memory._cells[at[0]][at[1]]) for at in entries}
        changes = self._moving.changes(memory, self._new.origin.cells, self._edits)
        self._cells_before |= swap_cells(memory, changes)
        return set(changes)

    # Points

    def _moved_points(self) -> Iterator[tuple[Any, str, Any]]:
        """Those that a --move names: the new station, the new name, and the value."""
        old, new = self._old, self._new
        for at, to in self._versions.succession.rules.items():
            block = old.owners.get(old.origin.path_at(at[:-1]))
            heir = new.owners.get(new.origin.path_at(to[:-1])) if to else None
            if not (to and is_station(block) and is_station(heir)):
                continue
            point = block._points.outputs.get(at[-1][1:]) if block._points else None
            if point and point.has_a_value and heir._points and to[-1][1:] in heir._points.outputs:
                yield heir, to[-1][1:], point.settled

    def _see_to_points(self, moved: list[tuple[Any, str, Any]]) -> None:
        for station, name, value in moved:
            setattr(station, name, value)
        new, succession = self._new, self._versions.succession
        for path, owner in new.owners.items() if succession.reset else ():
            if is_station(owner) and owner._points:
                address = new.origin.addresses.owners[path]
                names = [
                    name
                    for name in owner._points.outputs
                    if succession.is_reset((*address, f".{name}"))
                    or succession.is_reset((*address, "." + name.partition("[")[0]))
                ]
                owner._points.reset(names)

    # Connections

    def _match_connections(self) -> None:
        def path_of(generation: Generation) -> dict[int, str]:
            return {id(owner): path for path, owner in generation.owners.items()}

        old_paths, new_paths = path_of(self._old), path_of(self._new)
        addresses, by_path = self._new.origin.addresses.owners, dict[str | None, list[Connection]]()
        for each in self.beginning:
            path = new_paths[id(each.blocks[0])]
            if not self._versions.succession.is_reset(addresses[path]):
                by_path.setdefault(path if each.is_known_by_path else None, []).append(each)
        for each in self._old.connections:
            path = self._versions.paths.get(old_paths[id(each.blocks[0])], "")
            others = by_path.get(path if each.is_known_by_path else None, [])
            for other in others:
                is_alike = other.blocks[0]._task is each.blocks[0]._task
                if is_alike and other.declaration == each.declaration:
                    self._kept[each] = other.blocks
                    others.remove(other)
                    self.beginning.remove(other)
                    break

    def _of_connections(self) -> Iterator[Entry]:
        retiring = {id(each.blocks[0]) for each in self.retiring}
        heirs = {
            to
            for path, to in self._versions.paths.items()
            if id(self._old.owners[path]) in retiring
        }
        for each in self.beginning:
            if (name := each.blocks[0]._name) in heirs:
                yield Entry("set", name, "it is declared otherwise, and is connected anew")


def _values_left_behind(block: Any, heir: Any) -> Iterator[Entry]:
    """Another unit may be another machine, so it gets only what the new programs assign."""
    if not (is_station(block) and is_station(heir) and block._points):
        return
    if (block.port, block.unit) != (heir.port, heir.unit):
        for name, point in block._points.outputs.items():
            if point.is_on:
                detail = f"it was {point.settled!r:.40}, and is not given to another unit"
                yield Entry("reset", f"{heir._name}.{name}", detail, is_loss=True)
