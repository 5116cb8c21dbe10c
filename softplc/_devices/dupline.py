"""A simulated Dupline G34960005 master module."""

from softplc._devices.modbus import SlaveDevice
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area, Memory
from softplc._protocols import dupline
from softplc._protocols.line import Line
from softplc._protocols.modbus.slave import Slave


class _Module(Slave):
    """A channel is on if a transmitter on the bus or the Modbus master has turned it on."""

    functions = frozenset({3, 16})
    broadcasts = frozenset({16})

    def __init__(self, unit: int) -> None:
        super().__init__(Memory(holding=dupline.REGISTERS), unit)
        self.transmitters = Memory(holding=dupline.DIGITAL_REGISTERS)
        self.written = Memory(holding=dupline.DIGITAL_REGISTERS)

    def area(self, table: Table, address: int, count: int, writing: bool = False) -> Area:
        self.memory.holding[: dupline.DIGITAL_REGISTERS] = (
            self.transmitters.holding | self.written.holding
        )
        return Area(self.written if writing else self.memory, Reference(table, address), count)


class DuplineDevice(SlaveDevice):
    """``device["A7"] = True`` is a transmitter in the field. ``device["B2"]`` is the bus."""

    def __init__(self, unit: int = 1, *, line: str | Line | None = None) -> None:
        if not 1 <= unit <= 15:
            raise ValueError(f"the module's four switches give units 1 to 15, not {unit}")
        self._module = _Module(unit)
        super().__init__(self._module, line, delay=0)

    def __getitem__(self, channel: str) -> bool:
        register, mask = dupline.digital_place(channel)
        return bool(self._module.area(Table.HOLDING, register, 1).array[0] & mask)

    def __setitem__(self, channel: str, on: bool) -> None:
        register, mask = dupline.digital_place(channel)
        words = self._module.transmitters.holding
        words[register] = dupline.with_bits(words[register], mask, on)

    def set_analink(self, channel: str, raw: int) -> None:
        if not 0 <= raw <= 255:
            raise ValueError(f"an AnaLink value is 0 to 255, not {raw}")
        register, shift = dupline.analink_place(channel)
        words = self.memory.holding
        words[register] = dupline.with_bits(words[register], 0xFF << shift, False) | raw << shift
