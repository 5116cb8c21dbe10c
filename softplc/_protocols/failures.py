"""How an operation on a line can fail. Each block maps these to its own vendor's codes."""

from enum import Enum, auto


class Cause(Enum):
    PORT_DOWN = auto()
    SETTINGS_REFUSED = auto()
    STALLED = auto()
    PORT_MISSING = auto()
    PORT_TAKEN = auto()
    ABORTED = auto()
    NO_CTS = auto()
    NO_REPLY = auto()
    BAD_CRC = auto()
    BAD_LRC = auto()
    UNEXPECTED_REPLY = auto()
    WRONG_LENGTH = auto()
    UART_ERROR = auto()
    FLOOD = auto()
    MODEM_SILENT = auto()
    MODEM_ERROR = auto()
    NO_CARRIER = auto()
    NO_DIALTONE = auto()
    BUSY = auto()
    NO_ANSWER = auto()


class Failure(Exception):
    """An operation ended badly. Its text is for the person who has to mend it."""


class Fault(Failure):
    """The port, the line or a modem let us down."""

    def __init__(self, cause: Cause, text: str) -> None:
        super().__init__(text)
        self.cause = cause


class Refusal(Failure):
    """A Modbus slave understood the request, and answered with an exception code."""

    def __init__(self, code: int, text: str = "") -> None:
        super().__init__(text)
        self.code = code
