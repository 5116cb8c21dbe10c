"""Modbus messages in words, for the line trace."""

import contextlib
import struct

from softplc._memory.references import Reference, Table
from softplc._protocols.modbus.requests import EXCEPTION_NAMES, ILLEGAL_ADDRESS, READS, WRITES

_NAMES = {
    1: "read coils",
    2: "read discrete inputs",
    3: "read holding",
    4: "read input registers",
    5: "write coil",
    6: "write register",
    7: "read exception status",
    8: "diagnostics",
    15: "write coils",
    16: "write holding",
    20: "read file",
    21: "write file",
    22: "mask write",
    23: "write and read",
}
_VALUES_SHOWN = 16


def describe(message: bytes, request: bytes | None) -> str:
    """A request, or with `request` the reply to it. Never fails, whatever the bytes."""
    unit, function = message[0], message[1] & 0x7F
    text = f"unit {unit}" if unit else "broadcast"
    text += f" fn {function} {_NAMES.get(function, '')}".rstrip()
    with contextlib.suppress(struct.error, IndexError):
        if message[1] & 0x80:
            text += f": {exception_text(message[2], (request or b'')[1:])}"
        elif request is None:
            text += f" {_asked(message[1:])}"
        else:
            text += f": {_answered(message[1:], request[1:])}"
    return text.rstrip()


def exception_text(code: int, request_pdu: bytes) -> str:
    """Values are left out, so that a refusal that repeats reads the same each time."""
    text = f"exception {code} ({EXCEPTION_NAMES.get(code, 'not a standard code')})"
    if code == ILLEGAL_ADDRESS and request_pdu and request_pdu[0] in READS | WRITES:
        text += f" for {_asked(request_pdu).partition(' = ')[0]}"
    return text


def _asked(pdu: bytes) -> str:
    function = pdu[0]
    if function in (20, 21):
        file, record, count = struct.unpack_from(">HHH", pdu, 3)
        return f"file {file}, {count} from record {record} {_values(pdu[9:])}".rstrip()
    if function not in (8, 22, 23, *READS, *WRITES):
        return pdu[1:].hex(" ").upper()
    address, value = struct.unpack_from(">HH", pdu, 1)
    if function == 8:
        return f"sub-function {address}, data {value:#06x}"
    table = (READS | WRITES).get(function, Table.HOLDING)
    if function in (5, 6, 22):
        shown = ("on" if value else "off") if function == 5 else value
        return f"{_span(table, address, 1)} = {shown}"
    if function in WRITES:
        return (
            f"{_span(table, address, value)} = {_values(pdu[6:], value if function == 15 else 0)}"
        )
    return _span(table, address, value)


def _answered(pdu: bytes, request: bytes) -> str:
    function = pdu[0]
    if function in (1, 2):
        return _values(pdu[2:], int.from_bytes(request[3:5]) or 8 * pdu[1])
    if function in (3, 4, 23, 20, 8):
        return _values(pdu[{20: 4, 8: 3}.get(function, 2) :])
    return "done" if function in (21, 22, *WRITES) else pdu[1:].hex(" ").upper()


def _span(table: Table, address: int, count: int) -> str:
    """Both ways of counting, since mixing them up is the commonest mistake."""
    first = Reference(table, address)
    if count <= 1:
        return f"{first} (wire {address})"
    return f"{first}-{first.plus(count - 1)} (wire {address}-{address + count - 1})"


def _values(data: bytes, bits: int = 0) -> str:
    if bits:
        values = [byte >> bit & 1 for byte in data for bit in range(8)][:bits]
    else:
        values = [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]
    return " ".join(map(str, values[:_VALUES_SHOWN])) + " ..." * (len(values) > _VALUES_SHOWN)
