"""Slow pulse-width modulation, for a relay.

Each period has one pulse at most. Its length follows the input while it lasts, so a heater that is
no longer wanted does not wait for the end of a long period. No pulse and no gap is shorter than
`shortest`. What that adds or leaves out is carried to the next period, so the mean is right.
"""

from typing import ClassVar

from softplc._clock import MS
from softplc._language.block import Input, Output
from softplc.blocks._process.base import (
    NOT_NEGATIVE,
    POSITIVE,
    ProcessBlock,
    Rule,
    flaw_of,
    number,
)


class PWM(ProcessBlock):
    """`output` is on for `input` percent of each `period`.

    With a trouble it goes on pulsing as before, since a relay that held would be 0 or 100%.
    """

    input: float = Input(0.0)
    valid: bool = Input(True)
    period: float = Input(10_000.0, time=True)
    shortest: float = Input(0.0, time=True)

    output: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {"period": POSITIVE, "shortest": NOT_NEGATIVE}

    def _start(self) -> None:
        self._share = 0.0  # of the period, by the last sound input
        self._period, self._shortest = self.period, self.shortest  # the last sound ones
        self._phase = 0.0
        self._given = 0.0  # the on time of this period, less what was carried to it
        self._has_pulsed = False  # in this period
        self._since = 0  # the ms since the output changed; a restart may just have ended a pulse

    def scan(self) -> None:
        if self._has_been_stopped and self.output:  # the stop has switched the relay off
            self.output, self._has_pulsed = False, False
            self._since = self._plc.now - self._called_at
        elapsed, value = self._elapsed(), number(self.input)
        self._count(elapsed)
        trouble, flaw = self._unfit(), flaw_of(value, self.valid)
        if not trouble:
            self._period, self._shortest = self.period, self.shortest
        if not flaw or value <= 0:  # to switch off is always allowed
            self._share = min(max(value / 100, 0.0), 1.0)
        if self._since >= self._shortest and self._is_wanted() != self.output:
            self.output, self._since = not self.output, 0
        self._has_pulsed |= self.output
        self._say(trouble or flaw)

    def _conflict(self) -> str:
        return (
            "shortest must not be above half the period" if 2 * self.shortest > self.period else ""
        )

    def _count(self, elapsed: int) -> None:
        self._since += elapsed
        self._phase += elapsed
        if self.output:
            self._given += elapsed
        if self._phase >= self._period:
            # More than this is not from rounding, but from a change of the input, and is forgotten.
            most = self._shortest + self._task.period / MS if 0 < self._share < 1 else 0
            self._given = min(max(self._given - self._share * self._period, -most), most)
            self._phase, self._has_pulsed = self._phase % self._period, False

    def _is_wanted(self) -> bool:
        if self._share in (0, 1):
            return bool(self._share)
        owed = self._share * self._period - self._given
        if self.output:
            is_the_gap_too_short = self._period - self._phase < self._shortest
            return owed > 0 or is_the_gap_too_short
        return not self._has_pulsed and owed > 0 and owed >= self._shortest
