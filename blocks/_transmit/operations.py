"""The operations of the transmit engine.

Making one checks the order and samples its data. `start` sets it going between scans. `poll`, in
each later call of the block, says whether it has ended, and is the only place that writes memory.
"""

from typing import Any

from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area, Memory, OutsideTable
from softplc._ports.port import Port
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.hayes import Modem
from softplc._protocols.link import Link
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import Policy
from softplc._protocols.text import Collector, Delimiters, Fifo, Progress, Tail, send_text
from softplc.blocks._status import Rejected, Status
from softplc.blocks._transmit.command import Command, Function
from softplc.blocks._transmit.order import Order
from softplc.blocks._transmit.tables import SUB_FUNCTIONS, local_table

LONGEST_MESSAGE = 1024
TABLE_LENGTH = 5


class Operation:
    """By itself, FIFO-only mode: it does nothing, and never ends."""

    retry = 0
    count = 0
    fills: tuple[Reference, int] | None = None  # the memory that it reads into
    dialogue: Dialogue[Any] | None = None

    def __init__(self, order: Order, memory: Memory, is_tcp: bool) -> None:
        self.order = order

    @property
    def has_ended(self) -> bool:
        """On the line, that is. Its block has yet to be told."""
        return self.dialogue is not None and self.dialogue.done

    @property
    def is_under_way(self) -> bool:
        return self.dialogue is not None and not self.dialogue.done

    def repeat(self) -> bool:
        """Get ready to start again, if all that it has checked and sampled still holds."""
        return False

    def start(self, port: Port, fifo: Fifo | None, asker: object) -> None:
        pass

    def poll(self) -> bool:
        """True when it is done. Raises the failure that ended it."""
        if self.dialogue is None:
            return False
        if self.dialogue.failure:
            raise self.dialogue.failure
        return self.dialogue.done

    def cancel(self) -> None:
        if self.dialogue:
            self.dialogue.cancel()


