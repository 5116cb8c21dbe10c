"""Straight lines between points, as for a heating curve or a tank's contents."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import ProcessBlock, flaw_of, number

_MOST_POINTS = 1000


class Curve(ProcessBlock):
    """`points` are pairs of an input and an output. Beyond the first and the last, it is level."""

    retained: ClassVar[tuple[str, ...]] = ("output",)

    _plc_wiring = (*ProcessBlock._plc_wiring, "_given", "_inputs_at", "_outputs_at")

    input: float = Input(0.0)
    valid: bool = Input(True)
    points: Sequence[Sequence[float]] = Input(((0.0, 0.0), (100.0, 100.0)))

    output: float = Output(0.0)

    def _start(self) -> None:
        self._given: object = None
        if trouble := self._take_points():
            raise ValueError(f"Curve: {trouble}")

    def scan(self) -> None:
        value = number(self.input)
        trouble = self._take_points() or flaw_of(value, self.valid)
        if not trouble:
            self.output = self._at(value)
        self._say(trouble)

    def _at(self, value: float) -> float:
        inputs, outputs = self._inputs_at, self._outputs_at
        after = bisect_right(inputs, value)
        if after in (0, len(inputs)):
            return outputs[max(after - 1, 0)]
        share = (value - inputs[after - 1]) / (inputs[after] - inputs[after - 1])
        return outputs[after - 1] + share * (outputs[after] - outputs[after - 1])

    def _take_points(self) -> str:
        """Returns what is wrong with them. A list may have been changed in place."""
        if self.points is self._given is not None:
            return ""
        pairs = _pairs_in(self.points)
        if not 2 <= len(pairs) <= _MOST_POINTS:
            return f"points must be 2 to {_MOST_POINTS} pairs of numbers, as in [(0, 70), (20, 25)]"
        if pairs[0] > pairs[-1]:
            pairs.reverse()
        if any(one[0] >= other[0] for one, other in pairwise(pairs)):
            return "the first numbers of its points must all rise, or all fall"
        self._inputs_at = [each[0] for each in pairs]
        self._outputs_at = [each[1] for each in pairs]
        self._given = self.points if _cannot_change(self.points) else None
        return ""


def _pairs_in(points: Any) -> list[tuple[float, float]]:
    """None at all, if any is no pair of numbers."""
    try:
        pairs = [(number(one), number(other)) for one, other in points[: _MOST_POINTS + 1]]
    except (TypeError, ValueError, LookupError):
        return []
    return pairs if all(one == one and other == other for one, other in pairs) else []


def _cannot_change(points: Any) -> bool:
    return type(points) is tuple and all(type(each) is tuple for each in points)
