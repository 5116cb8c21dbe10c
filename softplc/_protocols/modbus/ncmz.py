"""The Westinghouse NCMZ-798 module, as a profile of the slave."""

from typing import ClassVar

from softplc._memory.references import Table
from softplc._memory.tables import Area, Memory
from softplc._protocols.failures import Refusal
from softplc._protocols.line import Line
from softplc._protocols.modbus.requests import ILLEGAL_ADDRESS, ILLEGAL_VALUE, LARGEST_COUNT
from softplc._protocols.modbus.slave import Ranges, Slave

# The low byte of HR5: data bits, parity and stop bits.
FORMATS = {
    0x01: (7, "E", 2),
    0x05: (7, "O", 2),
    0x09: (7, "E", 1),
    0x0D: (7, "O", 1),
    0x11: (8, "N", 2),
    0x15: (8, "N", 1),
    0x19: (8, "E", 1),
    0x1D: (8, "O", 1),
}

_OUTPUT_REGISTERS = range(0x80A0, 0x80C0)  # where a PC-700 has them
_PARAMETER_TABLE = range(0x8200, 0x8220)
_POINTER_TO_OR1 = 0x820D
HOLDING_NEEDED = _PARAMETER_TABLE.stop
_MAP = {
    Table.COILS: [range(512)],
    Table.DISCRETE_INPUTS: [range(256)],
    Table.INPUT_REGISTERS: [range(32)],
    Table.HOLDING: [range(1792), _OUTPUT_REGISTERS, _PARAMETER_TABLE],
}


class NcmzSlave(Slave):
    functions = frozenset({1, 2, 3, 4, 5, 6, 7, 8, 16})
    broadcasts = frozenset({5, 6, 16})
    largest_count: ClassVar[dict[int, int]] = LARGEST_COUNT | {3: 64, 4: 64, 16: 64}

    def __init__(self, memory: Memory, writable: Ranges | None = None) -> None:
        super().__init__(memory, 0, writable)

    def power_up(self, baud: int) -> Line:
        """Take the address from HR5, and return the settings it asks for. ValueError if invalid."""
        unit, code = divmod(self.memory["400005"], 256)
        if not unit or code not in FORMATS:
            codes = " ".join(f"{code:02X}" for code in FORMATS)
            raise ValueError(
                f"HR5 (400005) is {unit:02X}{code:02X} hex, but needs an address from 01 to FF, "
                f"then one of the formats {codes}"
            )
        self.unit = unit
        self.memory.holding[_POINTER_TO_OR1 : _POINTER_TO_OR1 + 1] = _OUTPUT_REGISTERS.start
        return Line(baud, *FORMATS[code])

    def execute(self, pdu: bytes) -> bytes | None:
        if pdu[0] != 8:
            return super().execute(pdu)
        if len(pdu) != 5:
            raise Refusal(ILLEGAL_VALUE)
        return pdu  # a plain loopback, whatever the sub-function

    def area(self, table: Table, address: int, count: int, writing: bool = False) -> Area:
        """The module blames a bad start on the address, and a bad end on the quantity."""
        window = next((window for window in _MAP[table] if address in window), None)
        if window is None:
            raise Refusal(ILLEGAL_ADDRESS)
        if address + count > window.stop:
            raise Refusal(ILLEGAL_VALUE)
        return super().area(table, address, count, writing)

    def exception_status(self) -> int:
        return self.area(Table.HOLDING, 5, 1).pack()[1]
