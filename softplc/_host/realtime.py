"""Real-time settings. Each one that is not permitted is a warning, and the PLC runs without it."""

import contextlib
import gc
import os
import threading
from collections.abc import Callable

from softplc._clock import US, Timer
from softplc._project.model import Realtime
from softplc._runtime.plc import Plc
from softplc._scheduling import set_scheduler

_SOURCE = "realtime"
_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_YOUNG, _OVERDUE, _ROOM = 700, 20_000, 300 * US


def apply(wanted: Realtime, plc: Plc) -> None:
    """Call it on the scan thread, once everything is set up."""
    steps: tuple[tuple[object, Callable[[], None], str], ...] = (
        (
            wanted.cpus,
            lambda: os.sched_setaffinity(0, wanted.cpus),
            "cannot use those CPUs ({}); `nproc` says how many there are",
        ),
        (
            wanted.priority,
            lambda: _prioritise(wanted.priority or 1),
            "no SCHED_FIFO ({}); it needs LimitRTPRIO or CAP_SYS_NICE",
        ),
        (wanted.lock_memory, _lock, "memory is not locked ({}); it needs LimitMEMLOCK=infinity"),
    )
    for is_wanted, action, failure in steps:
        try:
            if is_wanted:
                action()
        except OSError as error:
            plc.log.warning(_SOURCE, failure.format(error.strerror))
    if wanted.idle_gc:
        _collect_when_idle(plc)


def _prioritise(priority: int) -> None:
    """Our other threads come just below, or one could be pre-empted while it holds the GIL."""
    set_scheduler(os.SCHED_FIFO, priority)
    for thread in threading.enumerate():
        if thread.native_id and thread is not threading.current_thread():
            with contextlib.suppress(ProcessLookupError):
                set_scheduler(os.SCHED_FIFO, max(priority - 1, 1), thread)


def _lock() -> None:
    """Pages are locked as they are first used, or every thread's whole stack would be."""
    import ctypes

    if ctypes.CDLL(None, use_errno=True).mlockall(_MCL_CURRENT | _MCL_FUTURE | _MCL_ONFAULT):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _collect_when_idle(plc: Plc) -> None:
    def collect() -> None:
        young, middle, old = gc.get_count()
        room = min(task.due for task in plc.tasks) - plc.clock.now()
        if room > _ROOM or young > _OVERDUE:
            gc.collect(2 if old >= 10 else 1 if middle >= 10 else 0)

    def after_scan(_: object) -> None:
        if gc.get_count()[0] > _YOUNG:
            timer.set(0)

    timer = Timer(plc.clock, collect)
    gc.collect()
    gc.freeze()  # what exists by now is never examined again
    plc.hooks.after_scan.append(after_scan)
    plc.hooks.starting.append(gc.disable)
    plc.hooks.stopped.append(gc.enable)
