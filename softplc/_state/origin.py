"""What ``setup()`` gave. Comparing two of these tells an edit from what the program has done."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from softplc._language.located import located_in
from softplc._language.naming import Naming
from softplc._language.program import Logic
from softplc._language.source import members_of
from softplc._language.variables import VariableTable
from softplc._language.walk import PLAIN, is_users
from softplc._memory.shadow import Cells, noting
from softplc._memory.tables import Memory, Place
from softplc._state.addresses import CONSTANTS, Address, Addresses, Variable, find_addresses
from softplc._state.constants import constants_of
from softplc._state.freezing import Freezer
from softplc._state.frozen import (
    ABSENT,
    Frozen,
    Values,
    by_number,
    is_same,
    is_sequence,
    parts_of,
    without_ids,
)
from softplc._state.owners import is_root, owners_of
from softplc._state.programs import Identity

_SHORT = 20_000  # characters


class Programs(Protocol):
    """What is being set up."""

    memory: Memory
    variables: VariableTable
    made: list[Any]
    naming: Naming


class Running(NamedTuple):
    """The running values, frozen with their ids."""

    values: Values
    homes: dict[int, Address] | None  # of the objects that setup() made, if that is known
    originals: list[Any]  # by their numbers, if they are in this process


def _defaults_of(cls: type) -> dict[str, Frozen]:
    ours = {name for base in cls.__mro__ if not is_users(base.__module__) for name in vars(base)}
    members = members_of(cls).items()
    return {name: each for name, each in members if type(each) in PLAIN and name not in ours}


class Origin:
    def __init__(self) -> None:
        self.values: Values = {}
        self.defaults: Values = {}  # the plain values in each owner's class, as in ``limit = 80``
        self.kinds: dict[str, str] = {}  # the name of each owner's class
        self.stock: set[str] = set()  # the paths of our own blocks
        self.by_position: set[str] = set()  # of those, the ones that number their machines
        self.identities: dict[str, Identity] = {}  # of the programs and Globals
        self.places: dict[str, dict[str, Place[Any]]] = {}  # of each owner's located variables
        self.cells: Cells = {}  # that setup() has written
        self._linked: Values = {CONSTANTS: {}}  # the values that are not plain, with their ids
        self._defaults: dict[type, dict[str, Frozen]] = {}
        self._names: dict[str | int, Variable] = {}
        self._freezer: Freezer | None = None  # it has numbered all objects, and holds them

    @contextmanager
    def noting(self, programs: Programs, classes: Iterable[type]) -> Iterator[None]:
        """Around the `setup` of these classes, which may change the Globals of earlier ones."""
        memory = programs.memory
        linker = self._freezer = self._freezer or Freezer(memory, {}, with_ids=True)
        for name, value in constants_of(classes).items():
            if name not in self._linked[CONSTANTS]:
                self._linked[CONSTANTS][name] = linker.freeze(value)
        owners = owners_of(programs.variables, programs.made)
        freezer = Freezer(memory, owners)
        shared = (path for path in programs.variables.roots if hasattr(owners[path], "_plc_key"))
        before = {path: freezer.all_of(owners[path]) for path in shared}
        with noting(memory, self.cells):
            yield
        owners = owners_of(programs.variables, programs.made)
        freezer = Freezer(memory, owners)
        linker.paths = freezer.paths
        for path, owner in owners.items():
            if path in before or path not in self.values:
                self._note(path, owner, freezer.all_of(owner), before.get(path, {}))
        self._note_names(programs.naming, freezer.paths)
        for name in "addresses", "constants", "short_constants", "named_bits", "_paths", "_numbers":
            vars(self).pop(name, None)

    def _note(
        self, path: str, owner: Logic, now: dict[str, Frozen], before: dict[str, Frozen]
    ) -> None:
        assert self._freezer is not None
        cls = type(owner)
        self.kinds[path] = cls.__name__
        self.places[path] = {name: each.place for name, each in located_in(owner).items()}
        if cls.__module__.startswith("softplc.blocks"):
            self.stock.add(path)
        else:
            if cls not in self._defaults:
                self._defaults[cls] = _defaults_of(cls)
            self.defaults[path] = self._defaults[cls]
        if getattr(cls, "_plc_goes_by_position", False):
            self.by_position.add(path)
        values, linked = self.values.setdefault(path, {}), self._linked.setdefault(path, {})
        for name, value in now.items():
            if not is_same(value, before.get(name, ABSENT)):
                values[name] = value
                if type(value) not in PLAIN:
                    linked[name] = self._freezer.freeze(getattr(owner, name))

    def _note_names(self, naming: Naming, paths: dict[int, str]) -> None:
        assert self._freezer is not None
        numbers = self._freezer.ids or {}
        for key, name in naming.names.items():
            thing = paths.get(key, numbers.get(key))
            if thing is not None and id(name.owner) in paths:
                self._names[thing] = paths[id(name.owner)], name.attribute

    def name_blocks_as(self, other: "Origin") -> None:
        """For a recording that has no addresses: a block has the home that it has now."""
        self._linked, self._names = self.values, other._names

    # What is where

    @cached_property
    def addresses(self) -> Addresses:
        return find_addresses(self._linked, self.kinds, self._names)

    @cached_property
    def constants(self) -> dict[str, Frozen]:
        linked = self._linked.get(CONSTANTS, {})
        objects = by_number({CONSTANTS: linked})
        return {name: without_ids(value, objects) for name, value in linked.items()}

    @cached_property
    def short_constants(self) -> set[str]:
        return {name for name, each in self.constants.items() if len(repr(each)) <= _SHORT}

    @cached_property
    def named_bits(self) -> dict[tuple[int, int], int]:
        """By register, the mask of its bits that are located variables."""
        masks: dict[tuple[int, int], int] = {}
        for place in (each for places in self.places.values() for each in places.values()):
            if place.bit is not None:
                table, address, mask = place.cells[0]
                masks[table, address] = masks.get((table, address), 0) | mask
        return masks

    @property
    def roots(self) -> list[str]:
        return list(filter(is_root, self.kinds))

    def path_at(self, address: Address | None) -> str:
        """Of the program or block that has this home, or nothing."""
        return self._paths.get(address or (), "")

    def first_value(self, address: Address) -> Frozen:
        length = max(n for n in range(len(address)) if not n or address[:n] in self._paths)
        path = self.path_at(address[:length])
        values = self.constants if path == CONSTANTS else self.values.get(path, {})
        value = values.get(address[length][1:], ABSENT)
        for step in address[length + 1 :]:
            if is_sequence(value) and step[1:-1].isdecimal() and int(step[1:-1]) < len(value[3]):
                value = value[3][int(step[1:-1])]
            else:
                value = parts_of(value).get(step, ABSENT)
        return value

    def object_at(self, address: Address | None) -> Any:
        """The list or object that ``setup()`` left there, or ABSENT."""
        number = self._numbers.get(self.addresses.home_of(address or ()))
        if number is None or self._freezer is None:
            return ABSENT
        return self._freezer.originals[number]

    def home_of(self, value: object) -> Address | None:
        """Of a live object, if ``setup()`` made it or it is a constant."""
        numbers = (self._freezer and self._freezer.ids) or {}
        return self.addresses.objects.get(numbers.get(id(value), -1))

    def snapshot(self, memory: Memory, owners: dict[str, Logic]) -> Running:
        freezer = Freezer(memory, owners, with_ids=True)
        values = {path: freezer.all_of(owner) for path, owner in owners.items()}
        homes = enumerate(map(self.home_of, freezer.originals))
        return Running(values, {n: home for n, home in homes if home}, freezer.originals)

    @cached_property
    def _paths(self) -> dict[Address, str]:
        return {address: path for path, address in self.addresses.owners.items()}

    @cached_property
    def _numbers(self) -> dict[Address, int]:
        return {address: number for number, address in self.addresses.objects.items()}
