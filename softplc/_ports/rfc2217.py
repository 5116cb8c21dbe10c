"""``rfc2217://``: a device server whose line settings and modem lines we work."""

import contextlib
import threading
from functools import partial

import serial
import serial.rfc2217

from softplc._ports.network import NetworkLink, keep_alive
from softplc._ports.pyserial_link import DEVICE_ERRORS, line_settings
from softplc._protocols.line import Flow, Line, Mode


class _Client(serial.rfc2217.Serial):
    """pyserial's, but it opens a port that has no modem lines, or that refuses the settings."""

    has_modem_lines = True
    is_opening = True

    def set_line(self, line: Line) -> None:
        """All at once. One by one, a setting that was refused would fail the next as well."""
        for name, value in line_settings(line).items():
            setattr(self, f"_{name}", value)
        if self.is_open:
            self._reconfigure_port()

    def _reconfigure_port(self) -> None:
        try:
            super()._reconfigure_port()  # type: ignore[misc]
        except ValueError:
            if not self.is_opening:
                raise

    def _update_dtr_state(self) -> None:
        try:
            super()._update_dtr_state()  # type: ignore[misc]
        except (serial.SerialException, ValueError):
            if not self.is_opening:
                raise
            self.has_modem_lines = False  # ser2net then leaves the request unanswered

    def _update_rts_state(self) -> None:
        if self.has_modem_lines:
            super()._update_rts_state()  # type: ignore[misc]


class Rfc2217Link(NetworkLink):
    """pyserial gives this one no descriptor, so one thread writes and another reads."""

    _idle_poll_seconds = 0.1
    _queued = 0
    _epoch = 0  # output queued in an earlier epoch has been discarded

    def adopt(self, mode: Mode) -> None:
        super().adopt(mode)
        if mode.flow is Flow.RTS_CTS:
            self.log.warning(
                self.name,
                "RTS/CTS flow control over rfc2217:// can lose text, since a server may report CTS "
                "late (ser2net looks once a second); use XON/XOFF, or a deep buffer",
            )

    def _do_open(self, mode: Mode) -> serial.Serial:
        device = _Client(timeout=0.2)
        device.port, device.rts = self.target, False
        device.set_line(mode.line)
        device.open()
        device.is_opening = False
        self.has_handshake = device.has_modem_lines
        keep_alive(device._socket)  # type: ignore[attr-defined]
        # Some servers report no modem line until they are told which are wanted.
        device.rfc2217_send_subnegotiation(serial.rfc2217.SET_MODEMSTATE_MASK, b"\xff")
        return device  # type: ignore[return-value]

    def _do_configure(self, device: serial.Serial, mode: Mode) -> None:
        device.set_line(mode.line)  # type: ignore[attr-defined]
        if mode.rs485 and self.has_handshake:
            text = "RTS takes 50 ms or more over rfc2217://, which is too slow to key RS-485"
            self._tell(self.log.warning, self.name, f"{text}; let the server switch its driver")

    def _do_read_lines(self, device: serial.Serial) -> dict[str, bool]:
        """The server has acknowledged the outputs, and may have reported the inputs."""
        lines = {"RTS": device.rts, "DTR": device.dtr}
        with contextlib.suppress(serial.SerialException):
            lines |= {"CTS": device.cts, "DCD": device.cd}
        return lines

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
        self._queue(partial(self._do_write, data, self._epoch))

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
