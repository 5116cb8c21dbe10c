"""What Linux's serial drivers can be asked beyond pyserial, and what they really did.

Each question is one ioctl on an open descriptor, and raises OSError where the driver lacks it,
unless it has an answer for that case. The structures are read as arrays of 32-bit words.
"""

import array
import contextlib
import fcntl
import os
import termios
from pathlib import Path

from softplc._protocols.line import Line

_TCGETS2, _TCSETS2, _TIOCGRS485, _TIOCSRS485 = 0x802C542A, 0x402C542B, 0x542E, 0x542F
_RS485_ENABLED, _RS485_RTS_ON_SEND, _RS485_RTS_AFTER_SEND = 1, 2, 4
_CMSPAR = 0x40000000
_IFLAG, _CFLAG, _OSPEED = 0, 2, 10  # the words of a termios2
_PLAIN_UARTS = range(1, 5)  # the 8250 to the 16550A
_USB_MAJORS, _PTY_MAJORS = (166, 188), range(136, 144)
_LINES = {
    "RTS": termios.TIOCM_RTS,
    "CTS": termios.TIOCM_CTS,
    "DTR": termios.TIOCM_DTR,
    "DCD": termios.TIOCM_CD,
}


def _ask(fd: int, request: int, size: int) -> "array.array[int]":
    answer = array.array("I", [0] * size)
    fcntl.ioctl(fd, request, answer)
    return answer


def is_pty(path: str) -> bool:
    return os.major(os.stat(path).st_rdev) in _PTY_MAJORS


def is_usb(fd: int) -> bool:
    return os.major(os.fstat(fd).st_rdev) in _USB_MAJORS


def is_locked(path: str) -> bool:
    """Found without opening it, since opening raises RTS under whoever has it."""
    node = os.stat(path)
    name = f" {os.major(node.st_dev):02x}:{os.minor(node.st_dev):02x}:{node.st_ino} "
    with contextlib.suppress(OSError):
        locks = Path("/proc/locks").read_text().splitlines()
        return any("FLOCK" in each and name in each for each in locks)
    return False


def modem_lines(fd: int) -> dict[str, bool]:
    bits = _ask(fd, termios.TIOCMGET, 1)[0]
    return {name: bool(bits & mask) for name, mask in _LINES.items()}


def queued(fd: int) -> int:
    return _ask(fd, termios.TIOCOUTQ, 1)[0]


def errors(fd: int) -> int:
    """Framing and parity errors, and overruns of the UART and of the kernel's buffer."""
    frame, overrun, parity, _, buffer_overrun = _ask(fd, termios.TIOCGICOUNT, 20)[6:11]
    return frame + overrun + parity + buffer_overrun


def settings(fd: int) -> "array.array[int]":
    """The whole ``termios2``. Unlike ``tcgetattr``'s, it holds any rate."""
    return _ask(fd, _TCGETS2, 11)


def restore_settings(fd: int, saved: "array.array[int]") -> None:
    fcntl.ioctl(fd, _TCSETS2, saved)


def rate_of(fd: int) -> int:
    return settings(fd)[_OSPEED]


def line_of(fd: int) -> Line:
    """What the driver has made of the settings that it was given."""
    now = settings(fd)
    flags, baud = now[_CFLAG], now[_OSPEED]
    with contextlib.suppress(OSError):
        kind, *_, base, io_type = _ask(fd, termios.TIOCGSERIAL, 20)[:9]
        # This one reports any rate that it was given, but can only divide its clock.
        if kind in _PLAIN_UARTS and not io_type >> 16 & 0xFF and base and baud:
            baud = round(base / max(round(base / baud), 1))
    parities = "SM" if flags & _CMSPAR else "EO"
    return Line(
        baud,
        5 + (flags & termios.CSIZE) // termios.CS6,
        parities[bool(flags & termios.PARODD)] if flags & termios.PARENB else "N",
        2 if flags & termios.CSTOPB else 1,
    )


def check_parity(fd: int) -> None:
    """pyserial turns the check off. With it, a bad character reads as 00."""
    now = settings(fd)
    now[_IFLAG] |= termios.INPCK
    restore_settings(fd, now)


def latency_timer(fd: int) -> int | None:
    """How many ms an FTDI adapter holds back input. None for any other device."""
    rdev = os.fstat(fd).st_rdev
    with contextlib.suppress(OSError, ValueError):
        node = f"/sys/dev/char/{os.major(rdev)}:{os.minor(rdev)}/device/latency_timer"
        return int(Path(node).read_text())
    return None


class KernelRs485:
    """A port that the board already runs as RS-485 keeps its own polarity and delays.

    With `is_inverted`, the polarity is the opposite of the driver's usual one in any case.
    """

    def __init__(self, is_inverted: bool = False) -> None:
        self._is_inverted = is_inverted
        self._before: array.array[int] | None = None

    def set(self, fd: int, wanted: bool) -> bool:
        """True if the kernel now switches the driver."""
        with contextlib.suppress(OSError):
            now = _ask(fd, _TIOCGRS485, 8)
            is_on = now[0] & _RS485_ENABLED
            lacks_the_polarity = self._is_inverted and not now[0] & _RS485_RTS_AFTER_SEND
            if wanted and (not is_on or lacks_the_polarity):
                polarity = _RS485_RTS_AFTER_SEND if self._is_inverted else _RS485_RTS_ON_SEND
                fcntl.ioctl(
                    fd, _TIOCSRS485, array.array("I", [_RS485_ENABLED | polarity] + [0] * 7)
                )
                self._before = now
            elif not wanted and self._before:
                fcntl.ioctl(fd, _TIOCSRS485, self._before)
                self._before = None
        return self.is_on(fd)

    def is_on(self, fd: int) -> bool:
        with contextlib.suppress(OSError):
            return bool(_ask(fd, _TIOCGRS485, 8)[0] & _RS485_ENABLED)
        return False

    def leave_idle(self, fd: int) -> None:
        """Before the port is closed, which clears RTS unless the kernel switches the driver.

        Where RTS is set while idle, as on a Raspberry Pi, that would jam the bus. So the mode
        stays.
        """
        if not (self._before and modem_lines(fd)["RTS"]):
            self.set(fd, False)