class ModbusOperation(Operation):
    def __init__(self, order: Order, memory: Memory, is_tcp: bool) -> None:
        super().__init__(order, memory, is_tcp)
        table = order.out.words(min(order.out.size // 2, 6))
        # XMIT, which gives no length, needs a sixth word only for a file.
        is_short = order.length is None and table[:1] not in ([20], [21])
        if order.out.size < (needed := 10 if is_short else 12):
            raise Rejected(
                Status.MSGOUT_TOO_SMALL_FOR_TABLE,
                f"{order.out.pin} holds {order.out.size} bytes; Modbus needs at least {needed}",
            )
        table = [*table, 0][:6]
        _check_table(table, order.length, is_tcp)
        function, count, unit, remote, local, file = table
        if function in (5, 6, 8):
            count = 1
        try:
            area = Area(memory, Reference(local_table(function), max(local - 1, 0)), count)
        except OutsideTable as error:
            coils = local_table(function) is Table.COILS
            status = Status.COILS_NOT_CONFIGURED if coils else Status.REGISTERS_NOT_CONFIGURED
            raise Rejected(status, str(error)) from None
        if function == 8:
            self._request = requests.diagnose(
                unit, table[1], remote if table[1] in (0, 1, 3) else 0
            )
        elif function == 20:
            self._request = requests.read_file(unit, file, remote, count)
        elif function == 21:
            self._request = requests.write_file(unit, file, remote, area)
        else:
            self._request = requests.transfer(unit, function, remote - 1, area)
        self._destination, self._table = area, order.out.table()
        method = order.method
        self._policy = Policy(method.mode, method.timeout, method.retries, method.keying)
        self.fills = (area.first, count) if function in requests.READS else None

    @property
    def has_ended(self) -> bool:
        return not self._job.is_wanted

    @property
    def is_under_way(self) -> bool:
        return self._job.is_wanted

    def repeat(self) -> bool:
        """With another request, since a late reply to the last would be out of date."""
        if self.fills is None or self.order.out.table() != self._table:
            return False
        last, self.retry = self._request, 0
        self._request = requests.Request(last.unit, last.pdu, last.reply_head, last.reply_data)
        return True

    def start(self, port: Port, fifo: Fifo | None, asker: object) -> None:
        self._bus, self._job = port.bus, port.bus.ask(asker, self._request, self._policy)

    def poll(self) -> bool:
        job = self._job
        self.retry = job.retry
        if job.failure:
            raise job.failure
        if job.reply:
            self._destination.unpack(job.reply)
        return job.reply is not None

    def cancel(self) -> None:
        self._bus.withdraw(self._job)


def _check_table(table: list[int], length: int | None, is_tcp: bool) -> None:
    function, count, unit, remote, local, file = table
    is_file = function in (20, 21)
    needed = TABLE_LENGTH + is_file
    if function != 8 and function not in requests.LARGEST_COUNT:
        raise Rejected(
            Status.INVALID_FUNCTION, f"function {function} is not 1-6, 8, 15, 16, 20 or 21"
        )
    if function == 8 and count not in SUB_FUNCTIONS:
        raise Rejected(Status.INVALID_FUNCTION, f"sub-function {count} is not in {SUB_FUNCTIONS}")
    if length not in (None, needed):
        raise Rejected(
            Status.INVALID_COUNT, f"function {function} needs MsgLen {needed}, not {length}"
        )
    if unit > 255:
        raise Rejected(Status.UNDEFINED_ERROR, f"a unit is 0 to 255, not {unit}")
    if unit == requests.BROADCAST and function not in requests.WRITES and not is_tcp:
        raise Rejected(Status.BROADCAST_NOT_ALLOWED, f"function {function} cannot be broadcast")
    if function != 8 and not (file if is_file else remote):
        what = "files count" if is_file else "the slave's data area counts"
        raise Rejected(Status.SLAVE_AREA_ZERO, f"{what} from 1, not 0")
    if not local and (function, count) != (8, requests.LISTEN_ONLY):
        raise Rejected(Status.MASTER_AREA_ZERO, "the local data area counts from 1, not 0")
    if function != 8 and not count:
        raise Rejected(Status.LENGTH_ZERO, "the quantity is 0")
    if function not in (5, 6, 8) and count > (most := requests.LARGEST_COUNT[function]):
        raise Rejected(
            Status.INVALID_COUNT, f"function {function} moves at most {most}, not {count}"
        )


def _length(order: Order) -> int:
    length = TABLE_LENGTH if order.length is None else order.length
    if not 1 <= length <= LONGEST_MESSAGE:
        raise Rejected(Status.INVALID_COUNT, f"the message length is 1 to 1024, not {length}")
    return length


class OutputOperation(Operation):
    def __init__(self, order: Order, memory: Memory, is_tcp: bool) -> None:
        super().__init__(order, memory, is_tcp)
        length, out = _length(order), order.out
        if length > out.size:
            raise Rejected(
                Status.MSGOUT_TOO_SMALL, f"{out.pin} holds {out.size} characters, not {length}"
            )
        self._text = out.characters(length)

    def start(self, port: Port, fifo: Fifo | None, asker: object) -> None:
        self.dialogue = port.link.start(lambda: self._run(port.link))

    async def _run(self, link: Link) -> None:
        await send_text(link, self.order.method.mode, self._text, self.order.method.keying)


class ModemOperation(OutputOperation):
    def __init__(self, order: Order, memory: Memory, is_tcp: bool) -> None:
        super().__init__(order, memory, is_tcp)
        if b"\r" in self._text or b"\n" in self._text:
            raise Rejected(Status.INVALID_COUNT, "a CR or LF would start a second modem command")

    async def _run(self, link: Link) -> None:
        method = self.order.method
        await link.prepare(method.mode)
        modem = Modem(link, method.keying)
        while True:
            try:
                if Command.INIT_MODEM in method.command:
                    return await modem.command(self._text, method.timeout)
                if Command.HANG_UP in method.command:
                    return await modem.hang_up(self._text, method.timeout)
                pulse = Command.PULSE_DIAL in method.command
                return await modem.dial(self._text, method.timeout, pulse)
            except Fault as fault:
                if fault.cause is not Cause.MODEM_SILENT or self.retry >= method.retries:
                    raise
                self.retry += 1


class InputOperation(Operation):
    """A terminated input that ends in mid-message leaves a `Tail` with the FIFO.

    The next input with the same delimiters drops that tail. Any other input reads the stream in
    another way, and so takes it as it stands. A FIFO that is emptied forgets its tail.
    """

    def __init__(self, order: Order, memory: Memory, is_tcp: bool) -> None:
        super().__init__(order, memory, is_tcp)
        length, into = _length(order), order.into
        into.check_writable()
        if order.length is not None and length > into.size:
            raise Rejected(
                Status.MSGIN_TOO_SMALL, f"{into.pin} holds {into.size} characters, not {length}"
            )
        backspace = Command.BACKSPACE in order.method.command
        if order.method.function is Function.SIMPLE_INPUT:
            self._delimiters = Delimiters(b"", b"")
            self._collector = Collector(*self._delimiters, length, True, backspace)
        else:
            self._limit = min(LONGEST_MESSAGE, into.size) if length == TABLE_LENGTH else length
            self._delimiters = _delimiters(order)
            self._collector = Collector(*self._delimiters, self._limit, False, backspace)
        self._stored, self._table = b"", order.out.table()

    def repeat(self) -> bool:
        self._stored = b""
        self._collector.begin()
        return self.order.out.table() == self._table

    def start(self, port: Port, fifo: Fifo | None, asker: object) -> None:
        assert fifo is not None  # no legal input goes without it
        self._fifo = fifo
        if fifo.tail and fifo.tail.delimiters != self._delimiters:
            fifo.tail = None
        fifo.collector = self._collector
        fifo.feed_collector()
        port.link.nudge()  # the FIFO may have drained enough to release the sender

    def poll(self) -> bool:
        message = self._collector.message
        if message != self._stored:
            self.order.into.store(message)
            self._stored, self.count = message, len(message)
        if self._collector.progress is Progress.TOO_LONG:
            raise Rejected(Status.INVALID_COUNT, f"no terminator within {self._limit} characters")
        tail = self._fifo.tail
        if tail and tail.dropped > LONGEST_MESSAGE:
            # A sender that uses another terminator must not be ignored in silence for ever.
            tail.dropped = 0
            raise Rejected(
                Status.INVALID_COUNT, f"still no terminator after {LONGEST_MESSAGE} more characters"
            )
        return self._collector.progress is Progress.COMPLETE

    def cancel(self) -> None:
        self._fifo.collector = None
        if self._delimiters.end and self._collector.is_in_mid_message:
            self._fifo.tail = Tail(self._delimiters, self._collector.message)


def _delimiters(order: Order) -> Delimiters:
    out = order.out
    if out.size < 6:
        raise Rejected(
            Status.MSGOUT_TOO_SMALL, f"{out.pin} holds {out.size} bytes; its table needs 6"
        )
    counts, start, end = out.words(3)
    starts, ends = divmod(counts, 256)
    if starts > 2 or ends not in (1, 2):
        raise Rejected(
            Status.INVALID_DELIMITERS,
            f"the table has {starts} start and {ends} terminator characters; "
            "0 to 2 and 1 to 2 are allowed",
        )
    return Delimiters(start.to_bytes(2)[:starts], end.to_bytes(2)[:ends])


OPERATIONS: dict[Function, type[Operation]] = {
    Function.TERMINATED_INPUT: InputOperation,
    Function.SIMPLE_INPUT: InputOperation,
    Function.OUTPUT: OutputOperation,
    Function.MODEM: ModemOperation,
    Function.MODBUS: ModbusOperation,
    Function.FIFO_ONLY: Operation,
}
