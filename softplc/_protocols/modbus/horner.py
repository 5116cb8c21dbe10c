"""Two exchanges that Horner's manuals name but do not lay out. These layouts are our own."""

import struct
from typing import NamedTuple

# Answer mode asks whoever has called, as unit 255, for its station ID, which is one byte.
ANY_CALLER = 255
IDENTIFY = 65  # the first function code that Modbus leaves to users

REPORT = struct.Struct(">6H")
_DISCRETE = 0x8000


class PanelReport(NamedTuple):
    """A panel's answer to function 4, whose address is the number of the last change applied.

    A panel numbers its oldest change one above that address, and repeats it until they match.
    So a lost frame loses nothing, and a change that comes twice is known by its number.
    """

    keys: int
    screen: int
    number: int = 0
    is_discrete: bool = False
    offset: int = 0
    value: int = 0

    def encode(self) -> bytes:
        point = self.offset | _DISCRETE * self.is_discrete
        keys = self.keys & 0xFFFF, self.keys >> 16
        return REPORT.pack(*keys, self.screen, self.number, point, self.value)

    @classmethod
    def decode(cls, data: bytes) -> "PanelReport":
        low, high, screen, number, point, value = REPORT.unpack(data)
        return cls(high << 16 | low, screen, number, point >= _DISCRETE, point % _DISCRETE, value)
