"""A numbered port, and who has it.

A holder has it outright. Without one, Modbus requests take turns on its bus. When nothing is polled
either, the slave role has it. So a block that keeps the port leaves the slave role mute, which the
log says once.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from softplc._clock import MS, SECOND, Timer
from softplc._protocols.bus.bus import Bus
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.failures import Fault
from softplc._protocols.flow import XON_IS_LOST_AFTER
from softplc._protocols.line import Line, Mode, Traffic
from softplc._protocols.link import Link
from softplc._protocols.modbus.listener import listen
from softplc._protocols.modbus.master import Master
from softplc._protocols.modbus.slave import Slave
from softplc._protocols.text import Fifo

_LEASE_CHECK_EVERY = SECOND // 4

MUTE_SLAVE_ADVICE = (
    "give the slave role a port of its own, or serve its master over TCP with [listen]"
)


class Holder(Protocol):
    fifo: Fifo | None

    @property
    def name(self) -> str: ...

    def uses_the_bus(self) -> bool:
        """What it is doing is a request on the bus, so others may take turns with it."""

    def is_abandoned(self) -> bool:
        """True if its program has stopped calling it, and it has nothing on the line."""

    def evict(self) -> None:
        """Stop work and release the port."""


class Port:
    def __init__(self, number: int, link: Link) -> None:
        self.number = number
        self.link = link
        self.master = Master(link)
        self.bus = Bus(self.master, self._lets_the_bus_run, self._review_role)
        self.reservations: dict[object, Callable[[], str]] = {}  # poll lists, with their names
        self.holder: Holder | None = None
        self.slaves: Sequence[Slave] = ()
        self.has_slave_role = False  # even before there are `slaves`, as an NCMZ-798 powers up
        self.is_mute_slave_reported = False
        # Input that followed the last text sent is kept for as long as this says so.
        self.keeps_input: Callable[[], bool] = lambda: False
        self._line = link.options.line
        self._serving: Dialogue[None] | None = None
        self._lease_timer = Timer(link.clock, self._check_lease)

    @property
    def user(self) -> str:
        """The names of the blocks that have it."""
        if self.holder:
            return self.holder.name
        names = [name() for name in self.reservations.values()]
        return ", ".join(names or dict.fromkeys(job.peer.name() for job in self.bus.polled))

    @property
    def is_polled(self) -> bool:
        """A Modbus request takes its turn here, and need not hold the port."""
        return bool(self.reservations or self.bus.polled) and self.is_free_for_the_bus()

    def serve(self, slaves: Sequence[Slave], line: Line | None = None) -> None:
        """Be these slaves whenever no block has the port."""
        self.slaves, self._line = slaves, line or self._line
        if self._serving:
            self._serving.cancel()
        self._review_role()

    def claim(self, holder: Holder) -> bool:
        if self.holder is not holder:
            self._evict_if_abandoned()
            if self.holder or self.reservations:
                return False
            self.holder = holder
            self.bus.give_way()
            if not self.link.is_engaged:
                self.master.drop_input()
            if self.slaves:
                self._review_role()
                self._lease_timer.set(self.link.now() + _LEASE_CHECK_EVERY)
        return True

    def release(self) -> None:
        self.holder = None
        self.bus.wake()
        if self.slaves:
            self._lease_timer.cancel()
            self._review_role()

    def reserve(self, owner: object, name: Callable[[], str]) -> bool:
        """Keep the port for its bus: from now on nobody can claim it."""
        if not self.is_free_for_the_bus():
            return False
        self.reservations[owner] = name
        self._review_role()
        return True

    def unreserve(self, owner: object) -> None:
        self.reservations.pop(owner, None)
        self._review_role()

    def is_free_for_the_bus(self) -> bool:
        self._evict_if_abandoned()
        return self._lets_the_bus_run()

    def mute_slave_text(self, user: str) -> str:
        return f"the slave role of port {self.number} cannot answer while {user} uses the port"

    def warn_of_a_mute_slave(self) -> None:
        """Called when the port's user is one that does not give it back between operations."""
        if self.has_slave_role and not self.is_mute_slave_reported:
            self.is_mute_slave_reported = True
            text = self.mute_slave_text(self.user)
            self.link.log.warning(self.link.name, f"{text}; {MUTE_SLAVE_ADVICE}")

    def _lets_the_bus_run(self) -> bool:
        return self.holder is None or self.holder.uses_the_bus()

    def _review_role(self) -> None:
        if self.reservations or self.bus.polled:
            self.warn_of_a_mute_slave()
        is_serving = self._serving is not None and not self._serving.done
        if self.holder or self.reservations or self.bus.polled:
            if self._serving:
                self._serving.cancel()
        elif self.slaves and not is_serving:
            if self._serving and not self.link.is_engaged:
                self.link.read()
            self._serving = self.link.start(self._be_slave)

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
            self._lease_timer.set(self.link.now() + _LEASE_CHECK_EVERY)

    def _awaits_text(self, since: int) -> bool:
        """Other line settings would garble a reply that a block is about to read, or an XON."""
        link = self.link
        if link.flow.is_unsettled and link.flow.line == link.mode.line:
            if link.down or link.now() - since < XON_IS_LOST_AFTER:
                return True
            link.flow.stopped_at = None
            link.log.warning(link.name, "its slave role can wait no longer; the XOFF is forgotten")
        return self.keeps_input() and link.now() < max(since, link.heard_at) + SECOND

    async def _be_slave(self) -> None:
        link = self.link
        began = link.now()
        while self.slaves:
            try:
                while link.mode.line != self._line and self._awaits_text(began):
                    await link.sleep(MS if self.keeps_input() else 20 * MS)
                await link.prepare(Mode(self._line, Traffic.MODBUS))
                await listen(link, self.slaves, lambda: int(link.options.reply_delay * MS))
            except Fault as fault:
                if not link.down:
                    link.log.error(link.name, str(fault))
                try:
                    await link.wait()
                except Fault:
                    continue
