"""Under which attribute ``setup()`` first stores each block, list and object.

Afterwards, ``self.pumps = [self.a, self.b]`` looks just like ``self.a, self.b = self.pumps``. But
in the first, a block is the same after an edit if it has the same name, and in the second if it has
the same position. So the assignments are watched while ``setup()`` runs, and only then.

A block is named by the program or block whose ``setup()`` has made it. In ``self.lead = self.a =
Pump()``, the name that is nearest to the block counts.
"""

import linecache
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from softplc._language.program import Logic
from softplc._language.walk import PLAIN, everything_in, is_changeable

_LARGE = 200  # objects; so many are looked through again only if their list has grown


class Name(NamedTuple):
    owner: Logic
    attribute: str
    thing: object  # so that its id is not given to another


class _SetUp:
    def __init__(self, owner: Logic) -> None:
        self.owner = owner
        self.blocks: set[int] = set()  # the ids of those that it has made
        # These attributes can grow with no assignment. The large ones have their lengths here.
        self.holders: dict[str, int | None] = {}


class Naming:
    def __init__(self) -> None:
        self.names: dict[int, Name] = {}  # by the id of what is named
        self._running: list[_SetUp] = []  # the innermost last
        self._watched: set[type] = set()
        self._unwatch = ExitStack()

    def note_block(self, block: Logic) -> None:
        """It is being made."""
        if self._running:
            self._running[-1].blocks.add(id(block))

    @contextmanager
    def watching(self, owner: Logic) -> Iterator[None]:
        cls = type(owner)
        if cls not in self._watched and not cls.__module__.startswith("softplc.blocks"):
            self._watch(cls)
        self._running.append(set_up := _SetUp(owner))
        try:
            yield
            self._look_at_holders(set_up)
        finally:
            self._running.pop()
            if not self._running:
                self._unwatch.close()
                self._watched.clear()

    def _watch(self, cls: Any) -> None:
        assign = cls.__setattr__

        def assign_and_note(owner: Logic, attribute: str, value: object) -> None:
            assign(owner, attribute, value)
            if self._running and self._running[-1].owner is owner and type(value) not in PLAIN:
                self._note(self._running[-1], attribute, value)

        if "__setattr__" in vars(cls):
            self._unwatch.callback(setattr, cls, "__setattr__", assign)
        else:
            self._unwatch.callback(delattr, cls, "__setattr__")
        cls.__setattr__ = assign_and_note
        self._watched.add(cls)

    def _note(self, set_up: _SetUp, attribute: str, value: object) -> None:
        set_up.holders.pop(attribute, None)
        self._look_at_holders(set_up)  # the value may have been appended to one of them before
        earlier = self.names.get(id(value))
        if earlier and earlier.owner is set_up.owner and _is_a_chain(earlier.attribute, attribute):
            del self.names[id(value)]
        self._name_all(set_up, attribute, value)

    def _look_at_holders(self, set_up: _SetUp) -> None:
        for attribute, length in list(set_up.holders.items()):
            value = getattr(set_up.owner, attribute, None)
            if length is None or length != _length_of(value):
                self._name_all(set_up, attribute, value)

    def _name_all(self, set_up: _SetUp, attribute: str, value: object) -> None:
        things = list(everything_in(value))
        for each in things:
            is_nameable = id(each) in set_up.blocks or is_changeable(each)
            if is_nameable and id(each) not in self.names:
                self.names[id(each)] = Name(set_up.owner, attribute, each)
        if any(map(is_changeable, things)):
            is_large = max(len(things), _length_of(value)) > _LARGE
            set_up.holders[attribute] = _length_of(value) if is_large else None


def _length_of(value: object) -> int:
    return len(value) if isinstance(value, list | dict) else 0


def _is_a_chain(first: str, second: str) -> bool:
    """The line that is assigning now reads ``self.first = self.second = ...``."""
    frame = sys._getframe(3)
    line = linecache.getline(frame.f_code.co_filename, frame.f_lineno)
    chain = rf"\.{re.escape(first)}\s*=\s*\w+\.{re.escape(second)}\s*=[^=]"
    return re.search(chain, line) is not None
