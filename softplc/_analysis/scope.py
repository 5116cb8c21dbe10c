"""Following an expression in a function to the live object that it stands for."""

import ast
import contextlib
import sys
from collections import Counter
from inspect import getattr_static
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from softplc._analysis.sources import Function, Survey, nodes_in
from softplc._language.located import Located
from softplc._protocols.points.declaration import Point

UNKNOWN: Any = object()


class Scope:
    """It runs none of the user's code. `arguments` are the values of the first parameters."""

    def __init__(self, survey: Survey, function: Function, arguments: list[object]) -> None:
        self._survey, self._live = survey, function.live
        parameters = [
            each.arg for each in (*function.node.args.posonlyargs, *function.node.args.args)
        ]
        self._given = dict(zip(parameters, arguments, strict=False))
        self._stores: Counter[str] = Counter()
        self._bound: dict[str, list[tuple[ast.expr, bool]]] = {}  # to a value, or to its items
        self._imported: dict[str, object] = {}
        self._following: set[str] = set()
        for node in nodes_in(function.node):
            self._note(node)

    def value_of(self, node: ast.AST) -> Any:
        match node:
            case ast.Name(id=name):
                return self._named(name)
            case ast.Attribute(value=inner, attr=name):
                return self._member(self.value_of(inner), name)
            case ast.Tuple(elts=items) | ast.List(elts=items):
                return [self.value_of(each) for each in items]
            case ast.Subscript(value=inner, slice=index) if not isinstance(index, ast.Slice):
                values = self.value_of(inner)
                if isinstance(index, ast.Constant) and type(values) in (list, tuple, dict):
                    with contextlib.suppress(LookupError, TypeError):
                        return values[index.value]
                return _any_of(list(values.values()) if type(values) is dict else values)
        return UNKNOWN

    def _note(self, node: ast.AST) -> None:
        match node:
            case ast.Name(id=name, ctx=ast.Store()) | ast.arg(arg=name):
                self._stores[name] += 1
            case ast.ImportFrom(module=str(module), names=aliases) if module in sys.modules:
                known = vars(sys.modules[module])
                for each in aliases:
                    self._imported[each.asname or each.name] = known.get(each.name, UNKNOWN)
            case ast.Assign(targets=[target], value=value):
                self._bind(target, value, False)
            case ast.For(target=target, iter=items) | ast.comprehension(target=target, iter=items):
                self._bind(target, items, True)

    def _bind(self, target: ast.expr, value: ast.expr, is_item: bool) -> None:
        match target, value, is_item:
            case ast.Name(), ast.Call(func=ast.Attribute(value=inner, attr="values")), True:
                self._bind(target, ast.Subscript(inner, ast.Name("")), False)
            case ast.Name(id=name), _, _:
                self._bound.setdefault(name, []).append((value, is_item))
            case ast.Tuple(elts=[_, last]), ast.Call(ast.Name("enumerate"), [items, *_]), True:
                self._bind(last, items, True)
            case ast.Tuple(elts=[_, last]), ast.Call(func=ast.Attribute(inner, "items")), True:
                self._bind(last, ast.Subscript(inner, ast.Name("")), False)
            case ast.Tuple(elts=names), ast.Call(func=ast.Name(id="zip"), args=parts), True:
                for name_, part in zip(names, parts, strict=False):
                    self._bind(name_, part, True)
            case ast.Tuple(elts=names), ast.Tuple(elts=parts), False if len(names) == len(parts):
                for name_, part in zip(names, parts, strict=True):
                    self._bind(name_, part, False)

    def _named(self, name: str) -> Any:
        if name in self._stores:
            return self._local(name)
        code = self._live.__code__
        if name in code.co_freevars and self._live.__closure__:
            with contextlib.suppress(ValueError):
                return self._live.__closure__[code.co_freevars.index(name)].cell_contents
        if name in code.co_varnames:  # imported in the function
            return self._imported.get(name, sys.modules.get(name, UNKNOWN))
        return self._live.__globals__.get(name, UNKNOWN)

    def _local(self, name: str) -> Any:
        if name in self._given:
            return self._given[name] if self._stores[name] == 1 else UNKNOWN
        bound = self._bound.get(name, [])
        if len(bound) != self._stores[name] or name in self._following:
            return UNKNOWN
        self._following.add(name)
        found = [
            _any_of(self.value_of(each)) if is_item else self.value_of(each)
            for each, is_item in bound
        ]
        self._following.remove(name)
        return _any_of(found)

    def _member(self, owner: Any, name: str) -> Any:
        if owner is UNKNOWN:
            return UNKNOWN
        found = getattr_static(owner, name, UNKNOWN)
        if isinstance(owner, ModuleType):
            return found
        if isinstance(found, staticmethod):
            return found.__func__
        if isinstance(owner, type):
            return found if isinstance(found, Located | FunctionType | Point) else UNKNOWN
        if isinstance(found, MemberDescriptorType | Point):
            return UNKNOWN  # a pin, which may be given anything
        if isinstance(found, FunctionType) and name not in getattr(owner, "__dict__", ()):
            return MethodType(found, owner)
        stores = sum(each.is_store for each in self._survey.mentions(owner, name))
        return UNKNOWN if stores > 1 or hasattr(type(found), "__get__") else found


def _any_of(values: object) -> Any:
    """One that stands for them all."""
    if isinstance(values, list | tuple) and len(set(map(type, values))) == 1:
        return values[0]
    return UNKNOWN
