"""Blocks that add up: a totaliser and a run-hour meter. An operator may write what they hold."""

from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import (
    HOUR,
    NOT_NEGATIVE,
    NOT_VALID,
    POSITIVE,
    Measured,
    ProcessBlock,
    Rule,
    flaw_of,
    number,
)

_LONGEST_UNSEEN = 60_000


class Totaliser(ProcessBlock):
    """Adds up `rate`, which is so much `per` ms. A rate nearer to 0 than `cutoff` counts as 0."""

    retained: ClassVar[tuple[str, ...]] = ("total", "missed", "_seen_at")
    _plc_runs_on = False  # so that a preset which is added to setup() takes effect

    rate: float = Input(0.0)
    valid: bool = Input(True)
    reset: bool = Input(False)
    per: float = Input(float(HOUR), time=True)
    cutoff: float = Input(0.0)
    units: str = Input("")

    total: float = Output(0.0)
    missed: int = Output(0)  # ms in which it could not count

    _rules: ClassVar[dict[str, Rule]] = {"per": POSITIVE, "cutoff": NOT_NEGATIVE}

    def _start(self) -> None:
        self._plc_channels = {"total": Measured(self, "total", self.units)}
        self._seen_at = 0  # by the calendar, in ms since 1970: when it last counted

    def scan(self) -> None:
        if self._has_been_stopped:
            self.missed += self._time_stopped()
        elapsed, rate, before = self._elapsed(), number(self.rate), (self.total, self.missed)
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
        # While nothing else changes, this must not wear out the disk that retains it.
        now = self._plc.clock_time()
        if (self.total, self.missed) != before or not 0 <= now - self._seen_at < _LONGEST_UNSEEN:
            self._seen_at = now

    def _time_stopped(self) -> int:
        """Through a restart only the calendar can tell, and only if it was set on both sides."""
        plc = self._plc
        if self._called_at >= 0:
            return plc.now - self._called_at
        if self._seen_at and plc.clock.is_set(self._seen_at):
            return max(plc.clock_time() - self._seen_at, 0)
        return 0


class HourMeter(ProcessBlock):
    """Counts the hours for which `running` is on, and how often it comes on."""

    retained: ClassVar[tuple[str, ...]] = ("hours", "starts")
    _plc_runs_on = False  # so that a preset which is added to setup() takes effect

    running: bool = Input(False)
    valid: bool = Input(True)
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
        elif not self.valid:
            pass  # a machine that is seen again afterwards has not been started again
        elif self._was_running:
            self.hours = number(self.hours) + elapsed / HOUR
        elif self.running:
            self.starts += 1
        if self.valid:
            self._was_running = bool(self.running)
        if self.hours != self.hours:
            self._say("hours is not a number; write the right one")
        else:
            self._say("" if self.valid else NOT_VALID)
