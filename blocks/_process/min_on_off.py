"""Shortest times on and off, and a limit on starts, for a compressor or a burner.

    It starts   on `demand`, if `min_off` has passed and the last hour has room for a start.
    It stops    with no `demand`, if `min_on` has passed. A `trip` stops it at once.

A stop of the PLC switches the machine off, so it counts as that. Nothing says for how long the
power was away, so that time counts for nothing: a start never comes sooner than it may.
"""

import math
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import HOUR, NOT_NEGATIVE, ProcessBlock, Rule

_MOST_STARTS = 3600  # that it remembers


class MinOnOff(ProcessBlock):
    """`output` follows `demand` as closely as the machine's limits allow."""

    retained: ClassVar[tuple[str, ...]] = ("_ages", "_is_resting")

    demand: bool = Input(False)
    trip: bool = Input(False)  # it switches off at once, whatever `min_on` is
    running: bool = Input(False)  # the feedback, if there is one; the rest begins when it ends
    min_on: float = Input(0.0, time=True)
    min_off: float = Input(0.0, time=True)
    starts_per_hour: float = Input(math.inf)

    output: bool = Output(False)
    wait: int = Output(0)  # the ms until it may switch
    starts: int = Output(0)  # in the last hour

    _rules: ClassVar[dict[str, Rule]] = {
        "min_on": NOT_NEGATIVE,
        "min_off": NOT_NEGATIVE,
        "starts_per_hour": Rule("1 or more", lambda value: value >= 1),
    }

    def _start(self) -> None:
        self._ages: list[int] = []  # of the last hour's starts, in ms, the oldest first
        self._since = 0  # the ms since the output changed
        self._is_resting = False  # it has been off for `min_off`
        self._limits = self.min_on, self.min_off, self.starts_per_hour  # the last sound ones

    def scan(self) -> None:
        elapsed = self._plc.now - self._called_at if self._called_at >= 0 else 0
        trouble = self._unfit()
        if not trouble:
            self._limits = self.min_on, self.min_off, self.starts_per_hour
        if self._called_at < 0 and self._is_resting:  # it was, before the restart
            self._since = math.ceil(self._limits[1])
        if self._has_been_stopped and self.output:
            # The safe stop may have taken a while, so only the time from now on is certain.
            self.output, self._since = False, -elapsed
        self._called_at = self._plc.now
        self._since += elapsed
        if self.running and not self.output:
            self._since = 0
        if self._ages:
            self._ages[:] = [age + elapsed for age in self._ages if age + elapsed < HOUR]
        is_wanted = bool(self.demand) and not self.trip
        if is_wanted != self.output and (self.trip or not self._time_to_wait()):
            self._switch(is_wanted)
        self._is_resting = not self.output and self._since >= self._limits[1]
        self.wait, self.starts = self._time_to_wait(), len(self._ages)
        self._say(trouble)

    def _time_to_wait(self) -> int:
        min_on, min_off, most = self._limits
        if self.output:
            return max(math.ceil(min_on - self._since), 0)
        wait = max(math.ceil(min_off - self._since), 0)
        if len(self._ages) + 1 > most:
            wait = max(wait, HOUR - self._ages[-int(most)])
        return wait

    def _switch(self, on: bool) -> None:
        self.output, self._since, self._is_resting = on, 0, False
        if on:
            self._ages[:] = [*self._ages[1 - _MOST_STARTS :], 0]
            has_limits = self._limits[1] > 0 or self._limits[2] < math.inf
            self._plc.is_save_due |= has_limits  # its inrush may be what cuts the power
