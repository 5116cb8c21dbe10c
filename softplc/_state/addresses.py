"""The address of each block, and of each list or object that ``setup()`` has made.

An address is a tuple of steps, such as ``("Main", ".pumps", "[1]")``. Of several ways to reach a
thing, the one that it was first stored under is its *home*, and the others are *aliases*. A block's
*path* in the table of variables is its shortest name, which a new list of aliases can change.
"""

import re
from collections import Counter, deque
from collections.abc import Mapping

from softplc._state.frozen import Frozen, Values, by_number, is_flat, parts_of
from softplc._state.owners import is_root

Address = tuple[str, ...]
Variable = tuple[str, str]  # the path of its owner, and its name

CONSTANTS = "(constants)"  # it stands for the owner of what modules and classes hold

_STEP = re.compile(r"\[[^\]]*\]|\.?[^.\[]+")
_POSITION = re.compile(r"\[[0-9]+\]")
_QUOTED = re.compile(r"""^\[(['"])(.*)\1\]$""")
_DEEPEST = 60


def text_of(address: Address) -> str:
    return "".join(address)


def parse(text: str) -> Address:
    return tuple(_STEP.findall(text))


def without_quotes(step: str) -> str:
    """A person may write a key as Python does."""
    return _QUOTED.sub(r"[\2]", step)


def item_of(address: Address, position: int) -> Address:
    return *address, f"[{position}]"


def is_within(address: Address, outer: Address) -> bool:
    return address[: len(outer)] == outer


def overlap(one: Address, other: Address) -> bool:
    return is_within(one, other) or is_within(other, one)


def may_have_a_position(address: Address) -> bool:
    """A number may also be the key of a dict."""
    return any(_POSITION.fullmatch(step) for step in address)


class Addresses:
    def __init__(self) -> None:
        self.owners: dict[str, Address] = {}  # by their paths
        self.objects: dict[int, Address] = {}  # by their numbers
        self.aliases: dict[Address, Address] = {}  # to the homes of objects

    def home_of(self, address: Address) -> Address:
        return self.aliases.get(address, address)


class _Walk:
    def __init__(self, values: Values, names: Mapping[str | int, Variable]) -> None:
        self.found = Addresses()
        self._values, self._names, self._objects = values, names, by_number(values)
        self._put_off: deque[tuple[Frozen, Address, Variable]] = deque()

    def enter(self, path: str, address: Address) -> None:
        self.found.owners[path] = address
        for name, value in self._values.get(path, {}).items():
            if type(value) is tuple:
                self._visit(value, (*address, f".{name}"), (path, name))

    def finish(self) -> None:
        """What was met under another name than its first is an alias, or else has lost that."""
        while self._put_off:
            self._visit(*self._put_off.popleft(), is_last_resort=True)

    def _visit(
        self, value: Frozen, address: Address, variable: Variable, is_last_resort: bool = False
    ) -> None:
        tag, number, path, _ = value
        thing = path if tag == "block" else number
        if tag == "block" and (path in self.found.owners or not path or is_root(path)):
            return
        if number in self.found.objects:
            self.found.aliases[address] = self.found.objects[number]
            return
        is_elsewhere = variable[0] != CONSTANTS and self._names.get(thing, variable) != variable
        if (is_elsewhere or len(address) > _DEEPEST) and not is_last_resort:
            self._put_off.append((value, address, variable))
        elif tag == "block":
            self.enter(path, address)
        else:
            if number is not None:
                self.found.objects[number] = address
                value = self._objects.get(number, value)
            for step, part in () if is_flat(value) else parts_of(value).items():
                if type(part) is tuple:
                    self._visit(part, (*address, step), variable)


def find_addresses(
    values: Values, kinds: dict[str, str], names: Mapping[str | int, Variable]
) -> Addresses:
    """`names` are the first names of blocks, by path, and of objects, by number."""
    walk = _Walk(values, names)
    walk.enter(CONSTANTS, (CONSTANTS,))
    for path in filter(is_root, kinds):
        walk.enter(path, (path,))
    walk.finish()
    counts = Counter[str]()
    for path, kind in kinds.items():
        if path not in walk.found.owners:  # those of a class that no variable holds are as a list
            walk.enter(path, (f"({kind})", f"[{counts[kind]}]"))
            walk.finish()
            counts[kind] += 1
    return walk.found
