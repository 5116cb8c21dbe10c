"""Telling systemd that we are ready, alive and stopping."""

import contextlib
import os
import socket

from softplc._clock import SECOND, US, Timer
from softplc._runtime.plc import Plc


class Notifier:
    """Signs of life come from the scan thread, between scans, so a hung one gives none.

    A restart after a fault is a new process, which gives none until it is set up. systemd's
    watchdog is then given `longest_start`, in ns, and the new process sets it back.
    """

    def __init__(
        self, plc: Plc, address: str, longest_start: int | None, is_a_restart: bool
    ) -> None:
        self._plc, self._longest_start = plc, longest_start
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._timer = Timer(plc.clock, self._show_life)
        self._overtime = Timer(plc.clock, self._ask_for_time)
        period = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._every = int(period) * US // 3 if period.isdigit() and is_ours else 0
        if self._every:
            self._timer.set(0)
        if self._every and is_a_restart:
            self._send(f"WATCHDOG_USEC={period}")
        plc.hooks.after_scan.append(self._after_scan)
        plc.hooks.stopping.append(lambda: self._overtime.set(plc.clock.now() + 5 * SECOND))
        plc.hooks.stopped.append(self._stopped)

    def close(self, is_restarting: bool) -> None:
        if is_restarting and self._every and self._longest_start:
            self._send(f"WATCHDOG_USEC={self._longest_start // US}")
        self._send("WATCHDOG=1\nSTATUS=restarting" if is_restarting else "STOPPING=1")
        self._timer.cancel()
        self._socket.close()

    def _after_scan(self, _: object) -> None:
        if self._plc.first_scan:
            self._send("READY=1\nSTATUS=running")

    def _ask_for_time(self) -> None:
        """A safe stop lasts until every station has been tried, which the unit cannot foresee."""
        self._send("EXTEND_TIMEOUT_USEC=20000000")
        self._overtime.set(self._plc.clock.now() + 5 * SECOND)

    def _stopped(self) -> None:
        self._overtime.cancel()
        if self._plc.fault and self._plc.is_up:  # the very first scan may have been the last
            self._send("READY=1")
        self._send(f"STATUS={self._plc.state.value} {self._plc.fault_text}".rstrip())

    def _show_life(self) -> None:
        self._send("WATCHDOG=1")
        self._timer.set(self._plc.clock.now() + self._every)

    def _send(self, message: str) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(message.encode(errors="replace"), self._address)
