"""A simulated Modbus slave."""

from collections.abc import Callable

from softplc._clock import MS
from softplc._memory.tables import Memory
from softplc._protocols.device import Device
from softplc._protocols.failures import Refusal
from softplc._protocols.line import Line
from softplc._protocols.link import Link
from softplc._protocols.modbus.listener import listen
from softplc._protocols.modbus.slave import Slave


class SlaveDevice(Device):
    """A device around a slave engine. Clear `online` to switch it off."""

    def __init__(self, slave: Slave, line: str | Line | None, delay: float) -> None:
        if not 1 <= slave.unit <= 255:
            raise ValueError(f"a slave's unit is 1 to 255, not {slave.unit}")
        super().__init__(line)
        self.online = True
        self._slave = slave
        self._delay = int(delay * MS)

    @property
    def unit(self) -> int:
        return self._slave.unit

    @property
    def memory(self) -> Memory:
        return self._slave.memory

    async def _serve(self, link: Link) -> None:
        await listen(link, self._slave, self._delay, lambda: self.online)


class ModbusDevice(SlaveDevice):
    """Answers every function that the PLC's own slave role does, from a memory of its own.

    It speaks RTU at 8 data bits and ASCII at 7, and replies after `delay` ms. Set `exception` to
    a code, and it answers every request with that.
    """

    def __init__(
        self,
        unit: int = 1,
        *,
        memory: Memory | None = None,
        line: str | Line | None = None,
        delay: float = 0,
    ) -> None:
        self.exception: int | None = None
        super().__init__(_Moody(memory or Memory(), unit, lambda: self.exception), line, delay)


class _Moody(Slave):
    def __init__(self, memory: Memory, unit: int, exception: Callable[[], int | None]) -> None:
        super().__init__(memory, unit)
        self._exception = exception

    def execute(self, pdu: bytes) -> bytes | None:
        if (code := self._exception()) is not None:
            raise Refusal(code)
        return super().execute(pdu)
