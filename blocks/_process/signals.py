"""Blocks that scale, smooth and switch a signal. Each holds its output while it has a trouble."""

import math
from collections import deque
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import (
    LIMIT,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    RATE,
    Measured,
    ProcessBlock,
    Rule,
    flaw_of,
    number,
)

_SLICES = 100  # of a moving average's window


class AnalogInput(ProcessBlock):
    """Scales a 4-20 mA signal. `raw_low` and `raw_high` are what `raw` holds at 4 and at 20 mA."""

    raw: float = Input(0.0)
    valid: bool = Input(True)
    low: float = Input(0.0)
    high: float = Input(100.0)
    units: str = Input("")
    raw_low: float = Input(4.0)
    raw_high: float = Input(20.0)
    fault_low: float = Input(3.6)  # mA, as in NAMUR NE 43
    fault_high: float = Input(21.0)
    fault_delay: float = Input(0.0, time=True)  # for which a signal beyond those only holds `value`

    value: float = Output(0.0)
    good: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {
        **dict.fromkeys(("low", "high", "raw_low", "raw_high"), NUMBER),
        **dict.fromkeys(("fault_low", "fault_high"), LIMIT),
        "fault_delay": NOT_NEGATIVE,
    }

    def _start(self) -> None:
        self._plc_channels = {"value": Measured(self, "value", self.units)}
        self._beyond_for: int | None = None  # its fault limits, in ms

    def scan(self) -> None:
        raw = number(self.raw)
        trouble = self._unfit() or flaw_of(raw, self.valid) or self._convert(raw)
        self.good = not trouble
        self._say(trouble)

    def _convert(self, raw: float) -> str:
        """Returns its trouble."""
        part = (raw - self.raw_low) / (self.raw_high - self.raw_low)
        current, value = 4 + 16 * part, number(self.low + part * (self.high - self.low))
        if current <= self.fault_low + 1e-9:
            return self._delayed(f"at or below {self.fault_low:g} mA; is a wire broken?")
        if current >= self.fault_high - 1e-9:
            return self._delayed(f"at or above {self.fault_high:g} mA")
        if value != value:
            return "its numbers are too large"
        self.value, self._beyond_for = value, None
        return ""

    def _delayed(self, where: str) -> str:
        elapsed = self._elapsed()
        self._beyond_for = 0 if self._beyond_for is None else self._beyond_for + elapsed
        if self.good and self._beyond_for < self.fault_delay:
            return ""
        return f"its signal is {where}"

    def _conflict(self) -> str:
        if float(self.raw_low) == float(self.raw_high):
            return "raw_low and raw_high must differ"
        if self.fault_low >= self.fault_high:
            return "fault_low must be below fault_high"
        return ""


class Ramp(ProcessBlock):
    """Moves towards `target` by `rise` or `fall` a second. `reset` holds it at `start`."""

    retained: ClassVar[tuple[str, ...]] = ("output",)

    target: float = Input(0.0)
    valid: bool = Input(True)
    rise: float = Input(1.0)
    fall: float = Input(1.0)
    reset: bool = Input(False)
    start: float = Input(0.0)

    output: float = Output(0.0)
    done: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {"rise": RATE, "fall": RATE, "start": NUMBER}

    def _start(self) -> None:
        self.output = self.start

    def scan(self) -> None:
        seconds, target, now = self._elapsed() / 1000, number(self.target), number(self.output)
        trouble = self._unfit() or flaw_of(target, self.valid)
        if (self.reset or now != now) and (start := number(self.start)) == start:
            self.output = start
        elif not trouble:
            rate = self.rise if target > now else self.fall
            move = math.inf if rate == math.inf else rate * seconds
            is_near = abs(target - now) <= move * (1 + 1e-9)
            self.output = target if is_near else now + math.copysign(move, target - now)
        self.done = self.output == target and bool(self.valid)
        self._say(trouble)


