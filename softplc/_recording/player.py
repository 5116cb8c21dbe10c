"""The tape of a replay: it answers for the blocks that talked to the lines."""

import logging
from collections import deque
from typing import Any

from softplc._language.program import Logic
from softplc._language.walk import put
from softplc._memory.shadow import apply
from softplc._recording.entries import Call, Scan
from softplc._runtime.plc import Plc
from softplc._runtime.tape import Method, key_of, since
from softplc._state.carrying import Carrier
from softplc._state.freezing import Freezer
from softplc._state.frozen import ABSENT, Frozen, is_same
from softplc._state.slots import Slot

SOURCE = "replay"


class Player:
    """`owners` are by the paths that they have in the recording."""

    def __init__(self, plc: Plc, owners: dict[str, Logic], answers: dict[str, Frozen]) -> None:
        self.is_open = True  # between scans too, for what a test asks
        self._plc, self._owners, self._standing = plc, owners, dict(answers)
        self._paths = {id(owner): path for path, owner in owners.items()}
        self._answers: dict[str, deque[Frozen]] = {}
        self._calls: dict[str, deque[Call]] = {}
        self._last: dict[str, Frozen] = {}
        self._unanswered: set[str] = set()
        self._freezer = Freezer(plc.memory, owners)
        self.sent_otherwise: tuple[str, Frozen, Frozen] | None = None  # the first such call

    def load(self, scan: Scan) -> None:
        self._standing |= self._last
        self._standing |= scan.answers_before
        self._answers = {key: deque(each) for key, each in scan.answers.items()}
        self._last = {key: each[-1] for key, each in scan.answers.items()}
        self._calls = {}
        for each in scan.calls:
            self._calls.setdefault(each.key, deque()).append(each)

    def give(self, owner: Logic, name: str, value: Frozen) -> None:
        put(owner, name, self._thaw(value, getattr(owner, name, ABSENT)))

    def ask(self, block: Any, name: str, method: Method, arguments: tuple[Any, ...]) -> Any:
        """What was never recorded gets the answer of a block that has no line."""
        key = key_of(self._paths.get(id(block), ""), name, arguments)
        if waiting := self._answers.get(key):
            self._standing[key] = waiting.popleft()
        if key in self._standing:
            return self._thaw(since(name, self._standing[key], self._plc.now))
        if name == "good" and len(arguments) > 1:
            return all(self.ask(block, name, method, (each,)) for each in arguments)
        return method(block, *arguments)

    def call(self, block: Any, name: str, method: Method, arguments: tuple[Any, ...]) -> Any:
        key = key_of(self._paths.get(id(block), block._name), name, ())
        if not (waiting := self._calls.get(key)):
            if key not in self._unanswered:
                self._unanswered.add(key)
                text = f"{key}() was not called in this scan of the recording, so it gets nothing"
                self._plc.log.record(logging.WARNING, SOURCE, text)
            return None
        call, given = waiting.popleft(), self._freezer.freeze(arguments)
        if not (self.sent_otherwise or is_same(call.arguments, given)):
            self.sent_otherwise = f"what {key}() was given", call.arguments, given
        if call.has_raised:  # at what the program gave it, which needs no line
            return method(block, *arguments)
        for pin, value in call.pins.items():
            self.give(block, pin, value)
        apply(self._plc.memory, call.memory)
        return self._thaw(call.result)

    def _thaw(self, value: Frozen, now: Any = ABSENT) -> Any:
        if type(value) is not tuple:
            return value
        return Carrier(self._plc.memory, self._owners, new=self._plc.origin).variable(
            Slot((), value, now)
        )
