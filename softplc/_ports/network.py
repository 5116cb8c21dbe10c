"""Serial device servers, and Modbus TCP devices."""

import socket

import serial
from serial.urlhandler import protocol_socket

from softplc._clock import MS
from softplc._ports.pyserial_link import PyserialLink
from softplc._protocols.line import Mode


def keep_alive(connection: socket.socket) -> None:
    """Send small frames at once, and notice within 15 s a peer that has lost power."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_NODELAY, 1),
        (socket.TCP_KEEPIDLE, 5),
        (socket.TCP_KEEPINTVL, 5),
        (socket.TCP_KEEPCNT, 2),
        (socket.TCP_USER_TIMEOUT, 15_000),
    ):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)


class _Socket(protocol_socket.Serial):
    def reset_input_buffer(self) -> None:
        """pyserial would drop what a server sends as it accepts, or a part of that."""

    def close(self) -> None:
        """pyserial's would sleep for 300 ms."""
        if self.is_open:
            self.is_open = False
            self._socket.close()  # type: ignore[attr-defined]


class NetworkLink(PyserialLink):
    paced = False

    def _advice(self, error: BaseException) -> str:
        reason = error.__context__ or error
        return f"{reason}. Check the host and port, and that the server is running"


class SocketLink(NetworkLink):
    """``socket://``: raw bytes. The line settings are the device server's own business.

    Text may have been lost when a connection ends, so the port goes down. Under Modbus it goes
    down only if no new connection can be made.
    """

    is_connected = False
    _is_lazy = False  # the next connection is made when a request needs it
    _replies_before = 0

    def renew_connection(self) -> None:
        if self._stream:
            self._hang_up("dropped: it has gone silent")

    async def _connect(self) -> None:
        if not (self._stream or self.down or self._is_opening):
            self._open()
        await self.settle()
        if self._stream:
            await self.sleep(self._opened_at + int(self.options.connect_delay * MS) - self.now())
            self.is_connected = self._stream is not None
            self.deaf_until = self.now()

    def _attach(self, device: serial.Serial) -> None:
        super()._attach(device)
        self.is_connected = not self.options.connect_delay
        self.counters["connections"] += 1
        self._replies_before = self.counters["replies"]

    def _lose(self, reason: str) -> None:
        has_served = self.counters["replies"] > self._replies_before or self._has_lasted()
        if self._stream and (self._is_lazy or (self.framing != "text" and has_served)):
            self._hang_up(reason)
        else:
            super()._lose(reason)

    def _let_go(self) -> None:
        self.is_connected = False
        super()._let_go()

    def _hang_up(self, reason: str) -> None:
        self.note(f"connection {reason}")
        self._let_go()
        self.hang_ups += 1
        self.output.mark_sent()
        self.nudge()
        if not self._is_lazy:
            self._open()

    def _do_open(self, mode: Mode) -> serial.Serial:
        self.has_handshake = False
        device = _Socket("socket://" + self.target.partition("://")[2], timeout=0)
        keep_alive(device._socket)  # type: ignore[attr-defined]
        return device  # type: ignore[return-value]


class ModbusTcpLink(SocketLink):
    mbap = _is_lazy = True
