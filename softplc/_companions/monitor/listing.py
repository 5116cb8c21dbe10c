"""A program's source as the page shows it: coloured, with the variables that each line uses.

The source is only parsed. A name is followed through the PLC's outline, never evaluated.
"""

import ast
import io
import keyword
import tokenize
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from softplc._analysis.resolver import UNKNOWN, Resolver
from softplc._control.online import LOCAL, MOST_WATCHED
from softplc._control.service import Json

_SIDE_BY_SIDE = 3  # instances of one class, or blocks of one list
_STEP_METHODS = "move", "at", "entered", "left"
_KINDS = {tokenize.COMMENT: "comment", tokenize.STRING: "string", tokenize.NUMBER: "number"}


def coloured(text: str) -> list[list[tuple[str, str]]]:
    """For each line, its pieces with their kinds."""
    lines = text.split("\n")[: -1 if text.endswith("\n") else None]
    marks: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        kind = _KINDS.get(token.type)
        if not kind and keyword.iskeyword(token.string):
            kind = "keyword"
        if kind:
            for row in range(token.start[0], token.end[0] + 1):
                start = token.start[1] if row == token.start[0] else 0
                marks[row].append((start, token.end[1] if row == token.end[0] else 1 << 30, kind))
    result = []
    for row, line in enumerate(lines, 1):
        pieces, at = [], 0
        for start, end, kind in marks[row]:
            pieces += [("", line[at:start]), (kind, line[start:end])]
            at = end
        result.append([each for each in (*pieces, ("", line[at:])) if each[1]])
    return result


class Listing:
    """`uses` has, for each line, the names of its variables with a short label for each.

    `owners` is the outline by path, each with the `names` of its variables. Of a class with many
    instances, only `chosen` is shown, or else the first.
    """

    def __init__(self, file: str, text: str, owners: dict[str, Json], chosen: str) -> None:
        self.uses: dict[int, dict[str, str]] = defaultdict(dict)
        self.instances: list[str] = []  # that can be chosen
        self.shown: list[str] = []  # of those
        self._owners = owners
        tree = ast.parse(text)
        self._parents = {kid: node for node in ast.walk(tree) for kid in ast.iter_child_nodes(node)}
        for name, node in _classes_in(tree, ""):
            paths = [path for path, each in owners.items() if [file, name] in each["classes"]]
            if len(paths) > _SIDE_BY_SIDE:
                self.instances += paths
                paths = [chosen if chosen in paths else paths[0]]
                self.shown += paths
            for path in paths:
                self._root = path if len(paths) == 1 else path.rpartition(".")[0]
                self._read_class(name, node, path)

    def names(self, first_line: int) -> list[str]:
        """As many as the PLC gives from one scan, from about this line on."""
        rows = sorted(self.uses, key=lambda row: (row < first_line, abs(row - first_line)))
        return sorted(
            list(dict.fromkeys(name for row in rows for name in self.uses[row]))[:MOST_WATCHED]
        )

    def _read_class(self, name: str, cls: ast.ClassDef, path: str) -> None:
        for node in cls.body:
            if isinstance(node, ast.Assign | ast.AnnAssign):
                for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                    self._use(node.lineno, [path], getattr(target, "id", ""))
            elif isinstance(node, ast.FunctionDef) and node.args.args:
                self._read_method(f"{name}.{node.name}", node, path)

    def _read_method(self, name: str, method: ast.FunctionDef, path: str) -> None:
        nodes = sorted(
            (each for each in ast.walk(method) if isinstance(each, ast.expr | ast.stmt)),
            key=lambda each: (each.lineno, each.col_offset),
        )
        given = {method.args.args[0].arg: [_Owner(path)]}
        self._resolver = Resolver(method, self._parents, _Outline(self._owners), given)
        plain = _plain_locals(method)
        for node in nodes:
            if isinstance(node, ast.Attribute):
                self._use(node.end_lineno or node.lineno, self._owners_of(node.value), node.attr)
            elif isinstance(node, ast.Name) and node.id in plain and not self._owners_of(node):
                self.uses[node.lineno][f"{name}{LOCAL}{node.id} of {path}"] = node.id
        for node in nodes:  # calls come last, so that outputs follow what they come from
            if isinstance(node, ast.Call):
                self._read_call(node, plain)

    def _read_call(self, call: ast.Call, plain: set[str]) -> None:
        """A pin that is given a variable would only repeat it."""
        blocks = self._owners_of(call.func)
        for given in call.keywords:
            value = given.value
            is_variable = isinstance(value, ast.Attribute) and self._owners_of(value.value)
            if not (is_variable or getattr(value, "id", None) in plain):
                self._use(value.lineno, blocks, given.arg or "")
        for path in blocks:
            outputs = [each for each in self._owners[path]["outputs"] if each != "trouble"]
            for name in outputs[: 1 + ("ET" in outputs)]:
                self._use(call.end_lineno or call.lineno, [path], name)
        if isinstance(call.func, ast.Attribute) and call.func.attr in _STEP_METHODS:
            self._use(call.lineno, self._owners_of(call.func.value), "step")

    def _use(self, line: int, paths: list[str], attribute: str) -> None:
        for path in paths:
            if attribute in self._owners[path]["names"]:
                name = f"{path}.{attribute}"
                self.uses[line][name] = name.removeprefix(f"{self._root}.")

    def _owners_of(self, node: ast.expr) -> list[str]:
        found = (each.path for each in self._resolver.values(node) if isinstance(each, _Owner))
        return [path for path in dict.fromkeys(found) if path in self._owners][:_SIDE_BY_SIDE]


