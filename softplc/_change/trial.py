"""The first seconds of new programs. If a scan of theirs fails, the old ones go on."""

import logging
from collections.abc import Callable

from softplc._change.generation import Generation
from softplc._change.handover import FrozenState, state_of
from softplc._clock import MS
from softplc._memory.shadow import Shadow
from softplc._runtime import faults
from softplc._runtime.log_row import LogRow
from softplc._runtime.plc import Plc, State
from softplc._runtime.task import Task

ALARM = "online change"


class OnTrial(ValueError):
    """Another change cannot be made yet."""


class Trial:
    """It lasts for `ms`, and until every task has scanned. A stop ends it.

    `go_back` and `ended` are also told whether any scan of the new programs was whole.
    """

    def __init__(
        self,
        plc: Plc,
        new: Generation,
        ms: float,
        go_back: Callable[[FrozenState, bool], None],
        ended: Callable[[str, bool], None],
    ) -> None:
        self._plc, self._new, self._go_back, self._ended = plc, new, go_back, ended
        self._length, self._began = int(ms * MS), -1
        self._untried = {task for task in plc.tasks if task.programs}
        self._memory, self._has_scanned = Shadow(plc.memory), False
        plc.observers = [*plc.observers, self]
        plc.hooks.stopping = [self.end, *plc.hooks.stopping]

    @property
    def has_time_left(self) -> bool:
        return self._began < 0 or self._plc.clock.now() - self._began < self._length

    def before(self, task: Task) -> None:
        plc = self._plc
        self._began = plc.clock.now() if self._began < 0 else self._began
        self._logged, self._add_row = plc.log.total, plc.add_row
        self._rows: list[LogRow] = []  # of data logs, until the scan is known to be whole
        plc.add_row = self._rows.append
        self._memory.catch_up()
        self._state, self._was_first = state_of(self._new, plc.memory), plc.first_scan
        self._undo = [each.undo_point() for each in plc.connections]

    def after(self, task: Task, error: BaseException | None) -> bool:
        plc = self._plc
        plc.add_row = self._add_row
        if error is None:
            for row in self._rows:
                plc.add_row(row)
            self._has_scanned = True
            self._untried.discard(task)
            if not self._untried and not self.has_time_left:
                self.end()
            return False
        text = faults.describe(error)
        plc.fault, task.is_fresh = None, self._was_first
        said, _ = plc.log.since(self._logged, plc.log.total)
        plc.log.record(logging.ERROR, "fault", f"on trial: {text}")
        for each in said:
            if getattr(self._new.owners.get(each.source), "_plc_runs_on", False):
                plc.log.record(logging.INFO, each.source, f"taken back with its scan: {each.text}")
        self._memory.put_back()
        for undo in self._undo:
            undo()
        self._go_back(self._state, self._has_scanned)
        reason = text.partition("\n")[0]
        text = f"the new programs failed, and the old ones go on: {reason}"
        plc.raise_alarm(ALARM, text, is_past=True)
        self.end(reason)
        return True

    def end(self, failure: str = "") -> None:
        plc = self._plc
        if self in plc.observers:
            plc.observers = [each for each in plc.observers if each is not self]
            plc.hooks.remove(self.end)
            self._ended(failure, self._has_scanned)


def pending_trial(plc: Plc, is_dry: bool) -> Trial | None:
    """One that the next change may end. Else that is refused: it would have nothing to go back to.

    In a stopped PLC, a change can be put right before it has run. A dry run must end nothing.
    """
    trial = next((each for each in plc.observers if isinstance(each, Trial)), None)
    if trial and (is_dry or (trial.has_time_left and plc.state is State.RUNNING)):
        raise OnTrial("the last change is still on trial; try again when that has ended")
    return trial
