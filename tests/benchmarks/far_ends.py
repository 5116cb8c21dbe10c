"""Processes at the far end of the benchmarks' lines: ``far_ends.py JOB ARGUMENT...``."""

import contextlib
import ctypes
import gc
import json
import os
import select
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urljoin

SENTENCE = b"$" + b"0123456789," * 7 + b"\r\n"


def _hurry(priority):
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(int(priority)))


def slaves(baud, reply, *fds):
    """On each pty, answers every 8 bytes at the pace of a wire, 16 characters at a time.

    A request that does not keep the silence after the last reply is held until that has passed.
    """
    _hurry(10)
    reply, each = bytes.fromhex(reply), 10 / int(baud)
    silence = max(3.5 * each, 0.00175)
    free_at, due = dict.fromkeys(map(int, fds), 0), []
    print("ready", flush=True)
    for _ in range(100_000_000):
        patience = max(due[0][0] - time.monotonic(), 0) if due else None
        for fd in select.select(list(free_at), [], [], patience)[0]:
            start = max(time.monotonic(), free_at[fd]) + 8 * each + silence
            assert len(os.read(fd, 100)) == 8
            for at in range(0, len(reply), 16):
                due.append((start + min(at + 16, len(reply)) * each, fd, reply[at : at + 16]))
            free_at[fd] = due[-1][0] + silence
            due.sort()
        while due and due[0][0] <= time.monotonic():
            os.write(*due.pop(0)[1:])


def talker(fd, baud, count, milliseconds):
    """Sends sentences at the pace of a wire, so many milliseconds' worth at a time."""
    data, step = SENTENCE * int(count), int(baud) * int(milliseconds) // 10_000
    began = time.monotonic()
    for at in range(0, len(data), step):
        time.sleep(max(began + at * 10 / int(baud) - time.monotonic(), 0))
        os.write(int(fd), data[at : at + step])


def sleeper(period, count, priority):
    """The bare loop. Prints its CPU seconds and each lateness, in ns."""
    if int(priority):
        _hurry(priority)
        ctypes.CDLL(None).mlockall(7)
        gc.disable()
    late, cpu, due = [0] * int(count), time.process_time(), time.monotonic_ns()
    period = int(float(period) * 1e6)
    for scan in range(len(late)):
        due += period * (1 + max(time.monotonic_ns() - due, 0) // period)
        time.sleep(max(due - time.monotonic_ns(), 0) / 1e9)
        late[scan] = time.monotonic_ns() - due
    print(json.dumps({"cpu": time.process_time() - cpu, "late": late}))


def watchers(port, count):
    """Monitor clients that ask again as soon as they are answered."""

    def watch(_):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for turn in range(1_000_000):
            for path in "live", "entries?first=400001&count=125", "program/values", "../metrics":
                with contextlib.suppress(urllib.error.HTTPError):  # the source may be locked
                    direct.open(urljoin(f"http://127.0.0.1:{port}/api/", path)).read()
            if turn == 3:
                print("ready", flush=True)

    with ThreadPoolExecutor(int(count)) as pool:
        list(pool.map(watch, range(int(count))))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
