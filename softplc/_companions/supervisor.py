"""The PLC's side: starting a companion, and starting it again if it ends."""

import contextlib
import json
import os
import select
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from softplc._scheduling import leave_real_time

REPORTED_FAILURE = 2  # the exit status of a companion that has said why it ends

_FIRST_PAUSE, _LONGEST_PAUSE = 1, 60  # seconds
# It is frozen after so many waits in a row, of a second each. Waits, not time, since the PLC too
# may have been paused.
_SILENT_WAITS, _SILENT_WAITS_AT_START = 20, 90
_WAIT = 1.0
_FROZEN = 1000  # as an exit status

_last_heartbeat = [0.0]


def heartbeat() -> None:
    """For the companion's main loop."""
    if time.monotonic() > _last_heartbeat[0] + _WAIT:
        _last_heartbeat[0] = time.monotonic()
        with contextlib.suppress(OSError):
            os.write(1, b".")


class Supervisor:
    """All of it happens on a thread of its own, from which `report` is called."""

    def __init__(self, name: str, settings: dict[str, Any], report: Callable[[str], None]) -> None:
        self._name, self._settings, self._report = name, settings, report
        self._process: subprocess.Popen[bytes] | None = None
        self._is_ending = threading.Event()
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def end(self) -> None:
        """Ask it to finish."""
        with self._lock:
            self._is_ending.set()
            if self._process and self._process.stdin:
                self._process.stdin.close()

    def kill(self) -> None:
        if self._process:
            self._process.kill()
        self._thread.join(1)

    def _work(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            began = time.monotonic()
            try:
                status = self._run_once()
            except OSError as error:
                self._report(f"cannot be started: {error.strerror}")
            else:
                if status == _FROZEN:
                    self._report(f"its process was frozen for {_SILENT_WAITS} s, and is restarted")
                elif status != REPORTED_FAILURE and not self._is_ending.is_set():
                    self._report(f"its process ended with status {status}, and is restarted")
            if time.monotonic() - began > _LONGEST_PAUSE:
                pause = _FIRST_PAUSE
            if self._is_ending.wait(pause):
                return
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _run_once(self) -> int:
        leave_real_time()
        with self._lock:
            if self._is_ending.is_set():
                return 0
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", "softplc._companions", self._name],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the PLC, which ends it after the safe stop
            )
        assert process.stdin is not None
        assert process.stdout is not None
        with process.stdin, process.stdout, contextlib.suppress(OSError, ValueError):
            process.stdin.write(json.dumps(self._settings).encode() + b"\n")
            if _freezes(process.stdout.fileno()):
                process.kill()
                process.wait()
                return _FROZEN
        return process.wait()


def _freezes(heartbeats: int) -> bool:
    """False when it ends."""
    poller, left = select.poll(), _SILENT_WAITS_AT_START
    poller.register(heartbeats, select.POLLIN)
    while left:
        left -= 1
        if poller.poll(1000 * _WAIT):
            if not os.read(heartbeats, 4096):
                return False
            left = _SILENT_WAITS
    return True
