"""Texts that a block has been given to send, each once, in order, between scans."""

from collections import deque
from collections.abc import Callable

from softplc._protocols.dialogue import Dialogue
from softplc._protocols.failures import Cause, Failure, Fault
from softplc._protocols.keying import UNKEYED
from softplc._protocols.line import Flow, Line, Mode
from softplc._protocols.link import Link
from softplc._protocols.text import send_text
from softplc._runtime.stock import StockBlock
from softplc.blocks._status import Status, fault_text, status_of
from softplc.blocks._transmit.port_user import PortUser

_MOST_UNSENT = 65_536


class TextQueue(PortUser):
    """With no `line`, it has the port's own settings."""

    def __init__(self, block: StockBlock, port: int, line: Line | None, flow: Flow) -> None:
        super().__init__(block)
        self.failure: Failure | None = None
        self._number, self._line, self._flow = port, line, flow
        self._unsent: deque[bytes] = deque()
        self._sender: Dialogue[None] | None = None

    @property
    def fault(self) -> Status:
        return status_of(self.failure) if self.failure else Status.OK

    @property
    def trouble(self) -> str:
        return fault_text(self.fault, self.failure) if self.failure else ""

    def send(self, data: bytes) -> bool:
        if len(data) > _MOST_UNSENT:
            raise ValueError(f"send() takes {_MOST_UNSENT} bytes at most, not {len(data)}")
        if not (link := self._link()):
            return False
        if link.down:
            self._fail(Fault(Cause.PORT_DOWN, link.down))
            return False
        if sum(map(len, self._unsent)) + len(data) > _MOST_UNSENT or len(self._unsent) > 1000:
            self._fail(Fault(Cause.STALLED, "send() is called faster than the line can carry"))
            return False
        if data:
            self._unsent.append(data)
            if self._sender is None or self._sender.done:
                self._sender = link.start(lambda: self._send_all(link))
        return True

    def reset(self) -> None:
        if self._unsent:
            self._fail(Fault(Cause.ABORTED, "the port was given up before all had been sent"))
        if self._sender:
            self._sender.cancel()
        self._unsent.clear()
        self.let_go()

    def undo_point(self) -> Callable[[], None]:
        count = len(self._unsent)

        def undo() -> None:
            while len(self._unsent) > count:
                self._unsent.pop()

        return undo

    def is_sending(self) -> bool:
        return bool(self._unsent)

    def _took(self, link: Link) -> None:
        """It has just been given the port."""

    def _link(self) -> Link | None:
        """The port's, taking the port if need be."""
        if self.port:
            return self.port.link
        if (port := self.plc.ports.get(self._number)) is None:
            self._fail(Fault(Cause.PORT_MISSING, f"port {self._number} is not configured"))
            return None
        if not self.take(port):
            self._fail(Fault(Cause.PORT_TAKEN, f"port {self._number} is held by {port.user}"))
            return None
        self.lease.renew()
        line = self._line or port.link.options.line
        self._mode = Mode(line, flow=self._flow, handshake=self._flow is Flow.RTS_CTS)
        self._took(port.link)
        return port.link

    async def _send_all(self, link: Link) -> None:
        try:
            while self._unsent:
                await send_text(link, self._mode, self._unsent[0], UNKEYED)
                self._unsent.popleft()
        except Fault as fault:
            self._unsent.clear()
            self._fail(fault)

    def _fail(self, failure: Failure) -> None:
        self.failure = failure
        self.plc.log.warning(self.name, self.trouble)
