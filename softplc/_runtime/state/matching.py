"""Which block of one version of the programs is which of another."""

import re
from collections.abc import Collection, Iterator

from softplc._runtime.state.freezing import Frozen
from softplc._runtime.state.origin import Origin

_ITEM = re.compile(r"(.*)\[([0-9]+)\]")


def match_paths(
    old: Origin, new: Origin, old_programs: Collection[str], new_programs: Collection[str]
) -> dict[str, str]:
    """From the old paths to the new."""
    renamed = renamings(old_programs, new_programs)
    moved, theirs = dict(renamed), lists_in(new)
    for name, items in sorted(lists_in(old).items()):
        if len(others := theirs.get(_follow(name, moved), items)) != len(items):
            moved |= _align(items, others, old, new)
    paths = {path: _follow(path, moved) for path in old.kinds}
    return {
        path: to
        for path, to in paths.items()
        if to in new.kinds and (new.kinds[to] == old.kinds[path] or path in renamed)
    }


def renamings(old: Collection[str], new: Collection[str]) -> dict[str, str]:
    """If as many programs have gone as have come, they are taken to be renamed, in order."""
    gone = [name for name in old if name not in new]
    come = [name for name in new if name not in old]
    return dict(zip(gone, come, strict=True)) if len(gone) == len(come) else {}


def lists_in(origin: Origin) -> dict[str, list[str]]:
    """The paths of the blocks in each list. A dict's may look the same, but go by their keys."""
    keyed = {
        path
        for owner, values in origin.values.items()
        for name, value in values.items()
        for path in _in_dicts(value)
        if path.startswith(f"{owner}.{name}[")
    }
    found: dict[str, list[str]] = {}
    for path in origin.kinds:
        if path not in keyed and (match := _ITEM.fullmatch(path)):
            found.setdefault(match[1], []).append(path)
    return found


def _in_dicts(frozen: Frozen, is_in_a_dict: bool = False) -> Iterator[str]:
    """The paths of the blocks that are values of a dict, at any depth."""
    tag, _, detail, items = frozen if type(frozen) is tuple else (None, None, None, ())
    if tag == "block" and detail and is_in_a_dict:
        yield detail
    elif tag == "dict":
        for _, item in items:
            yield from _in_dicts(item, True)
    elif tag in ("list", "tuple"):
        for item in (each for each in items if type(each) is tuple):
            yield from _in_dicts(item)


def _align(items: list[str], others: list[str], old: Origin, new: Origin) -> dict[str, str]:
    """In a list that has grown or shrunk: first those that are set up alike, then in order."""
    waiting: dict[str, list[str]] = {}
    for each in others:
        waiting.setdefault(repr(new.values[each]), []).append(each)
    pairs = {each: alike.pop(0) for each in items if (alike := waiting.get(repr(old.values[each])))}
    taken = set(pairs.values())
    left = (each for each in others if each not in taken)
    return pairs | {each: next(left, "(gone)") for each in items if each not in pairs}


def _follow(path: str, moved: dict[str, str]) -> str:
    """By the longest of its beginnings that has moved."""
    ends = (
        [len(path), *(n for n in range(len(path) - 1, 0, -1) if path[n] in ".[")] if moved else []
    )
    return next((moved[path[:n]] + path[n:] for n in ends if path[:n] in moved), path)
