"""A numbered port: who holds it, and the slave role that has it the rest of the time."""

from collections.abc import Callable, Sequence
from typing import Protocol

from softplc._clock import MS, SECOND, Timer
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.failures import Fault
from softplc._protocols.line import Line, Mode, Traffic
from softplc._protocols.link import Link
from softplc._protocols.modbus.listener import listen
from softplc._protocols.modbus.master import Master
from softplc._protocols.modbus.slave import Slave
from softplc._protocols.text import Fifo


class Holder(Protocol):
    fifo: Fifo | None

    @property
    def name(self) -> str: ...

    def is_abandoned(self) -> bool:
        """True if its program has stopped calling it, and it has nothing on the line."""

    def evict(self) -> None:
        """Stop work and release the port."""


class Port:
    def __init__(self, number: int, link: Link) -> None:
        self.number = number
        self.link = link
        self.master = Master(link)
        self.holder: Holder | None = None
        self.slaves: Sequence[Slave] = ()
        # Input that followed the last text sent is kept for as long as this says so.
        self.keeps_input: Callable[[], bool] = lambda: False
        self._line = link.options.line
        self._serving: Dialogue[None] | None = None
        self._lease_timer = Timer(link.clock, self._check_lease)

    def serve(self, slaves: Sequence[Slave], line: Line | None = None) -> None:
        """Be these slaves whenever no block holds the port."""
        self.slaves, self._line = slaves, line or self._line
        if self._serving:
            self._serving.cancel()
        if self.holder is None:
            self._serving = self.link.start(self._be_slave)

    def claim(self, holder: Holder) -> bool:
        if self.holder is not holder:
            self._evict_if_abandoned()
            if self.holder:
                return False
            self.holder = holder
            self.master.drop_input()
            if self._serving:
                self._serving.cancel()
            if self.slaves:
                self._lease_timer.set(self.link.now() + SECOND // 4)
        return True

    def release(self) -> None:
        self.holder = None
        if self.slaves:
            self._lease_timer.cancel()
            self.link.read()
            self.serve(self.slaves)

    def _evict_if_abandoned(self) -> None:
        if self.holder and self.holder.is_abandoned():
            self.link.log.warning(
                self.link.name,
                f"taken from {self.holder.name}, which is no longer called; "
                "call a block in every scan, and use its Start pin to stop it",
            )
            self.holder.evict()

    def _check_lease(self) -> None:
        self._evict_if_abandoned()
        if self.holder:
            self._lease_timer.set(self.link.now() + SECOND // 4)

    async def _be_slave(self) -> None:
        link = self.link
        limit = link.now() + SECOND
        while self.slaves:
            try:
                # Other settings would garble the reply that a transmit block may be about to read.
                while link.mode.line != self._line and self.keeps_input() and link.now() < limit:
                    await link.sleep(MS)
                await link.prepare(Mode(self._line, Traffic.MODBUS))
                await listen(link, self.slaves, int(link.options.reply_delay * MS))
            except Fault as fault:
                if not link.down:
                    link.log.error(link.name, str(fault))
                try:
                    await link.wait()
                except Fault:
                    continue
