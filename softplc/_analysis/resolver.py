"""The one resolver of source: what an expression in a function may stand for.

It runs none of the user's code. It follows local variables, loops, and the built-ins that pass
items on, and asks a `World` for attributes and items. `check` and a reload give it the live
objects, and the online view an outline from another process.

An answer is a list of all that the expression may be. `UNKNOWN` in it means that there may be more:

    for pump in sorted(self.pumps, key=hours):      pump is [pumps[0], pumps[1]]
        lead = pump if first else pick()            lead is [pumps[0], pumps[1], UNKNOWN]

The world knows only the present value of a variable, and a scan may change that. So only a
*constant* picks an item or decides a branch: a literal, a name in capitals, a counter that runs
through such values, or a parameter that is given nothing else.
"""

import ast
import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple, Protocol

UNKNOWN: Any = object()

_ANY_KEY = ast.Name("")
_LONGEST_RANGE = 1000  # a counter with more values is taken to have any
_COLLECTING = {"reversed", "sorted", "list", "tuple"}
_PICKING = {"min", "max", "next"}
_GROWING = {"append", "extend", "insert", "add", "update", "setdefault"}


class World(Protocol):
    def named(self, name: str) -> Any:
        """What is not local to the function, or UNKNOWN."""

    def members(self, holder: Any, name: str) -> Iterable[Any]: ...

    def items(self, holder: Any, key: Any) -> Iterable[Any]:
        """Under that key or slice. With UNKNOWN, all of them."""


class Row(NamedTuple):
    """A tuple or list that the source spells out, with what may be at each of its positions."""

    positions: list[list[Any]]


class Bag(NamedTuple):
    """Some items, in an order that is not known."""

    items: list[Any]


class _Binding(NamedTuple):
    value: ast.expr
    loop: ast.AST | None  # within which no other binding counts


