"""The table of variables: everything that programs hold, by dotted name."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from softplc._language.block import Block
from softplc._language.located import located_in
from softplc._language.naming import Name
from softplc._language.program import Logic
from softplc._language.walk import PLAIN, parts_of
from softplc._memory.references import Table
from softplc._memory.tables import Memory, Place
from softplc._memory.types import STRING


class Channel:
    """What one of our blocks knows of an attribute. It lists these in `_plc_channels`, by name."""

    __slots__ = ()

    reference = units = ""
    limits: tuple[float, float] | None = None
    is_single = False  # a float that came with no more digits than a REAL has
    is_untyped = False  # the user's own functions say what kind of value it takes

    def quality(self) -> str:
        """Why the value cannot be trusted, or nothing if it can."""
        return ""

    def write(self, value: Any) -> str:
        """For a person. Raises ValueError. Returns where it went, if not into the variable."""
        raise NotImplementedError

    def force(self, value: Any) -> None:
        raise ValueError("it cannot be forced")

    def insist(self) -> None:
        """A person has just given its value, which must reach a device that holds another."""

    def release(self) -> None:
        """End a force."""


class Variable(NamedTuple):
    """It lies at a `place`, or else is the attribute of an `owner`."""

    name: str
    place: Place[Any] | None
    owner: Logic | None = None
    attribute: str = ""
    channel: Channel | None = None

    @property
    def units(self) -> str:
        return self.channel.units if self.channel else ""

    @property
    def reference(self) -> str:
        source = self.place or self.channel
        return source.reference if source else ""

    def read(self, memory: Memory) -> Any:
        return self.place.read(memory) if self.place else getattr(self.owner, self.attribute)

    def write(self, memory: Memory, value: Any) -> str:
        """Returns where it went, if not into the variable."""
        if self.channel:
            return self.channel.write(value)
        if self.place:
            self.place.write(memory, value)
        elif isinstance(getattr(type(self.owner), self.attribute, None), property):
            raise ValueError(f"{self.name} is worked out by its block, and cannot be set")
        elif isinstance(self.owner, Block) and self.owner._is_fixed:
            raise ValueError(f"{self.name} is fixed when the program is set up")
        else:
            setattr(self.owner, self.attribute, value)
        return ""


class VariableTable:
    """Its owners are entered after `setup`. A variable that a scan makes later is found too."""

    def __init__(self) -> None:
        self.roots: dict[str, Logic] = {}  # programs, and instances of Globals
        self.everything: dict[str, Logic] = {}  # those and all their blocks
        self.owners: dict[str, Logic] = {}  # the same, less what lies under a private name
        self.paths: dict[int, str] = {}  # of those, by their ids
        self._names: dict[str, tuple[int, list[str]]] = {}  # with how many attributes it had then

    def add(self, root: Logic, firsts: Mapping[int, Name]) -> str:
        """Returns the name that it gets. `firsts` are where ``setup()`` first stored each block."""
        name, copies = type(root).__name__, 1
        while name in self.roots:
            copies += 1
            name = f"{type(root).__name__}_{copies}"
        self.roots[name] = self.everything[name] = self.owners[name] = root
        self.paths[id(root)] = name
        for path, block in _blocks_within(root, name, firsts):
            self.everything[path], block._name = block, path
            if "._" not in path:
                self.owners[path] = block
                self.paths.setdefault(id(block), path)  # one that is shared has several names
        return name

    def blocks(self) -> dict[str, Block]:
        return {path: each for path, each in self.everything.items() if isinstance(each, Block)}

    def names_of(self, path: str) -> list[str]:
        """Blocks and Globals are left out, since each is an owner itself."""
        owner = self.owners[path]
        own = getattr(owner, "__dict__", {})
        if self._names.get(path, (-1,))[0] != len(own):
            names = [name for name in member_names(owner) if not _holds_owners(own.get(name))]
            self._names[path] = len(own), names
        return self._names[path][1]

    def find(self, name: str) -> Variable | None:
        path, _, attribute = name.rpartition(".")
        path = path if path in self.owners else self._path_behind(path)
        if path not in self.owners or not _is_variable_of(self.owners[path], attribute):
            return None
        return self.entry(path, attribute)

    def _path_behind(self, alias: str) -> str:
        """Of the block that a name such as ``Main.lead`` leads to just now, or nothing."""
        ends = (at for at in range(len(alias), 0, -1) if alias[at : at + 1] in (".", "["))
        path = next((alias[:at] for at in ends if alias[:at] in self.owners), "")
        value: object = self.owners.get(path)
        while path and path != alias:
            steps = ((path + step, item) for step, item in _parts_of(value) if "._" not in step)
            further = (e for e in steps if f"{alias}.".startswith((f"{e[0]}.", f"{e[0]}[")))
            path, value = next(further, ("", None))
        return self.paths.get(id(value), "")

    def entry(self, path: str, attribute: str) -> Variable:
        owner = self.everything[path]
        located = located_in(owner).get(attribute)
        place = None if located is None else located.place
        return Variable(
            f"{path}.{attribute}", place, owner, attribute, _channels(owner).get(attribute)
        )

    def located(self) -> list[Variable]:
        everything = self.everything.items()
        return [self.entry(path, name) for path, each in everything for name in located_in(each)]

    def numbers_in(self, table: Table) -> dict[range, str]:
        """The addresses of the located numbers that take several registers, each with its name."""
        return {
            range(place.first.address, place.first.address + place.type.size): place.label
            for place in (each.place for each in self.located())
            if place and place.first.table is table
            if place.type.size > 1 and not isinstance(place.type, STRING)
        }


def member_names(owner: Logic) -> list[str]:
    """Points, pins, located variables and public attributes."""
    own = (name for name in getattr(owner, "__dict__", ()) if not name.startswith("_"))
    kind: type = type(owner)
    declared = *_channels(owner), *getattr(owner, "_pins", ()), *located_in(owner)
    return list(dict.fromkeys([*declared, *_properties(kind), *own]))


def _channels(owner: Logic) -> dict[str, Channel]:
    channels: dict[str, Channel] = getattr(owner, "__dict__", {}).get("_plc_channels", {})
    return channels


def _is_variable_of(owner: Logic, name: str) -> bool:
    own = getattr(owner, "__dict__", {})
    if name in own:
        return not (name.startswith("_") or _holds_owners(own[name]))
    kind: type = type(owner)
    return (
        name in getattr(owner, "_pins", ())
        or name in located_in(owner)
        or name in _properties(kind)
    )


def _holds_owners(value: object) -> bool:
    if isinstance(value, list | tuple | dict) and value:
        value = next(iter(value.values() if isinstance(value, dict) else value))
    return isinstance(value, Logic)


@cache
def _properties(cls: type) -> list[str]:
    """Only those of our own blocks: reading a user's might do anything."""
    ours = (base for base in cls.__mro__ if base.__module__.startswith("softplc.blocks."))
    return [name for base in ours for name, each in vars(base).items() if type(each) is property]


