"""Which of the user's functions the scans may run, and with which arguments.

It begins at the ``scan()`` of each program, and leaves out the lines that cannot run (see `lines`).
A call of a known function hands its arguments to the parameters. Where the source tells less than
that, it errs towards "may", and the parameters may be anything:

- A method is reached if a reached function names it, on that object or on an unknown one.
- A block, function or class is reached if a reached function uses it as a whole, or uses a
  container that holds it. To read an attribute of it, or to loop over the container, is no such
  use.
- ``getattr`` with a name that is worked out reaches all that its object has.

A function is read again whenever a parameter gains a value, until none does.
"""

import ast
import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from inspect import getattr_static
from itertools import product
from types import FunctionType, MethodType
from typing import Any, NamedTuple

from softplc._analysis.lines import NOT_IN_A_SCAN, nodes_of_a_scan
from softplc._analysis.resolver import UNKNOWN, Resolver
from softplc._analysis.sources import Function, Survey
from softplc._language.program import Logic, Program
from softplc._language.walk import (
    CONTAINERS,
    PLAIN,
    everything_in,
    is_changeable,
    is_users,
    names_in,
)

Given = dict[str, list[Any]]  # what each parameter may be


class _Target(NamedTuple):
    function: Function
    selves: list[Any]  # the object that it is bound to, if it is a method
    binding: dict[str, ast.expr]  # the argument of each parameter


class Reach:
    """`objects` are all the user's programs, blocks and plain objects.

    `found` has each function that is reached, with a resolver that knows its parameters, and
    `lines` has those of its nodes that may run.
    """

    def __init__(
        self,
        objects: list[Any],
        survey: Survey,
        resolver_for: Callable[[Function, Given], Resolver],
    ) -> None:
        self.found: dict[Function, Resolver] = {}
        self.lines: dict[Function, list[ast.AST]] = {}
        self._objects, self._survey = objects, survey
        # By function and parameter, each value once, under its `_key_of`.
        self._given: dict[Function, dict[str, dict[object, Any]]] = {}
        self._waiting: dict[Function, None] = {}
        self._used: dict[int, object] = {}
        self._named: dict[tuple[int, str], object] = {}  # both hold what their ids are of
        for each in objects:
            for name in *NOT_IN_A_SCAN, *(["scan"] if isinstance(each, Program) else []):
                self._name(each, name)
        while self._waiting:
            function, _ = self._waiting.popitem()
            given = {name: list(each.values()) for name, each in self._given[function].items()}
            self.found[function] = resolver_for(function, given)
            self._read(function, given)

    def is_named(self, holder: object, name: str) -> bool:
        """A scan may use that attribute. A block that may be called has its ``scan`` named."""
        return (id(holder), name) in self._named or (id(UNKNOWN), name) in self._named

    def _read(self, function: Function, given: Given) -> None:
        resolver = self.found[function]
        selves = next(iter(given.values()), [])
        followed: set[ast.AST] = set()  # a call comes before its parts
        self.lines[function] = nodes_of_a_scan(function.node, resolver)
        for node in self.lines[function]:
            if isinstance(node, ast.Call):
                followed.update(self._follow(node, resolver))
            parent = function.source.parents.get(node)
            if node not in followed or node is not getattr(parent, "func", None):
                self._read_names(node, resolver, selves)
            if node not in followed and _is_used_as_a_whole(node, parent):
                for each in resolver.values(node):
                    self._use(each)

    # Calls of known functions

    def _follow(self, call: ast.Call, resolver: Resolver) -> list[ast.expr]:
        """Returns the parts of the call that go nowhere but to the function and its parameters."""
        targets = [self._target(call, each) for each in resolver.values(call.func)]
        if not targets or None in targets:
            return []
        arguments = {
            node: _argument(node, resolver)
            for node in (*call.args, *(each.value for each in call.keywords))
        }
        for function, selves, binding in filter(None, targets):
            given = {name: arguments[node] for name, node in binding.items()}
            self._enter(function, function.given(selves) | given)
        known = [node for node, values in arguments.items() if _is_known(values)]
        return [call.func, *known]

    def _target(self, call: ast.Call, callee: Any) -> _Target | None:
        """None unless it is a plain function of the user's, since a decorator may do anything."""
        selves = [callee.__self__] if isinstance(callee, MethodType) else []
        live = callee.__func__ if selves else callee
        if not (isinstance(live, FunctionType) and is_users(live.__module__)):
            return None
        function = self._survey.function_of(live)
        if function is None or function.live is not live or any(_functions_closed_over(live)):
            return None
        binding = _bind(call, function, selves)
        return None if binding is None else _Target(function, selves, binding)

    def _enter(self, function: Function, given: Given) -> None:
        if function not in self._given:
            self._given[function], self._waiting[function] = defaultdict(dict), None
        for name in *function.positional, *(each.arg for each in function.node.args.kwonlyargs):
            known = self._given[function][name]
            for value in given.get(name, [UNKNOWN]):
                if _key_of(value) not in known:
                    known[_key_of(value)], self._waiting[function] = value, None

    # Whatever else may be called

    def _read_names(self, node: ast.AST, resolver: Resolver, selves: list[Any]) -> None:
        match node:
            case ast.Attribute(ast.Call(ast.Name("super")), name):
                for each in selves:
                    for base in type(each).__mro__:
                        self._add(vars(base).get(name), each)
            case ast.Attribute(holder, name):
                for each in resolver.values(holder):
                    self._name(each, name)
            case ast.Call(ast.Name("getattr"), [holder, name, *_]):
                for each, text in product(
                    resolver.values(holder), resolver.constants(name) or [""]
                ):
                    self._look_up(each, str(text))

    def _name(self, holder: Any, name: str) -> None:
        if (id(holder), name) in self._named or type(holder) in PLAIN:
            return
        self._named[id(holder), name] = holder
        if holder is UNKNOWN:
            for each in self._objects:
                self._name(each, name)
        elif isinstance(holder, CONTAINERS):  # as in self.pumps.values()
            self._use(holder)
        elif is_users(type(holder).__module__):
            self._add(getattr_static(type(holder), name, None), holder)

    def _look_up(self, holder: Any, name: str) -> None:
        """With no name, it may be any."""
        for each in self._objects if holder is UNKNOWN else [holder]:
            own = names_in(each) if is_users(type(each).__module__) else ()
            for found in [name] if name else {*dir(type(each)), *own} - {"safe_stop"}:
                self._name(each, found)
                if found in own:
                    self._use(getattr(each, found))

    def _use(self, value: Any) -> None:
        if type(value) in PLAIN or value is UNKNOWN or id(value) in self._used:
            return
        for each in everything_in(value):
            self._used[id(each)] = each
            if isinstance(each, MethodType):
                self._add(each.__func__, each.__self__)
            elif isinstance(each, FunctionType):
                self._add(each, UNKNOWN)
            elif isinstance(each, partial):
                self._use([each.func, each.args, each.keywords])
            elif isinstance(each, type) and is_users(each.__module__):
                for member in (member for base in each.__mro__ for member in vars(base).values()):
                    self._add(member, UNKNOWN)
            elif not isinstance(each, (Program, *CONTAINERS)):
                self._name(each, "scan")
                self._name(each, "__call__")

    def _add(self, member: object, owner: Any) -> None:
        for live in _functions_behind(member):
            if function := self._survey.function_of(live):
                self._enter(function, function.given([owner]))


