"""RTXMIT: sending and receiving text at once, each on its own pins."""

from collections.abc import Callable
from enum import IntEnum
from typing import cast

import numpy as np

from softplc._language.block import Input, Output
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.failures import Cause, Failure, Fault
from softplc._protocols.keying import UNKEYED
from softplc._protocols.line import Flow, Line, Mode
from softplc._protocols.link import Link
from softplc._protocols.text import Collector, Fifo, Progress, send_text
from softplc._runtime.connection import Translate
from softplc._runtime.stock import StockBlock
from softplc.blocks._transmit.buffers import Buffer, Message
from softplc.blocks._transmit.engine import Engine
from softplc.blocks._transmit.order import rates_on
from softplc.blocks._transmit.port_user import PortUser


class RtxStatus(IntEnum):
    """The codes of StatusTx and StatusRx. Those from 0x8F00 up are not the manual's."""

    OK = 0
    PORT_UNAVAILABLE = 0x8003
    PORT_HELD_BY_XMIT = 0x8304
    ILLEGAL_BAUDRATE = 0x8305
    ILLEGAL_DATA_BITS = 0x8307
    ILLEGAL_STOP_BITS = 0x8308
    ILLEGAL_LENGTH = 0x8F01
    RECEIVE_OVERFLOW = 0x8F02
    TRANSMIT_TIMEOUT = 0x8F03
    SETTINGS_REFUSED = 0x8F04


_BY_CAUSE = {
    Cause.PORT_DOWN: RtxStatus.PORT_UNAVAILABLE,
    Cause.STALLED: RtxStatus.TRANSMIT_TIMEOUT,
    Cause.SETTINGS_REFUSED: RtxStatus.SETTINGS_REFUSED,
}


class _Refused(Failure):
    def __init__(self, code: RtxStatus, text: str) -> None:
        super().__init__(text)
        self.code = code


class RTXMIT(StockBlock):
    """Each side starts on a rising edge, and holds its Done or Error until its Start goes off.

    Word arrays hold the first character in the low byte, unlike those of XMIT and XXMIT.
    """

    __slots__ = ("_duplex",)

    _plc_wiring, _plc_called = __slots__, ("scan",)

    TxStart: bool = Input(False)
    TxBuff: Message = Input(b"")
    TxLength: int = Input(0)
    RxStart: bool = Input(False)
    RxReset: bool = Input(False)
    RxLength: int = Input(0xFFFF)
    RxBckSpc: bool = Input(False)
    Port: int = Input(1)
    Baudrate: int = Input(9600)
    DataBits: int = Input(8)
    StopBits: int = Input(1)
    Parity: bool = Input(False)
    EvenPari: bool = Input(False)
    FlowCtrl: bool = Input(False)
    FlowSoft: bool = Input(False)
    FlowBlck: int = Input(0)
    BegDelCt: int = Input(0)
    BegDel1: int = Input(0)
    BegDel2: int = Input(0)
    EndDelCt: int = Input(0)
    EndDel1: int = Input(0)
    EndDel2: int = Input(0)
    Echo: bool = Input(False)
    BuffRx: Message = Input(bytearray(1024))  # filled by the block; give your own, or read this one

    ActiveTx: bool = Output(False)
    ErrorTx: bool = Output(False)
    DoneTx: bool = Output(False)
    ActiveRx: bool = Output(False)
    ErrorRx: bool = Output(False)
    DoneRx: bool = Output(False)
    CountRx: int = Output(0)
    AllCtRx: int = Output(0)
    StatusTx: RtxStatus = Output(RtxStatus.OK)
    StatusRx: RtxStatus = Output(RtxStatus.OK)

    def setup(self) -> None:
        self._duplex = _Duplex(self)

    def _plc_is_busy(self) -> bool:
        return self.ActiveTx or self.ActiveRx

    def scan(self) -> None:
        self._duplex.call()

    def _trouble(self) -> str:
        return self._duplex.trouble


