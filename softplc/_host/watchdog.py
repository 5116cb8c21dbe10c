"""The watchdog: ends a scan that hangs, in a loop or in a blocking call.

A timer signal raises `WatchdogTrip` in the scan itself, so the traceback has the user's line and
the safe stop can follow. If the program swallows that, or is stuck in C code that no signal ends,
the process prints a traceback and ends with status 1. That last resort reads no wall clock, so a
process that was only paused goes on: a thread counts its own ticks, and for C code that keeps the
GIL from that thread there are timers on CPU time.
"""

import faulthandler
import math
import signal
import threading
from types import FrameType

from softplc._clock import MS, SECOND
from softplc._host.fuse import Fuse
from softplc._language.source import is_ours
from softplc._project.model import Config
from softplc._runtime.faults import WatchdogTrip
from softplc._runtime.plc import Plc

GRACE = 5 * SECOND

_COURTESY = 100 * MS
_OUR_OWN_START = 90 * SECOND  # on a slow board that is booting
_TICK = SECOND // 2
_SET_UP_FACTOR = 15  # an import or a setup() may take this many times the limit of a scan


def _limit_of_a_set_up(limit: float) -> int:
    return max(_SET_UP_FACTOR * int(limit * MS), GRACE)


def longest_start(config: Config) -> int | None:
    """In ns, until the first scan has ended. None if no watchdog limits that.

    Each source is imported and then set up, and both have the limit of a set-up.
    """
    if not config.watchdog:
        return None
    steps = 2 * sum(len(task.programs) for task in config.tasks)
    waiting = int((config.wait_for_devices + config.watchdog) * MS)
    return steps * _limit_of_a_set_up(config.watchdog) + waiting + _OUR_OWN_START


class Watchdog:
    """Use it in a ``with`` block, on the main thread. It owns SIGALRM and SIGVTALRM."""

    def __init__(self, plc: Plc, limit: float) -> None:
        self._plc = plc
        self._scan_limit = int(limit * MS)
        self._limit, self._what = _limit_of_a_set_up(limit), "the set-up"
        self._fuse = Fuse(1, in_cpu_time=True)
        self._is_ending = threading.Event()
        self._thread = threading.Thread(target=self._tick, name="watchdog", daemon=True)

    def __enter__(self) -> "Watchdog":
        self._handler_before = signal.signal(signal.SIGALRM, self._check)
        faulthandler.register(signal.SIGVTALRM, file=2)
        self._check(0, None)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_ending.set()
        self._thread.join()
        self._fuse.set(0)
        for timer in signal.ITIMER_REAL, signal.ITIMER_VIRTUAL:
            signal.setitimer(timer, 0)
        signal.signal(signal.SIGALRM, self._handler_before)
        faulthandler.unregister(signal.SIGVTALRM)

    def watch_scans(self) -> None:
        self._limit, self._what = self._scan_limit, "the scan"
        self._check(0, None)
        self._renew()

    def _check(self, _: int, frame: FrameType | None) -> None:
        plc = self._plc
        now, since = plc.clock.now(), plc.busy_since
        left = self._limit if since is None else since + self._limit - now
        if left > 0:
            _wake_after(left)
        elif frame and is_ours(frame.f_code.co_filename) and -left < _COURTESY:
            _wake_after(MS // 10)  # let a block finish its call: the safe stop may need it whole
        else:
            _wake_after(min(self._limit, _COURTESY))
            trip = WatchdogTrip(f"{self._what} was still running after {self._limit / MS:g} ms")
            plc.fault = plc.fault or trip
            raise trip

    def _patience(self) -> int:
        return 2 * self._limit + GRACE * 3 // 5

    def _renew(self) -> None:
        seconds = math.ceil(self._patience() / SECOND)
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        self._fuse.set(seconds + 1)

    def _tick(self) -> None:
        stuck_for, seen = 0, None
        while stuck_for < self._patience():
            self._renew()
            if self._is_ending.wait(_TICK / SECOND):
                return
            since = self._plc.busy_since
            stuck_for, seen = stuck_for + _TICK if since == seen and since else 0, since
        Fuse(1).set(1)  # in case stderr is blocked
        faulthandler.dump_traceback_later(0.001, exit=True, file=2)


def _wake_after(delay: int) -> None:
    signal.setitimer(signal.ITIMER_REAL, max(delay / SECOND, 1e-5))
