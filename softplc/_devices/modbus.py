"""A simulated Modbus slave."""

from softplc._clock import MS
from softplc._memory.tables import Memory
from softplc._protocols.device import Device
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

    @property
    def exception(self) -> int | None:
        """Set it to a code, and the device answers every request with that."""
        return self._slave.refuses_with

    @exception.setter
    def exception(self, code: int | None) -> None:
        self._slave.refuses_with = code

    async def _serve(self, link: Link) -> None:
        await listen(link, [self._slave], self._delay, lambda: self.online)


class ModbusDevice(SlaveDevice):
    """Answers every function that the PLC's own slave role does, from a memory of its own.

    It speaks RTU at 8 data bits and ASCII at 7, and replies after `delay` ms.
    """

    def __init__(
        self,
        unit: int = 1,
        *,
        memory: Memory | None = None,
        line: str | Line | None = None,
        delay: float = 0,
    ) -> None:
        if not isinstance(memory, Memory | None):
            raise TypeError(
                'memory takes a softplc.Memory; for values, set device.memory["400001"]'
            )
        super().__init__(Slave(memory or Memory(), unit), line, delay)
