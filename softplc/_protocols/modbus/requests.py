"""Requests as a master makes them, each with the shape of the only reply that answers it."""

import struct

import attrs
import numpy as np

from softplc._memory.references import Table
from softplc._memory.tables import Area
from softplc._protocols.failures import Failure, Refusal

BROADCAST = 0
DIRECT_UNITS = (0, 255)  # on TCP, the device itself. The unit in its reply means nothing.

READS = {1: Table.COILS, 2: Table.DISCRETE_INPUTS, 3: Table.HOLDING, 4: Table.INPUT_REGISTERS}
READ_OF = {table: function for function, table in READS.items()}
WRITES = {5: Table.COILS, 6: Table.HOLDING, 15: Table.COILS, 16: Table.HOLDING}
LARGEST_COUNT = {1: 2000, 2: 2000, 3: 125, 4: 125, 5: 1, 6: 1, 15: 1968, 16: 123, 20: 124, 21: 122}

MASK_WRITE = 22
LISTEN_ONLY = 4
FILE_REFERENCE = 6

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
ACKNOWLEDGE, SLAVE_BUSY = 5, 6
BUSY_EXCEPTIONS = ACKNOWLEDGE, SLAVE_BUSY
GATEWAY_EXCEPTIONS = (10, 11)  # a gateway's way to say that the station is not there
EXCEPTION_NAMES = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "slave device failure",
    5: "acknowledge",
    6: "slave device busy",
    7: "negative acknowledge",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "gateway target did not respond",
}


@attrs.frozen
class Request:
    """The reply's PDU is `reply_head` and then `reply_data` bytes. No head means no reply."""

    unit: int
    pdu: bytes
    reply_head: bytes
    reply_data: int = 0

    @property
    def is_answered(self) -> bool:
        return self.unit != BROADCAST and bool(self.reply_head)

    @property
    def reply_size(self) -> int:
        return len(self.reply_head) + self.reply_data


def is_an_answer(failure: Failure) -> bool:
    """The unit itself has replied, with an exception."""
    return isinstance(failure, Refusal) and failure.code not in GATEWAY_EXCEPTIONS


def is_illegal(failure: Failure | None) -> bool:
    """The slave says that it will never serve this request."""
    codes = ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE
    return isinstance(failure, Refusal) and failure.code in codes


def has_had_no_effect(failure: Failure | None) -> bool:
    """A slave gives these exceptions before it acts. After any other, it may have stored a part."""
    return is_illegal(failure) or (isinstance(failure, Refusal) and failure.code == SLAVE_BUSY)


def is_busy(failure: Failure) -> bool:
    return isinstance(failure, Refusal) and failure.code in BUSY_EXCEPTIONS


def byte_count(table: Table, count: int) -> int:
    return (count + 7) // 8 if table.holds_bits else 2 * count


def unpacked(table: Table, data: bytes) -> bytes:
    """The data of a read's reply, with a byte for each bit. Registers stay as they are."""
    if not table.holds_bits:
        return data
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tobytes()


def read(unit: int, function: int, address: int, count: int) -> Request:
    size = byte_count(READS[function], count)
    return Request(
        unit, struct.pack(">BHH", function, address, count), bytes((function, size)), size
    )


def write(unit: int, function: int, address: int, source: Area) -> Request:
    """Samples the source now."""
    return write_data(unit, function, address, len(source.array), source.pack())


def write_data(unit: int, function: int, address: int, count: int, data: bytes) -> Request:
    if function == 5:
        data = b"\xff\x00" if data[0] else b"\x00\x00"
    if function in (5, 6):
        pdu = struct.pack(">BH", function, address) + data
        return Request(unit, pdu, pdu)
    head = struct.pack(">BHH", function, address, count)
    return Request(unit, head + bytes((len(data),)) + data, head)


def write_masked(unit: int, address: int, mask: int, bits: int) -> Request:
    """The station changes the bits that are in `mask`, and keeps the others."""
    pdu = struct.pack(">BHHH", MASK_WRITE, address, mask ^ 0xFFFF, bits)
    return Request(unit, pdu, pdu)


def transfer(unit: int, function: int, address: int, local: Area) -> Request:
    """The read into, or the write from, a local area."""
    if function in READS:
        return read(unit, function, address, len(local.array))
    return write(unit, function, address, local)


def read_exception_status(unit: int) -> Request:
    return Request(unit, b"\x07", b"\x07", 1)


def diagnose(unit: int, sub_function: int, data: int) -> Request:
    pdu = struct.pack(">BHH", 8, sub_function, data)
    return Request(unit, pdu, b"" if sub_function == LISTEN_ONLY else pdu[:3], 2)


def read_file(unit: int, file: int, record: int, count: int) -> Request:
    pdu = struct.pack(">BBBHHH", 20, 7, FILE_REFERENCE, file, record, count)
    return Request(unit, pdu, bytes((20, 2 * count + 2, 2 * count + 1, FILE_REFERENCE)), 2 * count)


def write_file(unit: int, file: int, record: int, source: Area) -> Request:
    count = len(source.array)
    head = struct.pack(">BBBHHH", 21, 7 + 2 * count, FILE_REFERENCE, file, record, count)
    pdu = head + source.pack()
    return Request(unit, pdu, pdu)


def touched(pdu: bytes) -> list[tuple[Table, range]]:
    """The addresses that a request reads or writes in the four tables."""
    function, table = pdu[0], (READS | WRITES).get(pdu[0], Table.HOLDING)
    fields = [int.from_bytes(pdu[at : at + 2]) for at in range(1, 9, 2)]
    if function in (5, 6, 22):
        return [(table, range(fields[0], fields[0] + 1))]
    starts = (0, 2) if function == 23 else (0,) if function in READS | WRITES else ()
    return [(table, range(fields[at], fields[at] + fields[at + 1])) for at in starts]


def values_written(pdu: bytes) -> tuple[list[int], int]:
    """What a mask write, or one with a function in `WRITES`, would store, and in which bits."""
    if pdu[0] == MASK_WRITE:
        return [int.from_bytes(pdu[5:7])], int.from_bytes(pdu[3:5]) ^ 0xFFFF
    data = pdu[3:5] if pdu[0] in (5, 6) else pdu[6:]
    if WRITES[pdu[0]] is Table.HOLDING:
        return list(struct.unpack(f">{len(data) // 2}H", data)), 0xFFFF
    count = 1 if pdu[0] == 5 else int.from_bytes(pdu[3:5])
    return [data[at // 8] >> at % 8 & 1 for at in range(count)], 1
