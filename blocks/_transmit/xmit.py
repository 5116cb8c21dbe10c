"""XMIT: the older set of pins on the transmit engine, with its tables in the holding registers."""

from enum import IntEnum

import attrs
import numpy as np

from softplc._language.block import Input, Output
from softplc._memory.tables import Words
from softplc._runtime.stock import StockBlock
from softplc.blocks._status import Rejected, Status, fault_text
from softplc.blocks._transmit.buffers import Buffer
from softplc.blocks._transmit.command import LEGAL, Function
from softplc.blocks._transmit.engine import Engine, Outcome
from softplc.blocks._transmit.operations import TABLE_LENGTH
from softplc.blocks._transmit.order import Order, Settings

REVISION = 0x0100

_TABLE_DRIVEN = (Function.MODBUS, Function.TERMINATED_INPUT)
_INPUTS = (Function.TERMINATED_INPUT, Function.SIMPLE_INPUT)
_COUNTER = 4  # MSG_OUT[5], as the manual counts
# XXMIT's codes from 150 up, and 122, are not in XMIT's table.
_OWN_CODES = {
    Status.INVALID_PORT: Status.PORT_UNAVAILABLE,
    Status.PORT_TAKEN: Status.PORT_UNAVAILABLE,
    Status.MSGOUT_TOO_SMALL_FOR_TABLE: Status.INVALID_REGISTER_BLOCK,
    Status.MSGOUT_TOO_SMALL: Status.INVALID_COUNT,
    Status.MSGIN_TOO_SMALL: Status.INVALID_REGISTER_BLOCK,
}
_RUN_TIME_ERRORS = (Status.POINTER_ZERO, Status.POINTER_OUT_OF_RANGE, Status.MSGOUT_TOO_SMALL)


@attrs.define(kw_only=True, on_setattr=attrs.setters.NO_OP)
class XMIT_SET:
    """The configuration of an XMIT. Its elements may be changed between operations."""

    BaudRate: int = 9600
    DataBits: int = 8
    Parity: int = 2
    StopBits: int = 1
    CommandWord: int = 0
    MessageLen: int = 0
    RespTimeOut: int = 1000
    RetryLimit: int = 0
    XmStartDelay: int = 0
    XmEndDelay: int = 0


class XMIT_CFG(IntEnum):
    """Where each element lies in the CFG table: ``block.CFG[XMIT_CFG.FaultStatus]``."""

    Revision = 0
    FaultStatus = 1
    UserAvail_1 = 2
    BaudRate = 3
    DataBits = 4
    Parity = 5
    StopBits = 6
    UserAvail_2 = 7
    CommandWord = 8
    MessagePtr = 9
    MessageLen = 10
    RespTimeOut = 11
    RetryLimit = 12
    XmStartDelay = 13
    XmEndDelay = 14
    CurrentRetry = 15


_COPIED = [(int(XMIT_CFG[field.name]), field.name) for field in attrs.fields(XMIT_SET)]


