"""Line settings, and the options of a port."""

import re
from enum import Enum
from typing import Any, NamedTuple

import attrs

from softplc._clock import SECOND, US

STANDARD_RATES = (
    50, 75, 110, 134, 150, 300, 600, 1200, 1800, 2000, 2400, 3600, 4800, 7200, 9600, 14400, 19200,
    38400, 57600, 115200, 230400, 460800, 500000, 576000, 921600,
)  # fmt: skip

_SLOWEST, _FASTEST = 50, 12_000_000
_COMMONEST = (4800, 9600, 19200, 38400, 57600, 115200)
# 8E1, 8,E,1 or E,8,1; or else a word, which may be a rate.
_SETTING = re.compile(r"(?:([78]) ?([NOEMS])|([NOEMS]) ?([78])) ?([12])(?!\S)|\S+")


class Line(NamedTuple):
    """Rate and character format. `parity` is N, O, E, M (mark) or S (space)."""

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
    """Settings such as ``19200,8E1`` or ``9600-8-N-1``. Either half may be left out."""
    if isinstance(text, Line):
        return text
    line = Line()
    for match in _SETTING.finditer(" ".join(re.split(r"[-,/\s]+", text.upper()))):
        if match[5]:
            line = Line(line.baud, int(match[1] or match[4]), match[2] or match[3], int(match[5]))
        elif re.fullmatch(r"[0-9]{2,9}", match[0]):
            line = line._replace(baud=_rate(int(match[0])))
        else:
            raise ValueError(
                f"{match[0]!r} is not a character format; write 7 or 8 data bits, "
                "parity N, E, O, M or S, and 1 or 2 stop bits, as in 8E1"
            )
    return line


def _rate(baud: int) -> int:
    """Any rate, but for a common one with a digit wrong, missing or doubled."""
    if baud in STANDARD_RATES or baud == 1_152_000:  # Linux has this one too
        return baud
    for meant in _COMMONEST:
        if baud in (meant // 10, meant * 10) or abs(baud - meant) < meant // 100:
            raise ValueError(f"{baud} is not a supported rate; did you mean {meant}?")
    if not _SLOWEST <= baud <= _FASTEST:
        raise ValueError(f"{baud} is not a supported rate; use {_SLOWEST} to {_FASTEST}")
    return baud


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
    shows_controls: bool = False  # between transmissions: 11h and 13h are data, where they can be

    @property
    def hides_controls(self) -> bool:
        return self.flow is Flow.XON_XOFF and not self.shows_controls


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
    ascii: bool = False
    rs485: bool = False
    invert_rts: bool = False
    strip_echo: bool = False
    hold_rts: bool = False
    ignore_transaction_id: bool = False
    ignore_length: bool = False
    ignore_unit: bool = False
    pause: float = attrs.field(default=0, validator=_milliseconds)
    quiet: float | None = attrs.field(default=None, validator=_milliseconds)
    turnaround: float = attrs.field(default=100, validator=_milliseconds)
    guard: float = attrs.field(default=1000, validator=_milliseconds)
    reply_delay: float = attrs.field(default=0, validator=_milliseconds)
    connect_delay: float = attrs.field(default=0, validator=_milliseconds)
    fifo: int = attrs.field(default=512, validator=_fifo_size)

    def modbus_framing(self, line: Line) -> str:
        """On a serial line with these settings."""
        return "ascii" if self.ascii or line.data_bits == 7 else "rtu"
