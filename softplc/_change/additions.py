"""What only the new programs set. An undo would leave it with no writer, and perhaps on.

So an undo does not carry it back: it gets the value that it had at the change. An output that had
none gets its safe value.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from softplc._language.located import located_in
from softplc._language.program import Logic
from softplc._language.walk import PLAIN, everything_in, names_in
from softplc._state.addresses import Address, Variable, text_of
from softplc._state.plan import Entry
from softplc.blocks._present import is_station
from softplc.blocks._stations.live import NOTHING


class Addition(NamedTuple):
    address: Address  # in the old programs
    block: Any
    heir: Any
    name: str


class Additions:
    """`driven` are the located variables that the new scans set, under their new names."""

    def __init__(self, found: Sequence[Addition] = (), driven: Collection[Variable] = ()) -> None:
        self.driven = driven
        self._found = found
        self._before: dict[Address, Any] = {}
        self._changed: list[Addition] = []

    def note_values(self) -> None:
        """At the change."""
        self._before = {each.address: _value_of(each.block, each.name) for each in self._found}

    def take_back(self) -> set[Address]:
        """At the undo, before the state is carried. Returns the addresses to leave out."""
        self._changed = [
            each
            for each in self._found
            # By their texts, since an enum of the new programs is another class.
            if repr(_value_of(each.heir, each.name)) != repr(self._before[each.address])
        ]
        return {each.address for each in self._changed}

    def finish(self) -> list[Entry]:
        """Once the state is carried, which has left those points with no value."""
        entries = []
        for address, block, _, name in self._changed:
            point, verdict = _points_of(block).get(name), "reset"
            detail = "only the programs that failed have set it"
            if point and self._before[address] is not NOTHING:
                point.assign(self._before[address])
            elif point and point.point.safe is None:
                verdict, detail = "left", f"{detail}, and it has no safe value"
            entries.append(Entry(verdict, text_of(address), detail, is_loss=True))
        return entries


def variables_of(owner: Any) -> list[str]:
    if is_station(owner):
        return list(_points_of(owner))
    own = (name for name in names_in(owner) if not _holds_a_block(getattr(owner, name)))
    return [*own, *located_in(owner)]


def _holds_a_block(value: object) -> bool:
    """A block has variables of its own."""
    return type(value) not in PLAIN and any(isinstance(e, Logic) for e in everything_in(value))


def _points_of(owner: Any) -> dict[str, Any]:
    return owner._points.outputs if is_station(owner) and owner._points else {}


def _value_of(owner: Any, name: str) -> Any:
    if is_station(owner):
        return getattr(_points_of(owner).get(name), "settled", NOTHING)
    return getattr(owner, name, NOTHING)
