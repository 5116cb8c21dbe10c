"""The rows of a snapshot, and finding quickly which of them have changed.

A variable is JSON under its dotted name. Registers are big-endian words, and bits are packed, under
the range that they cover. Both forms are part of the file format.
"""

import marshal
from collections import deque
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any

import numpy as np

from softplc._language.located import located_in
from softplc._language.walk import CONTAINERS, everything_in
from softplc._memory.references import Reference, parse_range
from softplc._memory.tables import Area, Cell, Memory, Place
from softplc._retention.named_constants import row_for
from softplc._retention.values import REPLACED, encode
from softplc._state.addresses import Address

Snapshot = dict[str, bytes]
Apart = dict[Reference, tuple[int, int]]  # what memory holds, and what is kept of it

_PLAIN = bool, int, float, str
_PIECE = 512  # entries: a change rewrites one piece of a long range, not all of it
_GROUP = 100  # plain variables that are compared as one


def is_range(key: str) -> bool:
    return key[0].isdigit() or key[0] == "%"


def _fingerprint(values: list[Any]) -> object:
    """Equal only if they have not changed. None if that cannot be told without encoding them."""
    first = values[0]
    if isinstance(first, np.ndarray) and not first.dtype.hasobject:
        values = [first.shape, first.dtype.str, first.tobytes(), *values[1:]]
    elif isinstance(first, Enum):
        values = [id(first), *values[1:]]  # a member lives as long as its class
    elif isinstance(first, deque):
        values = [first.maxlen, list(first), *values[1:]]
    try:
        return type(first), marshal.dumps(values, 2)  # version 2 ignores which objects are shared
    except ValueError:
        return None


class _Group:
    def __init__(self) -> None:
        self.keys: list[str] = []
        self.owners: list[object] = []
        self.names: list[str] = []
        self.seen: object = None
        self.values: list[object] = []  # as they were then
        self.default: object = None  # of a container, which is alone in its group


class VariableRows:
    def __init__(self) -> None:
        self.paths: dict[str, str] = {}  # the variable's name in the PLC, by its row
        self.within_others: dict[str, str] = {}  # by path, the variable that it is a part of
        self._groups: list[_Group] = []
        self._open: _Group | None = None
        self.constant_at: Callable[[object], Address | None] = lambda value: None

    def add(self, key: str, path: str, owner: object, name: str) -> None:
        value = getattr(owner, name)
        is_plain = type(value) in _PLAIN
        group = self._open if is_plain else None
        if group is None or len(group.keys) >= _GROUP:
            self._groups.append(group := _Group())
            self._open = group if is_plain else self._open
        self.paths[key], group.seen = path, None
        group.keys.append(key)
        group.owners.append(owner)
        group.names.append(name)
        group.values.append(None)
        if isinstance(value, CONTAINERS):
            group.default = value

    def forget(self) -> None:
        """So that all is news again."""
        for group in self._groups:
            group.seen, group.values = None, [None] * len(group.keys)

    def among(self, assigned: set[tuple[int, str]], cells: set[Cell]) -> Iterator[str]:
        """The rows of those attributes, and of the located variables in those cells."""
        entries = {cell[:2] for cell in cells}
        for group in self._groups if assigned or cells else ():
            for key, owner, name in zip(group.keys, group.owners, group.names, strict=True):
                located = located_in(owner).get(name)
                own = (
                    [] if located is None else [c for c in located.place.cells if c[:2] in entries]
                )
                if (id(owner), name) in assigned or any(a.overlaps(b) for a in own for b in cells):
                    yield key

    def news(self) -> Snapshot:
        """Those that may have changed since the last call that did not raise TypeError."""
        rows, seen = {}, []
        for group in self._groups:
            values = list(map(getattr, group.owners, group.names))
            is_replaced = group.default is not None and values[0] is not group.default
            now = _fingerprint(values), is_replaced
            if now[0] is None or now != group.seen:
                seen.append((group, now, values))
                for key, value, before in zip(group.keys, values, group.values, strict=True):
                    if value is not before or type(value) not in _PLAIN:
                        data = encode_as(self.paths[key], value)
                        rows[key] = REPLACED % data if is_replaced else data
                        may_be_named = isinstance(value, CONTAINERS) and value is not group.default
                        if may_be_named and (address := self.constant_at(value)):
                            rows[key] = row_for(address, data)
                        elif may_be_named and (holder := self._holder_of(value, key)):
                            self.within_others[self.paths[key]] = holder
        for group, now, values in seen:
            group.seen, group.values = now, values
        return rows

    def _holder_of(self, value: object, key: str) -> str:
        for group in self._groups:
            if group.default is not None and group.keys[0] != key:
                other = getattr(group.owners[0], group.names[0])
                if any(each is value for each in everything_in(other)):
                    return self.paths[group.keys[0]]
        return ""


