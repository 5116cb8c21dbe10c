"""The transmit engine. XMIT and XXMIT are two sets of pins on it.

    IDLE --Start--> BUSY --the call that reports Done or Error--> IDLE
      ^               |
      |               +--bits 5 to 9 cleared while the FIFO is held--> PARKED
      +--Start off, from any state; or a new command word, from PARKED

The port is held while BUSY, and for as long as bit 9 keeps the FIFO open. On a port that is
polled, a Modbus request holds nothing, and takes its turn.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, cast

from softplc._memory.references import Reference
from softplc._protocols.failures import Failure
from softplc._runtime.connection import Translate
from softplc._runtime.stock import StockBlock
from softplc.blocks._status import Rejected, Status, fault_text, status_of
from softplc.blocks._transmit.command import Command, Function
from softplc.blocks._transmit.operations import (
    OPERATIONS,
    ModbusOperation,
    Operation,
    OutputOperation,
)
from softplc.blocks._transmit.order import Method, Order, Settings, interpret, rates_on
from softplc.blocks._transmit.port_user import PortUser

_MOST_FAILED_READS = 256
_FIFO = int(Command.FIFO)
_OUTPUTS = int(Command.STRING_OUTPUT | Command.MODBUS)
_INPUTS = int(Command.TERMINATED_INPUT | Command.SIMPLE_INPUT)


class Outcome(Enum):
    """What one call has to show."""

    IDLE = auto()
    ACTIVE = auto()
    DONE = auto()
    ERROR = auto()


class Engine(PortUser):
    """Its block's `_order` reads the pins, and `_report` turns a fault into the block's code."""

    def __init__(self, block: StockBlock, largest: int) -> None:
        super().__init__(block)
        self.status = Status.OK
        self.diagnosis = ""
        self.trouble = ""  # the last fault, until an operation goes well
        self.retry = self.count = 0
        self.operation: Operation | None = None
        # Most blocks do the same again and again, which need not be checked again.
        self.last_order: tuple[object, Order] | None = None  # with the pins that it is from
        self._last_operation: Operation | None = None
        self._largest, self._pins = largest, cast(Any, block)
        self._command = 0
        self._fills: tuple[Reference, int] | None = None
        self._calls_since_done = 0  # from the first Done since Start came on, which is 1
        self._parked = False
        self._evicted = False
        self._method: tuple[Settings, int, Method] | None = None

    def method(self, settings: Settings, port: int) -> Method:
        if self._method is None or self._method[:2] != (settings, port):
            rates = rates_on(self.plc.ports.get(port))
            self._method = settings, port, interpret(settings, self._largest, rates)
        return self._method[2]

    def call(self, start: bool, command: int) -> Outcome:
        if not start:
            if self.port or self.operation or self._parked or self._evicted:
                self._warn_of_a_slip()
                self.reset()
            self._calls_since_done = 0
            return Outcome.IDLE
        self.lease.renew()
        if self._calls_since_done:
            self._calls_since_done += 1
        try:
            return self._advance(int(command))
        except Failure as failure:
            return self.fail(failure)

    def fail(self, failure: Failure) -> Outcome:
        self.diagnosis = str(failure)
        self.status = self._pins._report(status_of(failure), self.diagnosis)
        self.trouble = fault_text(self.status, self.diagnosis)
        if self._fills and len(self.plc.failed_reads) < _MOST_FAILED_READS:
            self.plc.failed_reads[self._fills] = self.trouble
        self._end()
        return Outcome.ERROR

    def reset(self) -> None:
        self._parked = self._evicted = False
        self._end()
        self.let_go()

    def serve(self, blocks: list[StockBlock], translate: Translate) -> None:
        super().serve(blocks, translate)
        self._pins, self.last_order = blocks[0], None
        if self.operation and not self.operation.order.into.follow(translate):
            self.evict()

    def stand_by(self) -> None:
        super().stand_by()
        if self._fills:
            self.plc.failed_reads.pop(self._fills, None)

    def undo_point(self) -> Callable[[], None]:
        before, self._last_operation = self.operation, None  # so that a new one is another object
        return lambda: self._end() if self.operation is not before else None

    def uses_the_bus(self) -> bool:
        return isinstance(self.operation, ModbusOperation)

    def is_sending(self) -> bool:
        if not (self.port and self.operation and self.operation.is_under_way):
            return False
        link = self.port.link  # text that flow control has stopped may wait for ever
        return link.output.sending or not link.held_back

    def evict(self) -> None:
        """An operation that has ended keeps its result for the block's next call."""
        if self.operation and self.operation.has_ended:
            self._evicted = self.fifo is not None
            self.let_go()
        else:
            self.reset()
            self._evicted = True

    def _advance(self, command: int) -> Outcome:
        changed, self._command = command != self._command, command
        if self._parked and not changed:
            return Outcome.IDLE
        self._parked = False
        if self.fifo and not command & _FIFO:
            ignored = _INPUTS if self.fifo.overflowed else 0
            if self.operation:
                self.operation.cancel()  # first, or it would discard the XON that closing sends
            self.close_fifo()
            if not command & (_OUTPUTS | _INPUTS) & ~ignored:
                self._end()
                self._parked, self.status = True, Status.OK
                return Outcome.IDLE

        operation = self.operation
        if operation and changed:
            if operation.order.method.function is not Function.FIFO_ONLY:
                raise Rejected(
                    Status.COMMAND_CHANGED,
                    f"the command word went from {operation.order.method.command:#06x} to "
                    f"{command:#06x}; change it in the call after the operation ends",
                )
            self.operation = operation = None
        if operation and self._poll(operation):
            if operation.order.method.function in (Function.OUTPUT, Function.MODEM):
                self.keep_reply()
            self._end()
            self.trouble, self._calls_since_done = "", self._calls_since_done or 1
            if self._fills:
                self.plc.failed_reads.pop(self._fills, None)
            return Outcome.DONE
        if operation or not self._has_input_from_before_the_loss(command):
            self._check_fifo()
        if operation and self.trouble and self.filling and not operation.dialogue:
            self.trouble = ""  # an input may wait for hours, on a port that is sound again
        if operation is None:
            self._begin()
        return Outcome.ACTIVE

    def _warn_of_a_slip(self) -> None:
        """As when Start follows a step of a sequence, which moves on a scan after Done."""
        operation = self.operation
        if self._calls_since_done == 2 and isinstance(operation, OutputOperation):
            self.plc.log.warning(
                self.name,
                "Start stayed on for one call after Done, so the text began again and was cut "
                "off; add `and not` Done to Start, or use a TextWriter",
            )

    def _poll(self, operation: Operation) -> bool:
        try:
            return operation.poll()
        finally:
            self.retry, self.count = operation.retry, operation.count

    def _has_input_from_before_the_loss(self, command: int) -> bool:
        """The port has gone, but the input that is starting may find its message in the FIFO."""
        is_lost = self.filling and self.filling.failure
        return bool(is_lost and command & _INPUTS and self.fifo and self.fifo.waiting)

    def _check_fifo(self) -> None:
        if self._evicted:
            self._evicted = False
            raise Rejected(
                Status.PORT_UNAVAILABLE, "it lost the port while it was not being called"
            )
        if self.filling and (failure := self.filling.failure):
            self.close_fifo()
            raise failure
        if self.fifo and self.fifo.overflowed:
            raise Rejected(
                Status.FIFO_OVERFLOW,
                f"the FIFO reached {len(self.fifo.waiting)} characters; clear bit 9 to empty it",
            )

    def _begin(self) -> None:
        self.status, self.diagnosis, self.retry, self._fills = Status.OK, "", 0, None
        order: Order = self._pins._order()
        method = order.method
        port = self.plc.ports.get(order.port)
        is_tcp = port is not None and port.link.mbap
        operation = self._last_operation
        if not (operation and operation.order is order and operation.repeat()):
            operation = OPERATIONS[method.function](order, self.plc.memory, is_tcp)
        self._fills = operation.fills
        if port is None:
            status = Status.PORT_TAKEN if order.port in (1, 2) else Status.INVALID_PORT
            raise Rejected(
                status, f"port {order.port} is not configured (--port {order.port}=DEVICE)"
            )
        if method.function is Function.MODBUS and port.is_polled:
            self.let_go()
        elif not self.take(port):
            raise Rejected(Status.PORT_TAKEN, f"port {order.port} is held by {port.user}")
        if port.link.down and not self._has_input_from_before_the_loss(self._command):
            self.close_fifo()
            raise Rejected(Status.PORT_UNAVAILABLE, port.link.down)
        if method.function is not Function.FIFO_ONLY:
            self.count = 0
        operation.count = self.count
        if self._command & _FIFO:
            self.open_fifo(method.mode, regulate=True)
        operation.start(port, self.fifo, self)
        self.operation = self._last_operation = operation

    def _end(self) -> None:
        if self.operation:
            self.operation.cancel()
            self.operation = None
        if self.fifo is None:
            self.let_go()