class Lag(ProcessBlock):
    """A first-order filter. It begins at its first valid input."""

    input: float = Input(0.0)
    valid: bool = Input(True)
    time_constant: float = Input(1000.0, time=True)

    output: float = Output(0.0)

    _rules: ClassVar[dict[str, Rule]] = {"time_constant": NOT_NEGATIVE}

    def _start(self) -> None:
        self._has_begun = False

    def scan(self) -> None:
        elapsed, value, now = self._elapsed(), number(self.input), number(self.output)
        trouble = self._unfit() or flaw_of(value, self.valid)
        if not trouble:
            if self._has_begun and self.time_constant and now == now:
                value += (now - value) * math.exp(-elapsed / self.time_constant)
            self.output, self._has_begun = value, True
        self._say(trouble)


class MovingAverage(ProcessBlock):
    """The mean over the last `window` ms of valid input, weighted by time."""

    input: float = Input(0.0)
    valid: bool = Input(True)
    window: float = Input(10_000.0, time=True)

    output: float = Output(0.0)
    full: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {"window": POSITIVE}

    def _start(self) -> None:
        self._spans: deque[int] = deque()  # the closed slices, oldest first
        self._areas: deque[float] = deque()
        self._closed = self._open = 0, 0.0  # the span and the area

    def scan(self) -> None:
        elapsed, value = self._elapsed(), number(self.input)
        trouble = self._unfit() or flaw_of(value, self.valid)
        self._say(trouble)
        if trouble:
            return
        spans, areas, window = self._spans, self._areas, self.window
        self._open = self._open[0] + elapsed, self._open[1] + value * elapsed
        span, area = self._open[0] + self._closed[0], self._open[1] + self._closed[1]
        if self._open[0] * _SLICES >= window or (spans and span - spans[0] >= window):
            if self._open[0] * _SLICES >= window:
                spans.append(self._open[0])
                areas.append(self._open[1])
                self._open = 0, 0.0
            while span - spans[0] >= window:
                span -= spans.popleft()
                areas.popleft()
            self._closed = (
                span - self._open[0],
                math.fsum(areas),
            )  # afresh, so that no error builds up
            area = self._closed[1] + self._open[1]
        if span > window:  # only a part of the oldest slice counts
            area -= areas[0] * ((span - window) / spans[0])
        mean = number(area / min(span, window)) if span else value
        self.output, self.full = value if mean != mean else mean, span >= window


class Hysteresis(ProcessBlock):
    """Comes on at `on`, and goes off at `off`. With `on` below `off`, it is a low switch."""

    retained: ClassVar[tuple[str, ...]] = ("output",)

    input: float = Input(0.0)
    valid: bool = Input(True)
    on: float = Input(1.0)
    off: float = Input(0.0)

    output: bool = Output(False)

    _plc_wiring = (*ProcessBlock._plc_wiring, "_is_high")
    _rules: ClassVar[dict[str, Rule]] = {"on": NUMBER, "off": NUMBER}

    def _start(self) -> None:
        self._is_high = self.on > self.off if self._is_given("on", "off") else None

    def scan(self) -> None:
        value = number(self.input)
        trouble = self._unfit() or flaw_of(value, self.valid)
        if not trouble:
            is_high = self.on > self.off
            if self._is_high in (None, is_high):
                sign = 1 if is_high else -1
                if sign * value >= sign * self.on or sign * value <= sign * self.off:
                    self.output = sign * value >= sign * self.on
            else:  # an operator's slip must not turn a fill into a drain
                trouble = f"on must stay {'above' if self._is_high else 'below'} off"
        self._say(trouble)

    def _conflict(self) -> str:
        if self.on == self.off:
            return "on and off must differ"
        return ""


class Blinker(ProcessBlock):
    """While `enable` is on, the output is on for `on_time` and off for `off_time`, by turns."""

    enable: bool = Input(True)
    on_time: float = Input(500.0, time=True)
    off_time: float = Input(500.0, time=True)

    output: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {"on_time": NOT_NEGATIVE, "off_time": NOT_NEGATIVE}

    def _start(self) -> None:
        self._phase: float | None = None

    def scan(self) -> None:
        elapsed, trouble = self._elapsed(), self._unfit()
        if trouble or not self.enable or not self.on_time:
            self._phase, self.output = None, False
        else:
            cycle = self.on_time + self.off_time
            self._phase = 0 if self._phase is None else (self._phase + elapsed) % cycle
            self.output = self._phase < self.on_time
        self._say(trouble)
