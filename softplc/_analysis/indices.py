"""Which variables go by the positions in a list, as far as the source shows (rule 5).

It goes by names alone, and gives pairs of the list and the variable. A name that ends in ``[]``
has something for each position. Any other picks one.

A *position* of a list is a loop's counter over it, a local variable that indexes it, the result of
its ``index()``, and whatever is worked out from those. A variable goes by that list if it indexes
the list, is zipped with it, or meets one of its positions:

    self.pumps[self.lead]                                        pumps, lead
    pick(self.pumps, self.lead)     if pick() does the same      pumps, lead
    zip(self.pumps, self.hours)                                  pumps, hours[]
    for n, pump in enumerate(self.pumps):
        if n == self.lead: ...                                   pumps, lead
        self.last = n                                            pumps, last
        self.hours[f"P{n + 1}"] += 1                             pumps, hours[]
        if self.locked & 1 << n: ...                             pumps, locked[]
    for n in self.running: self.pumps[n]                         pumps, running
"""

import ast
from collections import defaultdict
from collections.abc import Iterator

from softplc._analysis.sources import assignments_in, names_behind, nodes_in

Pair = tuple[str, str]
Counted = dict[str, set[str]]  # by a local variable, the lists of which it holds a position


def indices_in(functions: list[ast.FunctionDef]) -> set[Pair]:
    own = {each: set(_pairs_in(each)) for each in functions}
    found = {pair for pairs in own.values() for pair in pairs}
    callees = defaultdict(list)
    for each in functions:
        callees[each.name].append(each)
    for caller in functions:
        for call in (each for each in nodes_in(caller) if isinstance(each, ast.Call)):
            for callee in callees.get(getattr(call.func, "id", getattr(call.func, "attr", "")), ()):
                given = _names_given(call, caller, callee)
                found.update(each for pair in own[callee] for each in _with_arguments(pair, given))
    return found


def _pairs_in(function: ast.FunctionDef) -> Iterator[Pair]:
    counted = _lists_by_position(function)

    def lists_counted_by(*nodes: ast.AST) -> set[str]:
        return {name for each in nodes for name in _lists_behind(each, counted, function)}

    def pairs(lists: set[str], node: ast.AST, ending: str = "") -> Iterator[Pair]:
        others = _names_in(node, function)
        return ((name, each + ending) for name in lists for each in others if each != name)

    for node in nodes_in(function):
        match node:
            case ast.Subscript(holder, index) | ast.Call(ast.Attribute(holder, "get"), [index, *_]):
                yield from pairs(_names_in(holder, function), index)
                yield from pairs(lists_counted_by(index), holder, "[]")
            case ast.Compare(left, _, others):
                yield from pairs(lists_counted_by(left, *others), node)
            case ast.Call(ast.Name("zip")):
                yield from pairs(_names_in(node, function), node, "[]")
            case ast.BinOp(left, _, right) | ast.AugAssign(left, _, right):
                yield from pairs(lists_counted_by(left), right, "[]")
                yield from pairs(lists_counted_by(right), left, "[]")
            case ast.Assign([ast.Attribute(ast.Name("self")) as target], value):
                yield from pairs(lists_counted_by(value), target)


def _lists_behind(node: ast.AST, counted: Counted, function: ast.FunctionDef) -> set[str]:
    """Those from whose positions its value is worked out. An item or a flag is no position."""
    match node:
        case ast.Name(name):
            return counted.get(name, set())
        case ast.Call(ast.Attribute(holder, "index")):
            return _names_in(holder, function)
        case ast.Subscript() | ast.Attribute() | ast.Compare() | ast.Call(ast.Attribute()):
            return set()
    parts = ast.iter_child_nodes(node)
    return {name for each in parts for name in _lists_behind(each, counted, function)}


def _lists_by_position(function: ast.FunctionDef) -> Counted:
    counted: Counted = defaultdict(set)
    keys = set()  # A loop that does not count may give the keys of a dict, which are no positions.
    for target, items in _loops_in(function):
        first = ast.unparse(getattr(target, "elts", [target])[0])
        if _is_counting(items):
            counted[first] |= _names_in(items, function)
        else:
            keys.add(first)
    for node in nodes_in(function):
        if isinstance(node, ast.Subscript):
            for name in set(_locals_added_up_in(node.slice)) - keys:
                counted[name] |= _names_in(node.value, function)
    for target, value in assignments_in(function):
        if isinstance(target, ast.Name):
            counted[target.id] |= _lists_behind(value, counted, function)
    return counted


def _locals_added_up_in(index: ast.AST) -> list[str]:
    """Pumps may be numbered from 1, so a number may be added or taken off."""
    match index:
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return [*_locals_added_up_in(left), *_locals_added_up_in(right)]
        case ast.Name(name) if not name.isupper():
            return [name]
    return []


def _loops_in(function: ast.FunctionDef) -> Iterator[tuple[ast.expr, ast.expr]]:
    for node in nodes_in(function):
        if isinstance(node, ast.For | ast.comprehension):
            yield node.target, node.iter


def _is_counting(items: ast.expr) -> bool:
    return getattr(getattr(items, "func", None), "id", "") in ("enumerate", "range")


def _names_in(node: ast.AST, function: ast.FunctionDef) -> set[str]:
    """Attributes, constants, and the function's parameters, each of those within brackets."""
    parameters = _parameters_of(function)
    names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    found = {f"({name})" for name in names.intersection(parameters)}
    for target, items in _loops_in(function):
        if getattr(target, "id", "") in names and not _is_counting(items):
            found |= names_behind(items, function)
    return found | {name for name in names if name.isupper()} | names_behind(node, function)


def _parameters_of(function: ast.FunctionDef) -> list[str]:
    arguments = *function.args.posonlyargs, *function.args.args, *function.args.kwonlyargs
    return [each.arg for each in arguments if each.arg != "self"]


def _names_given(
    call: ast.Call, caller: ast.FunctionDef, callee: ast.FunctionDef
) -> dict[str, set[str]]:
    arguments = dict(zip(_parameters_of(callee), call.args, strict=False))
    arguments |= {each.arg: each.value for each in call.keywords if each.arg}
    return {f"({name})": _names_in(node, caller) for name, node in arguments.items()}


def _with_arguments(pair: Pair, given: dict[str, set[str]]) -> Iterator[Pair]:
    name, other = pair[0], pair[1].removesuffix("[]")
    ending = pair[1].removeprefix(other)
    for each in given.get(name, {name}):
        yield from ((each, another + ending) for another in given.get(other, {other}))
