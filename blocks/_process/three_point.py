"""A motorised valve that has an open and a close relay, and no position feedback.

The position is worked out from the time for which each relay has been on. It drifts, so the valve
is driven for more than a whole stroke whenever its target comes to an end. Its limit switch then
stops it there, wherever it was. Until that has happened once, the position is not `known`, and the
valve is first driven shut, or open if its target is 100.

    at rest   --the target is a shortest pulse away, and any pause is over-->   moving
    moving    --it is there or is wanted back, after a shortest pulse-->        at rest

`opens` and `closes` both come from one direction, so they are never on together.
"""

import math
from typing import ClassVar

from softplc._clock import MS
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

_OPENING, _AT_REST, _CLOSING = 1, 0, -1
_END_OF = {_OPENING: 100.0, _CLOSING: 0.0}
_TO_AN_END = 1.2  # strokes, since a real actuator may be slower than its data sheet


class ThreePoint(ProcessBlock):
    """Moves a valve to `target`, from 0 to 100. `stroke` is its time from shut to open."""

    retained: ClassVar[tuple[str, ...]] = ("position", "known", "_has_moved")

    target: float = Input(0.0)
    valid: bool = Input(True)
    find_end: bool = Input(False)  # its rising edge makes the position unknown
    stroke: float = Input(120_000.0, time=True)
    pause: float = Input(1000.0, time=True)  # before it reverses
    shortest: float = Input(500.0, time=True)  # pulse

    opens: bool = Output(False)
    closes: bool = Output(False)
    position: float = Output(0.0)
    known: bool = Output(False)

    _rules: ClassVar[dict[str, Rule]] = {
        "stroke": POSITIVE,
        "pause": NOT_NEGATIVE,
        "shortest": NOT_NEGATIVE,
    }

    def _start(self) -> None:
        self._plc_channels = {"position": _Position(self, "position", "%")}
        self._direction = _AT_REST
        self._last_direction: int | None = None  # None if a relay may be on from before
        self._since = 0  # the ms since `_direction` changed
        self._driven_for = 0  # towards the end of `_last_direction`
        self._sound_stroke = self.stroke
        self._was_finding = True
        self._has_moved = False  # since the last stop, so a saved position may be out of date
        self._seeks_the_open_end = False  # while its position is not known

    def _plc_stop(self) -> None:
        self._has_moved = False

    def scan(self) -> None:
        if self._called_at < 0 and self._has_moved:  # the power was cut
            self.known = False
        if self._has_been_stopped:
            self._direction, self._last_direction, self._since = _AT_REST, None, 0
        elapsed, target = self._elapsed(), number(self.target)
        trouble = self._unfit()
        if not trouble:
            self._sound_stroke = self.stroke
        self._reckon(elapsed)
        if self.find_end and not self._was_finding:
            self.known, self._driven_for = False, 0
        self._was_finding = bool(self.find_end)
        trouble = trouble or flaw_of(target, self.valid)
        if self.known and 0 < target < 100:  # only the way to an end counts for finding it
            self._driven_for = 0
        if trouble:
            self._turn(_AT_REST)
        else:
            self._move(self._wanted_direction(target))
        self.opens, self.closes = self._direction == _OPENING, self._direction == _CLOSING
        if self._direction != _AT_REST and not self._has_moved:
            self._has_moved = self._plc.is_save_due = True
        self._say(trouble)

    def _conflict(self) -> str:
        return "shortest must be below stroke" if self.shortest >= self.stroke else ""

    def _reckon(self, elapsed: int) -> None:
        """What the relays have done since the last call."""
        position = number(self.position)
        if position != position:
            position, self.known = 0.0, False
        position += self._direction * 100 * elapsed / self._sound_stroke
        self.position = min(max(position, 0.0), 100.0)
        self._since += elapsed
        if self._direction != _AT_REST:
            self._driven_for += elapsed
            if self._has_found_the_end(self._direction):
                self.position, self.known = _END_OF[self._direction], True

    def _has_found_the_end(self, direction: int) -> bool:
        is_that_way = direction == self._last_direction
        return is_that_way and self._driven_for >= _TO_AN_END * self._sound_stroke

    def _wanted_direction(self, target: float) -> int:
        if not self.known:  # a target that wavers at 100 must not keep it from ever getting there
            self._seeks_the_open_end = target >= 100 or (self._seeks_the_open_end and target > 50)
            return _OPENING if self._seeks_the_open_end else _CLOSING
        self._seeks_the_open_end = False
        if target >= 100 or target <= 0:
            direction = _OPENING if target >= 100 else _CLOSING
            return _AT_REST if self._has_found_the_end(direction) else direction
        distance = (target - self.position) / 100 * self.stroke  # in ms
        direction, period = int(math.copysign(1, distance)), self._task.period / MS
        # It can stop only at a scan, so a smaller step would overshoot and come back.
        least = period / 2 if direction == self._direction else max(self.shortest, period)
        return direction if abs(distance) >= least else _AT_REST

    def _move(self, wanted: int) -> None:
        if wanted == self._direction:
            return
        if self._direction != _AT_REST:
            if self._since >= self.shortest:
                self._turn(_AT_REST)
        elif wanted == self._last_direction or self._since >= self.pause:
            self._turn(wanted)

    def _turn(self, direction: int) -> None:
        if direction != self._direction:
            self._direction, self._since = direction, 0
        if direction not in (_AT_REST, self._last_direction):
            self._last_direction, self._driven_for = direction, 0


class _Position(Measured):
    _block: ThreePoint

    def quality(self) -> str:
        return "" if self._block.known else "the valve has yet to find an end"
