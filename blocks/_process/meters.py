"""Blocks that add up: a totaliser and a run-hour meter. An operator may write what they hold."""

from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import (
    NOT_NEGATIVE,
    POSITIVE,
    Measured,
    ProcessBlock,
    Rule,
    flaw_of,
    number,
)

_HOUR = 3_600_000


class Totaliser(ProcessBlock):
    """Adds up `rate`, which is so much `per` ms. A rate nearer to 0 than `cutoff` counts as 0."""

    retained: ClassVar[tuple[str, ...]] = ("total", "missed")
    _plc_runs_on = False  # so that a preset which is added to setup() takes effect

    rate: float = Input(0.0)
    valid: bool = Input(True)
    reset: bool = Input(False)
    per: float = Input(float(_HOUR))
    cutoff: float = Input(0.0)
    units: str = Input("")

    total: float = Output(0.0)
    missed: int = Output(0)  # ms in which it could not count

    _rules: ClassVar[dict[str, Rule]] = {"per": POSITIVE, "cutoff": NOT_NEGATIVE}

    def _start(self) -> None:
        self._plc_channels = {"total": Measured(self, "total", self.units)}

    def scan(self) -> None:
        elapsed, rate = self._elapsed(), number(self.rate)
        trouble = self._unfit() or flaw_of(rate, self.valid)
        if self.reset:
            self.total, self.missed = 0.0, 0
        elif not trouble and abs(rate) >= self.cutoff:
            total = number(number(self.total) + rate * elapsed / self.per)
            if total == total:
                self.total = total
            else:
                trouble = "its numbers are too large"
        if trouble and not self.reset:
            self.missed += elapsed
        self._say(trouble)


class HourMeter(ProcessBlock):
    """Counts the hours for which `running` is on, and how often it comes on."""

    retained: ClassVar[tuple[str, ...]] = ("hours", "starts")
    _plc_runs_on = False  # so that a preset which is added to setup() takes effect

    running: bool = Input(False)
    reset: bool = Input(False)

    hours: float = Output(0.0)
    starts: int = Output(0)

    def _start(self) -> None:
        self._was_running = False
        self._plc_channels = {"hours": Measured(self, "hours", "h")}

    def scan(self) -> None:
        elapsed = self._elapsed()
        if self.reset:
            self.hours, self.starts = 0.0, 0
        elif self._was_running:
            self.hours = number(self.hours) + elapsed / _HOUR
        elif self.running:
            self.starts += 1
        self._was_running = bool(self.running)
