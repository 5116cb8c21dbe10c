"""A kernel timer that ends the process, whatever its threads are doing and whoever has the GIL."""

import ctypes
import time

_SIGEV_THREAD = 2


class _Event(ctypes.Structure):
    """A ``struct sigevent``."""

    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_char * 64),
    )


class Fuse:
    """With `in_cpu_time`, only the time for which the process computes counts."""

    def __init__(self, status: int, in_cpu_time: bool = False) -> None:
        libc = ctypes.CDLL(None)
        self._library = libc if hasattr(libc, "timer_create") else ctypes.CDLL("librt.so.1")
        self._timer = ctypes.c_void_p()
        event = _Event(status, 0, _SIGEV_THREAD, ctypes.cast(libc._exit, ctypes.c_void_p))
        clock = time.CLOCK_PROCESS_CPUTIME_ID if in_cpu_time else time.CLOCK_MONOTONIC
        self._exists = not self._library.timer_create(
            clock, ctypes.byref(event), ctypes.byref(self._timer)
        )

    def set(self, seconds: int) -> None:
        """0 makes it safe."""
        if not self._exists:
            return
        # A 32-bit library may have two sizes of time. Only this name tells which a call takes.
        if wide := getattr(self._library, "__timer_settime64", None):
            wide(self._timer, 0, (ctypes.c_int64 * 4)(0, 0, seconds, 0), None)
        else:
            times = (ctypes.c_long * 4)(0, 0, seconds, 0)
            self._library.timer_settime(self._timer, 0, times, None)
