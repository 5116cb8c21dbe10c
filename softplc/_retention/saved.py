"""The rows of a retain file, as the old programs of a plan.

    Main.pumps[0].hours         a value, under the prefix of its program and its retained name
    (model) KEY                 the types of its first value
    (outline) PREFIX            that program's outline, and the address of each of its rows
    (last start)                the programs that ran last
    (answers)                   the options that have been used; see `spent`
    (left) SIGNATURE            a value of an item that has left its list, in case it returns
    (aside N) KEY               any of the first three, as it was when a start was in doubt about it

An empty row counts as none. A file that has no outlines goes by the keys alone, so by position.
"""

import json
import zlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from softplc._retention.rows import Snapshot
from softplc._retention.values import frozen_of
from softplc._state.addresses import CONSTANTS, Address, may_have_a_position, parse, text_of
from softplc._state.evidence import Evidence, changes_in
from softplc._state.frozen import ABSENT, Frozen
from softplc._state.outline import Outline, Owner

MODEL, OUTLINE, LEFT, LAST_START = "(model) ", "(outline) ", "(left) ", "(last start)"


class Row(NamedTuple):
    address: Address
    first: int | None  # the checksum of the row that its first value would give
    is_current: bool  # the last programs to run retained it


def checksum(row: bytes) -> int:
    return zlib.crc32(row)


def outline_row(
    outline: Outline, root: str, prefix: str, rows: Mapping[str, Row], places: Mapping[Address, str]
) -> bytes:
    """The part of an outline that concerns one program, with `prefix` in place of its name."""

    def stored(address: Address) -> Address:
        return prefix, *address[1:]

    in_use = {each.address[:-1] for each in rows.values()} | {(root,)}
    part = Outline({}, {}, {})
    for address, owner in outline.owners.items():
        if address in in_use:
            part.owners[stored(address)] = owner._replace(path=prefix + owner.path[len(root) :])
    part.lists.update((stored(at), each) for at, each in outline.lists.items() if at[0] == root)
    part.dicts.update((stored(at), each) for at, each in outline.dicts.items() if at[0] == root)
    about = {
        "rows": {key: [stored(each.address), each.first] for key, each in rows.items()},
        "places": [[stored(at), text] for at, text in places.items()],
    }
    return json.dumps(part.as_json() | about).encode()


def signature(address: Address, outline: Outline) -> str:
    """Its address, with the tags of each item in place of its position."""
    steps = list(address)
    for length in range(1, len(address)):
        listing = outline.lists.get(address[:length])
        position = int(address[length][1:-1]) if listing else -1
        if listing and position < len(listing.tags) and listing.tags[position]:
            steps[length] = f"[{' '.join(sorted(listing.tags[position]))}]"
    return text_of(tuple(steps))


class Saved:
    """What a snapshot holds of the programs with these prefixes.

    `keys` has the address of each key that the new programs retain, under its prefix.
    """

    def __init__(
        self, snapshot: Snapshot, prefixes: Iterable[str], keys: Mapping[str, Address]
    ) -> None:
        self.snapshot = snapshot
        self.outline = Outline({}, {}, {})
        self.rows: dict[str, Row] = {}
        self.places: dict[Address, str] = {}  # of the located variables, as they are spelt
        by_prefix: dict[str, list[str]] = {}
        for key in snapshot:
            if key[0].isalpha() or key[0] == "_":
                by_prefix.setdefault(key.partition(".")[0], []).append(key)
        for prefix in CONSTANTS, *prefixes:
            self._read(prefix, by_prefix.get(prefix, []), keys)

    def _read(self, prefix: str, found: list[str], keys: Mapping[str, Address]) -> None:
        stored: dict[str, Any] = json.loads(self.snapshot.get(OUTLINE + prefix, b"{}"))
        if stored:
            self.outline.add_json(stored)
            self.places.update((tuple(address), text) for address, text in stored["places"])
        elif found:
            # Its variables are not known, so no other program can be taken for its new name.
            self.outline.owners[prefix,] = Owner(prefix, prefix, ["?"], False, False)
        for key in found:
            if key in stored.get("rows", ()):
                address, first = stored["rows"][key]
                self.rows[key] = Row(tuple(address), first, is_current=True)
                continue
            address = keys.get(key) or parse(key)
            if not (stored and may_have_a_position(address)):
                self.rows[key] = Row(address, None, is_current=not stored)

    def evidence(self) -> Evidence:
        changed: dict[Address, int | None] = {}
        variables: dict[Address, Frozen] = {}
        for key, row in self.rows.items():
            try:
                held = frozen_of(self.snapshot[key])
            except (ValueError, TypeError, LookupError):  # which is told when it is restored
                held = None
            variables[row.address] = held
            if checksum(self.snapshot[key]) != row.first:
                changed |= changes_in(held, ABSENT, row.address)
        return Evidence(variables, changed, is_a_start=True)

    def set_aside(self, keys: Collection[str], number: int) -> Snapshot:
        """Copies of these rows, with all that it takes to make a plan for them later."""
        names = [*keys, *(MODEL + key for key in keys)]
        names += (name for name in self.snapshot if name.startswith(OUTLINE))
        stem = aside_stem(number)
        return {stem + name: self.snapshot[name] for name in names if name in self.snapshot}


def aside_stem(number: int) -> str:
    return f"(aside {number}) "


def asides_in(snapshot: Snapshot) -> dict[int, Snapshot]:
    """By their numbers, the oldest first. One that has no value left is left out."""
    found: dict[int, Snapshot] = {}
    for key, data in snapshot.items():
        if key.startswith("(aside "):
            number, _, name = key.removeprefix("(aside ").partition(") ")
            found.setdefault(int(number), {})[name] = data
    return {n: rows for n, rows in sorted(found.items()) if any(key[0] != "(" for key in rows)}
