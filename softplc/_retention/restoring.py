"""What the programs retain, under which keys, and the rows that describe it.

`starting` gives these variables their saved values, and `keeper` saves them.
"""

import json
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from softplc._events import EventLog
from softplc._language.program import Logic
from softplc._memory.references import parse_range
from softplc._memory.spelling import spell_place
from softplc._memory.tables import Memory
from softplc._protocols.modbus.slave import Ranges
from softplc._retention import saved as file
from softplc._retention.identity import PROGRAMS, Identities
from softplc._retention.listed import Retained, is_a_name
from softplc._retention.named_constants import address_of
from softplc._retention.rows import RangeRows, Snapshot, VariableRows, encode_as
from softplc._retention.saved import LAST_START, LEFT, MODEL, OUTLINE, Row
from softplc._retention.spent import ANSWERS, Spent
from softplc._retention.values import model_of
from softplc._state.addresses import (
    CONSTANTS,
    Address,
    may_have_a_position,
)
from softplc._state.origin import Origin
from softplc._state.outline import Outline, outline_of
from softplc._state.plan import Entry, Succession

SOURCE = "retain"


class Kept(NamedTuple):
    """A variable that is retained.

    In the second of two programs called Main, with ``lead = pumps[0]`` and ``retained =
    ("lead",)``:

        path     Main_2.lead.hours       as its program lists it, for messages
        key      Main#2.lead.hours       of its row in the file, under its program's prefix
        address  Main_2.pumps[0].hours   by the home of its block, for the plan
    """

    owner: Logic
    name: str
    path: str
    key: str
    address: Address


