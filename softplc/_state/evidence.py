"""What the planner knows of the old values, so that it asks only where one is at stake."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from softplc._state import frozen as f
from softplc._state.addresses import Address
from softplc._state.frozen import ABSENT, Frozen, parts_of
from softplc._state.origin import Origin, Running


class Evidence(NamedTuple):
    """What is known of the old programs beside their outline."""

    variables: Mapping[Address, Frozen]  # that have a value to carry, with that value
    # What no longer has its first value: variables, and the lists within them, with their lengths.
    changed: Mapping[Address, int | None]
    # What the source shows to go by the positions of a list. See ``_analysis.indices``.
    indices: Callable[[], set[tuple[str, str]]] = set
    is_a_start: bool = False  # only what is retained has state to carry, and not every block

    def held_at(self, address: Address) -> Frozen:
        """A variable of the old programs, or a part of one. An array has no parts."""
        for length in range(len(address), 0, -1):
            if (value := self.variables.get(address[:length], ABSENT)) is not ABSENT:
                for step in address[length:]:
                    value = parts_of(value).get(step, ABSENT)
                return value
        return ABSENT


def evidence_of(
    snapshot: Running, origin: Origin, indices: Callable[[], set[tuple[str, str]]]
) -> Evidence:
    variables: dict[Address, Frozen] = {}
    changed: dict[Address, int | None] = {}
    objects = f.by_number(snapshot.values)
    for path, values in snapshot.values.items():
        owner, firsts = origin.addresses.owners[path], origin.values[path]
        variables |= {(*owner, f".{name}"): None for name in origin.places.get(path, ())}
        for name, held in values.items():
            at = (*owner, f".{name}")
            variables[at] = held = f.without_ids(held, objects)
            if type(held) is tuple:
                changed |= changes_in(held, firsts.get(name, ABSENT), at)
            elif not f.is_same(held, firsts.get(name, ABSENT)):
                changed[at] = None
    return Evidence(variables, changed, indices)


def changes_in(held: Frozen, was: Frozen, at: Address) -> dict[Address, int | None]:
    """It and those of its parts that are not as they were set up; each list with its length."""
    if f.is_same(held, was):
        return {}
    length = None
    if f.is_sequence(held) and held[0] != "deque" and not f.first_block(held):
        length = len(f.sequence_of(held))
    elif f.tag_of(held) == "array" and held[3][1]:
        length = held[3][1][0]
    found = {at: length}
    before = {} if f.is_flat(held) else f.parts_of(was)
    for step, part in () if f.is_flat(held) else f.parts_of(held).items():
        found |= changes_in(part, before.get(step, ABSENT), (*at, step))
    return found
