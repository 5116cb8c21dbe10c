"""Simulated Horner slaves: the OIU037 panel, and a station that reports by exception."""

import struct
from collections import deque

from softplc._devices.modbus import SlaveDevice
from softplc._memory.tables import Memory
from softplc._protocols.line import Line
from softplc._protocols.modbus.horner import ANY_CALLER, IDENTIFY, REPORT, PanelReport
from softplc._protocols.modbus.slave import Slave


class _Panel(Slave):
    functions = frozenset({15, 16})

    def __init__(self, unit: int) -> None:
        super().__init__(Memory(coils=2000, holding=250), unit)
        self.keys = self.screen = 0
        self.changes: deque[tuple[bool, int, int]] = deque()
        self._number = 0  # of the oldest change, once it has been sent

    def execute(self, pdu: bytes) -> bytes | None:
        if pdu[0] != 4:
            return super().execute(pdu)
        _, applied, _ = struct.unpack(">BHH", pdu)
        if self._number and applied == self._number:
            self.changes.popleft()
            self._number = 0
        report = PanelReport(self.keys, self.screen)
        if self.changes:
            self._number = self._number or applied % 0xFFFF + 1
            report = PanelReport(self.keys, self.screen, self._number, *self.changes[0])
        return bytes((4, REPORT.size)) + report.encode()


class OIU037(SlaveDevice):
    """A panel for `RTM705_01`. The global tables arrive in its coils and holding registers."""

    def __init__(self, unit: int = 1, *, line: str | Line | None = None, delay: float = 0) -> None:
        self._panel = _Panel(unit)
        super().__init__(self._panel, line, delay)

    @property
    def pending(self) -> int:
        """How many changes the master has yet to acknowledge."""
        return len(self._panel.changes)

    def show(self, *, keys: int = 0, screen: int = 0) -> None:
        """Hold down function keys, one bit each, on a screen."""
        if not (0 <= keys < 1 << 32 and 0 <= screen <= 0xFFFF):
            raise ValueError("there are 32 keys, and screens 0 to 65535")
        self._panel.keys, self._panel.screen = keys, screen

    def change_bit(self, offset: int, on: bool) -> None:
        """The operator changes a point of the discrete global table."""
        self._change(True, offset, bool(on))

    def change_register(self, offset: int, value: int) -> None:
        """The operator changes a point of the analog global table."""
        self._change(False, offset, value)

    def _change(self, is_discrete: bool, offset: int, value: int) -> None:
        if not (0 <= offset < 2000 and 0 <= value <= 0xFFFF):
            raise ValueError("an offset is 0 to 1999, and a value 0 to 65535")
        self._panel.changes.append((is_discrete, offset, value))


class _Caller(Slave):
    def is_addressed(self, unit: int) -> bool:
        return unit in (self.unit, ANY_CALLER)

    def execute(self, pdu: bytes) -> bytes | None:
        return pdu + bytes((self.unit,)) if pdu == bytes((IDENTIFY,)) else super().execute(pdu)


class CallingStation(SlaveDevice):
    """A slave that tells an RTM705 in answer mode who it is. Give it to `HayesModem.ring`."""

    def __init__(self, unit: int = 1) -> None:
        super().__init__(_Caller(Memory(), unit), line=None, delay=0)
