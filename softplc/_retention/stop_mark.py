"""A row of the retain file that tells the next start whether the outputs were left safe.

It is set when the programs begin to drive outputs, and cleared by a stop that delivers them all.
"""

from collections.abc import Callable

from softplc._clock import Timer
from softplc._retention.rows import Snapshot
from softplc._runtime.plc import Plc

DRIVING = "(driving)"


class StopMark:
    def __init__(self, plc: Plc, saved: Snapshot, save: Callable[[Snapshot], None]) -> None:
        self._plc, self._save = plc, save
        self._is_set = plc.had_no_safe_stop = bool(saved.get(DRIVING))
        self._timer = Timer(plc.clock, self._set)
        if self._is_set:
            plc.log.warning(
                "plc",
                "the last run did not end with its outputs safe, as after a kill or a power cut; "
                "each that the first scan leaves unassigned now gets its safe value",
            )
        plc.hooks.after_scan.append(self._after_scan)
        plc.hooks.made_safe.append(self._clear)
        plc.hooks.closing.append(self._timer.cancel)

    def _after_scan(self, _: object) -> None:
        # The stations make their writes known in hooks that run after this one.
        if not self._is_set and (self._plc.remote_writes or self._plc.first_scan):
            self._timer.set(0)

    def _set(self) -> None:
        if self._plc.remote_writes:
            self._is_set = True
            self._save({DRIVING: b"1"})

    def _clear(self) -> None:
        if self._is_set:
            self._is_set = False
            self._save({DRIVING: b""})
