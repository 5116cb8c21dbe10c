"""Duty and standby: which of several like machines run."""

import logging
import math
from collections.abc import Sequence
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import RATE, ProcessBlock, Rule, number


class DutyStandby(ProcessBlock):
    """Runs `demand` machines of those that are `available`, which has a flag for each.

    It starts the one with the fewest `hours`, or without those, the one that has rested longest.
    One that comes back from a fault does not push out the one that took over.
    """

    retained: ClassVar[tuple[str, ...]] = ("_rested",)
    _plc_goes_by_position = True

    demand: int = Input(0)
    available: Sequence[object] = Input((True, True))
    hours: Sequence[float] = Input(())
    change_at: float = Input(math.inf)  # hours by which a running one may lead one that stands by

    run: tuple[bool, ...] = Output(())
    short: bool = Output(False)  # too few are available

    _rules: ClassVar[dict[str, Rule]] = {"change_at": RATE}

    def _start(self) -> None:
        self.run = (False,) * len(self.available)
        self._running: list[int] = []  # in the order of their starts
        self._rested: list[int] = []  # the last to have started or stopped is last

    def scan(self) -> None:
        available, running, demand = self.available, self._running, number(self.demand or 0)
        trouble = self._unfit()
        hours = 0 if self.hours is None else len(self.hours)  # it may be an array of registers
        if hours and hours != len(available):
            raise ValueError(f"{self._name} has {hours} hours for {len(available)} machines")
        if hours and not all(number(each) == each for each in self.hours):
            trouble = "hours must be numbers"
        if not demand >= 0:
            demand, trouble = len(running), "demand must be 0 or more"
        for each in [n for n in running if n >= len(available) or not available[n]]:
            self._end(each)
            self._plc.log.happening(
                logging.WARNING, self._name, f"machine {each + 1} has dropped out", ""
            )
        while len(running) > demand:
            self._end(max(running, key=self._wear))
        while len(running) + 1 <= demand and (best := self._best_standby()) is not None:
            self._begin(best)
        may_change = hours and not trouble and self.change_at < math.inf
        if may_change and running and (best := self._best_standby()) is not None:
            worst = max(running, key=self._wear)
            if self._wear(worst) - self._wear(best) >= self.change_at:
                self._end(worst)
                self._begin(best)
        self.run = tuple([n in running for n in range(len(available))])
        self.short = len(running) + 1 <= demand
        self._say(trouble)

    def _wear(self, machine: int) -> float:
        has_hours = self.hours is not None and len(self.hours) > 0
        hours = number(self.hours[machine]) if has_hours else 0
        return hours if hours == hours else 1e300

    def _best_standby(self) -> int | None:
        rested = self._rested
        idle = [n for n, is_fit in enumerate(self.available) if is_fit and n not in self._running]
        if len(idle) > 1:
            idle.sort(key=lambda n: (self._wear(n), rested.index(n) if n in rested else -1))
        return idle[0] if idle else None

    def _begin(self, machine: int) -> None:
        self._running.append(machine)
        self._note_use(machine)

    def _end(self, machine: int) -> None:
        self._running.remove(machine)
        self._note_use(machine)

    def _note_use(self, machine: int) -> None:
        self._rested[:] = [*(n for n in self._rested if n != machine), machine]
