"""Mistakes in what a class holds: misspelt hooks, and blocks that nothing calls."""

import ast
import sys
from collections import Counter
from collections.abc import Iterator

from softplc._analysis.findings import Finding
from softplc._analysis.sources import Mention, Survey, function_of, source_of
from softplc._analysis.typos import is_slip
from softplc._language.block import Block
from softplc._language.program import Logic, Program
from softplc._language.source import Spot

STEP_METHODS = "move", "at", "entered", "left"  # of a Sequence; none of them makes it move

_HOOKS = "setup", "scan", "retained", "safe_stop"
_BASES = Block, Program, Logic
_OTHER_WORDS = {"retain": "retained", "retains": "retained", "retentive": "retained"}


def misspelt_hooks(survey: Survey, owner: Logic) -> Iterator[Finding]:
    kind = type(owner).__name__
    if "retained" in getattr(owner, "__dict__", ()):
        return  # it has been given in setup(), which works too
    for base in (each for each in type(owner).__mro__[:-1] if each not in _BASES):
        for name, value in vars(base).items():
            meant = _OTHER_WORDS.get(name.lower()) or next(
                (hook for hook in _HOOKS if is_slip(name, hook)), name
            )
            is_alike = (
                isinstance(value, tuple | list | str) if meant == "retained" else callable(value)
            )
            is_unused = is_alike and not survey.mentions(owner, name) and not survey.is_quoted(name)
            if not (meant in _HOOKS and is_unused and (spot := _spot_of(base, name))):
                continue
            if meant == "safe_stop" and not isinstance(owner, Program):
                fix = "only a program's is; call this one from there"
                yield Finding(spot, f"{kind}.{name}() is never called", fix)
            elif meant not in vars(base):
                yield Finding(spot, f"{kind}.{name} is never used", f"did you mean {meant}?")


def _spot_of(cls: type, name: str) -> Spot | None:
    if method := function_of(vars(cls)[name]):
        return Spot(method.source.file, method.node.lineno)
    methods = [found for each in vars(cls).values() if (found := function_of(each))]
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    source = methods[0].source if methods else source_of(file) if file else None
    if source is None:
        return None
    named = [node for node in source.classes if node.name == cls.__name__]
    for node in [source.parents[methods[0].node]] if methods else named:
        for line in getattr(node, "body", ()):
            targets = getattr(line, "targets", [getattr(line, "target", None)])
            if any(getattr(target, "id", None) == name for target in targets):
                return Spot(source.file, line.lineno)
    return None


def uncalled_blocks(survey: Survey, owners: dict[str, Logic]) -> Iterator[Finding]:
    """Those of which the source only ever touches the pins."""
    held = [
        (path, owner, name, blocks)
        for path, owner in owners.items()
        for name, value in getattr(owner, "__dict__", {}).items()
        if (blocks := _blocks_of(value))
    ]
    holders = Counter(id(block) for *_, blocks in held for block in blocks)
    seen = set()
    for path, owner, name, (block, *_) in held:
        if (type(owner), name) in seen or holders[id(block)] > 1 or survey.is_opaque(owner):
            continue
        seen.add((type(owner), name))
        mentions, cls = survey.mentions(owner, name), type(block)
        needs_calls = cls.scan is not Logic.scan or not cls._has_plain_call
        if (
            needs_calls
            and any(_makes(each, block) for each in mentions)
            and all(each.is_store or _only_touches_pins(each, block) for each in mentions)
        ):
            fix = f"call self.{name}(...) in scan()"
            yield Finding(block._plc_spot, f"{path}.{name} is never called", fix)


def _blocks_of(value: object) -> list[Block]:
    items = value.values() if isinstance(value, dict) else value
    many = items if isinstance(value, list | tuple | dict) else [value]
    return [each for each in many if isinstance(each, Block)]  # type: ignore[attr-defined]


def _makes(mention: Mention, block: Block) -> bool:
    line = mention.parent
    if isinstance(line, ast.Tuple) and (source := source_of(mention.file)):
        line = source.parents[line]
    return (
        mention.is_store
        and isinstance(line, ast.Assign | ast.AnnAssign)
        and len(getattr(line, "targets", ())) <= 1
        and mention.file == block._plc_spot.file
        and line.lineno <= block._plc_spot.line <= (line.end_lineno or 0)
    )


def _steps_of(block: Block) -> tuple[str, ...]:
    is_a_sequence = type(block).__module__ == "softplc.blocks._process.sequence"
    return STEP_METHODS if is_a_sequence else ()


def _only_touches_pins(mention: Mention, block: Block) -> bool:
    parent = mention.parent
    if isinstance(parent, ast.Subscript) and (source := source_of(mention.file)):
        parent = source.parents[parent]
    return isinstance(parent, ast.Attribute) and parent.attr in {*block._pins, *_steps_of(block)}
