"""XON/XOFF. Who has stopped whom belongs to the line, and outlives any block and any replug."""

from softplc._clock import MS
from softplc._protocols.line import Flow, Line, Mode, Traffic

XON, XOFF = b"\x11", b"\x13"
CONTROLS = XON + XOFF

_BURST_GAP = 50 * MS  # longer than any split that a USB adapter makes


class XonXoff:
    def __init__(self) -> None:
        self.line: Line | None = None  # at which it was last used
        self.stopped_at: int | None = None  # when the other end sent XOFF, while that stands
        self.owes_xon = False
        self.xon_is_out = False  # written, but it may yet be discarded
        self._before_burst: int | None = None
        self._is_lone = True

    @property
    def is_unsettled(self) -> bool:
        """An XON is still to cross the line, which it can only do at the settings in `line`."""
        return self.stopped_at is not None or self.owes_xon

    def adopt(self, mode: Mode) -> None:
        if mode.flow is Flow.XON_XOFF:
            self.line = mode.line

    def hear(self, data: bytes, mode: Mode, now: int, heard_before: int) -> None:
        """While the port is otherwise in use, 11h and 13h may be data, or part of a frame.

        They then count only in a burst that holds nothing else.
        """
        if mode.line != self.line:
            return
        if now - heard_before > _BURST_GAP:
            self._before_burst, self._is_lone = self.stopped_at, True
        if mode.flow is Flow.XON_XOFF:
            self._follow(data, now)
            self._before_burst, self._is_lone = self.stopped_at, True
        elif self._is_lone and not data.strip(CONTROLS):
            self._follow(data, now)
        else:
            is_released = mode.traffic is Traffic.TEXT and data.rfind(XON) > data.rfind(XOFF)
            self._before_burst = None if is_released else self._before_burst
            self.stopped_at, self._is_lone = self._before_burst, False

    def output_lost(self) -> None:
        self.owes_xon |= self.xon_is_out
        self.xon_is_out = False

    def _follow(self, data: bytes, now: int) -> None:
        xon, xoff = data.rfind(XON), data.rfind(XOFF)
        if xon > xoff:
            self.stopped_at = None
        elif xoff > xon and self.stopped_at is None:
            self.stopped_at = now
