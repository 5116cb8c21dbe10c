"""Serial device servers, and Modbus TCP devices."""

import os
import socket
import threading
from functools import partial

import serial

from softplc._ports.pyserial_link import DEVICE_ERRORS, PyserialLink, line_settings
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


class _NetworkLink(PyserialLink):
    paced = False

    def _advice(self, error: BaseException) -> str:
        reason = error.__context__ or error
        return f"{reason}. Check the host and port, and that the server is running"


class SocketLink(_NetworkLink):
    """``socket://``: raw bytes. The line settings are the device server's own business."""

    def _do_open(self, mode: Mode) -> serial.Serial:
        self.has_handshake = False
        device = serial.serial_for_url("socket://" + self.target.partition("://")[2], timeout=0)
        with socket.socket(fileno=os.dup(device.fileno())) as connection:
            keep_alive(connection)
        return device


class ModbusTcpLink(SocketLink):
    mbap = True


class Rfc2217Link(_NetworkLink):
    """pyserial gives this one no descriptor, so one thread writes and another reads."""

    _queued = 0
    _epoch = 0  # output queued in an earlier epoch has been discarded

    def _do_open(self, mode: Mode) -> serial.Serial:
        device = serial.serial_for_url(self.target, timeout=0.2, do_not_open=True)
        device.apply_settings(line_settings(mode.line))
        device.rts = False
        device.open()
        keep_alive(device._socket)  # type: ignore[attr-defined]
        return device

    def _do_configure(self, device: serial.Serial, mode: Mode) -> None:
        device.apply_settings(line_settings(mode.line))

    def _do_sense(self, device: serial.Serial) -> None:
        try:
            super()._do_sense(device)
        except serial.SerialException:  # the server has not reported its modem lines yet
            self._sensed = False, False
            self._tell(self.signals_changed, False, False)

    def _do_close(self, device: serial.Serial) -> None:
        try:
            if device.rts and self._closed:
                device.rts = False
        finally:
            device.close()

    def _attach(self, device: serial.Serial) -> None:
        threading.Thread(target=self._do_read, args=(device,), daemon=True).start()

    def _send(self, data: bytes) -> None:
        self._queued += len(data)
        self._jobs.put(partial(self._do_write, data, self._epoch))
        self.busy += 1

    def _unsent(self) -> int:
        return super()._unsent() + self._queued

    def _discard_output(self) -> None:
        super()._discard_output()
        self._epoch += 1

    def _written(self, count: int) -> None:
        self._queued -= count

    def _do_write(self, data: bytes, epoch: int) -> None:
        if epoch == self._epoch:
            self._do_if_open(lambda device: device.write(data))
        self._tell(self._written, len(data))

    def _do_read(self, device: serial.Serial) -> None:
        try:
            while device is self._device:
                if data := device.read(device.in_waiting or 1):
                    self._tell(self.arrived, data)
        except (*DEVICE_ERRORS, AttributeError):  # pyserial drops its parts when it closes
            if device is self._device:
                self._tell(self._lose, "closed by the other end")