class _Owner(NamedTuple):
    path: str


class _Outline:
    """The PLC's outline, as the resolver's world. A list of blocks is a dict of their paths."""

    def __init__(self, owners: dict[str, Json]) -> None:
        self._owners = owners

    def named(self, name: str) -> Any:
        return UNKNOWN

    def members(self, holder: Any, name: str) -> Iterable[Any]:
        is_known = isinstance(holder, _Owner) and holder.path in self._owners
        link = self._owners[holder.path]["links"].get(name, UNKNOWN) if is_known else UNKNOWN
        return [_Owner(link) if isinstance(link, str) else link]

    def items(self, holder: Any, key: Any) -> Iterable[Any]:
        if not isinstance(holder, dict):
            return [UNKNOWN]
        if type(key) is int and key < 0:
            key += holder[""]  # which has their number
        is_one = key is not UNKNOWN and not isinstance(key, slice)
        paths = [holder.get(str(key))] if is_one else holder.values()
        return [_Owner(each) for each in paths if isinstance(each, str)]


def _classes_in(node: ast.AST, prefix: str) -> Iterator[tuple[str, ast.ClassDef]]:
    """With their qualified names."""
    for child in ast.iter_child_nodes(node):
        inner = prefix
        if isinstance(child, ast.ClassDef):
            yield prefix + child.name, child
            inner = f"{prefix}{child.name}."
        elif isinstance(child, ast.FunctionDef):
            inner = f"{prefix}{child.name}.<locals>."
        yield from _classes_in(child, inner)


def _plain_locals(method: ast.FunctionDef) -> set[str]:
    """Those that get one value in a call, so that the last is the one that every line saw."""
    loops = (
        ast.For,
        ast.While,
        ast.ListComp,
        ast.SetComp,
        ast.DictComp,
        ast.GeneratorExp,
        ast.Lambda,
    )

    def stores(node: ast.AST) -> Counter[str]:
        if isinstance(node, ast.arg):
            return Counter([node.arg])
        if isinstance(node, ast.Name):
            return Counter([node.id] if isinstance(node.ctx, ast.Store) else [])
        if isinstance(node, ast.If):
            either = [sum(map(stores, part), Counter[str]()) for part in (node.body, node.orelse)]
            return stores(node.test) + (either[0] | either[1])
        found = sum(map(stores, ast.iter_child_nodes(node)), Counter[str]())
        return found + found if isinstance(node, loops) else found

    return {name for name, count in stores(method).items() if count == 1}
