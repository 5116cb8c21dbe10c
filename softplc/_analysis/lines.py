"""The lines of a function that a scan may run.

People switch code off in other ways than by deleting it. These are left out: what follows a
``return``, and a branch that a literal or a module's constant rules out, as in ``if HAS_FAN:``.
Of ``setup()`` and ``__init__``, only the functions that they define can run in a scan.
"""

import ast
from collections.abc import Iterator

from softplc._analysis.resolver import Resolver
from softplc._language.walk import PLAIN

NOT_IN_A_SCAN = "setup", "__init__"


def nodes_of_a_scan(function: ast.FunctionDef, resolver: Resolver) -> list[ast.AST]:
    """Each comes before its parts."""
    nodes: list[ast.AST] = [function]
    if function.name in NOT_IN_A_SCAN:
        inner = (each for each in ast.walk(function) if each is not function)
        nodes = [each for each in inner if isinstance(each, ast.FunctionDef | ast.Lambda)]
    for node in nodes:
        nodes += _parts_that_may_run(node, resolver)
    return nodes


def _parts_that_may_run(node: ast.AST, resolver: Resolver) -> Iterator[ast.AST]:
    ruled_out = ""
    if isinstance(node, ast.If) and (truth := _truth_of(node.test, resolver)) is not None:
        ruled_out = "orelse" if truth else "body"
    for field, value in ast.iter_fields(node):
        if field in (ruled_out, "ctx"):
            continue
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, ast.AST):
                yield part
            if _always_leaves(part, resolver):
                break


def _always_leaves(statement: object, resolver: Resolver) -> bool:
    if isinstance(statement, ast.If):
        truth = _truth_of(statement.test, resolver)
        branch = statement.body if truth else statement.orelse
        return truth is not None and any(_always_leaves(each, resolver) for each in branch)
    return isinstance(statement, ast.Return | ast.Raise | ast.Break | ast.Continue)


def _truth_of(test: ast.expr, resolver: Resolver) -> bool | None:
    """None if it can change. An attribute in capitals can, since a person may write to it."""
    match test:
        case ast.UnaryOp(ast.Not(), operand):
            truth = _truth_of(operand, resolver)
            return None if truth is None else not truth
        case ast.BoolOp(operator, operands):
            deciding = isinstance(operator, ast.Or)
            truths = {_truth_of(each, resolver) for each in operands}
            if deciding in truths:
                return deciding
            return None if None in truths else not deciding
        case ast.Attribute(_, "first_scan") if not resolver.has_a_first_scan:
            return False
        case ast.Constant() | ast.Name():
            values = resolver.constants(test)
            if PLAIN.issuperset(map(type, values)) and len(set(map(bool, values))) == 1:
                return bool(values[0])
    return None
