"""A transmit block's hold on a port, with the FIFO that it may run there."""

from abc import ABC, abstractmethod
from typing import Any

from softplc._ports.port import Port
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.line import Mode
from softplc._protocols.text import Fifo
from softplc._runtime.connection import Connection
from softplc._runtime.stock import StockBlock
from softplc.blocks._lease import Lease

_KEPT_SCANS = 2


class PortUser(Connection, ABC):
    def __init__(self, block: StockBlock) -> None:
        super().__init__(block)
        self.port: Port | None = None
        self.fifo: Fifo | None = None
        self.filling: Dialogue[Any] | None = None
        self.lease = Lease(block)
        self._filling_mode: Mode | None = None
        self.on("stopping", self.reset)

    @property
    def _block(self) -> StockBlock:
        return self.blocks[0]

    def stand_by(self) -> None:
        super().stand_by()
        self.reset()

    @property
    def name(self) -> str:
        return self._block._name

    @abstractmethod
    def reset(self) -> None:
        """Drop everything, as if the block had been called with its Start pins off."""

    @abstractmethod
    def is_sending(self) -> bool: ...

    def uses_the_bus(self) -> bool:
        return False

    def evict(self) -> None:
        self.reset()

    def is_abandoned(self) -> bool:
        return self.lease.has_run_out() and not self.is_sending()

    def take(self, port: Port) -> bool:
        if port is not self.port:
            self.let_go()
            if not port.claim(self):
                return False
            self.port = port
        return True

    def let_go(self) -> None:
        if self.port:
            self.close_fifo()
            self.port.release()
            self.port = None

    def open_fifo(self, mode: Mode, regulate: bool) -> Fifo:
        """A FIFO that is open already keeps its contents."""
        assert self.port is not None
        link = self.port.link
        if self.fifo is None:
            self.fifo = Fifo(link, regulate)
            link.read()
            kept, gap = link.inbox.take_kept()
            if self.port.keeps_input():
                link.inbox.waiting += kept
                self.fifo.gap = gap
        fifo = self.fifo
        # A failure is kept for the block to see, since characters may be missing after it.
        if self.filling is None or (mode != self._filling_mode and not self.filling.failure):
            if self.filling:
                if mode.flow is not link.mode.flow:
                    fifo.release_sender()
                self.filling.cancel()
            self.filling, self._filling_mode = link.start(lambda: fifo.fill(mode)), mode
        return fifo

    def close_fifo(self) -> None:
        if self.fifo and self.filling:
            self.fifo.release_sender()
            self.filling.cancel()
        self.fifo = self.filling = None

    def keep_reply(self) -> None:
        """A text has gone out. A partner that answers before the input starts loses nothing."""
        if self.port:
            task = self._block._task
            last = task.scans + _KEPT_SCANS if self.fifo is None else -1
            self.port.keeps_input = lambda: task.scans <= last
