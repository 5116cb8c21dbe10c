"""An online change of a PLC that runs in real time. Another process checks the files first."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from softplc._change.change import SOURCE, Change
from softplc._change.restarting import needs_a_restart
from softplc._change.trial import OnTrial, pending_trial
from softplc._clock import MS, Timer
from softplc._ports.real_clock import RealClock
from softplc._project.assembly import Assembly, Wanted, config_of
from softplc._project.model import Config, ConfigError, ProgramError
from softplc._runtime import faults
from softplc._runtime.plc import State
from softplc._scheduling import leave_real_time
from softplc._state.plan import Answers

_CHECK_SECONDS = 120
_BETWEEN_STEPS = 50 * MS  # at most, if no scan comes sooner
_PAGE = 100
# The lines of `softplc check` that are no news, or that concern a start and not a reload.
_ROUTINE = "task ", "port ", "retain: ", "  ", "warning: retain: "


class Reloader:
    """`config` is what the file said at the start, before any option."""

    def __init__(self, assembly: Assembly, clock: RealClock, file: Path, config: Config) -> None:
        self._assembly, self._plc, self._clock = assembly, assembly.plc, clock
        self._file, self._config = file.absolute(), config
        self._number, self._refusal, self._warnings = 0, "", ""
        self._is_busy = False
        self._change: Change | None = None
        self._steps: Iterator[bool] | None = None
        self._timer = Timer(clock, self._step)

    def begin(self, is_dry: bool, trial: float, by: str, answers: Answers) -> int:
        if self._is_busy:
            raise ValueError("another reload is under way")
        pending_trial(self._plc, is_dry)
        self._number, self._is_busy, self._change, self._refusal = self._number + 1, True, None, ""
        files = list(self._plc.sources)
        threading.Thread(
            target=self._check, args=(files, is_dry, trial, by, answers), daemon=True
        ).start()
        return self._number

    def progress(self, number: int, start: int) -> dict[str, Any]:
        change = self._change
        if number != self._number:
            return {"state": "overtaken", "items": []}
        if self._refusal:
            state = "refused"
        else:
            state = "busy" if self._is_busy or not change else change.verdict or "trial"
        items = change.entries[start : start + _PAGE] if change and state != "busy" else []
        reason = self._refusal or (change.failure if change else "")
        about = {"warnings": self._warnings, "questions": change.questions if change else ""}
        return {"state": state, "reason": reason, "items": items} | about

    # On a thread

    def _check(self, files: list[str], *wishes: Any) -> None:
        leave_real_time()
        os.setpriority(
            os.PRIO_PROCESS, threading.get_native_id(), max(os.getpriority(os.PRIO_PROCESS, 0), 10)
        )
        try:
            checked = {file: Path(file).read_bytes() for file in files if os.path.isfile(file)}
            command = [sys.executable, "-P", "-m", "softplc", "check", str(self._file)]
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_CHECK_SECONDS,
                start_new_session=True,
            )
            findings = [line for line in done.stdout.splitlines() if not line.startswith(_ROUTINE)]
            if done.returncode:
                raise ProgramError("\n".join([*findings, done.stderr.strip()]).strip()[-8000:])
            config = config_of(self._file)
            if keys := needs_a_restart(self._config, config):
                raise ConfigError(f"a change of {', '.join(keys)} needs a restart")
            self._warnings = "\n".join(findings[:-1])[:8000]
        except subprocess.TimeoutExpired:
            self._clock.post(lambda: self._refuse(f"the check did not end in {_CHECK_SECONDS} s"))
        except (OSError, ConfigError, ProgramError) as error:
            reason = str(error)
            self._clock.post(lambda: self._refuse(reason))
        else:
            self._clock.post(lambda: self._start(config, checked, *wishes))

    # On the scan thread

    def _start(
        self,
        config: Config,
        checked: dict[str, bytes],
        is_dry: bool,
        trial: float,
        by: str,
        answers: Answers,
    ) -> None:
        def load() -> list[Wanted]:
            wanted = self._assembly.import_again(config)
            for file, data in self._plc.sources.items():
                if checked.get(file, data) != data:
                    raise ConfigError(f"{file} changed while it was being checked; reload again")
            return wanted

        self._change = Change(
            self._assembly, load, from_files=True, trial=trial, checks=False, answers=answers
        )
        self._steps = self._change.steps(is_dry, by)
        self._plc.hooks.after_scan.append(self._after_scan)
        self._timer.set(self._clock.now() + _BETWEEN_STEPS)

    def _after_scan(self, _: object) -> None:
        self._timer.set(0)

    def _step(self) -> None:
        assert self._steps
        self._timer.set(self._clock.now() + _BETWEEN_STEPS)
        if self._plc.state is State.STOPPING:
            return
        try:
            next(self._steps)
        except StopIteration:
            self._finish()
        except (ConfigError, ProgramError, OnTrial) as error:
            self._refuse(str(error))
        except BaseException as error:  # whatever the new code does
            self._refuse(faults.describe(error))

    def _refuse(self, reason: str) -> None:
        self._refusal = reason
        self._plc.log.record(logging.WARNING, SOURCE, f"refused: {reason}")
        self._finish()

    def _finish(self) -> None:
        self._is_busy, self._steps = False, None
        self._timer.cancel()
        self._plc.hooks.remove(self._after_scan)
