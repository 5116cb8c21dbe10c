"""Values for trends: the least, the greatest and the last of each period, over all of its scans."""

import math
from array import array
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from softplc._clock import MS, NEVER, Timer
from softplc._control.variables import Variables
from softplc._events import Ring
from softplc._language.variables import Variable
from softplc._runtime.plc import Plc, State

_NUMBERS = float, int, np.integer, np.floating, np.bool_
_QUALITY_EVERY = 250  # ms, for a value that does not change
_PAGE = 1000  # values


class Sample(NamedTuple):
    """`values` are doubles: all the lows, all the highs, and all the lasts.

    Where there was no good value, they are NaN. Where there was none for a part, the last is.
    """

    time: int  # at which its period began, in ms since 1970
    names: tuple[str, ...]
    values: bytes


def is_numeric(value: Any) -> bool:
    """None may be a number that is not known yet."""
    return value is None or isinstance(value.value if isinstance(value, Enum) else value, _NUMBERS)


def _as_number(value: Any) -> float:
    if type(value) is not float and isinstance(value, Enum):
        value = value.value
    return float(value) if isinstance(value, _NUMBERS) and -1e300 < value < 1e300 else math.nan


def _missing() -> str:
    return "there is no such variable"


class _Track:
    __slots__ = ("before", "get", "high", "is_whole", "last", "low", "quality")

    def __init__(self, get: Callable[[], Any], quality: Callable[[], str]) -> None:
        self.get, self.quality = get, quality
        self.begin()

    def begin(self) -> None:
        self.before: object = self
        self.low, self.high, self.last, self.is_whole = math.inf, -math.inf, math.nan, True

    def take(self, value: Any) -> None:
        self.before, self.last = value, math.nan if self.quality() else _as_number(value)
        if self.last == self.last:
            self.low, self.high = min(self.low, self.last), max(self.high, self.last)
        else:
            self.is_whole = False


class Sampler:
    """It costs nothing while it has no variables. It keeps `depth` periods for its readers."""

    def __init__(
        self, plc: Plc, variables: Callable[[], Variables], period: float, depth: int
    ) -> None:
        self.period = round(period)
        self.tracks: dict[str, _Track] = {}
        self._plc, self._variables = plc, variables
        self._samples: Ring[Sample] = Ring(depth)
        self._began = self._looked_at = 0
        self._has_run = False  # in this period
        self._ends: dict[str, int] = {}
        self._timer = Timer(plc.clock, self._close)
        plc.hooks.stopping.append(self._close)

    def add(self, name: str, until: int = NEVER) -> None:
        """A variable that is not there is a gap, until it is."""
        self._ends[name] = until
        if name not in self.tracks:
            if not self.tracks:
                self._plc.hooks.after_scan.append(self._look)
                self._begin_period()
            self.tracks[name] = self._track_of(name)

    def drop_the_least_wanted(self) -> None:
        name = min(self._ends, key=self._ends.__getitem__)
        del self.tracks[name], self._ends[name]

    def since(self, seen: int) -> dict[str, Any]:
        """A page of samples that have the same names."""
        found, upto = self._samples.since(seen, max(_PAGE // (3 * len(self.tracks) + 3), 1))
        alike = [n for n, each in enumerate(found) if each.names != found[0].names] + [len(found)]
        return {
            "period": self.period,
            "names": found[0].names if found else (),
            "items": [(each.time, each.values.hex()) for each in found[: alike[0]]],
            "seen": upto - len(found) + alike[0],
        }

    def find_again(self) -> None:
        for name, track in self.tracks.items():
            found = self._track_of(name)
            track.get, track.quality = found.get, found.quality

    def _track_of(self, name: str) -> _Track:
        variables = self._variables()
        try:
            variable = variables.find(name)
        except (ValueError, TypeError):
            return _Track(lambda: None, _missing)
        return _Track(self._getter(variable), partial(variables.quality, variable))

    def _getter(self, variable: Variable) -> Callable[[], Any]:
        if variable.owner is None:
            return partial(variable.read, self._plc.memory)
        return partial(getattr, variable.owner, variable.attribute, None)

    def _look(self, _: object) -> None:
        self._has_run, now = True, self._plc.now
        if is_thorough := now - self._looked_at >= _QUALITY_EVERY:
            self._looked_at = now
        for track in self.tracks.values():
            if (value := track.get()) is not track.before or is_thorough:
                track.take(value)

    def _close(self) -> None:
        """A stopped PLC leaves a gap."""
        if not self.tracks:
            return
        tracks, is_running = self.tracks.values(), self._plc.state is State.RUNNING
        if is_running or self._has_run:
            for track in tracks:
                track.take(track.get())
            values = array(
                "d", [each.low if each.low <= each.high else math.nan for each in tracks]
            )
            values.extend([each.high if each.low <= each.high else math.nan for each in tracks])
            values.extend(
                [each.last if each.is_whole and is_running else math.nan for each in tracks]
            )
            self._samples.add(Sample(self._began, tuple(self.tracks), values.tobytes()))
        if any(track.quality is _missing for track in tracks):
            self.find_again()
        now = self._plc.clock.now()
        for name in [name for name, until in self._ends.items() if until < now]:
            del self.tracks[name], self._ends[name]
        if not self.tracks:
            self._plc.hooks.remove(self._look)
            return
        for track in self.tracks.values():
            track.begin()
        self._begin_period()

    def _begin_period(self) -> None:
        now, self._has_run = self._plc.clock.now() // MS, False
        date = self._plc.clock.epoch() + now
        self._began = date - date % self.period
        self._timer.set((now + self._began + self.period - date) * MS)
