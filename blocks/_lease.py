"""Telling when a program has stopped calling a block."""

from softplc._clock import SECOND
from softplc._runtime.stock import StockBlock


class Lease:
    """It counts the scans without a call, not time: one long scan is no sign of anything."""

    def __init__(self, block: StockBlock) -> None:
        self._task = block._task
        self._called_in = 0

    def renew(self) -> None:
        self._called_in = self._task.scans

    def has_run_out(self) -> bool:
        return self._task.scans - self._called_in > max(SECOND // self._task.period, 3)
