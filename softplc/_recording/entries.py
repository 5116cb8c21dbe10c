"""What a recording is made of. With the frozen values, this is its format, version 2.

Version 1 lacks the addresses in the heading, the last two fields of a `Start`, and the object of a
plain object's method.
"""

from typing import Any, NamedTuple

from softplc._memory.shadow import Changes
from softplc._recording.watcher import Delta
from softplc._state.frozen import Frozen, Values


class Facts(NamedTuple):
    """What seldom changes. Times are ms."""

    epoch: int
    started_at: int
    retain_failing: bool
    forces: tuple[tuple[int, int, int, int], ...]  # the table, address, mask and value of each


class Start(NamedTuple):
    """The state before a scan."""

    values: Values  # with their ids
    seen: Delta  # the same without, and in brief
    memory: Changes
    answers: dict[str, Frozen]
    facts: Facts
    homes: tuple[tuple[int, tuple[str, ...]], ...] | None = None  # of the objects, by their numbers
    constants: dict[str, Frozen] | None = None  # the first values of those that a variable names


class Call(NamedTuple):
    """Of a block that talks to a line."""

    key: str
    arguments: Frozen
    result: Frozen
    pins: dict[str, Frozen]  # that it changed
    memory: Changes
    has_raised: bool


class Scan(NamedTuple):
    task: str
    time: int  # ns
    is_first: bool
    facts: Facts | None
    # Since the last scan: from the lines, masters, operators, forces and a safe stop
    traffic: list[tuple[Any, ...]]
    memory_before: Changes
    values_before: Delta
    answers_before: dict[str, Frozen]
    # Within it
    answers: dict[str, list[Frozen]]  # those that were not as they stood
    calls: list[Call]
    # What came of it
    memory_after: Changes
    values_after: Delta
    fault: tuple[str, str] | None  # its class, and its text
