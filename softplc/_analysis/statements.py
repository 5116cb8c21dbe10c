"""Mistakes in the statements of programs and blocks."""

import ast
import time
from collections import deque
from collections.abc import Iterator
from inspect import getattr_static
from types import FunctionType, MethodType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard, cast

from softplc._analysis.findings import Finding
from softplc._analysis.interlocks import AssignmentReader, Outputs
from softplc._analysis.live import resolver_for
from softplc._analysis.members import STEP_METHODS
from softplc._analysis.resolver import UNKNOWN
from softplc._analysis.sources import Function, Survey, function_of, names_behind, nodes_in
from softplc._analysis.typos import is_slip
from softplc._language.block import Block
from softplc._language.globals import Globals
from softplc._language.located import USE_GLOBALS, Located, located_in
from softplc._language.program import Logic
from softplc._language.source import Spot, is_library, is_ours
from softplc._protocols.points.declaration import Point
from softplc._runtime.stock import StockBlock
from softplc._spelling import suggest
from softplc.blocks._present import is_station

if TYPE_CHECKING:
    from softplc.blocks._process.sequence import Sequence
    from softplc.blocks._stations.station import Station

PORT_PINS = {"Port", "PORT", "port"}

_CYCLIC = "scan", "__call__", "safe_stop"
_HEALTH = {"good", "online", "age", "fault", "enabled"}
# By name, since the recorder wraps them.
_TAKE_POINTS = "Station.good", "Station.age_of", "Station.trouble_of"
_TAKE_STEPS = tuple(f"Sequence.{name}" for name in STEP_METHODS)
_GUARDS = {"hasattr", "isinstance", "AttributeError"}


class PortGiven(NamedTuple):
    block: Block
    number: object  # None if it is worked out in the scan
    spot: Spot


class Reading:
    """Reads every method of the owners, and every function that a scan can be seen to reach.

    `writers` gets the located variables that scans assign to. A `half_made` owner's `setup` failed.
    """

    def __init__(self, survey: Survey, owners: list[Logic], half_made: list[Logic]) -> None:
        self.findings: list[Finding] = []
        self.writers: dict[tuple[type, str], list[tuple[Logic, Spot]]] = {}
        self.ports: list[PortGiven] = []
        self.outputs = Outputs()
        self.survey, self.half_made, self.owners = survey, half_made, owners
        self._waiting: deque[tuple[Function, list[object], str]] = deque()
        self._seen: set[tuple[object, ...]] = set()
        firsts = list({type(each): each for each in reversed(owners)}.values())
        for entry in (*_CYCLIC, ""):
            for owner in firsts:
                start = function_of(getattr_static(type(owner), entry, None))
                for method in [start] if entry else survey.classes[type(owner)].methods:
                    if method:
                        self.follow(method, [owner], entry)
            while self._waiting:
                _Statements(self, *self._waiting.popleft()).read()

    def follow(self, function: Function, arguments: list[object], entry: str) -> None:
        if (key := (function.node, *map(type, arguments[:1]))) not in self._seen:
            self._seen.add(key)
            self._waiting.append((function, arguments, entry))


