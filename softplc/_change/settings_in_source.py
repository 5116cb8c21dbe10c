"""Which pins of which blocks some source sets after ``setup()``. None of its code is run.

An expression stands for a list of the objects that it may give.
"""

import ast
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property
from inspect import getattr_static
from typing import Any

from softplc._language.program import Logic
from softplc._state.freezing import PLAIN, is_data
from softplc._state.owners import names_in

UNKNOWN: Any = object()  # it may be any block
ANY_PIN = "*"

Owners = list[tuple[Any, type]]  # each with the class that it has in the source
_CONTAINERS = dict, list, tuple, deque, set, frozenset
_PASSING_ON = {"reversed", "sorted", "list", "tuple", "enumerate", "zip", "min", "max", "next"}
_AT_THE_START = "setup", "__init__"


class Settings:
    def __init__(self) -> None:
        self.found: dict[int, set[str]] = {}  # by the block's id
        self.places = Counter[str]()  # how many in the source set each name
        self.indirect: set[str] = set()  # the names that are set through a variable

    def of(self, block: object) -> set[str]:
        return self.found.get(id(block), set())

    def read(self, sources: list[bytes], *worlds: Owners) -> None:
        functions = [each for source in sources for each in _functions(source)]
        nodes = [node for _, _, body in functions for node in body]
        self.places.update(pin for node in nodes for _, pin in _settings(node))
        self.indirect.update(
            pin for node in nodes for block, pin in _settings(node) if not _is_direct(block)
        )
        changing = {node.attr for node in nodes if _is_a_store(node)}
        for world in (_World(owners, changing) for owners in worlds):
            for cls, function, body in functions:
                for block, pin in _Scope(world, cls, function).settings(body):
                    self.found.setdefault(id(block), set()).add(pin)


def _functions(source: bytes) -> Iterator[tuple[str, ast.FunctionDef, list[Any]]]:
    """Each with the name of its class, and its nodes in order."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # UTF-16
        return
    _spell_out_constants(tree)
    for scope in (each for each in ast.walk(tree) if isinstance(each, ast.Module | ast.ClassDef)):
        for function in (each for each in scope.body if isinstance(each, ast.FunctionDef)):
            nodes = [each for part in function.body for each in ast.walk(part)]
            if function.name in _AT_THE_START:
                inner = (each for each in nodes if isinstance(each, ast.FunctionDef | ast.Lambda))
                nodes = [each for part in inner for each in ast.walk(part)]
            placed = (each for each in nodes if isinstance(each, ast.expr | ast.stmt))
            body = sorted(placed, key=lambda each: (each.lineno, each.col_offset))
            yield getattr(scope, "name", ""), function, body


def _spell_out_constants(tree: ast.Module) -> None:
    """Where they are keys, as in ``self.loops[FLOW]``."""
    constants: dict[str, ast.expr] = {}
    for each in tree.body:
        match each:
            case ast.Assign([ast.Name(name)], ast.Constant() as value):
                constants[name] = value
            case ast.Assign([ast.Tuple(names)], ast.Tuple(values)):
                pairs = zip(map(ast.unparse, names), values, strict=False)
                constants |= {k: v for k, v in pairs if isinstance(v, ast.Constant)}
    for node in ast.walk(tree) if constants else ():
        if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Name):
            node.slice = constants.get(node.slice.id, node.slice)


def _is_direct(node: ast.expr) -> bool:
    while isinstance(node, ast.Attribute):
        node = node.value
    return isinstance(node, ast.Name) and node.id == "self"


def _is_a_store(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)


def _settings(node: ast.AST) -> list[tuple[ast.expr, str]]:
    match node:
        case ast.Call(ast.Name("setattr"), [block, name, _]):
            return [(block, str(name.value) if isinstance(name, ast.Constant) else ANY_PIN)]
        case ast.Call(block, _, keywords):
            return [(block, each.arg or ANY_PIN) for each in keywords]
        case ast.Attribute(block, pin, ast.Store()):
            return [(block, pin)]
    return []


class _World:
    """The objects of one version. A scan assigns to the attributes that are `changing`."""

    def __init__(self, owners: Owners, changing: set[str]) -> None:
        self._owners, self.changing = owners, changing
        self._of_class: dict[str, list[Any]] = {}

    def instances(self, name: str) -> list[Any]:
        if name not in self._of_class:
            kinds = {cls for _, cls in self._owners}
            kinds = {cls for cls in kinds if any(base.__name__ == name for base in cls.__mro__)}
            self._of_class[name] = [each for each, cls in self._owners if cls in kinds]
        return self._of_class[name] or [UNKNOWN]

    @cached_property
    def holders(self) -> dict[str, list[Any]]:
        """Programs, blocks and the plain objects that they hold, by their attributes' names."""
        waiting = [each for each, _ in self._owners]
        seen, found = set(map(id, waiting)), dict[str, list[Any]]()
        for holder in waiting:
            is_ours = type(holder).__module__.startswith("softplc.blocks")
            for name in () if is_ours else names_in(holder):
                found.setdefault(name, []).append(holder)
                for each in _leaves([getattr(holder, name)]):
                    if id(each) not in seen and is_data(type(each)):
                        seen.add(id(each))
                        waiting.append(each)
        return found


