"""The data log: rows of values, with the time, for CSV files."""

import re
from datetime import datetime
from enum import Enum
from typing import ClassVar

import numpy as np

from softplc._language.block import Input, Output
from softplc._runtime.log_row import LogRow, LogValue
from softplc._zones import zone_named
from softplc.blocks._process.base import HOUR, NOT_NEGATIVE, ProcessBlock, Rule

_LONGEST_TEXT = 200


class DataLog(ProcessBlock):
    """`write` hands a row to another thread. Its files together stay within `max_size` bytes."""

    _plc_wiring = (*ProcessBlock._plc_wiring, "_file", "_zone")

    name: str = Input("log")  # of its files; like the next two, it is read once
    zone: str = Input("")
    max_size: int = Input(10_000_000)
    every: float = Input(0.0, time=True)

    rows: int = Output(0)

    _rules: ClassVar[dict[str, Rule]] = {"every": NOT_NEGATIVE}

    def _start(self) -> None:
        if not (isinstance(self.name, str) and re.fullmatch(r"\w[\w-]{0,59}", self.name)):
            raise ValueError(f"a log's name has letters, digits, - and _ only, not {self.name!r}")
        if not 10_000 <= self.max_size < 1e15:
            raise ValueError(f"max_size is in bytes, and 10,000 at least, not {self.max_size!r}")
        others = (each for each in self._plc.made if isinstance(each, DataLog) and each is not self)
        if any(each.name == self.name for each in others):
            raise ValueError(f"there is a log named {self.name!r} already; give this one a name=")
        self._file, self._zone = (self.name, int(self.max_size)), zone_named(self.zone)
        self._plc.prepare_log()
        self._slot: tuple[float, float, float] | None = None  # `every`, and from when to when

    def write(self, /, **values: object) -> bool:
        """Add a row, with a column for each name. None gives an empty cell.

        With `every`, call it in every scan: it adds a row, and returns True, only as the clock
        passes a multiple of that.
        """
        now, trouble = self._plc.clock_time(), self._unfit()
        self._say(trouble)
        every = self.every if not trouble else self._slot[0] if self._slot else HOUR
        if every:
            before, since, until = self._slot or (0, 0, 0)
            if every == before and since <= now < until:
                return False
            self._slot = every, *self._slot_of(now, every)
            if every != before or now < since:
                return False
        self.rows += 1
        self._plc.add_row(
            LogRow(*self._file, self._local(now), {k: _cell(v) for k, v in values.items()})
        )
        return True

    def _local(self, ms: float) -> datetime:
        zone = self._zone or self._plc.clock.zone
        time = datetime.fromtimestamp(ms / 1000, zone)
        return time if zone else time.astimezone()

    def _slot_of(self, now: int, every: float) -> tuple[float, float]:
        """By the local clock. Up to an hour, slots keep their length when summer time changes."""
        every = min(max(every, 1), 1e11)
        since = now - (now + self._offset(now)) % every
        if every <= HOUR:
            return since, since + every
        offset = self._offset(since + every)
        until = since + every + self._offset(now) - offset
        return since - HOUR, until if self._offset(until) == offset else since + every

    def _offset(self, ms: float) -> float:
        offset = self._local(ms).utcoffset()
        return offset.total_seconds() * 1000 if offset else 0


def _cell(value: object) -> LogValue:
    """As it is now, since the program may change it before it is written."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Enum):
        return value.name or str(value.value)
    if value is None or isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e30):
        return value
    if isinstance(value, bytes | bytearray):
        value = value.decode("latin-1")
    return "too large" if isinstance(value, int) else str(value)[:_LONGEST_TEXT]
