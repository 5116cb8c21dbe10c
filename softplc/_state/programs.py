"""Rule 1: which program is which. The name of its class is not enough to tell."""

from collections.abc import Mapping
from operator import attrgetter
from typing import NamedTuple


class Identity(NamedTuple):
    name: str
    file: str
    task: str  # empty for a class of Globals
    copy: int = 0  # counts the same class in the same task


# What must be the same, and whether that must tell it even from those that are already paired.
_WAYS = (
    (attrgetter("name", "file", "task", "copy"), False),
    (attrgetter("name", "file"), False),
    (attrgetter("name", "task"), True),
    (attrgetter("name"), True),
)


def pair_programs(old: Mapping[str, Identity], new: Mapping[str, Identity]) -> dict[str, str]:
    """From old keys to new. One that has moved is the same, if no other can be meant."""
    pairs: dict[str, str] = {}
    for part_of, is_among_all in _WAYS:
        free = {key: part_of(each) for key, each in old.items() if is_among_all or key not in pairs}
        waiting = {
            key: part_of(each)
            for key, each in new.items()
            if is_among_all or key not in pairs.values()
        }
        for key, part in waiting.items():
            alike = [other for other in free if free[other] == part]
            is_alone = len(alike) == 1 and list(waiting.values()).count(part) == 1
            if is_alone and alike[0] not in pairs and key not in pairs.values():
                pairs[alike[0]] = key
    return pairs