def encode_as(path: str, value: object) -> bytes:
    try:
        return encode(value)
    except (TypeError, ValueError, RecursionError) as error:
        raise TypeError(f"{path}: {error}") from None


class RangeRows:
    def __init__(self, memory: Memory, saved: Snapshot) -> None:
        self._memory = memory
        self.areas: dict[str, Area] = {}
        self._saved: list[tuple[Reference, Any]] = []  # oldest first
        rows = {key: data for key, data in saved.items() if is_range(key)}
        scratch = Memory() if rows else memory
        for key, data in rows.items():
            area = Area(scratch, *parse_range(key))
            area.unpack(data)
            self._saved.append((area.first, area.array.copy()))

    def was_saved(self, first: Reference, count: int) -> bool:
        """Any part of it."""
        return any(
            at.table is first.table and -count < first.address - at.address < len(old)
            for at, old in self._saved
        )

    def saved_memory(self) -> Memory:
        memory = Memory()
        for at, old in self._saved:
            Area(memory, at, len(old)).array[:] = old
        return memory

    def covers(self, place: Place[Any]) -> bool:
        """All of it is retained."""
        return all(
            any(
                area.first.table == table and 0 <= address - area.first.address < len(area.array)
                for area in self.areas.values()
            )
            for table, address, _ in place.cells
        )

    def add(self, first: Reference, count: int) -> None:
        """Restores whatever overlaps it, since ranges get edited."""
        Area(self._memory, first, count)
        for start in range(0, count, _PIECE):
            piece, size = first.plus(start), min(_PIECE, count - start)
            self.areas[f"{piece}-{piece.plus(size - 1)}"] = area = Area(self._memory, piece, size)
            for at, old in self._saved:
                low = max(at.address, piece.address)
                high = min(at.address + len(old), piece.address + size)
                if at.table is piece.table and low < high:
                    overlap = old[low - at.address : high - at.address]
                    area.array[low - piece.address : high - piece.address] = overlap

    def rows(self) -> Snapshot:
        return {key: area.pack() for key, area in self.areas.items()}

    def held_apart(self, kept: Snapshot) -> Apart:
        """The entries that `kept` has otherwise than memory."""
        found = {}
        for key, area in self.areas.items():
            now = area.array
            old = _entries(area, kept[key])[: len(now)] if key in kept else now
            for at in (old != now).nonzero()[0].tolist():
                found[area.first.plus(at)] = int(now[at]), int(old[at])
        return found

    def rows_with(self, apart: Apart) -> Snapshot:
        """With the values that were kept, where memory has not changed since."""
        rows = {}
        for key, area in self.areas.items():
            entries = area.array.copy()
            for reference, (was, kept) in apart.items():
                at = reference.address - area.first.address
                if reference.table is area.first.table and 0 <= at < len(entries):
                    entries[at] = kept if entries[at] == was else entries[at]
            rows[key] = _row(area, entries)
        return rows

    def merge(self, key: str, kept: bytes, before: bytes, now: bytes, written: set[Cell]) -> bytes:
        """`kept`, with those entries of `now` that were written, or differ from `before`."""
        area = self.areas[key]
        old, was, new = (_entries(area, each) for each in (kept, before, now))
        mask = np.where(was != new, 0xFFFF, 0)
        exact = np.zeros_like(mask)
        for table, address, bits in written:
            at = address - area.first.address
            if table == area.first.table and 0 <= at < len(area.array):
                exact[at] |= bits
        mask = np.where(exact, exact | (was ^ new), mask)
        return _row(area, old & ~mask | new & mask)


def _entries(area: Area, row: bytes) -> Any:
    if area.first.table.holds_bits:
        return np.unpackbits(np.frombuffer(row, np.uint8), bitorder="little")
    return np.frombuffer(row, ">u2")


def _row(area: Area, entries: Any) -> bytes:
    if area.first.table.holds_bits:
        return bytes(np.packbits(entries, bitorder="little").tobytes())
    return bytes(entries.astype(">u2").tobytes())
