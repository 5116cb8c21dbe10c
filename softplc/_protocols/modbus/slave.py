"""The Modbus slave: a request's PDU in, the reply's PDU out, over a memory.

Each function checks in the order of the specification: function, then quantities and values,
then addresses. Nothing is written until all of it has passed.
"""

import struct
from collections import Counter
from collections.abc import Callable, Sequence
from typing import ClassVar

from softplc._memory.references import RECORDS_PER_FILE, Reference, Table
from softplc._memory.tables import Area, Memory, OutsideTable
from softplc._protocols.failures import Refusal
from softplc._protocols.modbus.framing import LONGEST_PDU
from softplc._protocols.modbus.requests import (
    FILE_REFERENCE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    LARGEST_COUNT,
    LISTEN_ONLY,
    READS,
    SLAVE_BUSY,
    WRITES,
    byte_count,
)

Ranges = Sequence[tuple[Reference, int]]

_RESTART = b"\x08\x00\x01"
_COUNTERS = {
    11: "bus_messages",
    12: "bus_errors",
    13: "exceptions",
    14: "messages",
    15: "unanswered",
    16: "naks",
    17: "busy",
    18: "overruns",
}


class Slave:
    """`writable` lists the ranges that a master may change. None allows all."""

    functions = frozenset({1, 2, 3, 4, 5, 6, 7, 8, 15, 16, 20, 21, 22, 23})
    broadcasts = frozenset({5, 6, 15, 16, 21, 22})
    largest_count: ClassVar[dict[int, int]] = LARGEST_COUNT

    def __init__(self, memory: Memory, unit: int, writable: Ranges | None = None) -> None:
        self.memory = memory
        self.unit = unit
        self.counters: Counter[str] = Counter()
        self.listen_only = False
        self.delimiter = b"\n"
        # A simulated device's hold on each request. It may raise a Refusal; False ignores it.
        self.admits: Callable[[bytes], bool] = lambda pdu: True
        self._writable = writable

    def is_addressed(self, unit: int) -> bool:
        return unit == self.unit

    def answer(self, pdu: bytes, broadcast: bool = False) -> bytes | None:
        """Act on a request that is addressed to us. None if no reply is due."""
        self.counters["messages"] += 1
        silent = broadcast or self.listen_only
        heeded = not self.listen_only or pdu.startswith(_RESTART)
        reply = (
            self._attempt(pdu) if heeded and (not broadcast or pdu[0] in self.broadcasts) else None
        )
        if silent or self.listen_only or reply is None:
            self.counters["unanswered"] += 1
            return None
        return reply

    def _attempt(self, pdu: bytes) -> bytes | None:
        try:
            return self.execute(pdu) if self.admits(pdu) else None
        except Refusal as refusal:
            code = refusal.code
        except OutsideTable:
            code = ILLEGAL_ADDRESS
        except struct.error:
            code = ILLEGAL_VALUE
        self.counters["exceptions"] += 1
        if code in (6, 7):
            self.counters["busy" if code == 6 else "naks"] += 1
        return bytes((pdu[0] | 0x80, code))

    # A device profile overrides these three.

    def execute(self, pdu: bytes) -> bytes | None:
        if pdu[0] not in self.functions:
            raise Refusal(ILLEGAL_FUNCTION)
        return _HANDLERS[pdu[0]](self, pdu)

    def area(self, table: Table, address: int, count: int, writing: bool = False) -> Area:
        if writing and self.memory._is_being_made_safe:
            raise Refusal(SLAVE_BUSY)
        if writing and self._writable is not None:
            reached = address
            for first, length in sorted(self._writable):
                if first.table is table and first.address <= reached:
                    reached = max(reached, first.address + length)
            if reached < address + count:
                raise Refusal(ILLEGAL_ADDRESS)
        return Area(self.memory, Reference(table, address), count)

    def exception_status(self) -> int:
        """Coils 1 to 8, as on a Modicon 984."""
        return self.area(Table.COILS, 0, 8).pack()[0]

    def _read(self, pdu: bytes) -> bytes:
        function, address, count = struct.unpack(">BHH", pdu)
        _require(1 <= count <= self.largest_count[function])
        data = self.area(READS[function], address, count).pack()
        return bytes((function, len(data))) + data

    def _write_coil(self, pdu: bytes) -> bytes:
        _, address, value = struct.unpack(">BHH", pdu)
        _require(value in (0, 0xFF00))
        self.area(Table.COILS, address, 1, writing=True).unpack(pdu[3:4])
        return pdu

    def _write_register(self, pdu: bytes) -> bytes:
        _, address, data = struct.unpack(">BH2s", pdu)
        self.area(Table.HOLDING, address, 1, writing=True).unpack(data)
        return pdu

    def _write_many(self, pdu: bytes) -> bytes:
        function, address, count, size = struct.unpack_from(">BHHB", pdu)
        table = WRITES[function]
        _require(1 <= count <= self.largest_count[function])
        _require(size == byte_count(table, count) == len(pdu) - 6)
        self.area(table, address, count, writing=True).unpack(pdu[6:])
        return pdu[:5]

    def _mask_write(self, pdu: bytes) -> bytes:
        _, address, keep, put = struct.unpack(">BHHH", pdu)
        area = self.area(Table.HOLDING, address, 1, writing=True)
        area.unpack(((int(area.array[0]) & keep) | (put & ~keep)).to_bytes(2))
        return pdu

    def _write_then_read(self, pdu: bytes) -> bytes:
        _, read_at, reads, write_at, writes, size = struct.unpack_from(">BHHHHB", pdu)
        _require(1 <= reads <= 125 and 1 <= writes <= 121 and size == 2 * writes == len(pdu) - 10)
        source = self.area(Table.HOLDING, read_at, reads)
        self.area(Table.HOLDING, write_at, writes, writing=True).unpack(pdu[10:])
        return bytes((23, 2 * reads)) + source.pack()

    def _read_status(self, pdu: bytes) -> bytes:
        _require(len(pdu) == 1)
        return bytes((7, self.exception_status()))

    def _diagnose(self, pdu: bytes) -> bytes:
        _, sub_function = struct.unpack_from(">BH", pdu)
        if sub_function == 0:
            return pdu
        if sub_function not in (1, 2, 3, LISTEN_ONLY, 10, 20, *_COUNTERS):
            raise Refusal(ILLEGAL_FUNCTION)
        high, low = struct.unpack(">3xBB", pdu)
        _require(low == 0 and (high == 0 or sub_function == 3 or (sub_function, high) == (1, 0xFF)))
        if sub_function in _COUNTERS:
            return pdu[:3] + (self.counters[_COUNTERS[sub_function]] & 0xFFFF).to_bytes(2)
        if sub_function in (1, 10):
            self.counters.clear()
        if sub_function == 1:
            self.listen_only, self.delimiter = False, b"\n"
        elif sub_function == 3:
            self.delimiter = bytes((high,))
        elif sub_function == LISTEN_ONLY:
            self.listen_only = True
        elif sub_function == 20:
            self.counters["overruns"] = 0
        return pdu  # for sub-function 2, a diagnostic register that is always 0

    def _read_files(self, pdu: bytes) -> bytes:
        _require(len(pdu) >= 9 and pdu[1] == len(pdu) - 2 and pdu[1] % 7 == 0)
        groups = list(struct.iter_unpack(">BHHH", pdu[2:]))
        _require(all(count for *_, count in groups))
        _require(2 + sum(2 + 2 * count for *_, count in groups) <= LONGEST_PDU)
        records = [self._records(*group).pack() for group in groups]
        body = b"".join(bytes((len(data) + 1, FILE_REFERENCE)) + data for data in records)
        return bytes((20, len(body))) + body

    def _write_files(self, pdu: bytes) -> bytes:
        _require(len(pdu) >= 11 and pdu[1] == len(pdu) - 2)
        groups, start = [], 2
        while start < len(pdu):
            group = struct.unpack_from(">BHHH", pdu, start)
            end = start + 7 + 2 * group[3]
            _require(group[3] > 0 and end <= len(pdu))
            groups.append((group, pdu[start + 7 : end]))
            start = end
        writes = [(self._records(*group, writing=True), data) for group, data in groups]  # type: ignore[misc]
        for area, data in writes:
            area.unpack(data)
        return pdu

    def _records(
        self, kind: int, file: int, record: int, count: int, writing: bool = False
    ) -> Area:
        if kind != FILE_REFERENCE or file == 0 or record + count > RECORDS_PER_FILE:
            raise Refusal(ILLEGAL_ADDRESS)
        return self.area(Table.EXTENDED, (file - 1) * RECORDS_PER_FILE + record, count, writing)


def _require(condition: bool) -> None:
    if not condition:
        raise Refusal(ILLEGAL_VALUE)


_HANDLERS: dict[int, Callable[[Slave, bytes], bytes]] = {
    **dict.fromkeys(READS, Slave._read),
    5: Slave._write_coil,
    6: Slave._write_register,
    7: Slave._read_status,
    8: Slave._diagnose,
    15: Slave._write_many,
    16: Slave._write_many,
    20: Slave._read_files,
    21: Slave._write_files,
    22: Slave._mask_write,
    23: Slave._write_then_read,
}