class _Statements:
    """Of one function. `entry` is the method of the cycle that reaches it, if any does."""

    def __init__(
        self, reading: Reading, function: Function, arguments: list[object], entry: str
    ) -> None:
        self._reading, self._function, self._entry = reading, function, entry
        self._survey = reading.survey
        self._self: Any = arguments[0] if arguments else UNKNOWN
        self._value_of = resolver_for(function, reading.survey, function.given(arguments[:1])).one
        self._is_guarded = any(getattr(n, "id", None) in _GUARDS for n in nodes_in(function.node))

    def read(self) -> None:
        self._lost_locals()
        for node in nodes_in(self._function.node):
            if isinstance(node, ast.Attribute):
                self._attribute(node)
            elif isinstance(node, ast.Call):
                self._call(node)
            elif isinstance(node, ast.Expr) and isinstance(
                self._value_of(node.value), Block | MethodType
            ):
                name = ast.unparse(node.value)
                self._say(node, f"{name} is named, and not called", f"write {name}()")
            for tested in self._tested_in(node):
                self._truth(tested)

    def _say(self, node: ast.expr | ast.stmt | ast.keyword, text: str, fix: str) -> None:
        self._reading.findings.append(Finding(self._spot(node), text, fix))

    def _spot(self, node: ast.expr | ast.stmt | ast.keyword) -> Spot:
        return Spot(self._function.source.file, node.lineno)

    # Attributes

    def _attribute(self, node: ast.Attribute) -> None:
        owner, name = self._value_of(node.value), node.attr
        if isinstance(owner, type) and issubclass(owner, Globals):
            self._through_the_class(node, owner)
        elif isinstance(owner, type) and isinstance(self._value_of(node), Located):
            if isinstance(node.ctx, ast.Store):
                self._say(
                    node, f"this replaces the declaration of {ast.unparse(node)}", USE_GLOBALS
                )
        elif not isinstance(owner, Logic) and name in located_in(owner):
            self._say(node, f"{type(owner).__name__} belongs to no PLC", USE_GLOBALS)
        elif isinstance(owner, Logic) and not name.startswith("__"):
            parent = self._function.source.parents[node]
            if isinstance(node.ctx, ast.Store):
                self._store(node, owner)
            if isinstance(node.ctx, ast.Load) or isinstance(parent, ast.AugAssign):
                self._load(node, owner)
            is_item_stored = isinstance(parent, ast.Subscript) and isinstance(parent.ctx, ast.Store)
            if is_item_stored and is_station(owner) and f"{name}[0]" in owner._declared:
                self._note_output(node, owner)

    def _note_output(self, node: ast.Attribute, station: "Station") -> None:
        if self._entry != "safe_stop":  # a stop may well wait for one output before the next
            reader = AssignmentReader(self._function, self._value_of)
            assignment = reader.read(node, station, is_of_its_class=station is self._self)
            self._reading.outputs.assignments.append(assignment)

    def _through_the_class(self, node: ast.Attribute, cls: type) -> None:
        value = getattr_static(cls, node.attr, UNKNOWN)
        is_plain = value is not UNKNOWN and not (hasattr(value, "__get__") or callable(value))
        is_variable = is_plain and node.attr[0] != "_" and not node.attr.isupper()
        if isinstance(node.ctx, ast.Store) or (is_variable and self._entry):
            self._say(
                node,
                f"{ast.unparse(node)} is only the first value, not the shared variable",
                f"write self.shared = {cls.__name__}() in setup(), and use self.shared.{node.attr}",
            )

    def _load(self, node: ast.Attribute, owner: Logic) -> None:
        name, survey = node.attr, self._survey
        if self._has(owner, name) or any(each.is_store for each in survey.mentions(owner, name)):
            return
        is_unfinished = any(owner is each for each in self._reading.half_made)
        if is_unfinished or self._is_guarded or survey.is_opaque(owner):  # it may be made unseen
            is_typo = any(is_slip(name, each) for each in self._names_of(owner))
            if not is_typo or survey.is_quoted(name) or hasattr(type(owner), "__getattr__"):
                return
        self._lacks(node, owner, suggest(name, self._names_of(owner)))

    def _is_made_in_setup(self, owner: Logic, name: str) -> bool:
        """If only for some pins' values."""
        known = self._survey.classes.get(type(owner))
        return (owner is self._self and not self._entry) or any(
            each.is_store and each.node in nodes_in(method.node)
            for method in (known.methods if known else ())
            if method.node.name in ("setup", "__init__")
            for each in self._survey.mentions(owner, name)
        )

    def _store(self, node: ast.Attribute, owner: Logic) -> None:
        name, kind = node.attr, type(owner).__name__
        member = getattr_static(type(owner), name, UNKNOWN)
        if isinstance(member, Located):
            self._literal(node, member)
            if self._entry and self._entry != "safe_stop" and not self._is_a_substitute(node):
                writer = self._self if isinstance(self._self, Logic) else owner
                found = self._reading.writers.setdefault((type(owner), name), [])
                found.append((writer, self._spot(node)))
        elif is_station(owner) and name in owner._declared:
            if not owner._declared[name].is_written:
                self._say(node, f"{name} is only read from {kind}", "declare it with write=True")
            else:
                self._note_output(node, owner)
        elif is_station(owner) and name in owner._pins and owner._is_set_up:
            self._say(node, f"{name} is fixed when a station is made", f"give it to {kind}(...)")
        elif isinstance(owner, Block) and name in owner._pins:
            if self._entry:
                self._note_port(
                    owner, name, getattr(self._function.source.parents[node], "value", node)
                )
            is_preset = name in owner.retained and not self._entry
            if name not in owner._inputs and owner is not self._self and not is_preset:
                fix = "the block sets it; assign to an input, or keep a variable of your own"
                self._say(node, f"{name} is an output of {kind}", fix)
        elif isinstance(member, property) and member.fset is None:
            self._say(node, f"{name} is an output of {kind}", "it can only be read")
        elif member is UNKNOWN:
            self._store_of_own(node, owner)

    def _literal(self, node: ast.Attribute, located: Located[Any]) -> None:
        """``self.coil = "on"``, which would stop the PLC only when that line is reached."""
        line = self._function.source.parents[node]
        if not isinstance(line, ast.Assign | ast.AnnAssign) or line.value is None:
            return
        for each in _choices_of(line.value):
            try:
                value = ast.literal_eval(each)
            except (ValueError, TypeError):
                continue
            try:
                located.place.encode(value)
            except (ValueError, TypeError, OverflowError) as error:
                self._say(each, str(error), "give it a value of its type")

    def _is_a_substitute(self, node: ast.AST) -> bool:
        """As in ``if not self.reading.good: self.level = 0``."""
        while node is not self._function.node:
            node = self._function.source.parents[node]
            if isinstance(node, ast.If) and _HEALTH & names_behind(node.test, self._function.node):
                return True
        return False

    def _lost_locals(self) -> None:
        """``pump = False``, for ``self.pump = False``."""
        names = [each for each in nodes_in(self._function.node) if isinstance(each, ast.Name)]
        read = {each.id for each in names if not isinstance(each.ctx, ast.Store)}
        declared = {*located_in(self._self), *getattr(self._self, "_pins", ())}
        for name in names:
            is_assigned = isinstance(self._function.source.parents[name], ast.Assign)
            if is_assigned and name.id in declared and name.id not in read:
                self._say(name, f"{name.id} is a local variable here", f"write self.{name.id}")

    def _store_of_own(self, node: ast.Attribute, owner: Logic) -> None:
        name, survey = node.attr, self._survey
        exists = self._has(owner, name)
        if not exists and _is_closed(owner) and not self._is_made_in_setup(owner, name):
            if (
                any(is_slip(name, each) for each in self._names_of(owner))
                or owner is not self._self
            ):
                self._lacks(node, owner, suggest(name, self._names_of(owner)))
            else:
                self._lacks(node, owner, "give it its first value in setup()")
            return
        mentions = survey.mentions(owner, name)
        is_read = survey.is_quoted(name) or not all(each.is_store for each in mentions)
        declared = [*located_in(owner), *getattr(owner, "_pins", ())]
        if exists or is_read:  # it may well be meant, so only a slip for a declared name is told
            known = [] if exists and is_read else declared
            known = [each for each in known if name[:-1] != each and each[:-1] != name]
            known = [each for each in known if each.lower() != name.lower() or not is_read]
        else:
            known = self._names_of(owner)
        is_lost = not (exists or is_read)
        slips = (each for each in known if is_slip(name, each, is_lost and each in declared))
        if meant := next(slips, None):
            self._lacks(node, owner, f"did you mean {meant}?")

    def _lacks(self, node: ast.Attribute, owner: Logic, fix: str) -> None:
        self._say(node, f"{type(owner).__name__} has no {node.attr!r}", fix)

    def _has(self, owner: Logic, name: str) -> bool:
        return getattr_static(owner, name, UNKNOWN) is not UNKNOWN

    def _names_of(self, owner: Logic) -> list[str]:
        known = self._survey.classes.get(type(owner))
        is_unfinished = known and any(owner is each for each in self._reading.half_made)
        unmade = (
            [n for n, m in known.own.items() if m[0].is_store] if known and is_unfinished else []
        )
        names = [*object.__dir__(owner), *unmade]
        own = {name for name in getattr(owner, "__dict__", ()) if not name.startswith("_plc")}
        own = set() if isinstance(owner, StockBlock) else own
        return sorted({name for name in names if name[0] != "_" or name in own})

    # Calls

    def _call(self, node: ast.Call) -> None:
        callee = self._value_of(node.func)
        if callee is time.sleep and self._entry:
            self._say(node, "time.sleep() holds up every task", "use a timer, such as TON")
        elif _is_one_of(callee, _TAKE_POINTS):
            self._points_named(node, cast("Station", callee.__self__))
        elif _is_one_of(callee, _TAKE_STEPS):
            self._steps_named(node.args[:2] if callee.__name__ == "move" else node.args, node.func)
        elif isinstance(callee, Block):
            self._pins(node, type(callee), _takes_only_pins(type(callee), "__call__"))
            for given in node.keywords:
                self._note_port(callee, given.arg or "Port", given.value)
        elif isinstance(callee, type) and issubclass(callee, Block):
            self._pins(node, callee, _takes_only_pins(callee, "__init__"))
            if self._entry and not self._is_in_a_nested_function(node):
                self._say(node, f"a {callee.__name__} is made in a scan", "make it in setup()")
        elif self._entry and not self._is_in_a_nested_function(node):
            self._follow(node, callee)

    def _points_named(self, node: ast.Call, station: "Station") -> None:
        names = {*station._declared, *(name.partition("[")[0] for name in station._declared)}
        for given in node.args:
            if isinstance(given, ast.Constant) and given.value not in names:
                text = f"{type(station).__name__} has no point {given.value!r}"
                self._say(given, text, suggest(str(given.value), station._declared))
            elif isinstance(given, ast.Attribute) and self._value_of(given.value) is station:
                self._say(given, f"{ast.unparse(given)} is a value", f'write "{given.attr}"')

    def _steps_named(self, given: list[ast.expr], method: ast.expr) -> None:
        """Only some instances of a block may have a step, so it is enough that any has."""
        alike = [each for each in self._reading.owners if type(each) is type(self._self)]
        resolver = resolver_for(self._function, self._survey, self._function.given(alike))
        methods = resolver.values(method)
        charts = (cast("Sequence", getattr(each, "__self__", None)) for each in methods)
        steps = dict.fromkeys(step for chart in charts for step in getattr(chart, "steps", ()))
        for each in (inner for node in given for inner in getattr(node, "elts", [node])):
            if isinstance(each, ast.Constant) and each.value not in steps:
                self._say(each, f"there is no step {each.value!r}", suggest(str(each.value), steps))

    def _note_port(self, block: Block, pin: str, value: ast.expr) -> None:
        if pin in PORT_PINS and isinstance(block, StockBlock):
            number = value.value if isinstance(value, ast.Constant) else None
            self._reading.ports.append(PortGiven(block, number, self._spot(value)))

    def _follow(self, node: ast.Call, callee: object) -> None:
        bound: list[object] = []
        if isinstance(callee, MethodType):
            bound, callee = [callee.__self__], callee.__func__
        elif isinstance(node.func, ast.Attribute) and ast.unparse(node.func.value) == "super()":
            after = (vars(base).get(node.func.attr) for base in type(self._self).__mro__)
            found = [each for each in after if each is not None]
            is_next = self._function.live in found[:-1]
            callee = found[found.index(self._function.live) + 1] if is_next else None
            bound = [self._self]
        if isinstance(callee, FunctionType):
            is_of_logic = any(isinstance(each, Logic) for each in bound)
            is_own = is_of_logic or not is_library(callee.__code__.co_filename)
            if is_own and (function := function_of(callee)):
                self._reading.follow(function, bound, self._entry)

    def _is_in_a_nested_function(self, node: ast.AST) -> bool:
        while not isinstance(node, ast.FunctionDef | ast.Lambda):
            node = self._function.source.parents[node]
        return node is not self._function.node

    def _pins(self, node: ast.Call, cls: type[Block], takes_only_pins: bool) -> None:
        if not takes_only_pins:
            return
        kind, inputs = cls.__name__, [name for name in cls._pins if name in cls._inputs]
        is_made = isinstance(self._value_of(node.func), type)
        if node.args and (is_made or cls._has_plain_call):
            self._say(node, f"the pins of {kind} are given by name", f"name {' or '.join(inputs)}")
        for given in node.keywords:
            if given.arg is None:
                continue
            if given.arg not in cls._pins:
                self._say(given, f"{kind} has no pin {given.arg!r}", suggest(given.arg, inputs))
            elif given.arg not in inputs:
                self._say(given, f"{given.arg} is an output of {kind}", "read it after the call")
            elif isinstance(cls._pins[given.arg].default, int | float):
                self._truth(given.value)

    # Truth values

    def _tested_in(self, node: ast.AST) -> Iterator[ast.expr]:
        match node:
            case ast.If(test) | ast.While(test) | ast.IfExp(test) | ast.Assert(test):
                yield test
            case ast.UnaryOp(operand=test) | ast.Call(func=ast.Name(id="bool"), args=[test]):
                yield test
            case ast.BoolOp(values=values):
                yield from values[:-1]
            case ast.Call(ast.Name("any" | "all"), [ast.List(values) | ast.Tuple(values)]):
                yield from values
            case ast.comprehension(ifs=values):
                yield from values
            case ast.BinOp(left, _, right):
                yield from (left, right)
            case ast.Compare(
                left, [ast.Eq() | ast.NotEq() | ast.Is() | ast.IsNot()], [ast.Constant(value=int())]
            ):
                yield left
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()], [right]):
                yield from (left, right)
            case ast.Assign(targets=[ast.Attribute(value=holder, attr=name)], value=value):
                owner = self._value_of(holder)
                if (isinstance(owner, Logic) and name in located_in(owner)) or (
                    isinstance(value, ast.Call) and self._entry
                ):
                    yield value

    def _truth(self, node: ast.expr) -> None:
        while isinstance(node, ast.BoolOp):  # the others are tested wherever it stands
            node = node.values[-1]
        is_call = isinstance(node, ast.Call)
        value = self._value_of(node.func if isinstance(node, ast.Call) else node)
        if isinstance(value, Located) and not is_call:
            self._say(node, f"{ast.unparse(node)} is a declaration, and has no value", USE_GLOBALS)
        elif isinstance(value, Point) and not is_call:
            self._say(node, f"{ast.unparse(node)} is a declaration", "read it from the station")
        elif isinstance(value, MethodType) and not is_call:
            name = ast.unparse(node)
            self._say(node, f"{name} is named, and not called", f"write {name}()")
        elif isinstance(value, Block):
            cls = type(value)
            name = ast.unparse(node.func if isinstance(node, ast.Call) else node)
            outputs = [pin for pin in cls._pins if pin not in {*cls._inputs, "trouble"}] or ["good"]
            fix = f"use {name}.{outputs[0]}" if hasattr(cls, outputs[0]) else "use an attribute"
            fix += "()" * is_station(value)
            if is_call and _takes_only_pins(cls, "__call__"):
                self._say(node, f"a call of {name} returns nothing", f"call it, and then {fix}")
            elif not is_call and not _has_operators(cls):
                self._say(node, f"{name} is a {cls.__name__}, which is neither true nor false", fix)


def _choices_of(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.IfExp):
        return [*_choices_of(node.body), *_choices_of(node.orelse)]
    return [node]


def _is_closed(owner: Logic) -> bool:
    """It gets no new names once it is set up."""
    if isinstance(owner, Block):
        return owner._is_set_up and (owner._is_guarded or not hasattr(owner, "__dict__"))
    return isinstance(owner, Globals)


def _takes_only_pins(cls: type, method: str) -> bool:
    code = getattr(getattr_static(cls, method), "__code__", None)
    return code is not None and is_ours(code.co_filename)


def _has_operators(cls: type) -> bool:
    bases = (base for base in cls.__mro__[:-1] if not base.__module__.startswith("softplc."))
    own = (name for base in bases for name in vars(base))
    return any(name in ("__bool__", "__eq__", "__lt__", "__add__", "__and__") for name in own)


def _is_one_of(callee: object, names: tuple[str, ...]) -> TypeGuard[MethodType]:
    """A program may have a class of its own by such a name."""
    return (
        isinstance(callee, MethodType)
        and getattr(callee, "__qualname__", "") in names
        and callee.__module__.startswith("softplc.blocks")
    )
