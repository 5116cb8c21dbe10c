"""What Horner's masters share: a port of its own, and a cycle that runs between scans."""

from abc import ABC, abstractmethod

from softplc._clock import MS
from softplc._ports.port import Port
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.line import Mode
from softplc._protocols.modbus.master import Exchange, Policy
from softplc._protocols.modbus.requests import Request
from softplc._protocols.text import Fifo
from softplc._runtime.plc import Plc
from softplc._runtime.task import Task

PORT_TROUBLE = frozenset({Cause.PORT_DOWN, Cause.SETTINGS_REFUSED, Cause.STALLED})

_IDLE_LIMIT = 100 * MS


class Scanner(ABC):
    """The wire sets its pace, not the scan period. Its results land in memory whole."""

    def __init__(self, plc: Plc, port: Port, name: str, mode: Mode) -> None:
        self.plc, self.port, self.link = plc, port, port.link
        self.name = name
        self.mode = mode
        self.fifo: Fifo | None = None
        self.exchange: Exchange | None = None  # the latest
        self.dialogue: Dialogue[None] | None = None
        self._is_idle = False

    @abstractmethod
    async def cycle(self) -> None:
        """Poll for ever. Raises a Fault if the port fails, and is called again when it is back."""

    @abstractmethod
    def port_failed(self, fault: Fault) -> None: ...

    def launch(self) -> bool:
        """False if another block has the port."""
        if not self.port.claim(self):
            return False
        self.port.warn_of_a_mute_slave()
        self.plc.hooks.after_scan.append(self.after_scan)
        self.dialogue = self.link.start(self._run)
        return True

    def evict(self) -> None:
        if self.dialogue:
            self.dialogue.cancel()
            self.dialogue = None
            self.plc.hooks.remove(self.after_scan)
            self.port.release()

    def uses_the_bus(self) -> bool:
        return False

    def is_abandoned(self) -> bool:
        return False

    def after_scan(self, task: Task) -> None:
        if self._is_idle and self.dialogue:
            self.dialogue.nudge()

    async def idle(self) -> None:
        """Wait until a program may have changed something."""
        self._is_idle = True
        try:
            await self.link.wait(self.link.now() + _IDLE_LIMIT)
        finally:
            self._is_idle = False

    async def ask(self, request: Request, policy: Policy) -> bytes:
        self.exchange = Exchange(self.port.master, request, policy._replace(is_polling=True))
        return await self.exchange.run()

    async def _run(self) -> None:
        while True:
            try:
                await self.link.prepare(self.mode)
                await self.cycle()
            except Fault as fault:
                self.port_failed(fault)
            try:
                await self.link.sleep(_IDLE_LIMIT)
            except Fault:
                continue