class XMIT(StockBlock):
    """START behaves as XXMIT's Start. MSG_OUT, MSG_IN and CFG come from ``memory.words()``."""

    __slots__ = ("_engine", "_places")

    _plc_wiring, _plc_asked, _plc_called = __slots__, ("status", "diagnosis"), ("scan",)

    SET: XMIT_SET = Input(XMIT_SET())
    MSG_OUT: Words | None = Input(None)
    PORT: int = Input(1)
    START: bool = Input(False)
    ABORT: bool = Input(False)
    MSG_IN: Words | None = Input(None)
    CFG: Words | None = Input(None)

    OP_ACT: bool = Output(False)
    NO_SUC: bool = Output(False)
    OP_SUC: bool = Output(False)
    Ext: int = Output(0)

    @property
    def status(self) -> Status:
        """CFG's FaultStatus, with a name and a sentence."""
        return self._engine.status

    @property
    def diagnosis(self) -> str:
        """What lay behind the fault, in words."""
        return self._engine.diagnosis

    def setup(self) -> None:
        self._engine = Engine(self, largest=0xFFFF)
        self._places: dict[str, tuple[object, int | None]] = {}

    def scan(self) -> None:
        engine = self._engine
        running = engine.operation
        if self.ABORT and (self.START or running):
            engine.reset()
            outcome = engine.fail(Rejected(Status.ABORTED, "ABORT is on"))
        else:
            outcome = engine.call(self.START, self.SET.CommandWord)
        self.OP_ACT = outcome is Outcome.ACTIVE
        self.OP_SUC = outcome is Outcome.DONE
        self.NO_SUC = outcome is Outcome.ERROR
        operation = engine.operation or running
        out, table = self._array("MSG_OUT", TABLE_LENGTH), self._array("CFG", len(XMIT_CFG))
        function = operation.order.method.function if operation else None
        # Once the program has moved on, MSG_OUT may already hold the next operation's table.
        is_current = self.START and not self.ABORT and LEGAL.get(self.SET.CommandWord) is function
        if out is not None and function is Function.TERMINATED_INPUT and is_current:
            out[_COUNTER] = engine.count
        if table is None:
            return
        if running is None or operation is not running:  # else it goes on showing what is in use
            self._copy_settings(table, out)
        if operation and function is Function.SIMPLE_INPUT:
            length = operation.order.length or 0
            table[XMIT_CFG.MessageLen] = length - engine.count if self.OP_ACT else length
        table[XMIT_CFG.Revision] = REVISION
        table[XMIT_CFG.FaultStatus] = engine.status
        table[XMIT_CFG.CurrentRetry] = engine.retry

    def _copy_settings(self, table: Words, out: Words | None) -> None:
        for offset, name in _COPIED:
            table[offset] = int(getattr(self.SET, name)) & 0xFFFF
        function = LEGAL.get(self.SET.CommandWord)
        pointer = self._register("MSG_IN" if function in _INPUTS else "MSG_OUT")
        table[XMIT_CFG.MessagePtr] = (pointer or 0) & 0xFFFF
        if function in _TABLE_DRIVEN:
            is_file = function is Function.MODBUS and out is not None and out[0] in (20, 21)
            table[XMIT_CFG.MessageLen] = TABLE_LENGTH + is_file

    def _array(self, pin: str, words: int) -> Words | None:
        """A pin's array, if it is fit to be written to."""
        array: Words = getattr(self, pin)
        return array if self._register(pin) and len(array) >= words else None

    def _register(self, pin: str) -> int | None:
        """The number of the holding register at which a pin's array starts, if it lies there."""
        array = getattr(self, pin)
        if pin not in self._places or self._places[pin][0] is not array:
            holding, number = self.memory.holding, None
            if isinstance(array, np.ndarray) and array.base is holding and array.strides == (2,):
                offset = array.ctypes.data - holding.ctypes.data
                number = offset // 2 + 1 if len(array) else None
            self._places[pin] = array, 1 if array is holding else number
        return self._places[pin][1]

    def _trouble(self) -> str:
        return self._engine.trouble

    def _order(self) -> Order:
        given = self.SET
        settings = Settings(
            given.CommandWord,
            given.BaudRate,
            given.DataBits,
            given.Parity,
            given.StopBits,
            given.RespTimeOut,
            given.RetryLimit,
            given.XmStartDelay,
            given.XmEndDelay,
        )
        method = self._engine.method(settings, self.PORT)
        self._check_arrays(method.function)
        out, into = (
            Buffer(pin, b"" if (array := getattr(self, pin)) is None else array)
            for pin in ("MSG_OUT", "MSG_IN")
        )
        length = None if method.function in _TABLE_DRIVEN else int(given.MessageLen)
        return Order(method, self.PORT, length, out, into)

    def _check_arrays(self, function: Function) -> None:
        words_needed = {
            "CFG": len(XMIT_CFG),
            "MSG_OUT": {
                Function.TERMINATED_INPUT: TABLE_LENGTH,
                Function.SIMPLE_INPUT: 0,
                Function.FIFO_ONLY: 0,
            }.get(function, 1),
            "MSG_IN": int(function in _INPUTS),
        }
        for pin, needed in words_needed.items():
            array = getattr(self, pin)
            if array is None:
                if needed:
                    raise Rejected(Status.POINTER_ZERO, f"{pin} is not connected")
            elif not self._register(pin):
                raise Rejected(
                    Status.POINTER_OUT_OF_RANGE,
                    f'{pin} must lie in 4x: give it self.memory.words("400001", count)',
                )
            elif len(array) < needed:
                raise Rejected(
                    Status.INVALID_REGISTER_BLOCK, f"{pin} has {len(array)} words, not {needed}"
                )

    def _report(self, code: Status, diagnosis: str) -> Status:
        no_port = code in _OWN_CODES and self.PORT not in self._plc.ports
        prefix = "ILLEGAL_CONFIG_DATA, " if no_port or code in _RUN_TIME_ERRORS else ""
        code = _OWN_CODES.get(code, code)
        self._plc.log.warning(self._name, prefix + fault_text(code, diagnosis))
        return code
