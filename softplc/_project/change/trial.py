"""The first seconds of new programs. If a scan of theirs fails, the old ones go on."""

import logging
from collections.abc import Callable

from softplc._clock import MS
from softplc._project.change.generation import Generation
from softplc._project.change.handover import FrozenState, state_of
from softplc._runtime import faults
from softplc._runtime.plc import Plc
from softplc._runtime.state.shadow import Shadow
from softplc._runtime.task import Task

ALARM = "online change"


class Trial:
    """It lasts for `ms`, and until every task has scanned. A stop ends it."""

    def __init__(
        self,
        plc: Plc,
        new: Generation,
        ms: float,
        go_back: Callable[[FrozenState], None],
        ended: Callable[[str], None],
    ) -> None:
        self._plc, self._new, self._go_back, self._ended = plc, new, go_back, ended
        self._length, self._began = int(ms * MS), -1
        self._untried = {task for task in plc.tasks if task.programs}
        self._memory = Shadow(plc.memory)
        plc.observers = [*plc.observers, self]
        plc.hooks.stopping = [self.end, *plc.hooks.stopping]

    @property
    def has_time_left(self) -> bool:
        return self._began < 0 or self._plc.clock.now() - self._began < self._length

    def before(self, task: Task) -> None:
        plc = self._plc
        self._began = plc.clock.now() if self._began < 0 else self._began
        self._memory.catch_up()
        self._state, self._was_first = state_of(self._new, plc.memory), plc.first_scan
        self._undo = [each.undo_point() for each in plc.connections]

    def after(self, task: Task, error: BaseException | None) -> bool:
        plc = self._plc
        if error is None:
            self._untried.discard(task)
            if not self._untried and not self.has_time_left:
                self.end()
            return False
        text = faults.describe(error)
        plc.fault, task.is_fresh = None, self._was_first
        plc.log.record(logging.ERROR, "fault", f"on trial: {text}")
        self._memory.put_back()
        for undo in self._undo:
            undo()
        self._go_back(self._state)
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
            self._ended(failure)
