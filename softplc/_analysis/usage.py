"""What the scans of some programs do with their variables, as far as their source shows.

A reload compares this for two versions, to find what the old one set and the new one does not.
Only what a scan may `reach` counts, since nothing else keeps an output up to date.
"""

import ast
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from softplc._analysis.indices import indices_in
from softplc._analysis.live import Wiring, resolver_for
from softplc._analysis.reach import Given, Reach
from softplc._analysis.resolver import UNKNOWN, Resolver
from softplc._analysis.sources import Function, Survey, assignments_in, names_behind, nodes_behind
from softplc._language.program import Logic
from softplc._language.walk import PLAIN, everything_in, is_data, names_in

ANY_NAME = "*"

_DEEPEST_WIRING = 5  # blocks that each hand a station on to the next


class Usage:
    """`texts` are the files as they were loaded.

    `stand_ins` has, by the id of an owner, another that its methods may find in its place: the
    running block, whose lists a scan may have rearranged.
    """

    def __init__(
        self,
        owners: Iterable[Logic],
        texts: Mapping[str, bytes],
        stand_ins: Mapping[int, Logic] | None = None,
        has_a_first_scan: bool = True,
    ) -> None:
        self._owners, self._texts = list(owners), texts
        self._has_a_first_scan = has_a_first_scan
        self._stand_ins = stand_ins or {}
        self._instances: dict[type, list[Any]] = defaultdict(list)
        self._holders: dict[str, list[Any]] = defaultdict(list)
        self._wiring: Wiring = {}
        self._objects: set[int] = set()  # the ids of the plain ones among those
        for owner in self._owners:
            if not type(owner).__module__.startswith("softplc.blocks"):
                self._instances[type(owner)].append(owner)
                self._note_what_it_holds(owner)
        self._survey = Survey([each[0] for each in self._instances.values()], texts)

    def _note_what_it_holds(self, holder: Any) -> None:
        for name in names_in(holder):
            self._holders[name].append(holder)
            value = getattr(holder, name)
            for each in () if type(value) in PLAIN else everything_in(value):
                kind: type = type(each)
                if is_data(kind) and id(each) not in self._objects:
                    self._objects.add(id(each))
                    self._instances[kind].append(each)
                    self._note_what_it_holds(each)

    def after_the_first_scan(self) -> "Usage":
        """The same, without the lines that only `first_scan` lets run."""
        nodes = (node for lines in self._reach.lines.values() for node in lines)
        if not any(getattr(node, "attr", "") == "first_scan" for node in nodes):
            return self
        return Usage(self._owners, self._texts, self._stand_ins, has_a_first_scan=False)

    @property
    def is_readable(self) -> bool:
        return all(each.is_readable for each in self._survey.classes.values())

    def names_set_on(self, owner: object) -> set[str]:
        """With UNKNOWN, those that are set on something that the source does not tell."""
        return self._settings[0].get(id(owner), set())

    def keys_set_in(self, container: object) -> set[object]:
        """Of a list or a dict. UNKNOWN among them stands for any."""
        return self._keys.get(id(container), set())

    def lists_given_to(self, block: object) -> set[tuple[str, ...]]:
        """Those that the source spells out for its pins, each item as its text."""
        found = set()
        for function, resolver in self._reach.found.items():
            for node in self._reach.lines[function]:
                for callee, _, value in _pins_given_in(node):
                    if any(each is block for each in resolver.values(callee)):
                        found |= _lists_behind(value, function)
        return found

    def machines_listed_by(self, owner: object) -> set[tuple[str, ...]]:
        """The names of its blocks in each list such as that of ``zip((self.a, self.b), ...)``."""
        found = set()
        for function, resolver in self._reach.found.items():
            for node in self._reach.lines[function]:
                items = node.elts if isinstance(node, ast.List | ast.Tuple) else []
                names = tuple(_name_of_a_block(each, owner, resolver) for each in items)
                if len(names) > 1 and all(names):
                    found.add(names)
        return found

    def may_use(self, owner: object, name: str) -> bool:
        """That attribute. A block that may be called has its ``scan`` used."""
        return self._reach.is_named(owner, name)

    @property
    def places(self) -> Counter[str]:
        """How many places in the source set each name."""
        return self._settings[1]

    @cached_property
    def set_in_memory(self) -> set[str]:
        """The entries that are set by reference or by index, each as the source spells it."""
        return {
            target
            for function, resolver in self._reach.found.items()
            for node in self._reach.lines[function]
            if (target := _memory_set_in(node, function, resolver))
        }

    @cached_property
    def indices(self) -> set[tuple[str, str]]:
        """The name of each list, with that of a variable that goes by its positions.

        That variable picks one of its items. Or, if its name ends in ``[]``, it has an item for
        each.
        """
        functions = {*self._reach.found, *(method for method, _ in self._methods())}
        return indices_in([each.node for each in functions])

    @cached_property
    def timed(self) -> set[tuple[str, str]]:
        """The variables to which ``setup()`` gives the time, each with the text of its value."""
        setups = (method.node for method, _ in self._methods() if method.node.name == "setup")
        return {
            (target.attr, ast.unparse(value))
            for setup in setups
            for target, value in assignments_in(setup)
            if isinstance(target, ast.Attribute) and "now" in names_behind(value, setup)
        }

    def _methods(self) -> Iterator[tuple[Function, list[Any]]]:
        for cls, instances in self._instances.items():
            yield from ((method, instances) for method in self._survey.classes[cls].methods)

    @cached_property
    def _reach(self) -> Reach:
        objects = [each for instances in self._instances.values() for each in instances]
        for _ in range(_DEEPEST_WIRING):
            reach = Reach(objects, self._survey, self._resolver_for)
            wiring = self._wiring_in(reach)
            if wiring.keys() <= self._wiring.keys():
                break
            self._wiring = wiring
        return reach

    def _wiring_in(self, reach: Reach) -> Wiring:
        """As in ``self.motor(drive=self.fan)``. Before the first scan, that pin shows nothing."""
        found: dict[tuple[int, str], list[Any]] = defaultdict(list)
        for function, resolver in reach.found.items():
            for node in reach.lines[function]:
                for block, pin, value in _pins_given_in(node):
                    given = resolver.values(value)
                    if not any(isinstance(each, Logic) for each in given):
                        continue
                    for each in resolver.values(block):
                        if pin in getattr(each, "_inputs", ()):
                            found[id(each), pin] += given
                            found[id(self._stand_ins.get(id(each), each)), pin] += given
        return found

    @cached_property
    def _settings(self) -> tuple[dict[int, set[str]], Counter[str]]:
        found: dict[int, set[str]] = defaultdict(set)
        counted: dict[ast.AST, list[str]] = {}
        for function, resolver in self._reach.found.items():
            for node in self._reach.lines[function]:
                settings = _settings_in(node, resolver)
                for holder, name in settings:
                    counted.setdefault(node, [name for _, name in settings])
                    for each in resolver.values(holder):
                        found[id(each)].add(name)
        return found, Counter(name for names in counted.values() for name in names)

    @cached_property
    def _keys(self) -> dict[int, set[object]]:
        found: dict[int, set[object]] = defaultdict(set)
        for function, resolver in self._reach.found.items():
            for node in self._reach.lines[function]:
                if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store):
                    keys = resolver.constants(node.slice) or [UNKNOWN]
                    for each in resolver.values(node.value):
                        found[id(each)].update(k if type(k) in PLAIN else UNKNOWN for k in keys)
        return found

    def _resolver_for(self, function: Function, given: Given) -> Resolver:
        stand_ins = self._stand_ins
        with_stand_ins = {
            name: values + [stand_ins[id(each)] for each in values if id(each) in stand_ins]
            for name, values in given.items()
        }
        resolver = resolver_for(function, self._survey, with_stand_ins, self._holders, self._wiring)
        resolver.has_a_first_scan = self._has_a_first_scan
        return resolver


