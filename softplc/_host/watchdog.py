"""The watchdog: ends a scan that hangs, in a loop or in a blocking call.

A timer signal raises `WatchdogTrip` in the scan itself, so the traceback has the user's line and
the safe stop can follow. If the program swallows that, or is stuck in C code that no signal ends,
faulthandler's thread, which needs no GIL, prints the traceback and ends the process with status 1.
"""

import faulthandler
import signal
from types import FrameType

from softplc._clock import MS, SECOND
from softplc._runtime.faults import WatchdogTrip, is_ours
from softplc._runtime.plc import Plc

GRACE = 5 * SECOND

_COURTESY = 100 * MS


class Watchdog:
    """Use it in a ``with`` block, on the main thread. It owns SIGALRM."""

    def __init__(self, plc: Plc, limit: float) -> None:
        self._plc = plc
        self._limit = int(limit * MS)
        self._renew_at = 0

    def __enter__(self) -> None:
        self._handler_before = signal.signal(signal.SIGALRM, self._check)
        self._check(0, None)

    def __exit__(self, *_: object) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, self._handler_before)
        faulthandler.cancel_dump_traceback_later()

    def _check(self, _: int, frame: FrameType | None) -> None:
        plc = self._plc
        now, since = plc.clock.now(), plc.busy_since
        left = self._limit if since is None else since + self._limit - now
        if left > 0:
            _wake_after(left)
            if now >= self._renew_at:
                self._renew_at = now + SECOND
                faulthandler.dump_traceback_later(
                    (2 * self._limit + GRACE) / SECOND, exit=True, file=2
                )
        elif frame and is_ours(frame.f_code.co_filename) and -left < _COURTESY:
            _wake_after(MS // 10)  # let a block finish its call: the safe stop may need it whole
        else:
            _wake_after(min(self._limit, _COURTESY))
            trip = WatchdogTrip(f"the scan was still running after {self._limit / MS:g} ms")
            plc.fault = plc.fault or trip
            raise trip


def _wake_after(delay: int) -> None:
    signal.setitimer(signal.ITIMER_REAL, max(delay / SECOND, 1e-5))
