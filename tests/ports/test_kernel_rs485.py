"""The kernel's RS-485 mode, against a model of two drivers' polarities."""

import array
import termios

import pytest

from softplc._ports import uart

ENABLED, ON_SEND = 1, 2


class Driver:
    """With `clears_rts_to_send`, as the UARTs of a Raspberry Pi."""

    def __init__(self, monkeypatch, clears_rts_to_send):
        self.flags, self._is_opposite = 0, clears_rts_to_send
        monkeypatch.setattr(uart.fcntl, "ioctl", self.ioctl)

    @property
    def idle_rts(self):
        return bool(self.flags & ENABLED) and bool(self.flags & ON_SEND) == self._is_opposite

    def ioctl(self, fd, request, argument):
        if request == 0x542F:
            self.flags = argument[0]
        elif request == 0x542E:
            argument[:1] = array.array("I", [self.flags])
        else:
            assert request == termios.TIOCMGET
            argument[0] = termios.TIOCM_RTS if self.idle_rts else 0


@pytest.mark.parametrize("clears_rts_to_send", [False, True])
@pytest.mark.parametrize("is_inverted", [False, True])
def test_rts_stays_at_its_idle_level_when_the_port_closes(
    monkeypatch, clears_rts_to_send, is_inverted
):
    driver, mode = Driver(monkeypatch, clears_rts_to_send), uart.KernelRs485(is_inverted)
    assert mode.set(0, True)
    idle = driver.idle_rts
    assert idle is (clears_rts_to_send != is_inverted)
    mode.leave_idle(0)
    assert (driver.idle_rts, mode.is_on(0)) == (idle, idle)
