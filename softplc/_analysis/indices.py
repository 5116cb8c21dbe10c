"""Which variables go by the positions in a list, as far as the source shows (rule 5).

It goes by names alone, and gives pairs of the list and the variable. A name that ends in ``[]``
has something for each position. Any other picks one.

    self.pumps[self.lead]                                        pumps, lead
    pick(self.pumps, self.lead)     if pick() does the same      pumps, lead
    for n, pump in enumerate(self.pumps):
        if n == self.lead: ...                                   pumps, lead
        self.hours[n] += 1                                       pumps, hours[]
        if self.locked & 1 << n: ...                             pumps, locked[]
    for n in self.running: self.pumps[n]                         pumps, running
    zip(self.pumps, self.hours)                                  pumps, hours[]
"""

import ast
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeGuard

from softplc._analysis.sources import names_behind, nodes_in

Pair = tuple[str, str]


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
    counted = _lists_by_counter(function)

    def lists_counted_by(*nodes: ast.AST) -> set[str]:
        """Also with a number added or taken off, as where pumps are numbered from 1."""
        parts = (part for each in nodes for part in _terms_of(each))
        return {name for each in parts for name in counted.get(getattr(each, "id", ""), ())}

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
            case ast.BinOp() | ast.AugAssign():
                shifts = (each.right for each in ast.walk(node) if _is_a_shift(each))
                yield from pairs(lists_counted_by(*shifts), node, "[]")


def _terms_of(node: ast.AST) -> list[ast.AST]:
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return [*_terms_of(left), *_terms_of(right)]
    return [node]


def _is_a_shift(node: ast.AST) -> TypeGuard[ast.BinOp]:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.LShift | ast.RShift)


def _lists_by_counter(function: ast.FunctionDef) -> dict[str, set[str]]:
    counted: dict[str, set[str]] = defaultdict(set)
    for target, items in _loops_in(function):
        if _is_counting(items):
            counter = getattr(target, "elts", [target])[0]
            counted[ast.unparse(counter)] |= _names_in(items, function)
    return counted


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