class _Scope:
    def __init__(self, world: _World, cls: str, function: ast.FunctionDef) -> None:
        self._world, self._function = world, function
        names = [each.arg for each in ast.walk(function) if isinstance(each, ast.arg)]
        stored = (e for e in ast.walk(function) if isinstance(getattr(e, "ctx", 0), ast.Store))
        self._locals = {*names, *(each.id for each in stored if isinstance(each, ast.Name))}
        self._bound = {name: world.instances(cls) for name in names[:1] if cls and name == "self"}

    def settings(self, nodes: list[Any]) -> Iterator[tuple[object, str]]:
        for node in nodes:
            match node:
                case ast.For(target, items):
                    self._loop(target, items)
                case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                    self._assign(target, value, is_final=node in self._function.body)
                case ast.NamedExpr(target, value) | ast.AugAssign(target, _, value):
                    self._assign(target, value, is_final=False)
            for each in getattr(node, "generators", ()):
                self._loop(each.target, each.iter)
            for block, pin in _settings(node):
                yield from ((each, pin) for each in _leaves(self._values(block)))

    def _assign(self, target: ast.expr, value: ast.expr, is_final: bool) -> None:
        match target, value:
            case ast.Name(name), _:
                earlier = [] if is_final else self._bound.get(name, [])
                self._bound[name] = _each_once([*earlier, *self._values(value)])
            case ast.Tuple(targets), ast.Tuple(parts) if len(targets) == len(parts):
                for each, part in zip(targets, parts, strict=True):
                    self._assign(each, part, is_final)
            case ast.Tuple(targets), _:
                for n, each in enumerate(targets):
                    self._assign(each, ast.Subscript(value, ast.Constant(n)), is_final)

    def _loop(self, target: ast.expr, items: ast.expr) -> None:
        match target, items:
            case ast.Tuple(targets), ast.Call(ast.Name("zip"), parts):
                for pair in zip(targets, parts, strict=False):
                    self._loop(*pair)
            case ast.Tuple([_, last]), (
                ast.Call(ast.Name("enumerate"), [inner, *_])
                | ast.Call(ast.Attribute(inner, "items"))
            ):
                self._loop(last, inner)
            case _:
                self._assign(target, ast.Subscript(items, ast.Name("")), is_final=True)

    def _values(self, node: ast.expr) -> list[Any]:
        match node:
            case ast.Name(name):
                return self._bound.get(name, [UNKNOWN] * (name in self._locals))
            case ast.Attribute(inner, name):
                return _each_once(self._attribute(inner, name))
            case ast.Subscript(inner, key):
                return _each_once(item for each in self._values(inner) for item in _at(each, key))
            case ast.Call(ast.Name(name), parts) if name in _PASSING_ON:
                return self._any_of(parts)
            case ast.Call(ast.Attribute(inner, name), parts):
                holders = self._values(inner)
                if not holders or not all(isinstance(each, _CONTAINERS) for each in holders):
                    return [UNKNOWN]
                key = parts[0] if parts and name == "get" else ast.Name("")
                return [each for holder in holders for each in _leaves(_at(holder, key))]
            case ast.Call() | ast.List([]) | ast.Dict([]):  # which may be filled later
                return [UNKNOWN]
            case ast.ListComp(item, loops) | ast.GeneratorExp(item, loops):
                for each in loops:
                    self._loop(each.target, each.iter)
                return self._any_of([item])
            case ast.Compare():
                return []
        return self._any_of(e for e in ast.iter_child_nodes(node) if isinstance(e, ast.expr))

    def _any_of(self, parts: Iterable[ast.expr]) -> list[Any]:
        return _each_once(_leaves(each for part in parts for each in self._values(part)))

    def _attribute(self, inner: ast.expr, name: str) -> Iterator[Any]:
        holders = self._values(inner)
        if any(each is UNKNOWN for each in holders):
            holders = [*holders, *self._world.holders.get(name, ())]
        if name in self._world.changing:
            yield UNKNOWN
        for holder in holders:
            value = getattr_static(holder, name, None)
            if type(value).__name__ in ("member_descriptor", "_tuplegetter"):
                value = getattr(holder, name, None)
            yield UNKNOWN if isinstance(value, property | cached_property) else value


def _each_once(values: Iterable[Any]) -> list[Any]:
    return list({id(each): each for each in values if type(each) not in PLAIN}.values())


def _leaves(values: Iterable[Any], depth: int = 8) -> Iterator[Any]:
    """What lies in containers. A named tuple is a leaf too."""
    for each in values:
        is_a_container = isinstance(each, _CONTAINERS) and not isinstance(each, Logic)
        if type(each) not in PLAIN and (not is_a_container or hasattr(each, "_fields")):
            yield each
        if is_a_container and depth and not _holds_only_values(each):
            yield from _leaves(each.values() if isinstance(each, dict) else each, depth - 1)


def _holds_only_values(held: Any) -> bool:
    """A long one that begins with a number is taken for samples, which are slow to go through."""
    return len(held) > 100 and type(held) is not dict and type(next(iter(held))) in (int, float)


def _at(held: Any, key: ast.expr) -> list[Any]:
    """The item under a key that is spelt out, or else all. A leaf stands for its container."""
    if not isinstance(held, _CONTAINERS):
        return [held]
    if not held:
        return [UNKNOWN]  # a scan may fill it
    if _holds_only_values(held):
        return []
    items = held if isinstance(held, dict) else dict(enumerate(held))
    with suppress(ValueError, TypeError, LookupError):
        if isinstance(key, ast.Slice):
            parts = key.lower, key.upper, key.step
            ends: list[Any] = [each and ast.literal_eval(each) for each in parts]
            return [list(held)[slice(*ends)]]
        spelt = ast.literal_eval(key)
        return [items.get(spelt) if held is items else list(held)[spelt]]
    if isinstance(key, ast.Slice):
        return [held]
    member = key.attr if isinstance(key, ast.Attribute) else None
    named = [item for k, item in items.items() if isinstance(k, Enum) and k.name == member]
    return named or list(items.values())
