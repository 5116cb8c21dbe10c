"""Rule 3 in memory: read all located variables by name, clear the bits they leave, then write.

Memory that no variable covers stays as it is, unless ``setup()`` now writes another value there.

In that order, two variables can exchange their addresses without one overwriting the other. A
`Relocation` only works out what to write, so a dry run can use it too. `Masks` are needed since
several variables may be bits of one register.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from softplc._memory.references import Reference, Table
from softplc._memory.shadow import Cells
from softplc._memory.spelling import spell_place
from softplc._memory.tables import Cell, Memory, Place
from softplc._state.addresses import Variable
from softplc._state.frozen import ABSENT
from softplc._state.origin import Origin
from softplc._state.plan import Entry
from softplc._state.thawing import Lost, convert

Masks = dict[tuple[int, int], int]  # some bits, by table and address


def masks_of(cells: Iterable[Cell]) -> Masks:
    masks: Masks = {}
    for table, address, mask in cells:
        masks[table, address] = masks.get((table, address), 0) | mask
    return masks


def overlaps(place: Place[Any], masks: Masks) -> bool:
    return any(masks.get(cell[:2], 0) & cell.mask for cell in place.cells)


def zero_of(place: Place[Any]) -> Any:
    return place.decode([0] * place.type.size)


def fitted_to(place: Place[Any], value: Any) -> Any:
    """Raises Lost if the place cannot hold it. Rounding to a REAL is no loss."""
    try:
        value = convert(value, zero_of(place))
        place.encode(value)
    except (ValueError, TypeError):
        raise Lost(f"it does not fit a {place.type}") from None
    return value


def first_values_in_memory(origin: Origin, path: str) -> dict[str, Any]:
    """Of an owner's located variables. ABSENT for one to which ``setup()`` gives nothing.

    Only whole registers are seen to be written, so a bit that is not set counts as given False.
    """
    found = {}
    for name, place in origin.places[path].items():
        entries = [origin.cells.get(cell[:2]) for cell in place.cells]
        is_written = place.bit is not None or any(each is not None for each in entries)
        # A word whose bits have names of their own is edited bit by bit.
        if is_written and (place.bit is not None or not overlaps(place, origin.named_bits)):
            found[name] = place.decode([each or 0 for each in entries])
        else:
            found[name] = ABSENT
    return found


class Relocation:
    """`old` and `new` are the places of located variables. `pairs` lead from one to the other.

    Whoever has read the old values puts them in `values`. One that gets none starts afresh.
    """

    def __init__(
        self,
        old: Mapping[Variable, Place[Any]],
        new: Mapping[Variable, Place[Any]],
        pairs: Mapping[Variable, Variable | None],
    ) -> None:
        """One that is paired with None is still there, but starts afresh or has left memory."""
        self.values: dict[Variable, Any] = {}
        self.afresh: dict[Variable, Any] = {}  # what a variable that gets no value is to have
        self._new = new
        self._sources = {to: old[at] for at, to in pairs.items() if to is not None and to in new}
        self.moved = {
            to: place
            for to, place in self._sources.items()
            if spell_place(place) != spell_place(new[to])
        }
        staying = [new[to] for to in self._sources if to not in self.moved]
        self.staying = masks_of(cell for place in staying for cell in place.cells)
        leaving = [old[at] for at, to in pairs.items() if to not in new or to in self.moved]
        self.left = masks_of(cell for place in leaving for cell in place.cells)
        for entry in self.left:
            self.left[entry] &= ~self.staying.get(entry, 0)

    def first_of(self, variable: Variable, first: Any) -> Any:
        given = self.afresh.get(variable, first)
        return zero_of(self._new[variable]) if given is ABSENT else given

    def changes(self, memory: Memory, firsts: Cells, edits: Masks) -> Cells:
        """What to write. `firsts` are from the new ``setup()``, which has edited `edits`."""
        changes: Cells = {}

        def write(entry: tuple[int, int], mask: int, value: int) -> None:
            before = changes.get(entry, int(memory._cells[entry[0]][entry[1]]))
            changes[entry] = before & ~mask | int(value) & mask

        for entry, mask in *self.left.items(), *edits.items():
            if mask:
                write(entry, mask, firsts.get(entry, 0))
        for variable, place in self._new.items():
            value = self.values.get(variable, self.afresh.get(variable, ABSENT))
            if value is ABSENT and variable in self._sources:
                entries = [firsts.get(cell[:2], 0) for cell in place.cells]
            elif (
                value is ABSENT
                or self.is_crowded_out(variable)
                or (variable not in self.moved and repr(value) == repr(place.read(memory)))
            ):
                continue
            else:
                entries = list(place.encode(value))
            for cell, entry_value in zip(place.cells, entries, strict=True):
                write(cell[:2], cell.mask, entry_value)
        return changes

    def is_crowded_out(self, variable: Variable) -> bool:
        """It has moved onto a variable that stays, whose value must not be replaced."""
        return variable in self.moved and overlaps(self._new[variable], self.staying)


def taken_over(place: Place[Any], memory: Memory, named: Masks) -> str:
    """In words: what a variable that has moved or grown overwrites, other than the `named` bits."""
    found = []
    for table, address, mask in place.cells:
        value = int(memory._cells[table][address])
        if value & mask & ~named.get((table, address), 0):
            found.append(f"{Reference(Table(table), address)}, which held {value}")
    return f"it takes over {' and '.join(found)}" if found else ""


def places_in(origin: Origin) -> dict[Variable, Place[Any]]:
    return {(path, name): e for path, places in origin.places.items() for name, e in places.items()}


def edited_bits(old: Origin, new: Origin, carried: Iterable[Variable]) -> Masks:
    """To which ``setup()`` now gives another value, but for those of the variables `carried`."""
    firsts = {path: first_values_in_memory(new, path) for path in new.places if new.places[path]}
    own = (new.places[path][name] for path, name in carried if firsts[path][name] is not ABSENT)
    covered, edits = masks_of(cell for place in own for cell in place.cells), {}
    for entry, value in new.cells.items():
        if old.cells.get(entry) != value:
            has_named_bits = entry in new.named_bits
            edits[entry] = value ^ old.cells.get(entry, 0) if has_named_bits else 0xFFFF
    for place in places_in(new).values() if edits else ():  # a number changes as a whole
        if place.type.size > 1 and overlaps(place, edits):
            edits |= masks_of(place.cells)
    return {entry: rest for entry, mask in edits.items() if (rest := mask & ~covered.get(entry, 0))}


def entries_for_memory(edits: Masks, new: Origin) -> Iterator[Entry]:
    """Of the edited registers that have no name."""
    named = masks_of(cell for place in places_in(new).values() for cell in place.cells)
    for (table, address), mask in sorted(edits.items()):
        if mask & ~named.get((table, address), 0):
            reference = Reference(Table(table), address)
            yield Entry("set", str(reference), f"to {new.cells.get((table, address), 0)}")
