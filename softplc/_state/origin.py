"""What ``setup()`` gave. Comparing two of these tells an edit from what the program has done."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from softplc._language.source import Calls
from softplc._memory.shadow import Cells, noting
from softplc._state.freezing import Freezer, Frozen, is_same
from softplc._state.owners import owners_of

Values = dict[str, dict[str, Frozen]]  # by the owner's path, and the name


class Origin:
    def __init__(self) -> None:
        self.values: Values = {}
        self.kinds: dict[str, str] = {}
        self.cells: Cells = {}
        self.makers: dict[str, str] = {}  # of the blocks that another block's setup() made
        self.calls: dict[str, Calls] = {}  # that have made each block

    @contextmanager
    def noting(self, plc: Any) -> Iterator[None]:
        """Around some programs' `setup`, which may also change the Globals of earlier ones."""
        shared = {
            path: each for path, each in plc.variables.roots.items() if path not in plc.programs
        }
        freezer = Freezer(plc.memory, owners_of(plc.variables, plc.made) if shared else {})
        before = {path: freezer.all_of(each) for path, each in shared.items()}
        with noting(plc.memory, self.cells):
            yield
        owners = owners_of(plc.variables, plc.made)
        freezer = Freezer(plc.memory, owners)
        for path, owner in owners.items():
            if path in before and path in self.values:
                now = freezer.all_of(owner).items()
                self.values[path] |= {k: v for k, v in now if not is_same(v, before[path].get(k))}
            elif path not in self.values:
                self.values[path], self.kinds[path] = freezer.all_of(owner), type(owner).__name__
        for first, block in enumerate(plc.made, 1):  # a later one is the nearer
            self.calls[freezer.paths[id(block)]] = block._plc_calls
            for inner in plc.made[first : first + block._plc_inner]:
                self.makers[freezer.paths[id(inner)]] = freezer.paths[id(block)]
        for each in plc.connections:
            each.note_declaration(freezer)
