"""XXMIT: Modbus master, text input and output, and modem calls, on a serial port."""

from operator import attrgetter

from softplc._language.block import Input, Output
from softplc._runtime.stock import StockBlock
from softplc.blocks import _status as status
from softplc.blocks._transmit.buffers import Buffer, Message
from softplc.blocks._transmit.engine import Engine, Outcome
from softplc.blocks._transmit.order import Order, Settings

# The manual raises a run-time error for these, as well as the fault code.
_RUN_TIME_ERRORS = (122, 127, 150, 151, 152, 153)
_ORDER_PINS = attrgetter(
    *("Command", "Baudrate", "Databits", "Parity", "Stopbits"),  # as in `Settings`
    *("RespTout", "RetryLmt", "StartDly", "EndDly"),
    *("Port", "MsgLen"),
)


class XXMIT(StockBlock):
    """Call it in every scan. Start is a level: hold it on until Done or Error.

    Done or Error is on for one call. If Start is still on in the next, the operation runs again.
    Start going off ends the operation with no error.
    """

    __slots__ = ("_engine",)

    _plc_wiring, _plc_asked, _plc_called = __slots__, ("diagnosis",), ("scan",)

    Start: bool = Input(False)
    Command: int = Input(0)
    MsgOut: Message = Input(b"")
    MsgLen: int = Input(0)
    Port: int = Input(1)
    Baudrate: int = Input(9600)
    Databits: int = Input(8)
    Stopbits: int = Input(1)
    Parity: int = Input(2)
    RespTout: int = Input(1000, time=True)
    RetryLmt: int = Input(0)
    StartDly: int = Input(0, time=True)
    EndDly: int = Input(0, time=True)
    MsgIn: Message = Input(bytearray(1024))  # filled by the block; give your own, or read this one

    Active: bool = Output(False)
    Done: bool = Output(False)
    Error: bool = Output(False)
    RecCount: int = Output(0)
    Status: status.Status = Output(status.Status.OK)
    Retry: int = Output(0)

    @property
    def diagnosis(self) -> str:
        """What lay behind the fault in Status, in words."""
        return self._engine.diagnosis

    def setup(self) -> None:
        self._engine = Engine(self, largest=32_767)

    def _plc_is_busy(self) -> bool:
        return self.Active

    def scan(self) -> None:
        engine = self._engine
        outcome = engine.call(self.Start, self.Command)
        self.Active = outcome is _ACTIVE
        self.Done = outcome is _DONE
        self.Error = outcome is _ERROR
        self.Status, self.Retry, self.RecCount = engine.status, engine.retry, engine.count

    def _trouble(self) -> str:
        return self._engine.trouble

    def _order(self) -> Order:
        pins, engine = _ORDER_PINS(self), self._engine
        if engine.last_order:
            before, last = engine.last_order
            if pins == before and last.out.is_still(self.MsgOut) and last.into.is_still(self.MsgIn):
                return last
        method = engine.method(Settings(*pins[:-2]), self.Port)
        out, into = Buffer("MsgOut", self.MsgOut), Buffer("MsgIn", self.MsgIn)
        engine.last_order = pins, Order(method, self.Port, int(self.MsgLen), out, into)
        return engine.last_order[1]

    def _report(self, code: status.Status, diagnosis: str) -> status.Status:
        prefix = "E_EFB_WORLD_INTERFACE, " if code in _RUN_TIME_ERRORS else ""
        self._plc.log.warning(self._name, prefix + status.fault_text(code, diagnosis))
        return code


_ACTIVE, _DONE, _ERROR = Outcome.ACTIVE, Outcome.DONE, Outcome.ERROR
