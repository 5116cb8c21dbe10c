"""The command word, and which words are legal."""

from enum import Enum, IntFlag, auto
from itertools import product


class Command(IntFlag):
    """The bits of the command word. The manual numbers them from the left: bit 1 is 0x8000."""

    MODEM_CONTROL = 0x4000  # bit 2: key with RTS, and wait for CTS
    RS485 = 0x2000  # 3
    TERMINATED_INPUT = 0x0800  # 5
    SIMPLE_INPUT = 0x0400  # 6
    STRING_OUTPUT = 0x0200  # 7
    MODBUS = 0x0100  # 8
    FIFO = 0x0080  # 9
    BACKSPACE = 0x0040  # 10
    RTS_CTS = 0x0020  # 11
    XON_XOFF = 0x0010  # 12
    PULSE_DIAL = 0x0008  # 13
    HANG_UP = 0x0004  # 14
    TONE_DIAL = 0x0002  # 15
    INIT_MODEM = 0x0001  # 16


class Function(Enum):
    TERMINATED_INPUT = auto()
    SIMPLE_INPUT = auto()
    OUTPUT = auto()
    MODEM = auto()
    MODBUS = auto()
    FIFO_ONLY = auto()


_C = Command
MODEM_BITS = (_C.PULSE_DIAL, _C.HANG_UP, _C.TONE_DIAL, _C.INIT_MODEM)

# RTS can serve one purpose only, and the two kinds of flow control exclude each other.
_KEYING = (0, _C.MODEM_CONTROL, _C.RS485, _C.MODEM_CONTROL | _C.RS485)
_HANDSHAKES = (*_KEYING, *(bits | _C.XON_XOFF for bits in _KEYING), _C.RTS_CTS)
_TEXT_OPTIONS = [bits | extra for bits, extra in product(_HANDSHAKES, (0, _C.BACKSPACE))]

LEGAL: dict[int, Function] = {
    int(required) | int(option): function
    for function, required, options in (
        (Function.TERMINATED_INPUT, _C.TERMINATED_INPUT | _C.FIFO, _TEXT_OPTIONS),
        (Function.SIMPLE_INPUT, _C.SIMPLE_INPUT | _C.FIFO, _TEXT_OPTIONS),
        (Function.OUTPUT, _C.STRING_OUTPUT, _TEXT_OPTIONS),
        (Function.OUTPUT, _C.STRING_OUTPUT | _C.FIFO, _TEXT_OPTIONS),
        (Function.FIFO_ONLY, _C.FIFO, _TEXT_OPTIONS),
        (Function.MODBUS, _C.MODBUS, _KEYING),
        *((Function.MODEM, _C.STRING_OUTPUT | bit, _KEYING) for bit in MODEM_BITS),
    )
    for option in options
}


def why_illegal(word: int) -> str:
    """Names the nearest legal word, which is nearly always the one that was meant."""
    nearest = min(LEGAL, key=lambda legal: ((legal ^ word).bit_count(), -(legal & word)))
    names = " | ".join(f"Command.{flag.name}" for flag in Command(nearest))
    return f"command word {word:#06x} is not legal; the nearest that is: {names}"