def _pins_given_in(node: ast.AST) -> list[tuple[ast.expr, str, ast.expr]]:
    """Each with its block and its value."""
    match node:
        case ast.Call(block, _, keywords):
            return [(block, each.arg, each.value) for each in keywords if each.arg]
        case ast.Assign([ast.Attribute(block, pin)], value):
            return [(block, pin, value)]
    return []


def _settings_in(node: ast.AST, resolver: Resolver) -> list[tuple[ast.expr, str]]:
    """What it sets, each with the name. An item of an array of points is named as that point."""
    match node:
        case ast.Call(ast.Name("setattr"), [holder, name, _]):
            return [(holder, str(name.value) if isinstance(name, ast.Constant) else ANY_NAME)]
        case ast.Call(block, _, keywords):
            return [(block, each.arg or ANY_NAME) for each in keywords]
        case ast.Attribute(holder, name, ast.Store()):
            return [(holder, name)]
        case ast.Subscript(ast.Attribute(holder, name), index, ast.Store()):
            positions = resolver.constants(index)
            if positions and all(isinstance(each, int) and each >= 0 for each in positions):
                return [(holder, f"{name}[{int(each)}]") for each in positions]
            return [(holder, name)]
    return []


def _memory_set_in(node: ast.AST, function: Function, resolver: Resolver) -> str:
    """As in ``self.memory["00001"] = on``, or through a view from ``memory.words()``."""
    match node:
        case ast.Subscript(holder, key, ast.Store()):
            pass
        case ast.Call(ast.Attribute(holder, "write"), [key, *_]):
            pass
        case _:
            return ""
    arrays = (each for each in resolver.values(holder) if isinstance(each, np.ndarray))
    is_a_view = any(each.base is not None for each in arrays)
    if not (is_a_view or "memory" in names_behind(holder, function.node)):
        return ""
    return f"{ast.unparse(holder).removeprefix('self.')}[{ast.unparse(key)}]"


def _lists_behind(value: ast.expr, function: Function) -> set[tuple[str, ...]]:
    nodes = nodes_behind(value, function.node)
    lists = (each for each in nodes if isinstance(each, ast.List | ast.Tuple))
    return {tuple(map(ast.unparse, each.elts)) for each in lists}


def _name_of_a_block(node: ast.expr, owner: object, resolver: Resolver) -> str:
    """Of the owner's block that it names, or that it reads an attribute of. Or else nothing."""
    while isinstance(node, ast.Attribute):
        is_own = any(each is owner for each in resolver.values(node.value))
        if is_own and isinstance(getattr(owner, "__dict__", {}).get(node.attr), Logic):
            return node.attr
        node = node.value
    return ""
