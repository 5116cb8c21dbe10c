"""The PID controller.

    output = proportional + derivative + feed_forward + integral + offset, within the limits

The integral is what the plant needs at rest, in the output's units. These rules keep it so:

1. It grows only as far as brings the output to a limit, or to the limit of its rate.
2. With `tracking`, it is also drawn towards what the plant really gets, over `ti`.
3. After manual, a written output or a new gain, it is *balanced*, so that the output does not jump.
   At a limit, any integral beyond some value does that, so it changes as little as it can.
4. After a hold or a restart it stays as it was, since the output may have come from a wild sample.
   The `offset` keeps the output from jumping, and fades.
5. It may lie outside the output's limits only for as long as the error calls for that.

Without rule 4, a wire that reads 0 as it breaks would leave a heater with an integral of 100%.
"""

import math
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import (
    LIMIT,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    RATE,
    ProcessBlock,
    Rule,
    flaw_of,
    number,
)

_FADING = 5000  # the time constant of the offset, and of an integral whose `ti` is 0


class PID(ProcessBlock):
    """``output = kp * (e + integral of e / ti + td * de/dt) + feed_forward``, with times in ms.

    `e` is `setpoint` - `measured`, or with `direct` the opposite. A `ti` of 0 means no integral.
    The derivative is that of the measurement alone, so a new set point gives no kick.
    """

    retained: ClassVar[tuple[str, ...]] = (
        *("output", "manual_value", "_has_run", "_is_manual_value_given"),
        *("_integral", "_automatic", "_cut_off"),
    )

    _plc_wiring = (*ProcessBlock._plc_wiring, "_usual_manual_value")

    setpoint: float = Input(0.0)
    measured: float = Input(0.0)
    valid: bool = Input(True)
    feed_forward: float = Input(0.0)
    tracking: float | None = Input(None)  # what has become of the output, if it may not get through
    manual: bool = Input(False)
    manual_value: float = Input(0.0)  # in automatic it follows the output, unless it is given
    kp: float = Input(1.0)
    ti: float = Input(0.0, time=True)
    td: float = Input(0.0, time=True)
    derivative_gain: float = Input(10.0)  # the derivative is filtered over td / this
    direct: bool = Input(False)
    low: float = Input(0.0)
    high: float = Input(100.0)
    rate: float = Input(math.inf)  # of the output, a second

    output: float = Output(0.0)
    limited: bool = Output(False)
    holding: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {
        "direct": NUMBER,
        "kp": NOT_NEGATIVE,
        "ti": NOT_NEGATIVE,
        "td": NOT_NEGATIVE,
        "derivative_gain": POSITIVE,
        "low": LIMIT,
        "high": LIMIT,
        "rate": RATE,
    }

    def _start(self) -> None:
        self._usual_manual_value = self.manual_value if self._is_given("manual_value") else None
        self.output = self._output = float(min(max(0.0, self.low), self.high))
        self._integral = self._offset = self._step_put_off = 0.0
        self._automatic: float | None = None  # the latest output of the formula
        self._cut_off = 0  # 1 if a limit kept that down, and -1 if one kept it up
        self._error = self._measured = self._slope = 0.0
        self._gains: tuple[float, float] | None = None  # None until it has controlled
        self._must_track = False  # it has not controlled in its last call
        self._held = 0.0  # the output from which the offset fades
        self._was_beyond = False  # the formula without its offset lay outside the limits
        self._sound_rate = self.rate
        self._idle_for = 0  # since it last did
        self._has_run = False  # in this life or, if it is retained, an earlier one
        self._clamped_for: object = None  # the limits within which the integral has been since
        self._followed: float | None = self.manual_value  # None unless it was in automatic
        self._is_manual_value_given = False

    def scan(self) -> None:
        elapsed = self._elapsed()
        if self.output != self._output and (given := number(self.output)) == given:
            self._output, self._must_track = given, True  # it was retained, or written
        if self._has_run and self._gains is None:
            self._must_track, self._followed = True, None
        if self.manual:
            trouble = self._follow(number(self.manual_value), elapsed)
        else:
            trouble = self._unfit() or self._control(elapsed)
            self._keep_manual_value_ready()
        if trouble:
            self._must_track |= self._has_run
            if self._has_limits():
                self._move_to(min(max(self._output, self.low), self.high))
        if self._must_track:
            self._idle_for += elapsed
        self.output, self.holding = self._output, bool(trouble)
        self._say(trouble or (self._unfit() if self.manual else ""))

    def _move_to(self, output: float) -> None:
        """Because of a limit, so it does not count as moved by a person."""
        if self._output == self._automatic:
            self._automatic = output
        self._output = output

    def _conflict(self) -> str:
        return "" if self._has_limits() else "low must not be above high"

    def _has_limits(self) -> bool:
        try:
            return -1e300 < self.high >= self.low < 1e300
        except TypeError:
            return False

    # Manual

    def _follow(self, wanted: float, elapsed: int) -> str:
        """Bad tuning must not keep an operator from taking over."""
        self._must_track, self._followed, self._is_manual_value_given = True, None, False
        self._step_put_off = 0.0
        if wanted != wanted:
            return "manual_value is not a number"
        if not self._has_limits():
            return self._unfit()
        self._put(wanted, *self._reach(elapsed))
        return ""

    def _keep_manual_value_ready(self) -> None:
        """One that is given in automatic stands until the loop has been in manual."""
        followed, value = self._followed, self.manual_value
        if followed is not None and (value != followed or type(value) is not type(followed)):
            self._is_manual_value_given = True
        if not self._is_manual_value_given:
            usual = self._usual_manual_value
            self.manual_value = self._followed = self._output if usual is None else float(usual)

    # Automatic

    def _control(self, elapsed: int) -> str:
        measured, forward = number(self.measured), number(self.feed_forward)
        error = number(self.setpoint) - measured
        lag = 0.0 if self.tracking is None else number(self.tracking) - self._output
        if lag:  # a wild sample of it must count for no more than the output's span
            lag = min(max(lag, self.low - self.high), self.high - self.low)
        if flaw := flaw_of(measured, self.valid):
            return flaw
        if error != error or forward != forward:
            return "setpoint and feed_forward must be numbers"
        if lag != lag:
            return "tracking must be a number, or None"
        gain, td = -self.kp if self.direct else self.kp, self.td
        is_going_on = self._gains is not None and not self._must_track
        slope = self._slope_after(measured, elapsed) if is_going_on else self._faded_slope()
        others = gain * (error - td * slope) + forward
        # An error that drove the output to a limit may be a wild sample, which must not count now.
        mean_error = error if self._cut_off or self._was_beyond else (error + self._error) / 2
        step = self._step(gain * mean_error, lag, elapsed) if is_going_on else 0.0
        # The step of a call that must not move the output waits for the next, or a measurement
        # that is valid only now and then would never be acted on.
        step += self._step_put_off
        if not -1e300 < others + self._integral + self._offset + step < 1e300:
            return "its numbers are too large"
        if self._must_track:
            self._resume(others)
        elif is_going_on:
            if (gain, td) != self._gains:
                self._integral = self._balanced(gain * (self._error - td * self._slope) + forward)
            self._fade(elapsed, others)
        lowest, highest = self._reach(elapsed)
        self._integrate(step, others, forward, lowest, highest)
        wanted = others + self._integral + self._offset
        self._put(wanted, lowest, highest)
        self._automatic, self._cut_off = self._output, (wanted > highest) - (wanted < lowest)
        self._was_beyond = not self.low <= others + self._integral <= self.high
        is_put_off = self._must_track and not self._was_beyond
        self._step_put_off = self._step(gain * error, lag, elapsed) if is_put_off else 0.0
        self._error, self._measured, self._slope = error, measured, slope
        self._gains, self._must_track, self._idle_for = (gain, td), False, 0
        return ""

    def _slope_after(self, measured: float, elapsed: int) -> float:
        if not elapsed:
            return self._slope
        kept = math.exp(-elapsed * self.derivative_gain / self.td) if self.td else 0.0
        return kept * self._slope + (1 - kept) * (measured - self._measured) / elapsed

    def _faded_slope(self) -> float:
        """After a pause. What the measurement did meanwhile is not known."""
        return self._slope * math.exp(-self._idle_for / self.td) if self.td else 0.0

    def _step(self, proportional: float, lag: float, elapsed: int) -> float:
        """Of the integral. A pause in the calls counts for one `ti` at most."""
        if not self.ti:
            return 0.0
        share = min(elapsed, max(self.ti, 2e-6 * self._task.period)) / self.ti
        return proportional * share + lag * min(share, 1)

    def _fade(self, elapsed: int, others: float) -> None:
        if self._offset:  # it may have come from a wild sample, so it only ever bridges the gap
            gap = self._held - others - self._integral
            self._offset = min(max(self._offset, min(gap, 0.0)), max(gap, 0.0))
        if self._offset or not self.ti:
            kept = math.exp(-elapsed / _FADING)
            self._offset = self._offset * kept if abs(self._offset) > 1e-9 else 0.0
            if not self.ti:
                self._integral *= kept

    def _resume(self, others: float) -> None:
        """`others` is the formula without its integral and offset."""
        if self._output == self._automatic:
            self._held = self._output
            self._offset += self._balanced(others) - self._integral
        else:  # a person or the program has moved it
            self._offset, self._cut_off = 0.0, 0
            self._integral = self._balanced(others)

    def _balanced(self, others: float) -> float:
        """The integral nearest to the present one that leaves the output where it is."""
        integral, self._clamped_for = self._output - others - self._offset, None
        if self._output >= self.high or self._cut_off > 0:
            integral = max(integral, self._integral)
        if self._output <= self.low or self._cut_off < 0:
            integral = min(integral, self._integral)
        return integral

    def _integrate(
        self, step: float, others: float, forward: float, lowest: float, highest: float
    ) -> None:
        """Rule 1."""
        integral, rest = self._integral, others + self._offset
        if step > 0:
            integral = max(integral, min(integral + step, highest - rest))
        elif step < 0:
            integral = min(integral, max(integral + step, lowest - rest))
        # Rule 5. Not in every call, since a pulse of feed-forward must leave the integral alone.
        if (self.low, self.high) != self._clamped_for:
            integral = min(integral, self.high - min(rest, forward))
            integral = max(integral, self.low - max(rest, forward))
            if self.low <= integral + forward <= self.high:
                self._clamped_for = self.low, self.high
        self._integral = integral

    def _reach(self, elapsed: int) -> tuple[float, float]:
        """Where the output may go in this call. Its limits come before its rate."""
        low, high = self.low, self.high
        if self.rate == math.inf or number(self.rate) > 0:  # in manual it may be anything
            self._sound_rate = self.rate
        if self._sound_rate == math.inf:
            return low, high
        move = self._sound_rate * elapsed / 1000
        return min(max(self._output - move, low), high), max(min(self._output + move, high), low)

    def _put(self, wanted: float, lowest: float, highest: float) -> None:
        self._output = float(min(max(wanted, lowest), highest))
        self.limited, self._has_run = not lowest < wanted < highest, True
