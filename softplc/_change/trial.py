"""The first seconds of new programs. If a scan of theirs fails, the old ones go on.

Both classes watch the PLC's scans. Before each, they copy the variables and the memory, and they
hold back the rows of data logs. So a scan that fails can be taken back whole, and since outputs
leave only after a scan, none of its values has reached a device.

    Trial      a scan of the new programs fails -> take it back -> carry the state to the old ones
    Fallback   their first scan fails too       -> take it back -> they go on as at the change

An error in any later scan is an ordinary fault, with a safe stop.
"""

import logging
from collections.abc import Callable

from softplc._change.generation import Generation
from softplc._clock import MS
from softplc._memory.shadow import Shadow
from softplc._runtime import faults
from softplc._runtime.log_row import LogRow
from softplc._runtime.plc import Plc, State
from softplc._runtime.stock import StockBlock
from softplc._runtime.task import Task
from softplc._state.checkpoint import Checkpoint

ALARM = "online change"


class OnTrial(ValueError):
    """Another change cannot be made yet."""


class _TakingBack:
    """What a scan of these programs does can be taken back, if it fails."""

    def __init__(self, plc: Plc, programs: Generation) -> None:
        self._plc, self._programs = plc, programs
        self._untried = {task for task in plc.tasks if task.programs}
        self._memory, self._variables = Shadow(plc.memory), Checkpoint(programs.owners)

    def before(self, task: Task) -> None:
        plc = self._plc
        self._logged, self._add_row, self._was_first = plc.log.total, plc.add_row, plc.first_scan
        self._rows: list[LogRow] = []  # of data logs, until the scan is known to be whole
        plc.add_row = self._rows.append
        self._memory.catch_up()
        self._variables.take()
        self._undo = [each.undo_point() for each in plc.connections]

    def _let_stand(self, task: Task) -> None:
        self._plc.add_row = self._add_row
        for row in self._rows:
            self._plc.add_row(row)
        self._untried.discard(task)

    def _take_back(self, task: Task, text: str) -> None:
        plc = self._plc
        plc.add_row, plc.fault, task.is_fresh = self._add_row, None, self._was_first
        said, _ = plc.log.since(self._logged, plc.log.total)
        plc.log.record(logging.ERROR, "fault", text)
        for each in said:
            if getattr(self._programs.owners.get(each.source), "_plc_runs_on", False):
                plc.log.record(logging.INFO, each.source, f"taken back with its scan: {each.text}")
        self._memory.put_back()
        self._variables.put_back()
        for undo in self._undo:
            undo()


class Trial(_TakingBack):
    """It lasts for `ms`, and until every task has scanned. A stop ends it.

    `go_back` and `ended` are also told whether any scan of the new programs was whole.
    """

    def __init__(
        self,
        plc: Plc,
        new: Generation,
        ms: float,
        go_back: Callable[[bool], None],
        ended: Callable[[str, bool], None],
    ) -> None:
        super().__init__(plc, new)
        self._go_back, self._ended = go_back, ended
        self._length, self._began, self._has_scanned = int(ms * MS), -1, False
        plc.observers = [*plc.observers, self]
        plc.hooks.stopping = [self.end, *plc.hooks.stopping]

    @property
    def has_time_left(self) -> bool:
        return self._began < 0 or self._plc.clock.now() - self._began < self._length

    @property
    def is_over(self) -> bool:
        return not (self._untried or self.has_time_left)

    def before(self, task: Task) -> None:
        if self._began < 0:
            self._began = self._plc.clock.now()
        super().before(task)

    def after(self, task: Task, error: BaseException | None) -> bool:
        plc = self._plc
        if error is None:
            self._let_stand(task)
            self._has_scanned = True
            if self.is_over:
                self.end()
            return False
        text = faults.describe(error)
        at_the_fault = Checkpoint(self._programs.owners)
        at_the_fault.take()
        self._take_back(task, f"on trial: {text}")
        self._go_back(self._has_scanned)
        at_the_fault.put_variables_back()  # a test that still holds these programs can see why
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


class Fallback(_TakingBack):
    """The old programs' first scan after an undo. They may not cope with the new ones' state.

    Make it before they are given that. Our own blocks keep it in any case, since they have gone on
    with their timers and their lines.
    """

    def __init__(self, plc: Plc, old: Generation) -> None:
        super().__init__(plc, old)
        own = {path: each for path, each in old.owners.items() if not isinstance(each, StockBlock)}
        self._at_the_change = Checkpoint(own)
        self._at_the_change.take()

    def begin(self, when_all_have_scanned: Callable[[], None]) -> None:
        plc, self._when_all_have_scanned = self._plc, when_all_have_scanned
        self._untried = {task for task in plc.tasks if task.programs}
        plc.observers = [*plc.observers, self]
        plc.hooks.stopping = [self._end, *plc.hooks.stopping]
        plc.hooks.changing.append(self._end)

    def after(self, task: Task, error: BaseException | None) -> bool:
        if error is None:
            self._let_stand(task)
            if not self._untried:
                self._when_all_have_scanned()
        else:
            self._take_back(task, f"after an undone change: {faults.describe(error)}")
            self._at_the_change.put_back()
            text = "the old programs go on with the variables that they had at the change"
            self._plc.log.record(logging.WARNING, "reload", text)
        if error is not None or not self._untried:
            self._end()
        return error is not None

    def _end(self, *_: object) -> None:
        self._plc.observers = [each for each in self._plc.observers if each is not self]
        self._plc.hooks.remove(self._end)


def pending_trial(plc: Plc, is_dry: bool) -> Trial | None:
    """One that the next change may end. Else that is refused: it would have nothing to go back to.

    In a stopped PLC, a change can be put right before it has run. A dry run must end nothing.
    """
    trial = next((each for each in plc.observers if isinstance(each, Trial)), None)
    if trial and (is_dry or (trial.has_time_left and plc.state is State.RUNNING)):
        raise OnTrial("the last change is still on trial; try again when that has ended")
    return trial
