"""The live objects of some programs, as the resolver's world."""

import ast
import contextlib
import operator
import sys
from collections import deque
from collections.abc import Iterable, Mapping
from enum import EnumMeta
from inspect import getattr_static
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from softplc._analysis.resolver import UNKNOWN, Resolver
from softplc._analysis.sources import Function, Survey, nodes_in
from softplc._language.located import Located
from softplc._language.program import Logic
from softplc._language.walk import PLAIN
from softplc._protocols.points.declaration import Point

# By the id of a block and a pin, the blocks that the scans give to that.
Wiring = Mapping[tuple[int, str], list[Any]]

_MOST_VALUES = 100  # a longer list that begins with a plain value is taken to hold only those


def resolver_for(
    function: Function,
    survey: Survey,
    given: Mapping[str, list[Any]],
    holders: Mapping[str, list[Any]] | None = None,
    wiring: Wiring | None = None,
) -> Resolver:
    """`given` has what its parameters may be. One that it lacks may be anything.

    `holders` has, by the name of an attribute, the objects that have one. An attribute of something
    unknown may then be any of theirs. `wiring` stands in for what those pins hold now.
    """
    world = _LiveWorld(function, survey, holders or {}, wiring or {})
    return Resolver(function.node, function.source.parents, world, given)


class _LiveWorld:
    def __init__(
        self, function: Function, survey: Survey, holders: Mapping[str, list[Any]], wiring: Wiring
    ) -> None:
        self._wiring = wiring
        self._function, self._survey, self._holders = function, survey, holders

    def named(self, name: str) -> Any:
        live = self._function.live
        code = live.__code__
        if name in code.co_freevars and live.__closure__:
            with contextlib.suppress(ValueError):
                return live.__closure__[code.co_freevars.index(name)].cell_contents
        if name in code.co_varnames:
            return self._imported(name)
        return live.__globals__.get(name, UNKNOWN)

    def _imported(self, name: str) -> Any:
        for node in nodes_in(self._function.node):
            if isinstance(node, ast.ImportFrom) and node.module in sys.modules:
                for each in (each for each in node.names if (each.asname or each.name) == name):
                    return vars(sys.modules[node.module]).get(each.name, UNKNOWN)
        return sys.modules.get(name, UNKNOWN)

    def members(self, holder: Any, name: str) -> Iterable[Any]:
        if holder is UNKNOWN:
            others = self._holders.get(name, ())
            return [UNKNOWN, *(each for other in others for each in self.members(other, name))]
        if wired := self._wiring.get((id(holder), name)):
            return wired
        found = getattr_static(holder, name, UNKNOWN)
        if isinstance(holder, ModuleType):
            return [found]
        if isinstance(holder, EnumMeta):
            return [holder.__members__.get(name, UNKNOWN)]
        if isinstance(found, staticmethod):
            return [found.__func__]
        if isinstance(holder, type):
            return [found if isinstance(found, Located | FunctionType | Point) else UNKNOWN]
        if isinstance(found, MemberDescriptorType):  # a pin, which may be given anything
            value = getattr(holder, name, UNKNOWN)
            is_wiring = bool(self._holders) and isinstance(value, Logic)  # a reload sees a rewiring
            return [value] if is_wiring else [value, UNKNOWN]
        if isinstance(holder, tuple) and name in getattr(holder, "_fields", ()):
            return [getattr(holder, name)]
        if isinstance(found, FunctionType) and name not in getattr(holder, "__dict__", ()):
            return [MethodType(found, holder)]
        if isinstance(found, Point) or hasattr(type(found), "__get__"):
            return [UNKNOWN]
        is_reassigned = self._survey.stores(holder, name) > 1
        return [found, UNKNOWN] if is_reassigned else [found]

    def items(self, holder: Any, key: Any) -> Iterable[Any]:
        if not isinstance(holder, list | tuple | dict | deque) or not holder:
            return [UNKNOWN]  # a scan may fill an empty one
        if key is not UNKNOWN and type(holder) in (list, tuple, dict):
            with contextlib.suppress(LookupError, TypeError):
                found = operator.getitem(holder, key)
                return list(found) if isinstance(key, slice) else [found]
            return [UNKNOWN]
        if isinstance(holder, dict):
            return list(holder.values())
        is_of_values = len(holder) > _MOST_VALUES and type(holder[0]) in PLAIN
        return [holder[0]] if is_of_values else list(holder)
