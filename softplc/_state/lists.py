"""Rule 5: whether the items of a list have moved, and whether that is certain."""

from typing import NamedTuple

from softplc._state.addresses import Address, is_within
from softplc._state.outline import Listing, Outline, position_of_key

# From each old position to the new one, if the item is still there.
Positions = dict[int, int | None]


class Moves(NamedTuple):
    positions: Positions  # if it is not certain, the likeliest
    doubt: str  # why it is not certain
    example: str


def has_tags(listing: Listing) -> bool:
    return any(listing.tags)


def has_several_tags(listing: Listing, position: int) -> bool:
    return len(listing.tags[position]) > 2  # one more stands for all of its tags together


def find_moves(old: Listing, new: Listing) -> Moves | None:
    """None if no mark is at another position, so that the list goes by position."""
    by_tags = has_tags(old) and has_tags(new)
    before, after = (old.tags, new.tags) if by_tags else (old.numbers, new.numbers)
    position_of = {mark: position for position, marks in enumerate(after) for mark in marks}
    found = [{position_of[mark] for mark in marks if mark in position_of} for marks in before]
    moved = [position for position, places in enumerate(found) if places - {position}]
    if not moved:
        return None
    positions: Positions = dict.fromkeys(range(len(before)))
    for position in *moved, *range(len(before)):
        free = found[position].difference(positions.values())
        if positions[position] is None:
            positions[position] = min(free - {position} or free, default=None)
    doubt = ""
    if not by_tags and len(before) == len(after):
        doubt = "that number may also have been edited"
    for position, places in enumerate(found):
        is_gone = not places and before[position] and new.shared.isdisjoint(before[position])
        if len(places) > 1 or (places and positions[position] is None):
            doubt = f"the marks of item {position} are now on different items"
        elif not (places or is_gone):
            doubt = f"item {position} has no tag or unit of its own"
    first = moved[0]
    to = min(found[first] - {first})
    words = min((after[to][mark] for mark in before[first] if mark in after[to]), key=len)
    return Moves(positions, doubt, f"{words} has moved from position {first} to {to}")


def changed_tags(old: Listing, new: Listing) -> list[int]:
    """In a list that goes by position: where an item has none of the tags that it had."""
    pairs = enumerate(zip(old.tags, new.tags, strict=False))
    return [position for position, (was, now) in pairs if was and now and not was.keys() & now]


def renumbered_keys(old: Outline, was: Address, new: Outline, now: Address) -> dict[str, str]:
    """Of a dict of blocks whose keys are numbered: each key whose tag is now under another."""
    key_of = {tag: key for key, tags in _tags_by_key(new, now).items() for tag in tags}
    return {
        key: key_of[tag]
        for key, tags in _tags_by_key(old, was).items()
        for tag in tags
        if key_of.get(tag, key) != key
    }


def _tags_by_key(outline: Outline, address: Address) -> dict[str, list[str]]:
    """A retain file has only the checksums of the keys, so they are taken from the blocks."""
    order, found = outline.dicts[address], {}
    for block in outline.owners if any(order.numbers) else ():
        if is_within(block[:-1], address):
            key = block[len(address)]
            if (position := position_of_key(order, key)) is not None:
                found[key] = list(order.numbers[position])
    return found
