"""Where the outside reaches a program in the middle of a scan: through our blocks.

A block lists its methods that only ask something, and those that change it. Once a recorder or a
replay has begun, each goes through the PLC's tape. Until then, they cost nothing more.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Protocol

from softplc._state.frozen import Frozen

Method = Callable[..., Any]

_AGES = "age", "age_of"  # these are kept as the time from which they count, which seldom changes


class Tape(Protocol):
    is_open: bool  # a program's own code is running

    def ask(self, block: Any, name: str, method: Method, arguments: tuple[Any, ...]) -> Any: ...

    def call(self, block: Any, name: str, method: Method, arguments: tuple[Any, ...]) -> Any: ...


def tap(blocks: Iterable[object]) -> None:
    for cls in {base for kind in set(map(type, blocks)) for base in kind.__mro__}:
        own = vars(cls)
        if cls.__module__.startswith("softplc.blocks"):
            for how, names in ("ask", "_plc_asked"), ("call", "_plc_called"):
                for name in getattr(cls, names, ()):
                    if (member := own.get(name)) is not None:
                        setattr(cls, name, _tapped(member, name, how))


def key_of(path: str, name: str, arguments: tuple[Any, ...]) -> str:
    return f"{path}.{name}{arguments!r}" if arguments else f"{path}.{name}"


def since(name: str, answer: Frozen, now: int) -> Frozen:
    """It is its own inverse."""
    return now - answer if name in _AGES else answer


def _tapped(member: Any, name: str, how: str) -> Any:
    if isinstance(member, property):
        return member.getter(_tapped(member.fget, name, how))
    if hasattr(member, "_plc_is_tapped"):
        return member

    @functools.wraps(member)
    def through_the_tape(block: Any, *arguments: Any, **named: Any) -> Any:
        tape = block._plc.tape
        if tape is None or not tape.is_open:
            return member(block, *arguments, **named)
        tape.is_open = False
        try:
            if named:
                given = (*arguments, *sorted(named.items()))
                return getattr(tape, how)(
                    block, name, lambda *_: member(block, *arguments, **named), given
                )
            return getattr(tape, how)(block, name, member, arguments)
        finally:
            tape.is_open = True

    vars(through_the_tape)["_plc_is_tapped"] = True
    return through_the_tape
