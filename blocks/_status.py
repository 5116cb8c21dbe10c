"""The fault codes of XMIT and XXMIT, which the poll list and Dupline report too."""

from enum import IntEnum

from softplc._protocols.failures import Cause, Failure, Fault, Refusal


class Status(IntEnum):
    """A fault code: an int, with a `name` and a `sentence`."""

    sentence: str

    def __new__(cls, code: int, sentence: str = "") -> "Status":
        status = int.__new__(cls, code)
        status._value_, status.sentence = code, sentence
        return status

    @classmethod
    def _missing_(cls, value: object) -> "Status | None":
        if not isinstance(value, int) or not 0 < value < 100:
            return None
        status = int.__new__(cls, value)
        status._name_, status._value_ = f"EXCEPTION_{value}", value
        status.sentence = f"The slave answered with exception code {value}."
        return cls._value2member_map_.setdefault(value, status)  # type: ignore[return-value]

    OK = 0, "No fault."
    ILLEGAL_FUNCTION = 1, "The slave does not have this function."
    ILLEGAL_DATA_ADDRESS = 2, "The slave does not have these addresses."
    ILLEGAL_DATA_VALUE = 3, "The slave refused the quantity or a value."
    SLAVE_DEVICE_FAILURE = 4, "The slave failed while it carried out the request."
    ACKNOWLEDGE = 5, "The slave took the request, and needs more time."
    SLAVE_DEVICE_BUSY = 6, "The slave is busy."
    NEGATIVE_ACKNOWLEDGE = 7, "The slave cannot carry out the request."
    MEMORY_PARITY_ERROR = 8, "The slave found an error in its file memory."
    SLAVE_AREA_ZERO = 100, "The slave's data area is 0, but it counts from 1."
    MASTER_AREA_ZERO = 101, "The local data area is 0, but it counts from 1."
    COILS_NOT_CONFIGURED = 102, "The local coils run past the end of their table."
    REGISTERS_NOT_CONFIGURED = 103, "The local registers run past the end of their table."
    LENGTH_ZERO = 104, "The quantity is 0."
    POINTER_ZERO = 105, "An array that XMIT needs is not connected."
    POINTER_OUT_OF_RANGE = 106, "An array of XMIT does not lie in the holding registers."
    TRANSMIT_TIMEOUT = 107, "The port did not send the message within 10 s of its wire time."
    UNDEFINED_ERROR = 108, "The request is wrong in a way that has no code of its own."
    MODEM_ERROR = 109, "The modem refused the command."
    NO_CARRIER = 110, "No modem answered the call."
    NO_DIALTONE = 111, "The modem heard no dial tone."
    BUSY = 112, "The number is busy."
    BAD_LRC = 113, "The ASCII reply was damaged."
    BAD_CRC = 114, "The RTU reply was damaged."
    INVALID_FUNCTION = 115, "The block does not have this Modbus function or sub-function."
    RESPONSE_TIMEOUT = 116, "The slave did not answer in time."
    MODEM_TIMEOUT = 117, "The modem did not answer in time."
    PORT_UNAVAILABLE = 118, "The port cannot be had."
    SETTINGS_REFUSED = 120, "The device does not take these line settings or this handshake."
    ABORTED = 121, "The program aborted the operation."
    INVALID_PORT = 122, "There is no port with this number."
    BROADCAST_NOT_ALLOWED = 125, "This function cannot be sent to unit 0."
    NO_CTS = 126, "CTS did not answer RTS."
    ILLEGAL_CONFIGURATION = 127, "A line setting or a time is not allowed."
    UNEXPECTED_RESPONSE = 128, "A sound frame came, but not the reply to this request."
    ILLEGAL_COMMAND = 129, "The command word is not legal."
    COMMAND_CHANGED = 130, "The command word changed during the operation."
    INVALID_COUNT = 131, "A length or a quantity is not allowed."
    INVALID_REGISTER_BLOCK = 132, "An array of XMIT is too short."
    FIFO_OVERFLOW = 133, "The receive FIFO filled up, and characters were lost."
    INVALID_DELIMITERS = 134, "The number of start or terminator characters is not allowed."
    PORT_TAKEN = 150, "The port is held by another block, or is not configured."
    MSGOUT_TOO_SMALL_FOR_TABLE = 151, "MsgOut is too small for a Modbus table."
    MSGOUT_TOO_SMALL = 152, "MsgOut is smaller than MsgLen."
    MSGIN_TOO_SMALL = 153, "MsgIn is smaller than MsgLen."


class Rejected(Failure):
    """The engine's own verdict on the pins."""

    def __init__(self, status: Status, text: str) -> None:
        super().__init__(text)
        self.status = status


_BY_CAUSE = {
    Cause.PORT_DOWN: Status.PORT_UNAVAILABLE,
    Cause.SETTINGS_REFUSED: Status.SETTINGS_REFUSED,
    Cause.STALLED: Status.TRANSMIT_TIMEOUT,
    Cause.PORT_MISSING: Status.INVALID_PORT,
    Cause.PORT_TAKEN: Status.PORT_TAKEN,
    Cause.ABORTED: Status.ABORTED,
    Cause.NO_CTS: Status.NO_CTS,
    Cause.NO_REPLY: Status.RESPONSE_TIMEOUT,
    Cause.BAD_CRC: Status.BAD_CRC,
    Cause.BAD_LRC: Status.BAD_LRC,
    Cause.UNEXPECTED_REPLY: Status.UNEXPECTED_RESPONSE,
    Cause.WRONG_LENGTH: Status.UNEXPECTED_RESPONSE,
    Cause.UART_ERROR: Status.BAD_CRC,
    Cause.FLOOD: Status.BAD_CRC,
    Cause.MODEM_SILENT: Status.MODEM_TIMEOUT,
    Cause.MODEM_ERROR: Status.MODEM_ERROR,
    Cause.NO_CARRIER: Status.NO_CARRIER,
    Cause.NO_ANSWER: Status.NO_CARRIER,
    Cause.NO_DIALTONE: Status.NO_DIALTONE,
    Cause.BUSY: Status.BUSY,
}


def fault_text(status: Status, reason: object) -> str:
    return f"fault {status} {status.name}: {reason}"


def status_of(failure: Failure) -> Status:
    if isinstance(failure, Rejected):
        return failure.status
    if isinstance(failure, Refusal):
        return Status(failure.code) if 0 < failure.code < 100 else Status.UNEXPECTED_RESPONSE
    assert isinstance(failure, Fault)
    return _BY_CAUSE[failure.cause]
