"""A row of the retain file that tells the next start whether the outputs were left safe.

It is set when the programs begin to drive outputs, and cleared by a stop that delivers them all.
It lists their places, so that the next start can name one that an edit has removed.
"""

import json
from collections.abc import Callable

from softplc._clock import Timer
from softplc._retention.rows import Snapshot
from softplc._runtime.plc import Plc
from softplc._state.variables import summary

DRIVING = "(driving)"


class StopMark:
    def __init__(self, plc: Plc, saved: Snapshot, save: Callable[[Snapshot], None]) -> None:
        self._plc, self._save = plc, save
        self._is_set = plc.had_no_safe_stop = bool(saved.get(DRIVING))
        self._row = b""  # that this run has saved
        places = json.loads(saved.get(DRIVING) or b"[]")
        self._left_on = set(places) if isinstance(places, list) else set()  # an older file has 1
        self._is_due = True
        self._timer = Timer(plc.clock, self._set)
        if self._is_set:
            plc.log.warning(
                "plc",
                "the last run did not end with its outputs safe, as after a kill or a power cut; "
                "each that the first scan leaves unassigned now gets its safe value",
            )
        plc.hooks.after_scan.append(self._after_scan)
        plc.hooks.changed.append(self._changed)
        plc.hooks.made_safe.append(self._clear)
        plc.hooks.closing.append(self._timer.cancel)

    def _after_scan(self, _: object) -> None:
        # The stations make their writes known in hooks that run after this one.
        if self._is_due or self._plc.first_scan:
            self._is_due = False
            self._timer.set(0)

    def _changed(self) -> None:
        self._is_due = True

    def _set(self) -> None:
        plc = self._plc
        places = {f"{each.remote} of unit {each.peer.unit}" for each in plc.remote_writes}
        if self._left_on and not any(task.is_fresh for task in plc.tasks):
            if removed := sorted(self._left_on - places):
                text = "the last run wrote to these, which may still be on, and no program does now"
                plc.log.warning("plc", f"{text}: {summary(removed)}")
            self._left_on = set()
        row = json.dumps(sorted(places | self._left_on)).encode()
        if places and row != self._row:
            self._is_set, self._row = True, row
            self._save({DRIVING: row})

    def _clear(self) -> None:
        if self._is_set:
            self._is_set, self._row = False, b""
            self._save({DRIVING: b""})
