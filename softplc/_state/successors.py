"""Which list or object of the new programs stands for one of the old.

A list or object that ``setup()`` made is known by its home, wherever the program has put it since.
Its successor is filled in place, since blocks and closures hold it too. One that the program made
gets a new object. A constant is never filled (rule 4): a variable that named it names the new one,
or gets a copy if the program had changed it.
"""

import copy
from collections import deque
from types import SimpleNamespace
from typing import Any

from softplc._state.addresses import CONSTANTS
from softplc._state.frozen import ABSENT
from softplc._state.origin import Origin, Running
from softplc._state.plan import Succession
from softplc._state.slots import Slot

KINDS: dict[str, type] = {
    "list": list,
    "tuple": tuple,
    "deque": deque,
    "bytearray": bytearray,
    "set": set,
    "dict": dict,
}


class Successors:
    def __init__(self, snapshot: Running, new: Origin | None, succession: Succession) -> None:
        self.done: dict[int, Any] = {}  # what each old object has become, by its number
        self.filled: dict[int, Any] = {}  # the new ones, by their ids; none may stand for two
        _, self._homes, self._originals = snapshot
        self._new, self._succession = new, succession
        self._of_the_old = set(map(id, self._originals))

    def counterpart(self, original: object) -> Any:
        """What has taken its place, or else itself."""
        found = (n for n, each in enumerate(self._originals) if each is original)
        return self.done.get(next(found, -1), original)

    def successor_of(self, slot: Slot) -> Any:
        """The object that ``setup()`` has made in place of this one, or ABSENT."""
        if self._homes is None:
            return slot.now
        if slot.held[1] is None and self._lies_in_one_that_is_filled(slot.now):
            return slot.now
        if self._homes.get(slot.held[1]) != slot.at or self._new is None:
            return ABSENT
        return self._new.object_at(self._succession.of(slot.at))

    def _lies_in_one_that_is_filled(self, value: object) -> bool:
        """A retain file numbers no inner list or dict, but another variable may name it too."""
        home = self._new.home_of(value) if self._new else None
        return bool(self._new and home and id(self._new.object_at(home[:-1])) in self.filled)

    def is_untouchable(self, value: object) -> bool:
        home = self._new.home_of(value) if self._new else None
        return id(value) in self._of_the_old or (home is not None and home[0] == CONSTANTS)

    def target(self, slot: Slot, kind: type, maxlen: int | None = None) -> Any:
        """The object to fill: its successor if it has one, or else a new one."""
        target = self.successor_of(slot)
        is_free = id(target) not in self.filled and not self.is_untouchable(target)
        if not (isinstance(target, kind) and is_free and getattr(target, "maxlen", None) == maxlen):
            target = self._new_object(slot, kind, maxlen)
        self.filled[id(target)] = target
        if slot.held[1] is not None:
            self.done[slot.held[1]] = target  # it may hold itself
        return target

    def _new_object(self, slot: Slot, kind: Any, maxlen: int | None) -> Any:
        if kind is deque:
            return deque(maxlen=maxlen)
        if kind not in KINDS.values():
            return SimpleNamespace() if kind is SimpleNamespace else object.__new__(kind)
        original = self.original(slot.held[1])
        model = slot.now if original is ABSENT else original
        is_a_subclass = isinstance(model, kind) and type(model) is not kind  # as a defaultdict
        return copy.copy(model) if is_a_subclass else kind()

    def original(self, number: int | None) -> Any:
        is_known = number is not None and 0 <= number < len(self._originals)
        return self._originals[number or 0] if is_known else ABSENT
