"""Pins that the old programs gave a value in their scans, and the new ones no longer do.

Such a pin would keep its last value, so that deleting ``manual=True`` changed nothing. Both
sources are read against the running blocks, and none of their code is run.
"""

import ast
from collections.abc import Iterator
from enum import Enum
from typing import Any

from softplc._language.program import Logic
from softplc._project.change.generation import Generation

Pins = set[tuple[int, str]]  # the id of a running block, and a name


def unconnected(old: Generation, new: Generation, paths: dict[str, str]) -> list[tuple[str, str]]:
    """The path and the name of each, in the new programs."""
    edited = [file for file, data in old.sources.items() if new.sources.get(file, data) != data]
    before: Pins = set()
    after: Pins = set()
    for file in (each for each in edited if each.endswith(".py")):
        before |= _given(old.sources[file], [(each, type(each)) for each in old.owners.values()])
        successors = [(old.owners[path], type(new.owners[to])) for path, to in paths.items()]
        after |= _given(new.sources[file], successors)
    successor = {id(old.owners[path]): to for path, to in paths.items()}
    found = ((successor[block], pin) for block, pin in before - after if block in successor)
    return sorted(each for each in found if each[1] in getattr(new.owners[each[0]], "_inputs", ()))


def _given(source: bytes, owners: list[tuple[Logic, type]]) -> Pins:
    """Each owner comes with the class that it has in this source."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # UTF-16
        return set()
    pins: Pins = set()
    everyone = [owner for owner, _ in owners]
    for scope in (each for each in ast.walk(tree) if isinstance(each, ast.Module | ast.ClassDef)):
        name = getattr(scope, "name", None)
        selves = [each for each, cls in owners if any(b.__name__ == name for b in cls.__mro__)]
        for function in (each for each in scope.body if isinstance(each, ast.FunctionDef)):
            first = function.args.args[:1] if name else []
            pins.update(_Function({each.arg: selves for each in first}, everyone).pins(function))
    return pins


class _Function:
    """Finds what each expression may stand for. What an unknown name holds may be anybody's."""

    def __init__(self, bound: dict[str, list[Any]], everyone: list[Logic]) -> None:
        self._bound, self._everyone = bound, everyone

    def pins(self, function: ast.FunctionDef) -> Iterator[tuple[int, str]]:
        nodes = [each for each in ast.walk(function) if isinstance(each, ast.expr | ast.stmt)]
        for node in sorted(nodes, key=lambda each: (each.lineno, each.col_offset)):
            for each in getattr(node, "generators", [node]):
                if isinstance(each, ast.For | ast.comprehension):
                    self._loop(each.target, each.iter)
            match node:
                case ast.Assign([ast.Name(name)], value):
                    self._bound[name] = self._values(value)
                case ast.Call(block, _, keywords) if keywords:
                    names = [each.arg for each in keywords if each.arg]
                    yield from ((id(each), pin) for each in self._values(block) for pin in names)
                case ast.Attribute(block, pin, ast.Store()):
                    yield from ((id(each), pin) for each in self._values(block))

    def _loop(self, target: ast.expr, items: ast.expr) -> None:
        match target, items:
            case ast.Tuple(targets), ast.Call(ast.Name("zip"), parts):
                for pair in zip(targets, parts, strict=False):
                    self._loop(*pair)
            case ast.Tuple([_, last]), (
                ast.Call(ast.Name("enumerate"), [inner, *_])
                | ast.Call(ast.Attribute(inner, "items"))
            ):
                self._loop(last, inner)
            case _, ast.Call(ast.Attribute(inner, "values")):
                self._loop(target, inner)
            case ast.Name(name), ast.Tuple(parts) | ast.List(parts):
                self._bound[name] = [each for part in parts for each in self._values(part)]
            case ast.Name(name), _:
                self._bound[name] = self._values(ast.Subscript(items, ast.Name("")))

    def _values(self, node: ast.expr) -> list[Any]:
        match node:
            case ast.Name(name):
                return self._bound.get(name, [])
            case ast.Attribute(inner, name):
                is_unknown = isinstance(inner, ast.Name | ast.Call) and not self._values(inner)
                is_unknown &= getattr(inner, "id", None) not in self._bound
                holders = self._everyone if is_unknown else self._values(inner)
                own = (getattr(each, "__dict__", {}) for each in holders)
                return [each[name] for each in own if name in each]
            case ast.Subscript(inner, ast.Slice()):
                return self._values(inner)
            case ast.Subscript(inner, key):
                return [item for each in self._values(inner) for item in _items(each, key)]
        return []


def _items(held: object, key: ast.expr) -> list[Any]:
    """The one under a key that is spelt out, or else all."""
    if type(held) not in (dict, list, tuple):
        return []
    items: dict[Any, Any] = held if isinstance(held, dict) else dict(enumerate(held))  # type: ignore[arg-type]
    if isinstance(key, ast.Constant):
        return [items[key.value]] if key.value in items else []
    member = key.attr if isinstance(key, ast.Attribute) else None
    named = [item for k, item in items.items() if isinstance(k, Enum) and k.name == member]
    return named or list(items.values())