class _Duplex(PortUser):
    """Holds the port while either Start is on, with the parameters that the first one found."""

    def __init__(self, block: RTXMIT) -> None:
        super().__init__(block)
        self.trouble = ""
        self._pins = block
        self._parameters: tuple[int, Line] | None = None
        self._mode = Mode(Line())
        self._tx_on = self._rx_on = False
        self._frames: list[bytes] = []  # still to be sent, the next one last
        self._sending: Dialogue[None] | None = None
        self._collector: Collector | None = None
        self._filled: Message = b""  # BuffRx, as the reception began with it
        self._target = Buffer("BuffRx", self._filled)
        self._shown = b""
        self._shows_overflow = False  # for as long as the RxReset that found it is on

    def call(self) -> None:
        pins = self._pins
        self.lease.renew()
        if pins.RxReset:
            pins.CountRx = 0
        if not (pins.TxStart or pins.RxStart):
            if self._parameters:
                self.reset()
            return
        if self._parameters is None:
            parity = ("E" if pins.EvenPari else "O") if pins.Parity else "N"
            line = Line(int(pins.Baudrate), int(pins.DataBits), parity, int(pins.StopBits))
            self._parameters = pins.Port, line
        if not pins.ActiveTx:  # between transmissions, only an XOFF has to be listened for
            flow = Flow.XON_XOFF if pins.FlowCtrl and pins.FlowSoft else Flow.NONE
            self._mode = Mode(self._parameters[1], flow=flow, shows_controls=True)
            if self.fifo:
                self.open_fifo(self._mode, regulate=False)
        try:
            self._transmit()
        except Failure as failure:
            self._end_transmission(self._code(failure))
        try:
            self._receive()
        except Failure as failure:
            self._end_reception(self._code(failure))
        if self.port and not self.port.link.mode.rs485:
            # The other end may send only while RTS is on, and reception is never held up.
            is_on = self._mode.flow is Flow.RTS_CTS or (pins.FlowCtrl and not pins.FlowSoft)
            self.port.link.signals.set_rts(True if is_on else None)

    def reset(self) -> None:
        self._end_transmission(None)
        self._end_reception(None)
        self._tx_on = self._rx_on = False
        self._parameters = None
        self.let_go()

    def serve(self, blocks: list[StockBlock], translate: Translate) -> None:
        super().serve(blocks, translate)
        self._pins = cast(RTXMIT, blocks[0])
        if self._collector:
            self._filled, size = translate(self._filled), self._target.size
            self._target = Buffer("BuffRx", _image(self._filled, is_live=True), "little")
            if self._target.size < size:
                self.evict()

    def undo_point(self) -> Callable[[], None]:
        sending, frames, flags = self._sending, list(self._frames), (self._tx_on, self._rx_on)

        def undo() -> None:
            if self._sending and self._sending is not sending:
                self._sending.cancel()
            self._sending, self._frames, (self._tx_on, self._rx_on) = sending, frames, flags

        return undo

    def let_go(self) -> None:
        if self.port:
            self.port.link.signals.set_rts(None)
        super().let_go()

    def is_sending(self) -> bool:
        return self.port is not None and self.port.link.output.sending

    def evict(self) -> None:
        if self._pins.ActiveTx:
            self._end_transmission(RtxStatus.PORT_UNAVAILABLE)
        if self._pins.ActiveRx:
            self._end_reception(RtxStatus.PORT_UNAVAILABLE)
        self.let_go()

    def _code(self, failure: Failure) -> RtxStatus:
        assert isinstance(failure, Fault | _Refused)
        code = _BY_CAUSE[failure.cause] if isinstance(failure, Fault) else failure.code
        self.trouble = f"error 16#{code:04X} {code.name}: {failure}"
        self.plc.log.warning(self.name, self.trouble)
        return code

    def _claim(self) -> Link:
        assert self._parameters is not None
        number, line = self._parameters
        port = self.plc.ports.get(number)
        for code, name, value, allowed in (
            (RtxStatus.ILLEGAL_BAUDRATE, "Baudrate", line.baud, rates_on(port)),
            (RtxStatus.ILLEGAL_DATA_BITS, "DataBits", line.data_bits, (7, 8)),
            (RtxStatus.ILLEGAL_STOP_BITS, "StopBits", line.stop_bits, (1, 2)),
        ):
            if value not in allowed:
                raise _Refused(code, f"{name} can be {', '.join(map(str, allowed))}, not {value!r}")
        if port is None:
            raise _Refused(RtxStatus.PORT_UNAVAILABLE, f"port {number} is not configured")
        if not self.take(port):
            by_xmit = isinstance(port.holder, Engine)
            code = RtxStatus.PORT_HELD_BY_XMIT if by_xmit else RtxStatus.PORT_UNAVAILABLE
            raise _Refused(code, f"port {number} is held by {port.user}")
        return port.link

    # The transmitter

    def _transmit(self) -> None:
        pins = self._pins
        was_on, self._tx_on = self._tx_on, bool(pins.TxStart)
        if not self._tx_on:
            if was_on:
                self._end_transmission(None)
            return
        if not was_on:
            self._begin_transmission()
        if not pins.ActiveTx or (self._sending and not self._sending.done):
            return
        if self._sending and self._sending.failure:
            raise self._sending.failure
        if self._frames:
            link, frame, echo = self._claim(), self._frames.pop(), pins.Echo
            self._sending = link.start(lambda: self._send(link, frame, bool(echo)))
        else:
            self.keep_reply()
            self.trouble = ""
            self._end_transmission(RtxStatus.OK)

    def _begin_transmission(self) -> None:
        pins = self._pins
        source, length = Buffer("TxBuff", _image(pins.TxBuff), "little"), int(pins.TxLength)
        most = min(source.size, 65_536 if pins.FlowCtrl else 1024)
        if not 0 <= length <= most:
            raise _Refused(
                RtxStatus.ILLEGAL_LENGTH,
                f"TxLength is {length}, but TxBuff holds {source.size} characters, and the limit "
                "is 1024 (65536 with FlowCtrl)",
            )
        self._claim()
        self._mode = self._mode._replace(shows_controls=False)
        if pins.FlowCtrl and not pins.FlowSoft:
            self._mode = self._mode._replace(flow=Flow.RTS_CTS, handshake=True)
        data = source.characters(length)
        size = max(int(pins.FlowBlck) if pins.FlowCtrl else length, 1)
        self._frames = [data[start : start + size] for start in range(0, length, size)][::-1]
        pins.ActiveTx = True

    async def _send(self, link: Link, frame: bytes, echo: bool) -> None:
        await send_text(link, self._mode, frame, UNKEYED, len(frame), is_deaf=echo)
        if not self._frames:  # what comes from now on is a reply, whatever its characters
            link.change_mode(link.mode._replace(shows_controls=True))

    def _end_transmission(self, code: RtxStatus | None) -> None:
        """None means that TxStart went off."""
        pins = self._pins
        if self._sending:
            self._sending.cancel()
        self._sending, self._frames, self._filling_mode = None, [], None
        pins.ActiveTx, pins.DoneTx, pins.ErrorTx = False, code is RtxStatus.OK, bool(code)
        pins.StatusTx = code or RtxStatus.OK

    # The receiver

    def _receive(self) -> None:
        pins = self._pins
        was_on, self._rx_on = self._rx_on, bool(pins.RxStart)
        if not self._rx_on:
            if was_on:
                self._shows_overflow = False
                self._end_reception(None)
            return
        if not was_on:
            pins.AllCtRx = 0
        self._shows_overflow &= bool(pins.RxReset)
        if self._shows_overflow:
            return
        if pins.RxReset and self.fifo and self.fifo.overflowed:  # what waits is stale
            pins.AllCtRx, self._shows_overflow = self.fifo.total & 0xFFFF_FFFF, True
            raise _Refused(RtxStatus.RECEIVE_OVERFLOW, "the receive FIFO filled up before RxReset")
        if not was_on or pins.RxReset:
            self._begin_reception()
        elif self.fifo:
            self._collect(self.fifo)

    def _begin_reception(self) -> None:
        pins = self._pins
        self._filled = pins.BuffRx
        self._target = target = Buffer("BuffRx", _image(pins.BuffRx, is_live=True), "little")
        target.check_writable()
        start = _delimiter("BegDel", pins.BegDelCt, pins.BegDel1, pins.BegDel2)
        end = _delimiter("EndDel", pins.EndDelCt, pins.EndDel1, pins.EndDel2)
        limit = max(min(int(pins.RxLength), target.size), 0)
        self._collector = Collector(start, end, limit, True, bool(pins.RxBckSpc))
        self._shown, pins.CountRx = b"", 0
        if self.fifo is None:
            self._claim()
            self.open_fifo(self._mode, regulate=False).total += pins.AllCtRx
        pins.ActiveRx, pins.DoneRx, pins.ErrorRx, pins.StatusRx = True, False, False, RtxStatus.OK

    def _collect(self, fifo: Fifo) -> None:
        pins, collector = self._pins, self._collector
        pins.AllCtRx = fifo.total & 0xFFFF_FFFF
        if collector is None:
            return
        collector.take_from(fifo.waiting)
        if (message := collector.message) != self._shown:
            self._target.store(message)
            self._shown, pins.CountRx = message, len(message)
        if collector.progress is Progress.COMPLETE:
            self.trouble = ""
            self._end_reception(RtxStatus.OK)
        elif self.filling and self.filling.failure:
            raise self.filling.failure
        elif fifo.overflowed:
            raise _Refused(RtxStatus.RECEIVE_OVERFLOW, "the receive FIFO filled up")

    def _end_reception(self, code: RtxStatus | None) -> None:
        """After a good message the FIFO goes on filling, for an RxReset to take up."""
        pins = self._pins
        self._collector = None
        if code is not RtxStatus.OK:
            self.close_fifo()
        pins.ActiveRx, pins.DoneRx, pins.ErrorRx = False, code is RtxStatus.OK, bool(code)
        pins.StatusRx = code or RtxStatus.OK


def _image(value: Message, is_live: bool = False) -> Message:
    """The manual takes a variable of any type, as its bytes in Intel's order."""
    if not isinstance(value, np.ndarray | np.generic) or value.dtype.hasobject:
        return value
    if value.ndim == 1 and value.dtype.char in "BbHh":
        return value
    image = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
    if is_live and value.size and not np.shares_memory(image, value):
        raise TypeError("BuffRx must be a contiguous, little-endian array")
    return image.reshape(-1).view(np.uint8)


def _delimiter(pin: str, count: int, *characters: int) -> bytes:
    try:
        return bytes(characters[: max(int(count), 0)])
    except (TypeError, ValueError):
        raise ValueError(
            f"{pin}1 and {pin}2 are character codes, 0 to 255, such as ord('$'); not {characters}"
        ) from None
