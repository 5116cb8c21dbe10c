"""What only the new programs set. An undo would leave it with no writer, and perhaps on.

So an undo does not carry it back: it gets the value that it had at the change. An output that had
none gets its safe value. This covers variables, pins, points, the fields of plain objects, and the
items that the source names by a constant. What a method such as ``append`` has done stands.
"""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from softplc._analysis.resolver import UNKNOWN
from softplc._analysis.usage import ANY_NAME, Usage
from softplc._language.located import located_in
from softplc._language.program import Logic
from softplc._language.walk import PLAIN, everything_in, is_data, names_in
from softplc._state.addresses import Address, Variable, text_of
from softplc._state.plan import Entry
from softplc.blocks._present import is_station
from softplc.blocks._stations.live import NOTHING

_DEEPEST = 4  # of the parts within a variable
_LONGEST = 256  # of the lists and dicts whose items are looked into


class Addition(NamedTuple):
    address: Address  # of the variable, in the old programs
    block: Any
    heir: Any
    name: str
    new_name: str
    keys: tuple[Any, ...] = ()  # that lead to a part of the variable; a field's key is its name
    is_answered: bool = False  # it does not come back because of an option, whoever has set it


class Additions:
    """`driven` are the located variables that the new scans set, under their new names.

    `in_memory` are the targets that only they set by reference, as the source spells them.
    """

    def __init__(
        self,
        found: Sequence[Addition] = (),
        driven: Collection[Variable] = (),
        in_memory: Collection[str] = (),
    ) -> None:
        self.driven = driven
        self._found, self._in_memory = found, in_memory
        self._before: list[Any] = []
        self._changed: list[tuple[Addition, Any]] = []  # each with its value at the change

    def note_values(self) -> None:
        """At the change."""
        self._before = [_value_of(each.block, each.name, each.keys) for each in self._found]

    def take_back(self) -> set[Address]:
        """At the undo, before the state is carried. Returns the addresses to leave out."""
        self._changed = [
            (each, before)
            for each, before in zip(self._found, self._before, strict=True)
            # By their texts, since an enum of the new programs is another class.
            if repr(_value_of(each.heir, each.new_name, each.keys)) != repr(before)
        ]
        return {each.address for each, _ in self._changed if not each.keys}

    def finish(self) -> list[Entry]:
        """Once the state is carried, which has left those points with no value."""
        entries = []
        for each, before in self._changed:
            point, name = _points_of(each.block).get(each.name), text_of(each.address)
            verdict, detail = "reset", "only the programs that failed have set it"
            if each.is_answered:
                detail = "it has the value that it had before the change again"
            elif each.keys:
                holder = _value_of(each.block, each.name, each.keys[:-1])
                _put_part(holder, each.keys[-1], before)
                detail = f"only the programs that failed have set its {each.keys[-1]!r}"
            elif point and before is not NOTHING:
                point.assign(before)
            elif point and point.point.safe is None:
                verdict, detail = "left", f"{detail}, and it has no safe value"
            entries.append(Entry(verdict, name, detail, is_loss=True))
        for target in sorted(self._in_memory):
            detail = "only the programs that failed had a line that sets it, and it is not put back"
            entries.append(Entry("left", target, detail, is_loss=True))
        return entries


def added_parts(
    old: Any, new: Any, before: Usage, after: Usage, depth: int = _DEEPEST
) -> Iterator[tuple[Any, ...]]:
    """Within two versions of a value, the keys of each part that only the new source sets."""
    kinds: tuple[type, type] = type(old), type(new)
    if isinstance(old, list | dict) and isinstance(new, list | dict):
        known, keys = before.keys_set_in(old), after.keys_set_in(new)
        is_any_known = UNKNOWN in known
    elif all(map(is_data, kinds)):
        known, keys = {*before.names_set_on(old)}, {*after.names_set_on(new)}
        known |= before.names_set_on(UNKNOWN)
        is_any_known = ANY_NAME in known
    else:
        return
    for key in _keys_of(old) | keys - {UNKNOWN, ANY_NAME}:
        if is_any_known or key in known:
            continue
        if key in keys or UNKNOWN in keys:
            yield (key,)
        elif depth:
            inner = added_parts(_part_of(old, key), _part_of(new, key), before, after, depth - 1)
            yield from ((key, *each) for each in inner)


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


def _value_of(owner: Any, name: str, keys: Sequence[Any]) -> Any:
    if is_station(owner):
        return getattr(_points_of(owner).get(name), "settled", NOTHING)
    value = getattr(owner, name, NOTHING)
    for key in keys:
        value = _part_of(value, key)
    return value


def _keys_of(value: Any) -> set[Any]:
    if not isinstance(value, list | dict):
        return set(names_in(value))
    if len(value) > _LONGEST:
        return set()
    if isinstance(value, list):
        return set(range(len(value)))
    return {key for key in value if type(key) in PLAIN}


def _part_of(value: Any, key: Any) -> Any:
    if isinstance(value, dict):
        return value.get(key, NOTHING)
    if isinstance(value, list):
        return value[key] if isinstance(key, int) and -len(value) <= key < len(value) else NOTHING
    return getattr(value, str(key), NOTHING)


def _put_part(holder: Any, key: Any, value: Any) -> None:
    """NOTHING removes the key of a dict. The failed scans may have left no such place."""
    with contextlib.suppress(LookupError, TypeError, AttributeError):
        if value is NOTHING and isinstance(holder, dict):
            del holder[key]
        elif value is not NOTHING and isinstance(holder, list | dict):
            holder[key] = value
        elif value is not NOTHING:
            setattr(holder, key, value)
