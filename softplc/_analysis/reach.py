"""Which of the user's functions the scans may run, and on which objects.

It begins at the ``scan()`` of each program. Where the source does not tell, it errs towards "may":

- A method is reached if a reached function names it, on that object or on an unknown one.
- A block, function or class is reached if a reached function uses it as a whole, or uses a
  container that holds it. To read an attribute of it, or to loop over the container, is no such
  use.
- ``getattr`` with a name that is worked out reaches all that its object has.

Of ``setup()`` and ``__init__``, only the functions that they define count.
"""

import ast
import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from inspect import getattr_static
from types import FunctionType, MethodType
from typing import Any

from softplc._analysis.resolver import UNKNOWN, Resolver
from softplc._analysis.sources import Function, Survey, nodes_in
from softplc._language.program import Program
from softplc._language.walk import CONTAINERS, PLAIN, everything_in, is_users, names_in

_NOT_IN_A_SCAN = "setup", "__init__"


def nodes_of_a_scan(function: ast.FunctionDef) -> list[ast.AST]:
    nodes = nodes_in(function)
    if function.name not in _NOT_IN_A_SCAN:
        return nodes
    inner = (each for each in nodes[1:] if isinstance(each, ast.FunctionDef | ast.Lambda))
    return [each for part in inner for each in ast.walk(part)]


class Reach:
    """`objects` are all the user's programs, blocks and plain objects.

    `found` has each function with what its first parameter may be, by id. That may be UNKNOWN.
    """

    def __init__(
        self,
        objects: list[Any],
        survey: Survey,
        resolver_for: Callable[[Function, list[Any]], Resolver],
    ) -> None:
        self.found: dict[Function, dict[int, Any]] = {}
        self._objects, self._survey = objects, survey
        self._waiting: dict[Function, list[Any]] = {}
        self._used: dict[int, object] = {}
        self._named: dict[tuple[int, str], object] = {}  # both hold what their ids are of
        for each in objects:
            for name in *_NOT_IN_A_SCAN, *(["scan"] if isinstance(each, Program) else []):
                self._name(each, name)
        while self._waiting:
            function, selves = self._waiting.popitem()
            resolver = resolver_for(function, selves)
            for node in nodes_of_a_scan(function.node):
                self._read(node, function.source.parents.get(node), resolver, selves)

    def _read(
        self, node: ast.AST, parent: ast.AST | None, resolver: Resolver, selves: list[Any]
    ) -> None:
        match node:
            case ast.Attribute(ast.Call(ast.Name("super")), name):
                for each in selves:
                    for base in type(each).__mro__:
                        self._add(vars(base).get(name), each)
            case ast.Attribute(holder, name):
                for each in resolver.values(holder):
                    self._name(each, name)
            case ast.Call(ast.Name("getattr"), [holder, name, *_]):
                for each in resolver.values(holder):
                    self._look_up(each, str(name.value) if isinstance(name, ast.Constant) else "")
        if _is_used_as_a_whole(node, parent):
            for each in resolver.values(node):
                self._use(each)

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
            function = self._survey.function_of(live)
            if function and id(owner) not in self.found.setdefault(function, {}):
                self.found[function][id(owner)] = owner
                self._waiting.setdefault(function, []).append(owner)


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
            for cell in each.__closure__ or ():
                with contextlib.suppress(ValueError):
                    inner = cell.cell_contents
                    if isinstance(inner, FunctionType) and inner not in waiting:
                        waiting.append(inner)