def _bind(call: ast.Call, function: Function, selves: list[Any]) -> dict[str, ast.expr] | None:
    """The argument of each parameter. None if the call or the function packs any with a star."""
    packs = function.node.args.vararg or function.node.args.kwarg
    if packs or any(isinstance(each, ast.Starred) for each in call.args):
        return None
    binding = dict(zip(function.positional[len(selves) :], call.args, strict=False))
    for each in call.keywords:
        if each.arg is None:
            return None
        binding[each.arg] = each.value
    return binding


def _argument(node: ast.expr, resolver: Resolver) -> list[Any]:
    """What a parameter is given: constants, and objects that outlast the call."""
    values = (each if _is_a_thing(each) else UNKNOWN for each in resolver.values(node))
    return resolver.constants(node) or list(values)


def _is_a_thing(value: object) -> bool:
    return is_changeable(value) or isinstance(value, Logic | FunctionType) or type(value) is tuple


def _is_known(values: list[Any]) -> bool:
    return all(each is not UNKNOWN for each in values)


def _key_of(value: object) -> object:
    """Equal numbers need not be one object."""
    return (type(value), value) if type(value) in PLAIN else id(value)


def _is_used_as_a_whole(node: ast.AST, parent: ast.AST | None) -> bool:
    if not isinstance(node, ast.Name | ast.Attribute | ast.Subscript):
        return False
    if isinstance(parent, ast.Attribute | ast.Subscript) and parent.value is node:
        return False
    is_looped_over = isinstance(parent, ast.For | ast.comprehension) and parent.iter is node
    return isinstance(node.ctx, ast.Load) and not is_looped_over


def _functions_behind(member: Any) -> Iterator[FunctionType]:
    """Also those that a decorator has wrapped."""
    parts = "fget", "fset", "func", "__func__"
    waiting = [member, *(getattr(member, each) for each in parts if each in dir(member))]
    for each in waiting:
        if isinstance(each, FunctionType) and is_users(each.__module__):
            yield each
            waiting += [inner for inner in _functions_closed_over(each) if inner not in waiting]


def _functions_closed_over(function: FunctionType) -> Iterator[FunctionType]:
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # the cell is empty
            if isinstance(cell.cell_contents, FunctionType):
                yield cell.cell_contents
