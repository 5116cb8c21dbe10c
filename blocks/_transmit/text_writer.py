"""TextWriter: text for a printer or a display, each piece once."""

from collections.abc import Callable, Iterable
from typing import Literal

from softplc._clock import Timer
from softplc._language.block import Input
from softplc._memory.types import line_bytes
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.flow import XON_IS_LOST_AFTER
from softplc._protocols.line import Flow, Line, Mode, parse_line
from softplc._protocols.link import Link
from softplc._runtime.connection import Connection
from softplc._runtime.plc import State
from softplc._runtime.stock import StockBlock
from softplc.blocks._status import Status
from softplc.blocks._transmit.text_queue import TextQueue

_FLOWS = {None: Flow.NONE, "xon/xoff": Flow.XON_XOFF, "rts/cts": Flow.RTS_CTS}


class TextWriter(StockBlock):
    """Make it in ``setup()``; it needs no calls. It holds its port only while it is `sending`."""

    __slots__ = ("_queue",)
    _is_fixed = True
    _plc_wiring, _plc_asked, _plc_called = __slots__, ("sending", "fault"), ("send", "cancel")

    port: int = Input(1)
    line: str | None = Input(None)  # the port's own settings, unless given
    flow: Literal["xon/xoff", "rts/cts"] | None = Input(None)

    @property
    def sending(self) -> bool:
        """Some of what it was given has yet to go out."""
        return self._queue.is_sending()

    @property
    def fault(self) -> Status:
        """Why text was lost, or 0. It stands until a later `send` is taken."""
        return self._queue.fault

    def send(self, data: str | bytes) -> bool:
        """Queue text or bytes. False if they cannot go, and `fault` then says why."""
        return self._queue.send(line_bytes(data))

    def cancel(self) -> None:
        """Drop what has yet to go out, as for a printer that never lets it."""
        self._queue.cancel()

    def setup(self) -> None:
        if self.flow not in list(_FLOWS):
            raise ValueError(f'flow is "xon/xoff", "rts/cts" or None, not {self.flow!r}')
        line = parse_line(self.line) if self.line else None
        self._queue = _Queue(self, self.port, line, _FLOWS[self.flow])

    def __bool__(self) -> bool:
        raise TypeError("a TextWriter is neither true nor false; test .sending or .fault")

    def _plc_news(self) -> object:
        return self.sending, self.fault

    def _plc_answers(self) -> list[tuple[str, tuple[()], object]]:
        return [(name, (), getattr(self, name)) for name in self._plc_asked]

    def _trouble(self) -> str:
        return self._queue.trouble


class _Queue(TextQueue):
    def __init__(self, block: StockBlock, port: int, line: Line | None, flow: Flow) -> None:
        super().__init__(block, port, line, flow)
        self._cancelled = 0  # of the texts, when this scan has ended
        self._timer = Timer(self.plc.clock, self._listen_for_xoff)
        if self.is_on:
            self._timer.set(0)
        self.on("after_scan", self._after_scan)

    @property
    def trouble(self) -> str:
        link = self.port.link if self.port else None
        if link and link.held_back and not self.failure:
            waited = link.now() - max(link.output.sent_at, self._took_at)
            return "the other end is holding its text back" * (waited > XON_IS_LOST_AFTER)
        return super().trouble

    def send(self, data: bytes) -> bool:
        if is_taken := super().send(data):
            self.failure = None
        if not self.is_sending():
            self.let_go()
        return is_taken

    def cancel(self) -> None:
        """In a scan it waits for the end, since a scan on trial may be taken back."""
        self._cancelled = len(self._unsent)
        if self.plc.busy_since is None or self.plc.state is not State.RUNNING:
            self._after_scan()

    def reset(self) -> None:
        self._cancelled = 0
        super().reset()

    def switch_on(self, retiring: Iterable[Connection]) -> None:
        super().switch_on(retiring)
        self._timer.set(0)
        if any(each.is_sending() and self.succeeds(each) for each in self._like_me(retiring)):
            self.failure = Fault(Cause.ABORTED, "an edit of its pins has cut a text off")

    def undo_point(self) -> Callable[[], None]:
        undo_sends, failure = super().undo_point(), self.failure

        def undo() -> None:
            undo_sends()
            self._cancelled, self.failure = 0, failure

        return undo

    def _after_scan(self, _: object = None) -> None:
        if self._cancelled:
            later = list(self._unsent)[self._cancelled :]
            self.reset()
            for each in later:
                self.send(each)

    def _listen_for_xoff(self) -> None:
        """A printer may be out of paper before the first text."""
        port = self.plc.ports.get(self._number)
        if port and self.is_on and self._flow is Flow.XON_XOFF:
            mode = Mode(self._line or port.link.options.line, flow=self._flow)
            if port.user or port.slaves:
                port.link.flow.adopt(mode)
            else:
                port.link.change_mode(mode)

    def _took(self, link: Link) -> None:
        self._took_at = link.now()

    async def _send_all(self, link: Link) -> None:
        await super()._send_all(link)
        self.let_go()
