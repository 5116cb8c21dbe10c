"""Line settings, and the options of a port."""

import re
from enum import Enum
from typing import Any, NamedTuple

import attrs

from softplc._clock import SECOND, US

RATES = (
    50, 75, 110, 134, 150, 300, 600, 1200, 1800, 2000, 2400, 3600, 4800, 7200, 9600, 14400, 19200,
    38400, 57600, 115200, 230400, 460800, 500000, 576000, 921600,
)  # fmt: skip


class Line(NamedTuple):
    """Rate and character format. `parity` is N, O or E."""

    baud: int = 9600
    data_bits: int = 8
    parity: str = "E"
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"{self.baud},{self.data_bits}{self.parity}{self.stop_bits}"

    @property
    def character_time(self) -> int:
        bits = 1 + self.data_bits + (self.parity != "N") + self.stop_bits
        return bits * SECOND // self.baud

    @property
    def silence(self) -> int:
        """What Modbus RTU requires between two frames."""
        return 1750 * US if self.baud > 19200 else self.character_time * 7 // 2


def parse_line(text: "str | Line") -> Line:
    """Settings such as ``19200,8E1``. Either half may be left out."""
    if isinstance(text, Line):
        return text
    line = Line()
    for part in text.upper().replace(",", " ").split():
        if match := re.fullmatch(r"([78])-?([NOE])-?([12])", part):
            line = Line(line.baud, int(match[1]), match[2], int(match[3]))
        elif not re.fullmatch(r"[0-9]{1,9}", part):
            raise ValueError(
                f"{part!r} is not a character format; write 7 or 8 data bits, "
                "parity N, E or O, and 1 or 2 stop bits, as in 8E1"
            )
        elif int(part) in RATES:
            line = line._replace(baud=int(part))
        else:
            raise ValueError(f"{part} is not a supported rate; use {', '.join(map(str, RATES))}")
    return line


class Traffic(Enum):
    """What a line carries. The trace decodes by it."""

    TEXT = "text"
    MODBUS = "modbus"


class Flow(Enum):
    NONE = "none"
    RTS_CTS = "RTS/CTS"
    XON_XOFF = "XON/XOFF"


class Mode(NamedTuple):
    """All that the user of a port asks of it. `handshake` says that CTS and DCD are needed."""

    line: Line
    traffic: Traffic = Traffic.TEXT
    rs485: bool = False
    flow: Flow = Flow.NONE
    handshake: bool = False


def _milliseconds(_: object, field: "attrs.Attribute[Any]", value: float | None) -> None:
    if value is not None and not 0 <= value <= 60_000:
        raise ValueError(f"{field.name} must be from 0 to 60000 ms, not {value}")


def _fifo_size(_: object, field: "attrs.Attribute[int]", value: int) -> None:
    if not 64 <= value <= 1 << 20:
        raise ValueError(f"{field.name} must be from 64 to {1 << 20} characters, not {value}")


@attrs.frozen(kw_only=True)
class PortOptions:
    """What belongs to the wiring rather than to a program. Times are milliseconds."""

    line: Line = attrs.field(default=Line(), converter=parse_line)
    rs485: bool = False
    strip_echo: bool = False
    hold_rts: bool = False
    pause: float = attrs.field(default=0, validator=_milliseconds)
    quiet: float | None = attrs.field(default=None, validator=_milliseconds)
    turnaround: float = attrs.field(default=100, validator=_milliseconds)
    guard: float = attrs.field(default=1000, validator=_milliseconds)
    reply_delay: float = attrs.field(default=0, validator=_milliseconds)
    fifo: int = attrs.field(default=512, validator=_fifo_size)