class Restorer:
    def __init__(self, memory: Memory, log: EventLog, saved: Snapshot) -> None:
        self.variables, self.ranges = VariableRows(), RangeRows(memory, saved)
        self.identities = Identities(saved.get(PROGRAMS), lambda text: log.warning(SOURCE, text))
        self.kept: dict[str, Kept] = {}  # by their keys
        self.owners: list[Logic] = []  # the programs and blocks that are listed
        self.entries: list[Entry] = []  # of each saved value: kept, changed or dropped
        self.doubt = ""  # what a person has yet to settle
        self.set_aside: set[Address] = set()  # the addresses that this is about
        self.spent = Spent(saved.get(ANSWERS))
        self.memory, self.log = memory, log
        self.saved = {key: data for key, data in saved.items() if data}
        self.prefixes: dict[str, str] = {}  # by the name of each program that retains anything
        self.firsts: dict[str, int] = {}  # by their keys, the checksums of the first values
        self.outline = Outline({}, {}, {})
        self.about: Snapshot = {}  # the rows that describe the values
        self.once: Snapshot = {}  # the rows that this start moves or empties
        self.used: set[str] = set()  # the keys of the saved values that have found a variable

    # What is retained

    def has_saved(self, cls: type[Logic], prefix: str) -> bool:
        """Can be asked before `setup`."""
        names = () if isinstance(cls.retained, str) else cls.retained
        stems = {
            key.partition(".")[2].partition(".")[0].partition("[")[0]
            for key in self.saved
            if key.startswith(f"{prefix}.")
        }
        return any(
            name.partition(".")[0] in stems
            if is_a_name(name)
            else self.ranges.was_saved(*parse_range(name))
            for name in names
        )

    def keep_ranges(self, ranges: Ranges) -> bool:
        """Returns whether any of them was saved. They get their values at once."""
        is_warm = False
        for first, count in ranges:
            self.ranges.add(first, count)
            if self.ranges.was_saved(first, count):
                self.entries.append(Entry("kept", f"{first}-{first.plus(count - 1)}"))
                is_warm = True
        return is_warm

    def keep(self, root: Logic, path: str, prefix: str, homes: Mapping[int, Address]) -> bool:
        """Returns whether one of its ranges was saved. `homes` are of the owners, by their ids."""
        listing, self.prefixes[path] = Retained(root, path), prefix
        self.owners += listing.owners
        for text in listing.warnings:
            self.log.warning(SOURCE, text)
        for old, new in listing.enum_keys.items() if PROGRAMS not in self.saved else ():
            for key in [each for each in self.saved if each.startswith(prefix + old)]:
                self.saved[prefix + new + key.removeprefix(prefix + old)] = self.saved.pop(key)
        for owner, name, route in listing.variables:
            key, first = prefix + route, getattr(owner, name)
            if key not in self.kept:
                self.firsts[key] = file.checksum(encode_as(path + route, first))
                self.about[MODEL + key] = json.dumps(model_of(first)).encode()
                self.kept[key] = Kept(
                    owner, name, path + route, key, (*homes[id(owner)], f".{name}")
                )
                self.variables.add(key, path + route, owner, name)
        return self.keep_ranges(listing.ranges)

    def describe(self, origin: Origin) -> None:
        """Once all are kept, so that the next start can tell what an edit has moved."""
        self.variables.constant_at = partial(address_of, origin=origin, memory=self.memory)
        places = self._places_in_ranges(origin)
        if not (self.kept or places):
            return
        outline = self.outline = outline_of(origin)
        rows: dict[str, dict[str, Row]] = {root: {} for root in self.prefixes}
        for key, each in self.kept.items():
            rows[each.path.partition(".")[0]][key] = Row(each.address, self.firsts[key], True)
        for root, prefix in self.prefixes.items():
            own = {at: text for at, text in places.items() if at[0] == root}
            # Even if it retains nothing, since another's values may go by its lists.
            self.about[OUTLINE + prefix] = file.outline_row(outline, root, prefix, rows[root], own)
        self.about[OUTLINE + CONSTANTS] = file.outline_row(outline, CONSTANTS, CONSTANTS, {}, {})

    def rows_about_the_values(self) -> Snapshot:
        """They are saved together with the first snapshot."""
        once, self.once = self.once, {}
        last_start = json.dumps({"programs": list(self.prefixes.values())}).encode()
        own = {PROGRAMS: self.identities.row(), LAST_START: last_start}
        if answers := self.spent.row():
            own[ANSWERS] = answers
        return once | self.about | own

    def unclaimed(self) -> list[str]:
        return [key for key in self.saved if key[0].isalpha() and key not in self.used]

    def _places_in_ranges(self, origin: Origin) -> dict[Address, str]:
        return {
            (*origin.addresses.owners[path], f".{name}"): spell_place(place)
            for path, places in (origin.places.items() if self.ranges.areas else ())
            for name, place in places.items()
            if self.ranges.covers(place)
        }

    # Rows that change their places

    def rows_after_a_change(
        self, old: "Restorer", succession: Succession, rows: Snapshot
    ) -> Snapshot:
        """What empties the rows that `old` leaves. `rows` has their latest values."""
        kept = {key: Row(each.address, None, True) for key, each in old.kept.items() if key in rows}
        return self.vacated(kept, old.outline, succession, rows | old.about, set(), old.prefixes)

    def vacated(
        self,
        rows: Mapping[str, Row],
        outline: Outline,
        succession: Succession,
        data: Snapshot,
        in_doubt: set[str],
        prefixes: Mapping[str, str] | None = None,
    ) -> Snapshot:
        """A value must not stay under a key that will mean another machine's."""
        changes: Snapshot = {}
        targets = {each.address for each in self.kept.values()}
        for key, (address, _, _) in rows.items():
            has_gone_on = succession.ignoring_resets(address) in targets or key in in_doubt
            if not has_gone_on and may_have_a_position(address):
                prefix = (prefixes or {}).get(address[0], address[0])
                left = LEFT + file.signature(address, outline).replace(address[0], prefix, 1)
                changes |= {left: data[key], MODEL + left: data.get(MODEL + key, b"")}
            if (has_gone_on or may_have_a_position(address)) and key not in self.kept:
                changes[key] = b""
        return changes
