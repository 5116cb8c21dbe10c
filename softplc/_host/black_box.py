"""The recorder of a PLC in real time: when it is saved, and where. A thread writes the files."""

import logging
import re
import threading
import time
from pathlib import Path
from typing import Any

from softplc._clock import SECOND, Timer
from softplc._ports.real_clock import RealClock
from softplc._project.model import RecordConfig
from softplc._recording.file import save
from softplc._recording.recorder import Recorder
from softplc._runtime.plc import Plc, State
from softplc._scheduling import leave_real_time

SOURCE = "recorder"

_ALARM = "recording"
_AFTERMATH = 2 * SECOND  # that is recorded after an alarm, before it is saved
_BETWEEN_ALARMS = 60 * SECOND
_OURS = re.compile(r"[0-9]{8}-[0-9]{6}-(fault|alarm)(-[0-9]+)?\.rec")
_PAGE = 30_000  # bytes


class BlackBox:
    def __init__(self, plc: Plc, clock: RealClock, config: RecordConfig, folder: Path) -> None:
        self._plc, self._clock, self._config, self._folder = plc, clock, config, folder
        self._recorder = Recorder(
            plc, config.length, config.memory, lambda: self._save("fault", "a fault")
        )
        self._threads: list[threading.Thread] = []
        self._turn = threading.Lock()
        self._came: list[str] = []
        self._saved_at = -_BETWEEN_ALARMS
        self._timer = Timer(clock, self._save_alarms)
        self._fetched: list[bytes] = []
        self._find_alarms()
        plc.hooks.changed.append(self._find_alarms)
        plc.hooks.stopped.append(self._save_alarms)
        plc.hooks.faulted.append(self._faulted)
        if config.alarms:
            plc.hooks.after_scan.append(self._after_scan)

    def page(self, start: int) -> dict[str, Any]:
        """For `softplc record`, which writes the file itself."""
        if not start:
            self._fetched = self._recorder.contents()
        if not self._fetched:
            raise ValueError("the recorder holds no scan")
        items, size = [], 0
        while start < len(self._fetched) and size < _PAGE:
            items.append(self._fetched[start].hex())
            start, size = start + 1, size + len(self._fetched[start])
        if is_last := start >= len(self._fetched):
            self._fetched = []
        return {"items": items, "next": None if is_last else {"start": start}}

    def close(self) -> None:
        for each in self._threads:
            each.join(15)

    def _faulted(self, _: BaseException) -> None:
        if self._plc.state is State.STOPPING:  # the recorder itself sees those of a scan
            self._save("fault", "a fault in the safe stop")

    def _find_alarms(self) -> None:
        owners = self._plc.variables.owners
        self._alarms: dict[Any, bool] = {}
        for name in self._config.alarms:
            if hasattr(alarm := owners.get(name), "unacknowledged"):
                self._alarms[alarm] = bool(getattr(alarm, "active", False))
            else:
                self._plc.log.warning(SOURCE, f"there is no alarm {name}, so it saves no recording")

    def _after_scan(self, _: object) -> None:
        for alarm, was_active in self._alarms.items():
            if alarm.active and not was_active:
                if not self._came:
                    self._timer.set(
                        max(self._clock.now() + _AFTERMATH, self._saved_at + _BETWEEN_ALARMS)
                    )
                self._came = list(dict.fromkeys([*self._came, alarm._name]))
            self._alarms[alarm] = alarm.active

    def _save_alarms(self) -> None:
        if self._came:
            self._timer.cancel()
            came, self._came, self._saved_at = self._came, [], self._clock.now()
            self._save("alarm", f"the alarm {', '.join(came)}")

    def _save(self, kind: str, reason: str) -> None:
        if contents := self._recorder.contents():
            self._threads = [each for each in self._threads if each.is_alive()]
            self._threads.append(
                threading.Thread(target=self._write, args=(contents, kind, reason), daemon=True)
            )
            self._threads[-1].start()

    def _write(self, contents: list[bytes], kind: str, reason: str) -> None:
        leave_real_time()
        plc, stem = self._plc, f"{time.strftime('%Y%m%d-%H%M%S')}-{kind}"
        with self._turn:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                files = (self._folder / f"{stem}{f'-{n}' * (n > 1)}.rec" for n in range(1, 1000))
                file = next(each for each in files if not each.exists())
                save(file, contents, reason)
                ours = [
                    each
                    for each in self._folder.iterdir()
                    if _OURS.fullmatch(each.name) and each != file
                ]
                # Those of alarms go first, so that a nuisance cannot push out a fault.
                ours.sort(key=lambda each: ("fault" in each.name, each.stat().st_mtime))
                for each in ours[: max(len(ours) + 1 - self._config.keep, 0)]:
                    each.unlink()
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", error)
                text = f"a recording cannot be saved in {self._folder}: {cause}"
                self._clock.post(lambda: plc.raise_alarm(_ALARM, text))
            else:
                self._clock.post(lambda: plc.clear_alarm(_ALARM))
                self._clock.post(
                    lambda: plc.log.record(logging.INFO, SOURCE, f"{reason} is recorded in {file}")
                )
