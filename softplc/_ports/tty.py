"""Serial devices and ptys.

Opening, configuring and closing can block, so the methods named ``_do_`` run on the port's thread,
and report to the scan thread with `_tell`. A setting is read back, since a driver may take another
in silence. RTS for RS-485 is switched by the kernel if the driver can, and otherwise by a `Keyer`.
"""

import array
import contextlib
import errno
import fcntl
import os
import termios
from typing import TYPE_CHECKING

import serial

from softplc._clock import MS
from softplc._ports import uart
from softplc._ports.pyserial_link import DEVICE_ERRORS, PyserialLink, line_settings
from softplc._protocols.line import Line, Mode

if TYPE_CHECKING:
    from softplc._ports.keyer import Keyer

_RATE_TOLERANCE = 0.025  # half of what two UARTs can differ by
_USB_ADVICE = "input comes up to {} ms late, since its latency timer could not be lowered"


class TtyLink(PyserialLink):
    """pyserial opens and configures. Its own reads and writes can spin or block, so we do those.

    A UART is looked at ten times a second, and put right if another program has changed it.
    """

    _fd = -1
    _settings: "array.array[int] | None" = None
    _is_keyed_by_kernel = False
    _keyer: "Keyer | None" = None  # as the scan thread has it
    _running_keyer: "Keyer | None" = None  # as the port's thread has it

    def uart_errors(self) -> int:
        with contextlib.suppress(OSError):
            if self._stream and self.paced:
                return uart.errors(self._fd)
        return 0

    @property
    def _drives_rts(self) -> bool:
        return not (self._is_keyed_by_kernel or (self._keyer and self.mode.rs485))

    def _attach(self, device: serial.Serial) -> None:
        self._fd = device.fileno()
        super()._attach(device)

    def _attach_keyer(self, keyer: "Keyer") -> None:
        if keyer is self._running_keyer:
            self._keyer = keyer
            keyer.attach(self.clock.ports, lambda _: self._lose("its keying process has ended"))
            self._hold_changed()

    def _check_keyer(self) -> None:
        if self._keyer and self.mode.rs485:
            self._keyer.check()

    def _let_go(self) -> None:
        if self._keyer:
            self._keyer.detach()
        self._keyer = None
        super()._let_go()

    def _send(self, data: bytes) -> None:
        if self._keyer and self.mode.rs485:
            self._keyer.send(data)
        else:
            super()._send(data)

    def _hold_changed(self) -> None:
        if self._keyer:
            self._keyer.hold(self.mode.rs485 and self.signals.is_held, self.signals.tail)

    def _configure(self) -> None:
        self._hold_changed()
        super()._configure()
        self._drive_signals()

    def _unsent(self) -> int:
        if self._keyer and self.mode.rs485:
            return super()._unsent() + self._keyer.unsent
        with contextlib.suppress(OSError):
            if self._stream and self.paced:
                return super()._unsent() + uart.queued(self._fd)
        return super()._unsent()

    def _discard_output(self) -> None:
        super()._discard_output()
        if self._keyer and self.mode.rs485:
            self._keyer.discard()
        elif self.paced:  # on a pty, what is "queued" has already reached the other end
            self._submit(serial.Serial.reset_output_buffer)

    def _do_open(self, mode: Mode) -> serial.Serial:
        self.paced = not uart.is_pty(self.target)
        if uart.is_locked(self.target):
            raise OSError(errno.EBUSY, "locked")
        device = serial.Serial(baudrate=9600, timeout=0, exclusive=True)
        device.port, device.rts = self.target, False  # or opening would key a transmitter
        device.open()
        self._kernel_rs485, self._settings = uart.KernelRs485(self.options.invert_rts), None
        try:
            uart.modem_lines(device.fileno())
            self.has_handshake = True
        except OSError:
            self.has_handshake = False
        self._idle_poll_seconds = 0.1 if self.paced else None
        if self.paced:
            with contextlib.suppress(OSError):
                fcntl.ioctl(device.fileno(), termios.TIOCEXCL)  # which keeps out all but root
            self._do_lower_latency(device)
        return device

    def _do_lower_latency(self, device: serial.Serial) -> None:
        if (uart.latency_timer(device.fileno()) or 0) > 1:
            with contextlib.suppress(*DEVICE_ERRORS):
                device.set_low_latency_mode(True)
        if (latency := uart.latency_timer(device.fileno()) or 0) > 1:
            self._tell(self.log.warning, self.name, _USB_ADVICE.format(latency))

    def _do_configure(self, device: serial.Serial, mode: Mode) -> None:
        if not self.paced:  # a pty has a rate, but refuses 7 bits and parity
            device.baudrate = mode.line.baud
            return
        fd, self._settings = device.fileno(), None
        # pyserial applies all its settings with each, so one that is refused fails the others too.
        for name, value in line_settings(mode.line).items():
            with contextlib.suppress(*DEVICE_ERRORS):
                if getattr(device, name) != value:
                    setattr(device, name, value)
        if mode.line.parity != "N":
            uart.check_parity(fd)
        self._is_keyed_by_kernel = self._kernel_rs485.set(fd, mode.rs485)
        self._settings = uart.settings(fd)
        real = uart.line_of(fd)
        if not self.has_handshake:  # no UART, but a USB gadget or the like, which has no rate
            real = real._replace(baud=mode.line.baud)
        if not _is_near(real, mode.line):
            advice = _advice_on_parity(self.target) if real.parity != mode.line.parity else ""
            raise ValueError(f"its driver made that {real}{advice}")
        if mode.rs485 and self.options.invert_rts and not self._is_keyed_by_kernel:
            raise ValueError("invert_rts needs the kernel's RS-485 mode, which its driver lacks")
        if mode.rs485 and self.has_handshake and not self._is_keyed_by_kernel:
            self._do_key_rs485(fd, mode.line)

    def _do_key_rs485(self, fd: int, line: Line) -> None:
        from softplc._ports.keyer import Keyer

        try:
            if self._running_keyer is None:
                self._running_keyer = Keyer(self, fd)
                self._tell(self._attach_keyer, self._running_keyer)
            reason = self._running_keyer.why_late(line.silence)
        except OSError as error:
            reason = f"the keying process did not start ({error}), so a scan can delay it"
        if reason:
            text = f"at {line.baud} baud, RTS must fall within {line.silence / MS:.2g} ms; {reason}"
            self._tell(self.log.warning, self.name, text)

    def _do_read_lines(self, device: serial.Serial) -> dict[str, bool]:
        lines = uart.modem_lines(device.fileno())
        if self._running_keyer and self.mode.rs485:
            if lines["RTS"] and not self.signals.rts:  # only the keyer knows if that is right
                self._tell(self._check_keyer)
        elif lines["RTS"] != device.rts and not self._is_keyed_by_kernel:
            device.rts = device.rts
            return self._do_confirm(device, "RTS", lines)
        if lines["DTR"] != device.dtr:
            device.dtr = device.dtr
            return self._do_confirm(device, "DTR", lines)
        return lines

    def _do_confirm(
        self, device: serial.Serial, name: str, before: dict[str, bool]
    ) -> dict[str, bool]:
        """Some UARTs have no such line, and always report the same for it."""
        lines = uart.modem_lines(device.fileno())
        if lines[name] != before[name]:
            self._tell(self.note_correction, name)
        return lines

    def _do_sense(self, device: serial.Serial) -> None:
        if self._settings and uart.settings(device.fileno()) != self._settings:
            uart.restore_settings(device.fileno(), self._settings)
            self._tell(self.note_correction, "a line setting")
        super()._do_sense(device)

    def _do_close(self, device: serial.Serial) -> None:
        keyer, self._running_keyer = self._running_keyer, None
        if keyer:
            keyer.end()
        with contextlib.suppress(*DEVICE_ERRORS):
            if self.paced:
                device.reset_output_buffer()  # or close() waits up to 30 s for it
                fcntl.ioctl(device.fileno(), termios.TIOCNXCL)
                self._kernel_rs485.leave_idle(device.fileno())
                if not self._kernel_rs485.is_on(device.fileno()):
                    device.rts = False
        device.close()

    def _advice(self, error: BaseException) -> str:
        code = getattr(error, "errno", None)
        if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
            return (
                "there is no such device. Check that the adapter is plugged in; "
                "`softplc ports` lists the names under /dev/serial/by-id, which do not change"
            )
        if code in (errno.EACCES, errno.EPERM):
            return (
                "permission denied. Add this user to the device's group "
                "(usually `sudo usermod -aG dialout $USER`), then log in again"
            )
        if code in (errno.EBUSY, errno.EWOULDBLOCK):
            return "another program is using it. Stop that one (`fuser -v DEVICE` names it)"
        if "Inappropriate ioctl" in str(error) or code == errno.EISDIR:
            return "it is not a serial device. `softplc ports` lists those that are"
        return str(error)


def _advice_on_parity(target: str) -> str:
    if os.path.realpath(target) != "/dev/ttyS0":
        return ""
    return "; on a Raspberry Pi that is the mini-UART, which has no parity, so use the PL011"


def _is_near(real: Line, wanted: Line) -> bool:
    return real[1:] == wanted[1:] and abs(real.baud / wanted.baud - 1) <= _RATE_TOLERANCE
