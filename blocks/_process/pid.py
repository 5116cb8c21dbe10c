"""The PID controller."""

import math
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import (
    LIMIT,
    NOT_NEGATIVE,
    POSITIVE,
    RATE,
    ProcessBlock,
    Rule,
    flaw_of,
    number,
)

_BALANCE = 5000  # ms in which, without an integral, what a transfer has left fades


class PID(ProcessBlock):
    """``output = kp * (e + integral of e / ti + td * de/dt) + feed_forward``, with times in ms.

    `e` is `setpoint` - `measured`, or with `direct` the opposite. A `ti` of 0 means no integral.
    The derivative is that of the measurement alone, so a new set point gives no kick.
    """

    retained: ClassVar[tuple[str, ...]] = ("output", "manual_value", "_has_run")

    setpoint: float = Input(0.0)
    measured: float = Input(0.0)
    valid: bool = Input(True)
    feed_forward: float = Input(0.0)
    manual: bool = Input(False)
    manual_value: float = Input(0.0)  # in automatic it follows the output, unless it is given
    kp: float = Input(1.0)
    ti: float = Input(0.0)
    td: float = Input(0.0)
    derivative_gain: float = Input(10.0)  # the derivative is filtered over td / this
    direct: bool = Input(False)
    low: float = Input(0.0)
    high: float = Input(100.0)
    rate: float = Input(math.inf)  # of the output, a second

    output: float = Output(0.0)
    limited: bool = Output(False)
    holding: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {
        "kp": NOT_NEGATIVE,
        "ti": NOT_NEGATIVE,
        "td": NOT_NEGATIVE,
        "derivative_gain": POSITIVE,
        "low": LIMIT,
        "high": LIMIT,
        "rate": RATE,
    }

    def _start(self) -> None:
        self.output = self._output = float(min(max(0.0, self.low), self.high))
        self._integral = 0.0  # in the output's units
        self._error = self._measured = self._slope = 0.0
        self._gains: tuple[float, float] | None = None  # None until it has controlled
        self._must_track = False  # the output has been set by something else
        self._has_run = False  # in this life or, if it is retained, an earlier one
        self._clamped_for: object = None

    def scan(self) -> None:
        elapsed = self._elapsed()
        if self.output != self._output and (given := number(self.output)) == given:
            self._output, self._must_track = given, True  # it was retained, or written
        self._must_track |= self._has_run and self._gains is None
        if self.manual:
            trouble = self._follow(number(self.manual_value), elapsed)
        else:
            trouble = self._unfit() or self._control(elapsed)
            self.manual_value = self._output
        if trouble:
            self._must_track |= self._has_run
            if self._has_limits():
                self._output = min(max(self._output, self.low), self.high)
        self.output, self.holding = self._output, bool(trouble)
        self._say(trouble)

    def _conflict(self) -> str:
        return "" if self._has_limits() else "low must not be above high"

    def _has_limits(self) -> bool:
        try:
            return -1e300 < self.high >= self.low < 1e300
        except TypeError:
            return False

    def _follow(self, wanted: float, elapsed: int) -> str:
        """Bad tuning must not keep an operator from taking over."""
        self._must_track = True
        if wanted != wanted:
            return "manual_value is not a number"
        if not self._has_limits():
            return self._unfit()
        self._put(wanted, *self._reach(elapsed))
        return ""

    def _control(self, elapsed: int) -> str:
        measured, forward = number(self.measured), number(self.feed_forward)
        error = number(self.setpoint) - measured
        if flaw := flaw_of(measured, self.valid):
            return flaw
        if error != error or forward != forward:
            return "setpoint and feed_forward must be numbers"
        gain, td, integral = -self.kp if self.direct else self.kp, self.td, self._integral
        slope, step = self._slope, 0.0
        if self._must_track or self._gains is None:
            slope = 0.0
            integral = self._output - gain * error - forward if self._must_track else 0.0
        else:
            before, before_td = self._gains  # a change of gains leaves the output where it is
            integral += (before - gain) * self._error - (before * before_td - gain * td) * slope
            if elapsed:
                kept = math.exp(-elapsed * self.derivative_gain / td) if td else 0.0
                slope = kept * slope + (1 - kept) * (measured - self._measured) / elapsed
            if self.ti:  # a pause in the calls counts for one ti at most
                span = min(elapsed, max(self.ti, 2e-6 * self._task.period))
                step = gain * (error + self._error) / 2 * span / self.ti
            else:
                integral *= math.exp(-elapsed / _BALANCE)
        others = gain * (error - td * slope) + forward
        if not -1e300 < others + integral + step < 1e300:
            return "its numbers are too large"
        lowest, highest = self._reach(elapsed)
        # The integral goes as far as brings the output to a limit, and holds no more than that.
        if step > 0:
            integral = max(integral, min(integral + step, highest - others))
        elif step < 0:
            integral = min(integral, max(integral + step, lowest - others))
        if self._settings != self._clamped_for:  # new limits or gains may have left it beyond
            self._clamped_for = self._settings
            integral = min(integral, self.high - min(others, forward))
            integral = max(integral, self.low - max(others, forward))
        self._put(others + integral, lowest, highest)
        self._integral, self._error, self._measured, self._slope = integral, error, measured, slope
        self._gains, self._must_track = (gain, td), False
        return ""

    def _reach(self, elapsed: int) -> tuple[float, float]:
        """Where the output may go in this call. Its limits come before its rate."""
        low, high = self.low, self.high
        rate = number(self.rate)
        if not rate > 0:
            return low, high
        move = rate * elapsed / 1000
        return min(max(self._output - move, low), high), max(min(self._output + move, high), low)

    def _put(self, wanted: float, lowest: float, highest: float) -> None:
        self._output = float(min(max(wanted, lowest), highest))
        self.limited, self._has_run = not lowest < wanted < highest, True
