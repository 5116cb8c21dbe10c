"""An output of a station that is made to depend on the quality of another of its outputs.

    drive.speed = setpoint
    drive.run = wanted and drive.good("speed")

An output is not good while a new value is on its way, so each new speed stops this motor. Whether
the speed ever changes is known only once all the source has been read. So `Outputs` first collects
every assignment to an output, and judges them afterwards.
"""

import ast
from collections.abc import Callable, Iterator
from enum import Enum, EnumMeta
from inspect import getattr_static
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from softplc._analysis.findings import Finding
from softplc._analysis.sources import Function, nodes_in
from softplc._language.source import Spot

if TYPE_CHECKING:
    from softplc.blocks._stations.station import Station

_ASK_FOR_QUALITY = "good", "trouble_of", "age_of"
_SCALARS = int, float, str, Enum


class Assignment(NamedTuple):
    station: "Station"
    is_of_its_class: bool  # it is in the station's own method, which every instance may run
    point: str  # or the name of an array, if the source does not say which item
    fixed_value: str | None  # as source text, or None if it can differ from scan to scan
    questions: list[tuple[str, str]]  # the method and the point, of each quality that it depends on
    spot: Spot

    def may_share_a_station_with(self, other: "Assignment") -> bool:
        if self.is_of_its_class or other.is_of_its_class:
            return type(self.station) is type(other.station)
        return self.station is other.station


class Outputs:
    """The assignments to stations' outputs, in all the source that has been read."""

    def __init__(self) -> None:
        self.assignments: list[Assignment] = []

    def interlocks(self) -> Iterator[Finding]:
        for each in self.assignments:
            for method, other in each.questions:
                if self._changes(each, other):
                    yield Finding(
                        each.spot,
                        f'{each.point} depends on {method}("{other}"), '
                        f"and {other} is not good while each new value is on its way",
                        f"drop the test, and declare {each.point} with needs={other}",
                        bars_a_strict_start=False,
                    )

    def _changes(self, asker: Assignment, point: str) -> bool:
        array = point.partition("[")[0]
        values = {
            each.fixed_value
            for each in self.assignments
            if each.point in (point, array) and each.may_share_a_station_with(asker)
        }
        return None in values or len(values) > 1


class AssignmentReader:
    """Reads the assignments of one function. `value_of` follows an expression to its object."""

    def __init__(self, function: Function, value_of: Callable[[ast.AST], Any]) -> None:
        self._function, self._value_of = function, value_of
        self._parents = function.source.parents
        self._locals: dict[str, list[ast.Name]] = {}  # the places where each is assigned
        for node in nodes_in(function.node):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self._locals.setdefault(node.id, []).append(node)

    def read(self, member: ast.Attribute, station: "Station", is_of_its_class: bool) -> Assignment:
        """The station's member is assigned, or else it is an array of which an item is."""
        target: ast.expr = member
        name = member.attr
        if isinstance(member.ctx, ast.Load):
            target = item = cast(ast.Subscript, self._parents[member])
            if isinstance(item.slice, ast.Constant):
                name = f"{name}[{item.slice.value!r}]"
        questions = [
            (method, other)
            for node in self._influences(target, set())
            for method, other in self._questions_in(node, member, station)
            if other != name
        ]
        spot = Spot(self._function.source.file, target.lineno)
        fixed_value = self._fixed_value(target)
        return Assignment(station, is_of_its_class, name, fixed_value, questions, spot)

    # What a value depends on

    def _influences(self, target: ast.expr, followed: set[str]) -> Iterator[ast.AST]:
        """Every node of its value and of the tests around it, also by way of local variables."""
        expressions = list(self._tests_around(target))
        if value := self._value_given(target):
            expressions.append(value)
        for expression in expressions:
            for node in ast.walk(expression):
                yield node
                if isinstance(node, ast.Name) and node.id not in followed:
                    followed.add(node.id)
                    yield from self._influences_of_local(node, followed)

    def _influences_of_local(self, name: ast.Name, followed: set[str]) -> Iterator[ast.AST]:
        """One that is assigned twice may be used for two things, so it is not followed."""
        stores = self._locals.get(name.id, [])
        if len(stores) == 1:
            yield from self._influences(stores[0], followed)

    def _tests_around(self, node: ast.AST) -> Iterator[ast.expr]:
        while node is not self._function.node:
            node = self._parents[node]
            if isinstance(node, ast.If):
                yield node.test

    def _value_given(self, target: ast.expr) -> ast.expr | None:
        match self._parents[target]:
            case ast.Assign() | ast.AnnAssign() | ast.AugAssign() as statement:
                return statement.value
            case ast.Tuple(elts=targets) as whole:
                values = self._value_given(whole)
                if isinstance(values, ast.Tuple) and len(values.elts) == len(targets):
                    return values.elts[targets.index(target)]
        return None

    def _questions_in(
        self, node: ast.AST, member: ast.Attribute, station: "Station"
    ) -> Iterator[tuple[str, str]]:
        """If the node asks the member's own station about points that are only written."""
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)):
            return
        method, receiver = node.func.attr, node.func.value
        # The texts are compared, since drives[n] and drives[n - 1] are followed to one object.
        if method not in _ASK_FOR_QUALITY or self._text(receiver) != self._text(member.value):
            return
        for given in node.args:
            name = given.value if isinstance(given, ast.Constant) else None
            if isinstance(name, str):
                point = station._declared.get(name)
                if point is not None and point.is_written and not point.is_read:
                    yield method, name

    def _text(self, node: ast.expr) -> str:
        return ast.unparse(self._unaliased(node))

    def _unaliased(self, node: ast.expr) -> ast.expr:
        """For a local variable that is assigned once, what it is assigned."""
        stores = self._locals.get(node.id, []) if isinstance(node, ast.Name) else []
        if len(stores) == 1 and not isinstance(self._parents[stores[0]], ast.AugAssign):
            return self._value_given(stores[0]) or node
        return node

    # Whether a value can change

    def _fixed_value(self, target: ast.expr) -> str | None:
        value = self._value_given(target)
        if value is None or isinstance(self._parents[target], ast.AugAssign):
            return None
        is_run_once = self._function.node.name == "setup"
        if is_run_once or self._is_constant(self._unaliased(value)):
            return self._text(value)
        return None

    def _is_constant(self, node: ast.expr) -> bool:
        match node:
            case ast.Constant():
                return True
            case ast.UnaryOp(operand=operand):
                return self._is_constant(operand)
            case ast.BinOp(left=left, right=right):
                return self._is_constant(left) and self._is_constant(right)
            case ast.Name(id=name):
                return name not in self._locals and isinstance(self._value_of(node), _SCALARS)
            case ast.Attribute(value=holder, attr=name):
                return _is_constant_of(self._value_of(holder), name)
        return False


def _is_constant_of(owner: object, name: str) -> bool:
    """A program's or block's variable can be set from outside, so only capitals mark a constant."""
    if isinstance(owner, EnumMeta):
        return True
    if not isinstance(getattr_static(owner, name, None), _SCALARS):
        return False
    if isinstance(owner, type | ModuleType):
        return True
    return name.isupper() and name not in getattr(owner, "_pins", ())
