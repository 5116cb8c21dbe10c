"""The three envelopes of a Modbus message (a unit and a PDU): RTU, ASCII and TCP."""

import re
import struct
from functools import lru_cache
from typing import Literal

LONGEST_PDU = 253
LONGEST_RTU = LONGEST_PDU + 3
REPLY_STARTS = b":>"  # some drives begin an ASCII reply with ">"
MBAP = struct.Struct(">HHH")  # transaction, protocol, length of the message that follows


_MIRRORED = bytes(int(f"{value:08b}"[::-1], 2) for value in range(256))
_FOLDS = [(15 << k, (1 << (15 << k)) - 1, 1 << k) for k in reversed(range(13))]


def crc(data: bytes | bytearray, first: Literal[0, 0xFFFF] = 0xFFFF) -> int:
    """Zero for a whole frame with its CRC, but also for one followed by any number of 00.

    The frame is divided as one big integer, which for a long one is five times as quick as a
    table. The polynomial is (x + 1)(x^15 + x + 1). The remainder by the first factor is the parity.
    By the second, x^15m equals x^m + 1 for each power of two m, which folds the top onto the rest.
    """
    value = int.from_bytes(data.translate(_MIRRORED)) << 16 ^ first << 8 * len(data)
    parity = value.bit_count()
    for width, mask, m in _FOLDS:
        while top := value >> width:
            value = value & mask ^ top ^ top << m
    if (value.bit_count() ^ parity) & 1:
        value ^= 0x8003
    return _MIRRORED[value & 0xFF] << 8 | _MIRRORED[value >> 8]


def rtu_frame(message: bytes) -> bytes:
    return message + crc(message).to_bytes(2, "little")


def ascii_frame(message: bytes) -> bytes:
    return b":%s%02X\r\n" % (message.hex().upper().encode(), -sum(message) & 0xFF)


def tcp_frame(transaction: int, message: bytes) -> bytes:
    return MBAP.pack(transaction, 0, len(message)) + message


def characters(pdu_size: int, framing: str) -> int:
    """How many a PDU of this size takes on a serial line."""
    return 2 * pdu_size + 7 if framing == "ascii" else pdu_size + 3


class AsciiReader:
    """Finds ASCII frames in a stream. Any of `starts` restarts one, and either case will do."""

    def __init__(self, starts: bytes = b":") -> None:
        self.unfinished = b""
        self._start = re.compile(b"[%s]" % re.escape(starts))

    def feed(self, data: bytes, delimiters: bytes = b"\n") -> list[bytes | None]:
        """The messages that this data completes, with None for each damaged one."""
        _, *frames = self._start.split(self.unfinished + data)
        end = re.compile(b"\r[\n%s]" % re.escape(delimiters))
        messages = []
        self.unfinished = b""
        for frame in frames:
            if found := end.search(frame):
                messages.append(_decode_ascii(frame[: found.start()]))
        if frames and not found and len(frames[-1]) <= 2 * LONGEST_RTU:
            self.unfinished = b":" + frames[-1]
        return messages


def _decode_ascii(digits: bytes) -> bytes | None:
    if not re.fullmatch(rb"(?:[0-9A-Fa-f]{2}){3,255}", digits):
        return None
    checked = bytes.fromhex(digits.decode())
    return None if sum(checked) & 0xFF else checked[:-1]


def take_tcp_frame(stream: bytearray) -> tuple[int, bytes] | None:
    """Remove the first whole frame. Raises ValueError if the stream is not Modbus TCP."""
    if len(stream) < MBAP.size:
        return None
    transaction, protocol, length = MBAP.unpack_from(stream)
    if protocol or not 2 <= length <= LONGEST_PDU + 1:
        raise ValueError("not a Modbus TCP header")
    end = MBAP.size + length
    if len(stream) < end:
        return None
    message = bytes(stream[MBAP.size : end])
    del stream[:end]
    return transaction, message


# How long an RTU frame is, by function: a fixed part, and the offset of a byte count to add.
_Shape = tuple[int, int | None]
_REQUESTS: dict[int, _Shape] = {
    **dict.fromkeys((1, 2, 3, 4, 5, 6, 8), (8, None)),
    **dict.fromkeys((7, 11, 12, 17), (4, None)),
    **dict.fromkeys((15, 16), (9, 6)),
    **dict.fromkeys((20, 21), (5, 2)),
    22: (10, None),
    23: (13, 10),
}
_REPLIES: dict[int, _Shape] = {
    **dict.fromkeys((1, 2, 3, 4, 12, 17, 20, 21, 23), (5, 2)),
    **dict.fromkeys((5, 6, 8, 11, 15, 16), (8, None)),
    7: (5, None),
    22: (10, None),
    **dict.fromkeys(range(0x81, 0x100), (5, None)),
}


def request_length(stream: bytes | bytearray, start: int = 0) -> int | None:
    """The least length that the RTU request at `start` can have. None for an unknown function."""
    return _length(_REQUESTS, stream, start)


def reply_length(stream: bytes | bytearray, start: int = 0) -> int | None:
    return _length(_REPLIES, stream, start)


def _length(shapes: dict[int, _Shape], stream: bytes | bytearray, start: int) -> int | None:
    shape = shapes.get(stream[start + 1])
    if shape is None:
        return None
    length, count_at = shape
    if count_at is not None and start + count_at < len(stream):
        length += stream[start + count_at]
    return length if length <= LONGEST_RTU + 8 else None


@lru_cache(maxsize=64)  # polling repeats its frames, and each slave on a line checks them all
def _has_its_crc(frame: bytes) -> bool:
    return not crc(frame)


def is_rtu_frame(stream: bytes | bytearray, start: int, length: int | None) -> bool:
    return (
        length is not None
        and start + length <= len(stream)
        and _has_its_crc(bytes(stream[start : start + length]))
    )
