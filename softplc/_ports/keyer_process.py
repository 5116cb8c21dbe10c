"""The process that switches an RS-485 driver with RTS: ``keyer_process.py TTY_FD SOCKET_FD KIND``.

RTS must fall between the last stop bit and the reply, a window of about 2 ms. No thread of the PLC
can promise that, since it has to wait for the GIL. This process has a GIL of its own, runs at the
highest priority that it may, and imports as little as it can. It ends, with RTS off, when the PLC
closes the socket or dies. KIND is usb or uart.
"""

import contextlib
import fcntl
import gc
import os
import resource
import select
import struct
import sys
import termios
from time import monotonic_ns

# A kind, a number, and the length of the data that follows.
# The number of SEND is the character time, and that of LET_GO how long RTS outlasts the output.
ORDER = struct.Struct("=cqI")
SEND, HOLD, LET_GO, DISCARD, CHECK = b"SHLDC"
# A kind and two numbers.
# READY has the priority and the time that a switch takes; SENT the characters and the lag of RTS.
REPORT = struct.Struct("=cqq")
READY, SENT, CORRECTED = b"rsc"

_RTS = struct.pack("I", termios.TIOCM_RTS)
_SHORTEST_WAIT = 50_000  # ns


def _ask(fd: int, request: int) -> int:
    return int.from_bytes(fcntl.ioctl(fd, request, bytes(4)), sys.byteorder)


class _Keyer:
    def __init__(self, tty: int, socket: int, is_usb: bool) -> None:
        self._tty, self._socket, self._is_usb = tty, socket, is_usb
        self._orders, self._unwritten = bytearray(), bytearray()
        self._is_on = self._is_held = False
        self._count = 0  # characters that have yet to be reported as sent
        self._character_time = self._tail = 0
        self._ends_at = self._look_at = 0

    def run(self, priority: int) -> None:
        began = monotonic_ns()
        self.switch(False)
        self._report(READY, priority, monotonic_ns() - began)
        while True:
            is_due = self._count or (self._is_on and not self._is_held)
            wait = max(self._look_at - monotonic_ns(), 0) / 1e9 if is_due else None
            output = [self._tty] if self._unwritten else []
            if select.select([self._socket], output, [], None if output else wait)[0]:
                if not (data := os.read(self._socket, 65_536)):
                    return
                self._obey(data)
            if self._unwritten:
                self._write()
            elif monotonic_ns() >= self._look_at:
                self._finish()

    def switch(self, on: bool) -> None:
        fcntl.ioctl(self._tty, termios.TIOCMBIS if on else termios.TIOCMBIC, _RTS)
        self._is_on = on

    def _obey(self, data: bytes) -> None:
        orders = self._orders
        orders += data
        while len(orders) >= ORDER.size:
            (kind,), number, length = ORDER.unpack_from(orders)
            if len(orders) < (end := ORDER.size + length):
                return
            if kind in (SEND, HOLD) and not self._is_on:
                self.switch(True)
                self._tail = 0
            if kind == SEND:
                self._unwritten += orders[ORDER.size : end]
                self._character_time, self._count = number, self._count + length
            elif kind in (HOLD, LET_GO):
                self._is_held, self._tail = kind == HOLD, number
            elif kind == DISCARD:
                self._unwritten.clear()
                termios.tcflush(self._tty, termios.TCOFLUSH)
                self._ends_at = self._look_at = monotonic_ns()
            elif not self._is_on and _ask(self._tty, termios.TIOCMGET) & termios.TIOCM_RTS:
                self.switch(False)
                self._report(CORRECTED, 0, 0)
            del orders[:end]

    def _write(self) -> None:
        with contextlib.suppress(BlockingIOError):
            count = os.write(self._tty, self._unwritten)
            del self._unwritten[:count]
            # A UART may wait a bit's time before its first start bit.
            begins_at = max(monotonic_ns() + self._character_time // 8, self._ends_at)
            self._ends_at = self._look_at = begins_at + count * self._character_time

    def _finish(self) -> None:
        if self._count and (left := self._time_left()):
            self._ends_at = self._look_at = monotonic_ns() + left
            return
        lag = 0
        if self._is_on and not self._is_held:
            self._look_at = self._ends_at + self._tail
            if monotonic_ns() >= self._look_at:
                self.switch(False)
                lag = monotonic_ns() - self._look_at
        if self._count:
            self._report(SENT, self._count, lag)
            self._count = 0

    def _time_left(self) -> int:
        """The wire time has passed, but the driver may have started late."""
        if queued := _ask(self._tty, termios.TIOCOUTQ):
            return max(queued * self._character_time, _SHORTEST_WAIT)
        if self._is_usb:  # its status register is only as fresh as its last packet
            termios.tcdrain(self._tty)
            return 0
        with contextlib.suppress(OSError):
            if not _ask(self._tty, termios.TIOCSERGETLSR) & termios.TIOCSER_TEMT:
                return max(self._character_time // 4, _SHORTEST_WAIT)
        return 0

    def _report(self, kind: int, first: int, second: int) -> None:
        os.write(self._socket, REPORT.pack(bytes((kind,)), first, second))


def _raise_priority() -> int:
    """The real-time priority that it got, or 0."""
    for priority in 99, resource.getrlimit(resource.RLIMIT_RTPRIO)[0]:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
            return priority
    return 0


if __name__ == "__main__":
    gc.disable()
    keyer = _Keyer(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "usb")
    with contextlib.suppress(OSError, termios.error):  # the PLC sees the socket close
        try:
            keyer.run(_raise_priority())
        finally:
            keyer.switch(False)
