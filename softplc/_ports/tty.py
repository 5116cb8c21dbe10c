"""Serial devices and ptys."""

import array
import contextlib
import errno
import fcntl
import os
import termios

import serial

from softplc._ports.pyserial_link import DEVICE_ERRORS, PyserialLink, line_settings
from softplc._protocols.line import Mode

_PTY_MAJORS = range(136, 144)
_TCGETS2, _TIOCGRS485, _TIOCSRS485 = 0x802C542A, 0x542E, 0x542F
_RS485_ENABLED, _RS485_RTS_ON_SEND = 1, 2


def rate_of(fd: int) -> int:
    """The output rate that a tty is set to. ``tcgetattr`` knows only the standard ones."""
    return _ioctl(fd, _TCGETS2, 11)[10]


def _ioctl(fd: int, request: int, size: int) -> "array.array[int]":
    answer = array.array("I", [0] * size)
    fcntl.ioctl(fd, request, answer)
    return answer


class TtyLink(PyserialLink):
    """pyserial opens and configures. Its own reads and writes can spin or block, so we do those."""

    _fd = -1
    _rs485_before: "array.array[int] | None" = None

    def uart_errors(self) -> int:
        with contextlib.suppress(OSError):
            if self._stream and self.paced:
                counts = _ioctl(self._fd, termios.TIOCGICOUNT, 20)
                return counts[6] + counts[8]  # framing, parity
        return 0

    def _attach(self, device: serial.Serial) -> None:
        self._fd = device.fileno()
        super()._attach(device)

    def _unsent(self) -> int:
        with contextlib.suppress(OSError):
            if self._stream and self.paced:
                return super()._unsent() + _ioctl(self._fd, termios.TIOCOUTQ, 1)[0]
        return super()._unsent()

    def _discard_output(self) -> None:
        super()._discard_output()
        if self.paced:  # on a pty, what is "queued" has already reached the other end
            self._submit(serial.Serial.reset_output_buffer)

    def _do_open(self, mode: Mode) -> serial.Serial:
        device = serial.Serial(baudrate=9600, timeout=0, exclusive=True)
        device.port, device.rts = self.target, False  # or opening would key a transmitter
        self.paced = os.major(os.stat(self.target).st_rdev) not in _PTY_MAJORS
        device.open()
        try:
            _ioctl(device.fileno(), termios.TIOCMGET, 1)
            self.has_handshake = True
        except OSError:
            self.has_handshake = False
        return device

    def _do_configure(self, device: serial.Serial, mode: Mode) -> None:
        if not self.paced:  # a pty has a rate, but refuses 7 bits and parity
            device.baudrate = mode.line.baud
            return
        device.apply_settings(line_settings(mode.line))
        attributes = termios.tcgetattr(device.fileno())
        size = termios.CS7 if mode.line.data_bits == 7 else termios.CS8
        parity = 0 if mode.line.parity == "N" else termios.PARENB
        if attributes[2] & (termios.CSIZE | termios.PARENB) != size | parity:
            raise ValueError("its driver kept another character format")
        if parity:  # pyserial turns the check off; with it, a bad character reads as 00
            attributes[0] |= termios.INPCK
            termios.tcsetattr(device.fileno(), termios.TCSANOW, attributes)
        with contextlib.suppress(OSError):  # no kernel RS-485 mode: the link keys RTS itself
            self._do_set_rs485(device.fileno(), mode.rs485)

    def _do_set_rs485(self, fd: int, wanted: bool) -> None:
        """A port that the board already runs as RS-485 keeps its own polarity and delays."""
        self.keys_itself = False
        now = _ioctl(fd, _TIOCGRS485, 8)
        if wanted and not now[0] & _RS485_ENABLED:
            flags = _RS485_ENABLED | _RS485_RTS_ON_SEND
            fcntl.ioctl(fd, _TIOCSRS485, array.array("I", [flags] + [0] * 7))
            self._rs485_before = now
        elif not wanted and self._rs485_before:
            fcntl.ioctl(fd, _TIOCSRS485, self._rs485_before)
            self._rs485_before = None
        self.keys_itself = bool(_ioctl(fd, _TIOCGRS485, 8)[0] & _RS485_ENABLED)

    def _do_close(self, device: serial.Serial) -> None:
        with contextlib.suppress(*DEVICE_ERRORS):
            if self.paced:
                device.reset_output_buffer()  # or close() waits up to 30 s for it
                device.rts = False
                self._do_set_rs485(device.fileno(), False)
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
