"""A step sequence, as on a function chart."""

import logging
from collections.abc import Mapping
from collections.abc import Sequence as Several
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc._language.durations import advice_on
from softplc._spelling import suggest
from softplc.blocks._process.base import ProcessBlock, number

_MOVES_PER_MINUTE = 60  # that are logged as they are made


class Sequence(ProcessBlock):
    """Call it in every scan, and then say with `move` where each step leads.

    A move is made at the next call, so a step lasts for a whole scan at least.
    """

    retained: ClassVar[tuple[str, ...]] = ("step", "elapsed", "_timed_step")

    _plc_wiring = (*ProcessBlock._plc_wiring, "_steps")

    steps: Several[str] = Input(())  # it begins at the first
    timeouts: Mapping[str, float] = Input({})
    hold: bool = Input(False)  # no move is made, and the step's time stands still
    reset: bool = Input(False)

    step: str = Output("")
    elapsed: int = Output(0)
    timed_out: bool = Output(False)

    def _start(self) -> None:
        steps = self.steps
        if isinstance(steps, str) or not steps or not all(isinstance(each, str) for each in steps):
            raise TypeError('a Sequence takes a list of names, as in steps=["idle", "filling"]')
        self._steps = dict.fromkeys(steps)
        if len(self._steps) < len(steps):
            raise ValueError("a Sequence has the same step twice")
        for name, limit in self.timeouts.items():
            self._check(name)
            if not number(limit) > 0:
                text = f"the timeout of {name} must be above 0 ms, not {limit!r}"
                raise ValueError(text + advice_on(limit))
        self.step = self._step = steps[0]
        self._timed_step = ""  # to which `elapsed` belongs; an older retain file lacks it
        self._next: str | None = None
        self._left: str | None = None
        self._is_new = self._has_begun = False

    def scan(self) -> None:
        # The reason for a move may be long gone after a hold or a stop, so it is judged afresh.
        wanted = None if self.hold or self._has_been_stopped else self._next
        elapsed, first = self._elapsed(), next(iter(self._steps))
        self._next = self._left = None
        self._is_new, self._has_begun = not self._has_begun, True
        if self.step != self._step:  # it was retained, or written
            if self.step not in self._steps:
                self._plc.log.warning(self._name, f"has no step {self.step!r:.40}")
                self.elapsed = 0 if self._is_new else self.elapsed
            elif self._is_new:
                self._step = self.step
                if self._timed_step not in ("", self.step):  # it was written after the last scan
                    self.elapsed = 0
            else:
                wanted = self.step
        if self.reset:
            if self._step != first:
                self._enter(first)
            self.elapsed = 0
        elif wanted is not None:
            self._enter(wanted)
        elif not self.hold:
            self.elapsed += elapsed
        self.step = self._timed_step = self._step
        limit = self.timeouts.get(self._step)
        if limit is None or number(limit) > 0:
            self.timed_out = limit is not None and bool(self.elapsed >= limit)
            self._say(f"the step {self._step} has timed out" if self.timed_out else "")
        else:
            self.timed_out = False
            self._say(f"the timeout of {self._step} must be above 0 ms")

    def move(
        self, source: str | tuple[str, ...], target: str, when: object = True, after: float = 0
    ) -> None:
        """From that step, or any of those, once `when` holds and `after` ms have passed in it.

        Of several moves that could be made in a scan, the first wins.
        """
        is_there = self.at(source) if isinstance(source, str) else self.at(*source)
        if target not in self._steps:
            self._check(target)
        is_free = self._next is None and not (self.hold or self.reset)
        if advice := type(after) is not int and advice_on(after):
            raise TypeError(f"after is a number{advice}")
        if not (is_there and when and is_free):
            return
        if when != when or after != after:  # Python takes NaN for true
            cause = "when" if when != when else "after"
            self._plc.log.warning(self._name, f"does not move to {target}, since {cause} is NaN")
        elif self.elapsed >= after:
            self._next = target

    def at(self, *steps: str) -> bool:
        """It is at one of these."""
        for name in steps:
            if name not in self._steps:
                self._check(name)
        is_restored = not self._has_begun and self.step in self._steps  # and has had no call yet
        return (self.step if is_restored else self._step) in steps

    def entered(self, step: str) -> bool:
        """True for the first scan in that step."""
        return self.at(step) and self._is_new

    def left(self, step: str) -> bool:
        """True for the first scan after that step, whatever ended it."""
        self._check(step)
        return self._left == step

    def _plc_changed(self) -> str:
        self._next = self._next if self._next in self._steps else None
        if self._step in self._steps:
            return ""
        gone, self.step, self.elapsed = self._step, next(iter(self._steps)), 0
        self._step, self._has_begun = self.step, False
        return f"its step {gone} is gone, so it is at {self.step}"

    def _enter(self, step: str) -> None:
        text = f"{self._step} -> {step}"
        self._plc.log.happening(logging.INFO, self._name, text, "step", _MOVES_PER_MINUTE)
        self._left, self._step, self._is_new, self.elapsed = self._step, step, True, 0

    def _check(self, name: str) -> None:
        if name not in self._steps:
            raise ValueError(
                f"{self._name} has no step {name!r}; {suggest(str(name), self._steps)}"
            )
