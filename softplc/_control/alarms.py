"""The programs' alarms, for people."""

import logging
from typing import Any

from softplc._control.showing import show
from softplc._language.variables import Variable
from softplc._runtime.plc import Plc
from softplc._spelling import suggest
from softplc.blocks._process.alarm import Alarm
from softplc.blocks._process.base import number

_LATEST_DATE = 1e11  # seconds


class Alarms:
    def __init__(self, plc: Plc) -> None:
        self._plc = plc
        self.blocks = [each for each in plc.made if isinstance(each, Alarm)]

    def describe(self, alarm: Alarm) -> dict[str, Any]:
        alarm._show()  # a shelving may have ended while it was not called
        return {
            "name": alarm._name,
            "text": str(show(alarm.text or alarm._name)),
            "priority": int(alarm.priority) if alarm.priority in (1, 2, 3, 4) else 1,
            "state": alarm.state.name.lower(),
            "active": alarm.active,
            "unacknowledged": alarm.unacknowledged,
            "first_out": bool(alarm.first_out),
            "since": alarm.since if 0 < number(alarm.since) < _LATEST_DATE else 0,
            "shelved_for": alarm._shelving_left(),
        }

    def acknowledge(self, name: str | None, by: str) -> list[str]:
        """With no name, all that are waiting for it. Returns their names."""
        waiting = (
            [self._find(name)] if name else [each for each in self.blocks if each.unacknowledged]
        )
        done = [each for each in waiting if each._acknowledge(by)]
        for each in done:
            self._note_change(each)
        past = [] if name else sorted(self._plc.past_alarms & self._plc.alarms.keys())
        for key in past:
            self._plc.log.record(logging.INFO, "alarm", f"{key}: acknowledged by {by}")
            self._plc.clear_alarm(key)
        return [*(each._name for each in done), *past]

    def shelve(self, name: str, ms: float, by: str) -> float:
        alarm = self._find(name)
        if not number(ms) >= 0:
            raise ValueError(f"an alarm is shelved for 0 ms or more, not {ms!r:.40}")
        if ms and not number(alarm.longest_shelving) > 0:
            raise ValueError(f"{name} may not be shelved")
        return alarm._shelve(ms, by)

    def _note_change(self, alarm: Alarm) -> None:
        """So that it is retained, even while the PLC is stopped."""
        for name in alarm.retained:
            for hook in self._plc.hooks.written:
                hook(Variable(f"{alarm._name}.{name}", None, alarm, name))

    def _find(self, name: str) -> Alarm:
        for each in self.blocks:
            if each._name == name:
                return each
        names = [each._name for each in self.blocks[:200]]
        raise ValueError(f"there is no alarm {name[:200]}; {suggest(name[:200], names)}")
