"""The PLC's side: starting a companion, and starting it again if it ends."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

_FIRST_PAUSE, _LONGEST_PAUSE = 1, 60  # seconds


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
                if status != 2 and not self._is_ending.is_set():  # with 2, it has said why
                    self._report(f"its process ended with status {status}, and is restarted")
            if time.monotonic() - began > _LONGEST_PAUSE:
                pause = _FIRST_PAUSE
            if self._is_ending.wait(pause):
                return
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _run_once(self) -> int:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))  # or it would inherit ours
        with self._lock:
            if self._is_ending.is_set():
                return 0
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", "softplc._companions", self._name],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the PLC, which has last words for it
            )
        assert process.stdin is not None
        with process.stdin, contextlib.suppress(OSError, ValueError):
            process.stdin.write(json.dumps(self._settings).encode() + b"\n")
            process.wait()
        return process.wait()
