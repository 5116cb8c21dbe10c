"""Rule 5: whether the items of a list have moved, and whether that is certain."""

from typing import NamedTuple

from softplc._state.outline import Listing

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
