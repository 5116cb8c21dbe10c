"""Users' source as trees, and where it mentions each attribute."""

import ast
import codecs
import linecache
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from importlib.util import decode_source
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from softplc._language.source import is_library, is_ours

_MADE_BY_PYTHON = "__annotate__", "__annotate_func__"  # since 3.14, for a class's annotations
_REFLECTION = {"getattr", "setattr", "vars", "__dict__", "__getattr__", "__getattribute__"}


class Mention(NamedTuple):
    node: ast.Attribute
    parent: ast.AST
    file: str

    @property
    def is_store(self) -> bool:
        return isinstance(self.node.ctx, ast.Store) and not isinstance(self.parent, ast.AugAssign)


class Source:
    def __init__(self, file: str, text: str) -> None:
        self.file = file
        tree = ast.parse(text)
        self.parents = {kid: node for node in ast.walk(tree) for kid in ast.iter_child_nodes(node)}
        self.functions: dict[tuple[int, str], ast.FunctionDef] = {}
        self.classes: list[ast.ClassDef] = []
        self.foreign: dict[str, list[Mention]] = defaultdict(list)  # not on a method's self
        self.strings: set[str] = set()
        self.callees: dict[str | None, list[ast.expr]] = defaultdict(list)  # by keyword; ** is None
        own = set()
        for node in self.parents:
            if isinstance(node, ast.FunctionDef):
                line = min([node.lineno, *(each.lineno for each in node.decorator_list)])
                self.functions[line, node.name] = node
                if isinstance(self.parents[node], ast.ClassDef):
                    own |= set(attributes_of_self(node))
            elif isinstance(node, ast.ClassDef):
                self.classes.append(node)
            elif isinstance(node, ast.Call):
                for each in node.keywords:
                    self.callees[each.arg].append(node.func)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                self.strings.add(node.value)
        for node, parent in self.parents.items():
            if isinstance(node, ast.Attribute) and node not in own:
                self.foreign[node.attr].append(Mention(node, parent, file))

    def receivers_of(self, pin: str) -> list[ast.expr]:
        called = (each for key in (pin, None) for each in self.callees.get(key, ()))
        return [*called, *(each.node.value for each in self.foreign.get(pin, ()))]


class Function(NamedTuple):
    live: Any  # the function object
    node: ast.FunctionDef
    source: Source

    @property
    def positional(self) -> list[str]:
        """The names of the parameters that can be given by position."""
        return [each.arg for each in (*self.node.args.posonlyargs, *self.node.args.args)]

    def given(self, selves: list[Any]) -> dict[str, list[Any]]:
        """What is known of its parameters, if the first is one of `selves`."""
        return dict.fromkeys(self.positional[:1] if selves else (), selves)


def text_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").replace("\r\n", "\n")
    return decode_source(data)


def source_of(file: str, texts: Mapping[str, bytes] | None = None) -> Source | None:
    """`texts` has files as they were loaded, since those on the disk may have been edited."""
    if is_ours(file):
        return None
    if texts and file in texts:
        return _parse(file, text_of(texts[file]))
    linecache.checkcache(file)
    return _parse(file, "".join(linecache.getlines(file)))


@lru_cache(maxsize=64)
def _parse(file: str, text: str) -> Source | None:
    try:
        return Source(file, text) if text else None
    except (SyntaxError, ValueError, RecursionError):
        return None


def function_of(live: object, texts: Mapping[str, bytes] | None = None) -> Function | None:
    while isinstance(live, FunctionType | staticmethod) and hasattr(live, "__wrapped__"):
        live = live.__wrapped__
    if not isinstance(live, FunctionType):
        return None
    code = live.__code__
    source = source_of(code.co_filename, texts)
    node = source and source.functions.get((code.co_firstlineno, code.co_name))
    return Function(live, node, source) if source and node else None


@lru_cache(maxsize=1000)
def nodes_in(function: ast.FunctionDef) -> list[ast.AST]:
    return [node for node in ast.walk(function) if not isinstance(node, ast.expr_context)]


def assignments_in(function: ast.FunctionDef) -> Iterator[tuple[ast.expr, ast.expr]]:
    for node in nodes_in(function):
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                targets, values = getattr(target, "elts", [target]), getattr(node.value, "elts", [])
                if target in targets or len(targets) != len(values):
                    values = [node.value] * len(targets)
                yield from zip(targets, values, strict=True)


def nodes_behind(node: ast.AST, function: ast.FunctionDef) -> Iterator[ast.AST]:
    """Its own nodes, and those of what is assigned to the local variables among them."""
    assigned = [(t.id, value) for t, value in assignments_in(function) if isinstance(t, ast.Name)]
    waiting = [node]
    for expression in waiting:
        for each in ast.walk(expression):
            yield each
            if isinstance(each, ast.Name):
                waiting += [v for name, v in assigned if name == each.id and v not in waiting]


