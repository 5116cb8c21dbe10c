"""XON/XOFF. Who has stopped whom belongs to the line, and outlives any block and any replug."""

from softplc._clock import MS, SECOND
from softplc._protocols.line import Flow, Line, Mode

XON, XOFF = b"\x11", b"\x13"
CONTROLS = XON + XOFF
XON_IS_LOST_AFTER = 10 * SECOND

_TEXT = CONTROLS + b"\0\xff\t\n\r\x1b" + bytes(range(32, 127))  # no common function code is
_BURST_GAP = 50 * MS  # longer than any split that a USB adapter makes


class XonXoff:
    def __init__(self) -> None:
        self.line: Line | None = None  # at which it was last used
        self.stopped_at: int | None = None  # when the other end sent XOFF, while that stands
        self.owes_xon = False
        self.xon_is_out = False  # written, but it may yet be discarded
        self._before_burst: int | None = None
        self._is_text, self._has_data = True, False  # of the burst so far

    @property
    def is_unsettled(self) -> bool:
        """An XON is still to cross the line, which it can only do at the settings in `line`."""
        return self.stopped_at is not None or self.owes_xon

    def adopt(self, mode: Mode) -> None:
        if mode.hides_controls:
            self.line = mode.line

    def hear(self, data: bytes, mode: Mode, now: int, heard_before: int) -> bytes:
        """Returns the data, less the controls that its mode takes out.

        While the port is otherwise in use, 11h and 13h may be data, or part of a Modbus frame. They
        then count only in a burst that could be text.
        """
        if mode.line != self.line:
            return data
        if now - heard_before > _BURST_GAP:
            self.begin_burst()
        if mode.hides_controls:
            self._follow(data, now)
            self.begin_burst()
            return data.translate(None, CONTROLS)
        if mode.flow is Flow.XON_XOFF:
            return self._hear_among_data(data, now)
        self._is_text &= not data.translate(None, _TEXT)
        if self._is_text:
            self._follow(data, now)
        else:
            self.stopped_at = self._before_burst
        return data

    def begin_burst(self) -> None:
        self._before_burst, self._is_text, self._has_data = self.stopped_at, True, False

    def _hear_among_data(self, data: bytes, now: int) -> bytes:
        """Only an XOFF that comes before any data is one, and then the next XON."""
        rest = bytearray()
        for character in (data[at : at + 1] for at in range(len(data))):
            is_stopped = self.stopped_at is not None
            if (character == XOFF and not self._has_data) or (character in CONTROLS and is_stopped):
                self._follow(character, now)
            else:
                rest += character
                self._has_data = True
        return bytes(rest)

    def output_lost(self) -> None:
        self.owes_xon |= self.xon_is_out
        self.xon_is_out = False

    def _follow(self, data: bytes, now: int) -> None:
        xon, xoff = data.rfind(XON), data.rfind(XOFF)
        if xon > xoff:
            self.stopped_at = None
        elif xoff > xon and self.stopped_at is None:
            self.stopped_at = now
