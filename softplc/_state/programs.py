"""Rule 1: which program is which. The name of its class is not enough to tell."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple


class Identity(NamedTuple):
    name: str
    file: str
    task: str  # empty for a class of Globals
    copy: int = 0  # counts the same class in the same task


def pair_programs(old: Mapping[str, Identity], new: Mapping[str, Identity]) -> dict[str, str]:
    """From old keys to new. One that has moved is the same, if no other can be meant."""
    pairs: dict[str, str] = {}
    names = Counter(each.name for each in (*old.values(), *new.values()))
    for fields in 4, 2, 1:  # all of it; the class and the file; the class alone
        free = {key: each[:fields] for key, each in old.items() if key not in pairs}
        waiting = {key: each[:fields] for key, each in new.items() if key not in pairs.values()}
        for key, identity in waiting.items():
            alike = [other for other in free if free[other] == identity]
            is_alone = list(waiting.values()).count(identity) == 1
            if len(alike) == 1 and is_alone and (fields > 1 or names[new[key].name] == 2):
                pairs[alike[0]] = key
    return pairs