def names_behind(node: ast.AST, function: ast.FunctionDef) -> set[str]:
    """The attributes that it mentions, itself or by way of local variables."""
    return {each.attr for each in nodes_behind(node, function) if isinstance(each, ast.Attribute)}


def attributes_of_self(function: ast.FunctionDef) -> Iterator[ast.Attribute]:
    first = [each.arg for each in (*function.args.posonlyargs, *function.args.args)][:1]
    for node in nodes_in(function):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in first:
            yield node


class ClassSource:
    """The methods of a class and its bases. It `is_opaque` if they may use names unseen."""

    def __init__(self, cls: type, texts: Mapping[str, bytes] | None) -> None:
        self.is_readable = True  # it has no method without source, such as a lambda
        self.methods: list[Function] = []
        self.own: dict[str, list[Mention]] = defaultdict(list)
        self.is_opaque = hasattr(cls, "__getattr__")
        self._passed_on: set[str] = set()  # as in super().scan()
        overridden: set[str] = set()
        for base in cls.__mro__[:-1]:
            for name, member in vars(base).items():
                if name in _MADE_BY_PYTHON or (name in overridden and name not in self._passed_on):
                    continue
                overridden.add(name)
                for live in _functions_in(member):
                    if found := function_of(live, texts):
                        self._add(found)
                    elif not is_ours(live.__code__.co_filename):
                        self.is_opaque = True
                        self.is_readable &= live.__code__.co_filename.startswith("<")

    def _add(self, method: Function) -> None:
        self.methods.append(method)
        for node in attributes_of_self(method.node):
            self.own[node.attr].append(
                Mention(node, method.source.parents[node], method.source.file)
            )
        own = set(attributes_of_self(method.node))
        for each in nodes_in(method.node):
            self.is_opaque |= getattr(each, "id", getattr(each, "attr", None)) in _REFLECTION
            if isinstance(each, ast.Attribute) and each not in own:
                self._passed_on.add(each.attr)


def _functions_in(member: object) -> Iterator[FunctionType]:
    if isinstance(member, FunctionType):
        yield member
    elif type(member) is property:
        yield from (*_functions_in(member.fget), *_functions_in(member.fset))
    elif type(member).__name__ == "cached_property":
        yield from _functions_in(getattr(member, "func", None))


class Survey:
    """All the source of a PLC's programs and blocks, and of the functions that they name."""

    def __init__(self, owners: list[object], texts: Mapping[str, bytes] | None = None) -> None:
        self._texts = texts
        self._stores: dict[tuple[type, str], int] = {}
        self.classes = {cls: ClassSource(cls, texts) for cls in dict.fromkeys(map(type, owners))}
        methods = [method for each in self.classes.values() for method in each.methods]
        files = {method.source.file for method in methods}
        for names in {
            id(each.live.__globals__): each.live.__globals__ for each in methods
        }.values():
            files |= _files_behind(names)
        self._sources = [source for file in files if (source := source_of(file, texts))]

    def mentions(self, owner: object, name: str) -> list[Mention]:
        """Those that may be of this object's attribute."""
        known = self.classes.get(type(owner))
        foreign = (each for source in self._sources for each in source.foreign.get(name, ()))
        return [*(known.own.get(name, ()) if known else ()), *foreign]

    def function_of(self, live: object) -> Function | None:
        return function_of(live, self._texts)

    def stores(self, owner: object, name: str) -> int:
        """How many places may assign to this object's attribute."""
        if (key := (type(owner), name)) not in self._stores:
            self._stores[key] = sum(each.is_store for each in self.mentions(owner, name))
        return self._stores[key]

    def is_quoted(self, name: str) -> bool:
        return any(name in source.strings for source in self._sources)

    def may_give(self, pin: str, is_another: Callable[[ast.expr, str], bool]) -> bool:
        """Some call or assignment may give that pin. `is_another` gets its receiver, and file."""
        return not self._sources or any(
            pin in source.strings
            or not all(is_another(each, source.file) for each in source.receivers_of(pin))
            for source in self._sources
        )

    def is_opaque(self, owner: object) -> bool:
        return type(owner) not in self.classes or self.classes[type(owner)].is_opaque


def _files_behind(names: dict[str, object]) -> set[str]:
    """Of the user's own modules, functions and classes that a module has imported."""
    files = set()
    for value in list(names.values()):
        module = value if isinstance(value, ModuleType) else None
        if isinstance(value, type | FunctionType):
            module = sys.modules.get(value.__module__)
        file = vars(module).get("__file__") if module else None
        if file and file.endswith(".py") and not is_library(file):
            files.add(file)
    return files
