"""The PLC's side of `keyer_process`."""

import socket
import subprocess
import sys
from collections.abc import Callable

from softplc._clock import MS
from softplc._ports import keyer_process as protocol
from softplc._ports import uart
from softplc._ports.pyserial_link import PyserialLink
from softplc._ports.real_clock import Watchlist
from softplc._ports.stream import Stream

_START_SECONDS = 20
_WAKE_UP, _WAKE_UP_UNPRIVILEGED, _USB_ROUND_TRIPS = MS // 2, 10 * MS, 3 * MS


class Keyer:
    """Making it and `end` block, so they are for the port's thread. The rest is for the scan's."""

    def __init__(self, link: PyserialLink, tty: int) -> None:
        self.unsent = 0
        self._link = link
        self._stream: Stream | None = None
        self._reports = bytearray()
        self._is_usb = uart.is_usb(tty)
        self._socket, theirs = socket.socketpair()
        with theirs:
            fds, kind = (tty, theirs.fileno()), "usb" if self._is_usb else "uart"
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", protocol.__file__, *map(str, fds), kind],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=fds,
                start_new_session=True,  # Ctrl-C must leave it running, for the safe stop
            )
        try:
            self._socket.settimeout(_START_SECONDS)
            if not (ready := self._socket.recv(protocol.REPORT.size)):
                raise OSError("it ended at once")
        except OSError:
            self.end()
            raise
        _, self._priority, self._switch_time = protocol.REPORT.unpack(ready)

    def end(self) -> None:
        self._socket.close()
        try:
            self._process.wait(2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def why_late(self, window: int) -> str:
        """Why RTS may not fall within so long of the last bit, if there is a reason."""
        if self._is_usb and window < _WAKE_UP + max(self._switch_time, _USB_ROUND_TRIPS):
            return "USB takes longer. Use an adapter that switches itself, or a lower rate"
        if not self._priority and window < _WAKE_UP_UNPRIVILEGED:
            return "on a busy machine that needs real-time priority (LimitRTPRIO or CAP_SYS_NICE)"
        return ""

    def attach(self, watchlist: Watchlist, on_end: Callable[[str], None]) -> None:
        self._stream = Stream(watchlist, self._socket.fileno(), self._on_reports, on_end)

    def detach(self) -> None:
        if self._stream:
            self._stream.detach()

    def send(self, data: bytes) -> None:
        self.unsent += len(data)
        self._order(protocol.SEND, self._link.character_time, data)

    def hold(self, on: bool, tail: int) -> None:
        """Keep RTS on, or let it fall `tail` after the output."""
        self._order(protocol.HOLD if on else protocol.LET_GO, tail)

    def discard(self) -> None:
        self._order(protocol.DISCARD)

    def check(self) -> None:
        """Have RTS put off, if it should be."""
        self._order(protocol.CHECK)

    def _order(self, kind: int, number: int = 0, data: bytes = b"") -> None:
        if self._stream:
            self._stream.write(protocol.ORDER.pack(bytes((kind,)), number, len(data)) + data)

    def _on_reports(self, data: bytes) -> None:
        link, reports = self._link, self._reports
        reports += data
        while len(reports) >= protocol.REPORT.size:
            (kind,), count, lag = protocol.REPORT.unpack_from(reports)
            del reports[: protocol.REPORT.size]
            if kind == protocol.CORRECTED:
                link.note_correction("RTS")
                continue
            self.unsent -= count
            if lag > link.silence:
                link.counters["late_rts"] += 1
                link.log.warning(link.name, "RTS fell so late that it may have cut into a reply")
            if not self.unsent and link.output.sending:
                link.output.check()
