"""Where the code that made a block has put it, read from its bytecode.

After ``setup()``, a list of named blocks looks the same as names for the blocks of a list. Only the
code tells which came first.
"""

import dis
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from types import CodeType
from typing import NamedTuple

from softplc._language.source import Calls

_WITHIN_TARGETS = "STORE_", "LOAD_FAST", "LOAD_DEREF", "EXTENDED_ARG", "SWAP"


class _Statement(NamedTuple):
    end: int  # an offset
    attributes: list[str]  # that it assigns to, the last first
    variables: list[str]  # the local ones that it assigns to
    mentions: list[str]  # the attributes and globals that it reads, as in self.pumps.append(...)
    reads: set[str]  # local variables


class FirstNames:
    def __init__(self, calls: dict[str, Calls]) -> None:
        self._calls = calls
        self._statements: dict[int, list[_Statement]] = {}

    def of(self, path: str) -> list[str]:
        """The names that it may have been put under, the likeliest first."""
        calls, names = self._calls.get(path, ()), []
        for n, (code, offset) in enumerate(calls, 1):
            is_outermost = n == len(calls)
            if not is_outermost and code.co_name == "__init__":  # it assigns to a plain object
                continue
            if id(code) not in self._statements:
                self._statements[id(code)] = list(_statements_in(code))
            statements = self._statements[id(code)]
            making, *rest = statements[bisect_left(statements, offset, key=lambda e: e.end) :]
            is_single = is_outermost and self._counts[_key(calls)] == 1
            names += making.attributes + making.variables * is_single
            names += () if making.attributes or making.variables else making.mentions
            for each in rest if making.variables else ():
                if not each.reads.isdisjoint(making.variables):
                    names += each.attributes or each.mentions
        return names

    @cached_property
    def _counts(self) -> Counter[object]:
        return Counter(map(_key, self._calls.values()))


def _statements_in(code: CodeType) -> Iterator[_Statement]:
    """Roughly: each ends where a value is stored or dropped."""
    listing: list[dis.Instruction] = []
    line = None  # of its first store
    for each in dis.get_instructions(code):
        at = each.positions.lineno if each.positions else None
        if line is not None and (at != line or not each.opname.startswith(_WITHIN_TARGETS)):
            yield _statement(listing, each.offset - 1)
            listing, line = [], None
        is_dropped = each.opname == "POP_TOP" and not (listing and listing[-1].opname == "END_FOR")
        listing.append(each)
        if each.opname.startswith("STORE_"):
            line = at
        elif is_dropped or each.opname.startswith("RETURN_"):
            line = -1
    yield _statement(listing, len(code.co_code))


def _statement(listing: list[dis.Instruction], end: int) -> _Statement:
    def names(*kinds: str) -> list[str]:
        found = (each.argval for each in listing if each.opname.startswith(kinds))
        return [name for each in found for name in (each if type(each) is tuple else [each])]

    mentions = names("LOAD_ATTR", "LOAD_GLOBAL")
    return _Statement(
        end,
        names("STORE_ATTR")[::-1],
        [each for each in names("STORE_FAST", "STORE_DEREF") if each != "self"],
        mentions[::-1] if names("STORE_SUBSCR") else mentions,
        set(names("LOAD_FAST", "LOAD_DEREF", "STORE_FAST_LOAD")),
    )


def _key(calls: Calls) -> object:
    return tuple((id(code), offset) for code, offset in calls)
