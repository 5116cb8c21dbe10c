"""What becomes of each variable and connection, from one generation to another."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from softplc._change.generation import Generation
from softplc._change.places import Places
from softplc._change.unconnected import Pins, unconnected
from softplc._memory.tables import Memory
from softplc._runtime.connection import Connection
from softplc._state.carrying import Outcome, carry, foresee
from softplc._state.freezing import Freezer
from softplc._state.matching import Matching
from softplc._state.origin import Values
from softplc._state.owners import put
from softplc._state.thawing import Thawer


class FrozenState(NamedTuple):
    values: Values
    originals: list[Any]


def state_of(generation: Generation, memory: Memory) -> FrozenState:
    freezer = Freezer(memory, generation.owners, with_ids=True)
    values = {path: freezer.all_of(owner) for path, owner in generation.owners.items()}
    return FrozenState(values, freezer.originals)


class Handover:
    """From `old` to `new`. After `carry_out`, `reverse` gives the one that goes back.

    If it `is_afresh`, the new programs get nothing of the old.
    """

    def __init__(self, old: Generation, new: Generation, memory: Memory, is_afresh: bool) -> None:
        self._old, self._new, self._memory = old, new, memory
        self._is_afresh = is_afresh
        self._matching = Matching(old.origin, new.origin, old.programs, new.programs)
        self._paths = {} if is_afresh else self._matching.paths
        self._successors = {path: new.owners[to] for path, to in self._paths.items()}
        self._kept: dict[Connection, list[Any]] = {}  # with the blocks that each is to serve
        self.beginning = list(new.connections)
        if not is_afresh:
            self._match_connections()
        self.retiring = [each for each in old.connections if each not in self._kept]
        self.places = Places(old, new, self._paths, memory)
        self._pins: dict[tuple[str, str], Any] = {}  # to be reset, with what setup() gave
        self._doubtful: Pins = []

    def find_unconnected(self) -> None:
        pins, self._doubtful = unconnected(self._old, self._new, self._paths)
        self._pins = {(path, pin): getattr(self._new.owners[path], pin) for path, pin in pins}

    def outcomes(self) -> list[Outcome]:
        found = foresee(self._matching, self._new.owners)
        of_pins = {
            name: Outcome(verdict, name, detail)
            for pins, verdict, detail in (
                (
                    self._doubtful,
                    "kept",
                    "the program may have stopped setting it; see to its value",
                ),
                (self._pins, "reset", "the program no longer sets it"),
            )
            for name in map(".".join, pins)
        }
        found = (of_pins.get(each.name, each) if each.verdict == "kept" else each for each in found)
        return [*found, *self.places.outcomes(), *self._of_connections()]

    def carry_out(self, state: FrozenState) -> list[Outcome]:
        """Returns what could not be kept after all."""
        old, new, memory = self._old, self._new, self._memory
        thawer = Thawer(memory, self._successors, state.originals)
        lost = carry(state.values, old.origin, new.origin, self._paths, new.owners, thawer)
        while self._pins:
            (path, pin), value = self._pins.popitem()
            put(new.owners[path], pin, value)
        written = set() if self._is_afresh else self.places.carry_out()
        served = {each: each.blocks for each in self._kept}
        for connection, blocks in self._kept.items():
            connection.serve(blocks, thawer.counterpart)
        new.connections[:] = [*self._kept, *self.beginning]
        new.install()
        predecessors = {id(each): id(old.owners[path]) for path, each in self._successors.items()}
        for each in self.beginning:
            each.predecessors = predecessors
            each.switch_on(() if self._is_afresh else self.retiring)
        for each in self.retiring:
            each.stand_by()
        for each in new.connections if written else ():
            each.note_overwritten(written)
        self._kept = served
        return lost

    def successor(self, path: str) -> str:
        """Of a variable."""
        owner, _, name = path.rpartition(".")
        return f"{self._paths.get(owner, owner)}.{name}"

    def call_off(self) -> None:
        for each in self.beginning:
            each.switch_off()
        for each in self.retiring:
            each.release_outputs()

    def reverse(self) -> None:
        self._old, self._new = self._new, self._old
        self._paths = {to: path for path, to in self._paths.items()}
        self._successors = {path: self._new.owners[to] for path, to in self._paths.items()}
        self.places.reverse(self._paths)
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

    def _of_connections(self) -> Iterator[Outcome]:
        names = {each.blocks[0]._name for each in self.retiring}
        for each in self.beginning:
            if each.blocks[0]._name in names:
                yield Outcome(
                    "set", each.blocks[0]._name, "it is declared otherwise, and is connected anew"
                )
