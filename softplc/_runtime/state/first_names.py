"""What the statement that made a block has assigned it to, read from its bytecode.

After ``setup()``, a list of named blocks looks the same as names for the blocks of a list. Only the
code tells which came first.
"""

import dis
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from types import CodeType

from softplc._language.source import Calls

_WITHIN_TARGETS = "LOAD_FAST", "LOAD_DEREF", "EXTENDED_ARG", "SWAP"


class FirstNames:
    def __init__(self, calls: dict[str, Calls]) -> None:
        self._calls = calls
        self._listings: dict[int, list[dis.Instruction]] = {}

    def of(self, path: str) -> set[str]:
        """Empty if it went straight into a container."""
        calls, names = self._calls.get(path, ()), set()
        for n, (code, offset) in enumerate(calls, 1):
            is_outermost = n == len(calls)
            takes_locals = is_outermost and self._counts[_key(calls)] == 1  # not a loop's
            if is_outermost or code.co_name != "__init__":  # that assigns to a plain object
                for store in self._stores(code, offset):
                    if store.opname == "STORE_ATTR" or (takes_locals and store.argval):
                        names.update(store.argrepr.split(", "))
        return names

    @cached_property
    def _counts(self) -> Counter[object]:
        return Counter(map(_key, self._calls.values()))

    def _stores(self, code: CodeType, offset: int) -> Iterator[dis.Instruction]:
        if id(code) not in self._listings:
            self._listings[id(code)] = list(dis.get_instructions(code))
        listing, line = self._listings[id(code)], None
        for n in range(bisect_right(listing, offset, key=lambda each: each.offset), len(listing)):
            each = listing[n]
            at = each.positions.lineno if each.positions else None
            is_dropped = each.opname == "POP_TOP" and listing[n - 1].opname != "END_FOR"
            if each.opname.startswith("STORE_") and line in (None, at):
                line = at
                yield each
            elif (
                is_dropped
                or each.opname.startswith(("RETURN_", "YIELD_"))
                or (line is not None and not each.opname.startswith(_WITHIN_TARGETS))
            ):
                return


def _key(calls: Calls) -> object:
    return tuple((id(code), offset) for code, offset in calls)