def _parts_of(value: object) -> Iterable[tuple[str, object]]:
    if isinstance(value, Logic):
        return [(f".{key}", item) for key, item in getattr(value, "__dict__", {}).items()]
    return parts_of(value)


def _blocks_within(
    owner: Logic, name: str, firsts: Mapping[int, Name]
) -> Iterator[tuple[str, Block]]:
    """Every block below a program or block, under its shortest name.

    A variable such as ``self.lead = self.pumps[0]`` may name another block later, so it counts only
    for a block that has no other name.
    """
    seen = {id(owner)}
    waiting: deque[tuple[str, object]] = deque([(name, owner)])
    aliases: deque[tuple[str, Block]] = deque()
    while waiting or aliases:
        if not waiting:
            path, block = aliases.popleft()
            if id(block) in seen:
                continue
            seen.add(id(block))
            waiting.append((path, block))
            yield path, block
        path, value = waiting.popleft()
        for step, item in _parts_of(value):
            is_a_root = isinstance(item, Logic) and not isinstance(item, Block)
            if type(item) in PLAIN or id(item) in seen or is_a_root:
                continue
            first = firsts.get(id(item))
            own = f".{first.attribute}" if first and first.owner is value else step
            if isinstance(item, Block) and own != step and not own.startswith("._"):
                aliases.append((path + step, item))
                continue
            seen.add(id(item))
            waiting.append((path + step, item))
            if isinstance(item, Block):
                yield path + step, item
