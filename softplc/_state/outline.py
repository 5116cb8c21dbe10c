"""What the planner knows of one version of the programs: its blocks, and the marks in its lists.

A *mark* is something that ``setup()`` gives to one item of a list and to none of its siblings. A
text or a unit is a *tag*. Any other number counts only in a list that has no tags, since a delay or
a register is often worked out from the position.
"""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from softplc._state.addresses import CONSTANTS, Address, is_within, may_have_a_position, text_of
from softplc._state.frozen import (
    Frozen,
    first_block,
    is_flat,
    is_keyed,
    is_sequence,
    parts_of,
    shown,
    tag_of,
)
from softplc._state.origin import Origin

Marks = dict[str, str]  # by its checksum, each in words; the retain file keeps only the checksums

_LONGEST_TABLE = 256  # values; a longer list of them has no marks
_LONGEST_PART = 16  # values in a list within an item, if each is to count by itself
_DEEPEST = 8


class Items(StrEnum):
    THINGS = "things"  # blocks, objects or dicts that have their homes there
    ALIASES = "aliases"  # blocks that have their homes elsewhere
    VALUES = "values"


class Listing(NamedTuple):
    items: Items
    tags: list[Marks]
    numbers: list[Marks]
    shared: set[str]  # the checksums of the tags and numbers that several items have

    def checksums(self) -> list[list[list[str]]]:
        return [[sorted(marks) for marks in each] for each in (self.tags, self.numbers)]


class Owner(NamedTuple):
    kind: str
    path: str
    names: list[str]  # of its variables
    is_stock: bool
    goes_by_position: bool


class Outline(NamedTuple):
    owners: dict[Address, Owner]
    lists: dict[Address, Listing]
    dicts: dict[Address, Listing]  # they go by their keys, but something else may go by their order

    def owner_of(self, address: Address) -> Address:
        """The nearest program or block that holds it, or is it."""
        outer = (address[:n] for n in range(len(address), 0, -1))
        return next((each for each in outer if each in self.owners), ())

    def as_json(self) -> dict[str, Any]:
        def stored(listings: dict[Address, Listing]) -> list[object]:
            return [
                [address, each.items, *each.checksums(), sorted(each.shared)]
                for address, each in listings.items()
            ]

        owners = list(self.owners.items())
        return {"owners": owners, "lists": stored(self.lists), "dicts": stored(self.dicts)}

    def add_json(self, stored: dict[str, Any]) -> None:
        def marks(checksums: list[list[str]]) -> list[Marks]:
            return [dict.fromkeys(each, "") for each in checksums]

        for address, owner in stored["owners"]:
            self.owners[tuple(address)] = Owner(*owner)
        for name, listings in ("lists", self.lists), ("dicts", self.dicts):
            for address, items, tags, numbers, shared in stored[name]:
                listing = Listing(Items(items), marks(tags), marks(numbers), set(shared))
                listings[tuple(address)] = listing


def outline_of(origin: Origin) -> Outline:
    outline, unheld = Outline({}, {}, {}), dict[Address, list[Frozen]]()
    for path, address in origin.addresses.owners.items():
        is_stock = path in origin.stock
        values = origin.constants if path == CONSTANTS else origin.values[path]
        if path != CONSTANTS:
            names = [*values, *origin.places.get(path, ())]
            is_numbering = path in origin.by_position
            outline.owners[address] = Owner(origin.kinds[path], path, names, is_stock, is_numbering)
        if address[0].startswith("(") and len(address) == 2 and path != CONSTANTS:
            unheld.setdefault(address[:1], []).append(("block", None, path, ()))
        for name, value in values.items():
            for at, each in _containers_in(value, (*address, f".{name}"), origin):
                if each[0] == "dict":
                    listings, listing = outline.dicts, _order_of(each, at, origin)
                else:
                    listings, listing = outline.lists, _listing(each[3], at, origin)
                # What our own blocks are given in lists is no machine's state, unless it is blocks.
                if not is_stock or listing.items is Items.THINGS:
                    listings[at] = listing
    for address, blocks in unheld.items():
        outline.lists[address] = _listing(blocks, address, origin)
    return outline


def _containers_in(
    value: Frozen, address: Address, origin: Origin
) -> Iterator[tuple[Address, Frozen]]:
    """The lists, tuples and dicts that have their homes there."""
    if type(value) is not tuple:
        return
    home = origin.addresses.home_of(address)
    if home != address and home[0] != CONSTANTS:
        return
    if value[0] == "dict" or (is_sequence(value) and value[0] in ("list", "tuple")):
        is_a_table = len(value[3]) > _LONGEST_TABLE and not first_block(value)
        if is_a_table:
            return
        yield address, value
    for step, part in () if is_flat(value) else parts_of(value).items():
        yield from _containers_in(part, (*address, step), origin)


