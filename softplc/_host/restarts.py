"""Starting again after a fault, as a new process: nothing of the faulted one can be trusted."""

import contextlib
import json
import os
import sys
from typing import NoReturn

LIMIT = 5  # restarts in a row

_FORGIVEN_AFTER = 600_000  # ms of running
_VARIABLE = "SOFTPLC_RESTART"


class Restarts:
    """Make it before any program is imported. `time_left` is what remains of ``--for``."""

    def __init__(self, duration: float | None) -> None:
        carried = os.environ.pop(_VARIABLE, None)
        self.count: int
        self.time_left: float | None
        self.count, self.time_left = json.loads(carried) if carried else (0, duration)
        self.is_due = False
        self._environment, self._folder = dict(os.environ), os.getcwd()

    def delay_after(self, ran_for: float) -> float | None:
        """In ms. None once the limit is reached."""
        if ran_for >= _FORGIVEN_AFTER:
            self.count = 0
        self.count += 1
        return 1000 * 2.0 ** (self.count - 1) if self.count <= LIMIT else None

    def restart(self) -> NoReturn:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os.chdir(self._folder)
        environment = self._environment | {_VARIABLE: json.dumps([self.count, self.time_left])}
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
