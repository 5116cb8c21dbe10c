"""Pins that the old programs gave a value in their scans, and the new ones no longer do.

Such a pin would keep its last value, so that deleting ``manual=True`` changed nothing.
"""

import ast
import re
from collections.abc import Iterator

from softplc._project.change.generation import Generation

_ITEM = re.compile(r"\[[^]]*\]")


def unconnected(old: Generation, new: Generation) -> Iterator[tuple[str, str]]:
    """The path and the name of each, in the new programs."""
    edited = [file for file, data in old.sources.items() if new.sources.get(file, data) != data]
    before, after = (
        {each for file in edited if file.endswith(".py") for each in _given(g.sources[file])}
        for g in (old, new)
    )
    for block, pin in before - after:
        for path, owner in new.owners.items():
            if _ITEM.sub("", path).endswith(block) and pin in getattr(owner, "_inputs", ()):
                yield path, pin


def _given(source: bytes) -> Iterator[tuple[str, str]]:
    """``self.loops[n](manual=True)`` gives ``(".loops", "manual")``, as does an assignment."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # UTF-16
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and (block := _block(node.func)):
            yield from ((block, each.arg) for each in node.keywords if each.arg)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield from [(block, node.attr)] if (block := _block(node.value)) else []


def _block(node: ast.expr) -> str:
    while isinstance(node, ast.Subscript):
        node = node.value
    return f".{node.attr}" if isinstance(node, ast.Attribute) else ""