def _order_of(value: Frozen, address: Address, origin: Origin) -> Listing:
    """Of a dict, whose keys are its tags.

    A key that ends in a number may be only a position. So for such a dict of blocks, `numbers` has
    the tags of the blocks themselves.
    """
    parts = parts_of(value)
    tags = [_with_their_sum([step[1:-1]]) for step in parts]
    items = Items.THINGS if first_block(value) else Items.VALUES
    if items is Items.THINGS and all(step[-2].isdigit() for step in parts):
        return Listing(items, tags, _listing_of(parts, address, origin).tags, set())
    return Listing(items, tags, [{} for _ in tags], set())


def position_of_key(order: Listing, step: str) -> int | None:
    """`order` is that of a dict."""
    checksums = _with_their_sum([step[1:-1]]).keys()
    return next((n for n, each in enumerate(order.tags) if each.keys() == checksums), None)


def _listing(items: Iterable[Frozen], address: Address, origin: Origin) -> Listing:
    return _listing_of({f"[{n}]": item for n, item in enumerate(items)}, address, origin)


def _listing_of(parts: Mapping[str, Frozen], address: Address, origin: Origin) -> Listing:
    kinds, tags, numbers = set(), [], []
    for step, item in parts.items():
        home = origin.addresses.owners.get(first_block(item))
        if home is None:
            kinds.add(Items.THINGS if is_keyed(item) or is_sequence(item) else Items.VALUES)
        else:
            is_own = is_within(home, (*address, step))
            kinds.add(Items.THINGS if is_own else Items.ALIASES)
        traits = list(_Traits(origin, address).of(item, "", (*address, step)))
        tags.append(_with_their_sum([text for is_tag, text in traits if is_tag]))
        numbers.append(_with_their_sum([text for is_tag, text in traits if not is_tag]))
    counts = Counter(key for marks in (*tags, *numbers) for key in marks)
    shared = {key for key, count in counts.items() if count > 1}
    for marks in *tags, *numbers:
        for key in shared.intersection(marks):
            del marks[key]
    kind = next((each for each in Items if each in kinds), Items.VALUES)
    return Listing(kind, tags, numbers, shared if any(tags) or any(numbers) else set())


def _with_their_sum(traits: list[str]) -> Marks:
    """Items that differ only in a combination, such as a building and a floor, differ in that."""
    if len(traits) > 1:
        traits = [*traits, " and ".join(sorted(traits))]
    return {f"{zlib.crc32(text.encode(errors='replace')):x}": text for text in traits}


class _Traits:
    """How an item is set up, in words that do not depend on its position."""

    def __init__(self, origin: Origin, list_address: Address) -> None:
        self._origin, self._list = origin, list_address

    def of(self, value: Frozen, name: str, at: Address) -> Iterator[tuple[bool, str]]:
        """Each trait, with whether it is a tag."""
        label, form = name.removeprefix("."), tag_of(value)
        prefix = f"{label}=" if label else ""
        if len(at) > len(self._list) + _DEEPEST:
            return
        if type(value) is str:
            yield from [(True, f"{prefix}{value!r}")] if value else ()
        elif type(value) in (int, float) or form in ("enum", "scalar"):
            yield label.rpartition(".")[2] == "unit", prefix + shown(value)
        elif form == "block":
            yield from self._of_a_block(value[2], name, at)
        elif (form and len(value[3]) <= _LONGEST_PART) or is_keyed(value):
            is_shared = at in self._origin.addresses.aliases and first_block(value)
            for step, part in () if is_shared else parts_of(value).items():
                yield from self.of(part, name + step, (*at, step))

    def _of_a_block(self, path: str, name: str, at: Address) -> Iterator[tuple[bool, str]]:
        home = self._origin.addresses.owners.get(path)
        if home is None or len(home) == 1:
            return
        if home != at and not may_have_a_position(home):
            yield True, f"{name.removeprefix('.')} {text_of(home[1:]).removeprefix('.')}".lstrip()
            return
        # An item may hold its neighbour, or an item of another list, which only its marks tell.
        is_a_sibling = home != at and is_within(home, self._list)
        values = {} if is_a_sibling else self._origin.values[path]
        for key, value in values.items():
            if key == "unit" and "port" in values:
                yield True, f"{name}.unit={value!r} on port {values['port']!r}".removeprefix(".")
            elif not (key.startswith("_") and path in self._origin.stock):
                yield from self.of(value, f"{name}.{key}", (*at, f".{key}"))
