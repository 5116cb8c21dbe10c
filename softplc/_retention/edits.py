"""What is saved when a stopped PLC is changed: the edit, but not what the safe stop has left."""

import json
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from softplc._memory.references import Reference, Table
from softplc._retention.rows import Apart

Entry = tuple[int, int]  # a table and an address


class Edit(NamedTuple):
    successor: Callable[[str], str]  # the new path of a variable
    variables: Collection[str]  # that it sets or adds
    moves: dict[Entry, Entry]
    entries: Collection[Entry]  # that it sets

    def has_given(self, path: str) -> bool:
        """Its value, or its block or program."""
        return any(path == each or path.startswith(f"{each}.") for each in self.variables)

    def carry(self, apart: Apart) -> Apart:
        found = {(at.table.value, at.address): values for at, values in apart.items()}
        found |= {to: found[at] for at, to in self.moves.items() if at in found}
        return {
            Reference(Table(table), address): values
            for (table, address), values in found.items()
            if (table, address) not in self.entries
        }


def with_edit(kept: bytes, left: bytes, now: bytes) -> bytes:
    """The row `kept`, with the items that the edit has changed from `left` to `now`."""
    if left == now:  # the edit gives the very value that the stop had left
        return now
    return _dump(_merge(json.loads(kept), json.loads(left), json.loads(now)))


def _merge(kept: Any, left: Any, now: Any) -> Any:
    if _dump(left) == _dump(now):
        return kept
    match kept, left, now:
        case {"dict": mine}, {"dict": stopped}, {"dict": edited}:
            mine, stopped = ({_dump(key): item for key, item in each} for each in (mine, stopped))
            for pair in edited:
                if (key := _dump(pair[0])) in mine and key in stopped:
                    pair[1] = _merge(mine[key], stopped[key], pair[1])
        case dict(), dict(), dict() if kept.keys() == left.keys() == now.keys():
            return {kind: _merge(kept[kind], left[kind], item) for kind, item in now.items()}
        case list(), list(), list() if len(kept) == len(left):
            return [*map(_merge, kept, left, now), *now[len(left) :]]
    return now


def _dump(value: object) -> bytes:
    return json.dumps(value).encode()