class Resolver:
    """`given` has what some of the function's parameters may be."""

    def __init__(
        self,
        function: ast.FunctionDef,
        parents: Mapping[ast.AST, ast.AST],
        world: World,
        given: Mapping[str, list[Any]],
    ) -> None:
        self._parents, self._world, self._given = parents, world, given
        self.has_a_first_scan = True  # among the scans that it is asked about
        self._function = function
        self._bindings: dict[str, list[_Binding]] = defaultdict(list)
        self._bound: set[ast.AST] = set()  # the targets that have a binding
        self._following: set[ast.expr] = set()
        for node in ast.walk(function):
            self._note(node)

    def values(self, node: ast.AST) -> list[Any]:
        return list({id(each): each for each in self._values(node)}.values())

    def one(self, node: ast.AST) -> Any:
        """One value that stands for them all, since they are of one type. Or else UNKNOWN."""
        return _one_of(self.values(node))

    def constants(self, node: ast.AST) -> list[Any]:
        """All that it may be, if it is a constant. Otherwise nothing."""
        found = list(self._constants(node))
        return [] if any(each is UNKNOWN for each in found) else found

    # Constants

    def _constants(self, node: ast.AST) -> Iterable[Any]:
        match node:
            case ast.Constant(value):
                return [value]
            case ast.UnaryOp(ast.USub(), ast.Constant(int(value))):
                return [-value]
            case ast.Name(name) if name in self._bindings or self._taker_of(node):
                return self._named(node, self._constants)
            case ast.Name(name) | ast.Attribute(_, name) if name.isupper():
                return self.values(node)
            case ast.Subscript(items, key) if key is _ANY_KEY:
                return self._counted_in(items)
            case ast.Subscript(table, key) if self.constants(table) and self.constants(key):
                return self.values(node)
        return [UNKNOWN]

    def _counted_in(self, items: ast.expr) -> Iterable[Any]:
        """The values of a loop's counter."""
        match items:
            case ast.Tuple(parts) | ast.List(parts):
                return [each for part in parts for each in self._constants(part)]
            case ast.Call(ast.Name("range"), arguments):
                ends = [self._constant(each) for each in arguments]
                with contextlib.suppress(TypeError, ValueError, OverflowError):
                    if len(range(*ends)) <= _LONGEST_RANGE:
                        return range(*ends)
            case _ if type(table := self._constant(items)) in (list, tuple, dict):
                return list(table)
        return [UNKNOWN]

    def _constant(self, node: ast.AST) -> Any:
        found = self.constants(node)
        return found[0] if len(found) == 1 else UNKNOWN

    # Local variables

    def _note(self, node: ast.AST) -> None:
        match node:
            case ast.Assign(targets, value):
                for target in targets:
                    self._bind(target, value, None)
            case ast.AnnAssign(target, _, ast.expr() as value) | ast.NamedExpr(target, value):
                self._bind(target, value, None)
            case ast.For(target, items):
                self._bind(target, ast.Subscript(items, _ANY_KEY), node)
            case ast.comprehension(target, items):
                self._bind(target, ast.Subscript(items, _ANY_KEY), self._parents[node])
            case ast.Name(name, ast.Store()) if node not in self._bound:
                self._bindings[name].append(_Binding(_ANY_KEY, None))
            case ast.Attribute(ast.Name(name), method) if method in _GROWING:
                self._bindings[f"{name}.{method}"] = []

    def _bind(self, target: ast.expr, value: ast.expr, loop: ast.AST | None) -> None:
        if isinstance(target, ast.Name):
            self._bound.add(target)
            self._bindings[target.id].append(_Binding(value, loop))
        elif isinstance(target, ast.Tuple | ast.List):
            is_starred = any(isinstance(each, ast.Starred) for each in target.elts)
            for position, part in enumerate(target.elts):
                key = _ANY_KEY if is_starred else ast.Constant(position)
                self._bind(part, ast.Subscript(value, key), loop)

    def _named(self, node: ast.Name, follow: Callable[[ast.AST], Iterable[Any]]) -> Iterator[Any]:
        """`follow` gives the values of what is assigned to it."""
        name = node.id
        bindings = self._bindings.get(name, [])
        if taker := self._taker_of(node):
            if taker is not self._function:
                yield UNKNOWN
                return
            yield from self._given.get(name, [UNKNOWN])
        elif not bindings:
            yield self._world.named(name) if name else UNKNOWN
        if bindings and any(f"{name}.{each}" in self._bindings for each in _GROWING):
            yield UNKNOWN
        for binding in self._in_force(bindings, node):
            if binding.value in self._following:
                yield UNKNOWN
                continue
            self._following.add(binding.value)
            yield from follow(binding.value)
            self._following.remove(binding.value)

    def _taker_of(self, node: ast.Name) -> ast.AST | None:
        """The innermost function or lambda around it that has a parameter of that name."""
        for each in self._around(node):
            if isinstance(each, ast.FunctionDef | ast.Lambda):
                parameters = (part for part in ast.walk(each.args) if isinstance(part, ast.arg))
                if any(part.arg == node.id for part in parameters):
                    return each
        return None

    def _around(self, node: ast.AST) -> Iterator[ast.AST]:
        """From its parent up to the function."""
        while node is not self._function and node in self._parents:
            yield (node := self._parents[node])

    def _just_assigned(self, node: ast.Name) -> ast.expr | None:
        """What an earlier line of the same suite gives it, if nothing between may give another."""
        line = next((each for each in self._around(node) if isinstance(each, ast.stmt)), node)
        for _, suite in ast.iter_fields(self._parents.get(line, line)):
            if not (isinstance(suite, list) and line in suite):
                continue
            for earlier in reversed(suite[: suite.index(line) + 1]):
                match earlier:
                    case ast.Assign([ast.Name(node.id)], value) if earlier is not line:
                        return value
                if any(_assigns(each, node.id) for each in ast.walk(earlier)):
                    return None
        return None

    def _in_force(self, bindings: list[_Binding], node: ast.Name) -> list[_Binding]:
        """Two loops, or two runs of lines, often use one name, each for a thing of its own."""
        if len(bindings) > 1 and (value := self._just_assigned(node)):
            return [_Binding(value, None)]
        if all(each.loop for each in bindings):
            for outer in self._around(node):
                if own := [each for each in bindings if each.loop is outer]:
                    return own
        return bindings

    # Expressions

    def _values(self, node: ast.AST) -> Iterable[Any]:
        match node:
            case ast.Name():
                return self._named(node, self.values)
            case ast.Constant(value):
                return [value]
            case ast.Attribute(inner, name):
                holders = self.values(inner)
                return [each for holder in holders for each in self._members(holder, name)]
            case ast.Subscript(inner, key):
                return self._items_under(inner, key)
            case ast.Tuple(parts) | ast.List(parts):
                return [self._spelt_out(parts)]
            case ast.ListComp(item) | ast.GeneratorExp(item):
                return [Bag(self.values(item))]
            case ast.BinOp(left, ast.Add(), right) if isinstance(right, ast.List | ast.Attribute):
                return [Bag([*self._items(left, UNKNOWN), *self._items(right, UNKNOWN)])]
            case ast.IfExp(_, one, other):
                return [*self.values(one), *self.values(other)]
            case ast.NamedExpr(_, value):
                return self.values(value)
            case ast.Call(ast.Name(name), arguments) if name not in self._bindings and arguments:
                return self._of_a_built_in(name, arguments)
            case ast.Call(ast.Attribute(inner, name), arguments):
                return self._of_a_method(inner, name, arguments)
        return [UNKNOWN]

    def _spelt_out(self, parts: list[ast.expr]) -> Row | Bag:
        if not any(isinstance(each, ast.Starred) for each in parts):
            return Row([self.values(each) for each in parts])
        items = []
        for each in parts:
            if isinstance(each, ast.Starred):
                items += self._items(each.value, UNKNOWN)
            else:
                items += self.values(each)
        return Bag(items)

    def _of_a_built_in(self, name: str, arguments: list[ast.expr]) -> list[Any]:
        if name in _COLLECTING:
            return [Bag(self._items(arguments[0], UNKNOWN))]
        if name in _PICKING and len(arguments) == 1:
            return self._items(arguments[0], UNKNOWN)
        if name == "getattr" and len(arguments) == 2 and (names := self.constants(arguments[1])):
            pairs = product(self.values(arguments[0]), map(str, names))
            return [each for holder, name in pairs for each in self._members(holder, name)]
        if name == "enumerate":
            return [Bag([Row([[UNKNOWN], self._items(arguments[0], UNKNOWN)])])]
        if name == "zip":
            return [Bag([Row([self._items(each, UNKNOWN) for each in arguments])])]
        return [UNKNOWN]

    def _of_a_method(self, holder: ast.expr, name: str, arguments: list[ast.expr]) -> list[Any]:
        if name == "values" and not arguments:
            return [Bag(self._items(holder, UNKNOWN))]
        if name == "items" and not arguments:
            return [Bag([Row([[UNKNOWN], self._items(holder, UNKNOWN)])])]
        if name == "get" and len(arguments) == 1:
            return [*self._items_under(holder, arguments[0]), None]
        return [UNKNOWN]

    def _items_under(self, holder: ast.expr, key: ast.expr) -> list[Any]:
        if isinstance(key, ast.Slice):
            ends = [each and self._constant(each) for each in (key.lower, key.upper, key.step)]
            is_known = all(each is None or type(each) is int for each in ends)
            return self._items(holder, slice(*ends) if is_known else ...)
        keys = self.constants(key) or [UNKNOWN]
        return [item for each in keys for item in self._items(holder, each)]

    def _members(self, holder: Any, name: str) -> Iterable[Any]:
        return [UNKNOWN] if isinstance(holder, Row | Bag) else self._world.members(holder, name)

    def _items(self, node: ast.expr, key: Any) -> list[Any]:
        """A key of ``...`` stands for a slice whose ends are not known."""
        is_a_slice, found = key is ... or isinstance(key, slice), []
        key = UNKNOWN if key is ... else key
        for holder in self.values(node):
            if isinstance(holder, Bag):
                found += holder.items
            elif isinstance(holder, Row):
                positions = holder.positions
                if type(key) is int and -len(positions) <= key < len(positions):
                    positions = [positions[key]]
                found += [each for position in positions for each in position]
            else:
                found += self._world.items(holder, key)
        return [Bag(found)] if is_a_slice else found


def _assigns(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Store)


def _one_of(values: list[Any]) -> Any:
    if len(set(map(type, values))) != 1 or isinstance(values[0], Row | Bag):
        return UNKNOWN
    return values[0]
