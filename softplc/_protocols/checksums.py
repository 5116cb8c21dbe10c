"""The checksums that instruments put on their frames."""

import binascii
import operator
import re
from collections.abc import Callable
from functools import reduce

import attrs

from softplc._memory.types import ByteOrder
from softplc._protocols.modbus.framing import crc
from softplc._spelling import suggest

# For each kind: the function, the size of its value, and the usual order of those bytes.
_KINDS: dict[str, tuple[Callable[[bytes], int], int, ByteOrder]] = {
    "sum": (lambda data: sum(data) & 0xFF, 1, "big"),
    "xor": (lambda data: reduce(operator.xor, data, 0), 1, "big"),
    "lrc": (lambda data: -sum(data) & 0xFF, 1, "big"),
    "crc16-modbus": (crc, 2, "little"),
    "crc16-arc": (lambda data: crc(data, first=0), 2, "little"),
    "crc16-xmodem": (lambda data: binascii.crc_hqx(data, 0), 2, "big"),
    "crc16-ccitt": (lambda data: binascii.crc_hqx(data, 0xFFFF), 2, "big"),
}


@attrs.frozen
class Checksum:
    """A `check` for a FrameReader. Places are indexes into the frame, from its end if negative.

    The value lies `at` a place, by default in the last bytes. It covers ``frame[start:stop]``, by
    default all that comes before it. With `hex`, it is written as hexadecimal digits.
    """

    kind: str
    start: int = attrs.field(default=0, kw_only=True)
    stop: int | None = attrs.field(default=None, kw_only=True)
    at: int | None = attrs.field(default=None, kw_only=True)
    hex: bool = attrs.field(default=False, kw_only=True)
    order: ByteOrder | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise ValueError(f"{self.kind!r} is not a checksum; {suggest(self.kind, _KINDS)}")
        if self.order not in (None, "big", "little"):
            raise ValueError(f'order is "big" or "little", not {self.order!r}')

    def __call__(self, frame: bytes) -> bool:
        function, size, order = _KINDS[self.kind]
        width = 2 * size if self.hex else size
        at = -width if self.at is None else self.at
        given = frame[at:][:width]
        if len(given) < width or len(frame) < -at:
            return False
        if self.hex:
            if not re.fullmatch(rb"[0-9A-Fa-f]+", given):
                return False
            given, order = bytes.fromhex(given.decode()), "big"
        covered = frame[self.start : at if self.stop is None else self.stop]
        return int.from_bytes(given, self.order or order) == function(covered)
