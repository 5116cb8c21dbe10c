"""Setting the scheduler of one thread, with glibc or with musl."""

import errno
import os
import threading


def set_scheduler(policy: int, priority: int, thread: threading.Thread | None = None) -> None:
    """Of the calling thread, unless another is given. Raises OSError."""
    thread = thread or threading.current_thread()
    try:
        os.sched_setscheduler(thread.native_id or 0, policy, os.sched_param(priority))
    except OSError as error:
        if error.errno != errno.ENOSYS:
            raise
        _set_through_pthreads(policy, priority, thread)


def leave_real_time() -> None:
    """For a thread that does slow work. It has inherited the scan's priority."""
    set_scheduler(os.SCHED_OTHER, 0)


def _set_through_pthreads(policy: int, priority: int, thread: threading.Thread) -> None:
    """musl refuses the other call, since POSIX says that it is for a whole process."""
    import ctypes

    parameters = (ctypes.c_int * 16)(priority)  # musl's structure has room for more than that
    handle = ctypes.c_ulong(thread.ident or 0)
    if code := ctypes.CDLL(None).pthread_setschedparam(handle, policy, parameters):
        raise OSError(code, os.strerror(code))
