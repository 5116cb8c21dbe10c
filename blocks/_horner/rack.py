"""What the two Horner modules have in common: a slot, COM_REQ, and GE's pointers into memory."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, cast

from softplc._language.block import Input, Output
from softplc._memory.references import Reference, Table, parse_reference
from softplc._memory.tables import Area, Memory, OutsideTable
from softplc._ports.port import Port
from softplc._protocols.failures import Cause, Failure, Fault
from softplc._protocols.line import Line
from softplc._runtime.connection import Connection, Translate
from softplc._runtime.stock import StockBlock
from softplc.blocks._horner.scanner import Scanner

WORD_TYPES = {8: Table.HOLDING, 10: Table.INPUT_REGISTERS, 12: Table.ANALOG_OUTPUTS}
BIT_TYPES = {70: Table.DISCRETE_INPUTS, 72: Table.COILS, 74: Table.TEMPORARIES, 76: Table.MARKERS}
RATES = (300, 600, 1200, 2400, 4800, 9600, 14400, 19200)

OK = 1
PORT_FAILED = 0xB2  # ours: the original could not lose its port

_BLINK_CODES = {
    Cause.PORT_DOWN: "2, device open fault",
    Cause.STALLED: "8, write buffer overflow",
    Cause.SETTINGS_REFUSED: "5, configuration fault",
}


class Coded(Failure):
    """A failure that already has its Horner code."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


class Pointer(NamedTuple):
    """A table that a type and an offset point at, with the codes for each being wrong."""

    name: str
    types: dict[int, Table]
    bad_type: int
    bad_offset: int

    def follow(self, memory: Memory, kind: int, offset: int, count: int) -> Area:
        if kind not in self.types:
            raise Coded(
                self.bad_type, f"{self.name} has type {kind}, not one of {list(self.types)}"
            )
        try:
            return Area(memory, Reference(self.types[kind], offset), count)
        except OutsideTable as error:
            raise Coded(self.bad_offset, f"{self.name}: {error}") from None


def line_of(baud: int, parameters: int, bad_rate: int) -> Line:
    """Bits 0 to 3 of the port parameter word: two stop bits, parity, odd, and ASCII."""
    if baud not in RATES:
        raise Coded(bad_rate, f"the rate is {baud}, not one of {RATES}")
    parity = ("O" if parameters & 4 else "E") if parameters & 2 else "N"
    return Line(baud, 7 if parameters & 8 else 8, parity, 1 + (parameters & 1))


class Channel(Scanner):
    """A scanner that a COM_REQ has started. It reports on itself in the COM_REQ's status word."""

    status: Area

    @abstractmethod
    def station_codes(self) -> dict[int, int]:
        """The error code of each station that has one."""

    def move_to(self, module: Any) -> None:
        """An online change has put this one in its slot."""

    def report(self, code: int) -> None:
        self.status.array[0] = code

    def port_failed(self, fault: Fault) -> None:
        self.report(PORT_FAILED)
        self.plc.log.error(self.name, f"blink code {_BLINK_CODES[fault.cause]}: {fault}")


class _Slot(Connection):
    is_known_by_path = False

    def serve(self, blocks: list[StockBlock], translate: Translate) -> None:
        super().serve(blocks, translate)
        for channel in cast(Module, blocks[0])._channels.values():
            channel.move_to(blocks[0])

    def stand_by(self) -> None:
        super().stand_by()
        for channel in cast(Module, self.blocks[0])._channels.values():
            channel.evict()

    def undo_point(self) -> Callable[[], None]:
        channels = cast(Module, self.blocks[0])._channels
        before = dict(channels)

        def undo() -> None:
            for task, channel in channels.items():
                if before.get(task) is not channel:
                    channel.evict()

        return undo


class Module(StockBlock):
    """A module in a slot. Make it in ``setup()``; it needs no calls."""

    _is_fixed = True
    _plc_wiring: ClassVar[tuple[str, ...]] = ("_channels",)

    SYSID: int = Input(2)

    def setup(self) -> None:
        if self.SYSID in self._plc.modules:
            raise ValueError(f"there is already a module at SYSID {self.SYSID}")
        self._plc.modules[self.SYSID] = self
        self._channels: dict[int, Channel] = {}
        _Slot(self)

    def _trouble(self) -> str:
        found = []
        for task, channel in self._channels.items():
            if (code := channel.status.array[0]) > OK:
                found.append(f"TASK {task} has error {code:02X}h")
            found += (
                f"station {station} has error {code:02X}h"
                for station, code in channel.station_codes().items()
            )
        return ", ".join(found) + "; the event log has the causes" * bool(found)

    def _request(self, task: int, first: Reference, status: Area) -> None:
        """Act on a COM_REQ. Raises Coded for the status word, or ValueError for FT."""
        raise NotImplementedError

    def _words(self, first: Reference, count: int) -> list[int]:
        words: list[int] = Area(self.memory, first, count).array.tolist()
        return words

    def _port(self, number: int) -> Port:
        if number not in self._plc.ports:
            raise Coded(PORT_FAILED, f"blink code 2: port {number} is not configured")
        return self._plc.ports[number]

    def _launch(self, task: int, channel: Channel, status: Area) -> None:
        channel.status = status
        if not channel.launch():
            raise Coded(PORT_FAILED, f"blink code 2: the port is held by {channel.port.user}")
        self._channels[task] = channel


_STATUS = Pointer("the status pointer", WORD_TYPES, 0, 0)


class COM_REQ(StockBlock):
    """Sends the data block at IN to the module at SYSID, once each time EN comes on.

    FT says that it could not be delivered. The module's own answer goes to the status word that the
    data block points at.
    """

    __slots__ = ("_enabled_at",)

    _plc_called = ("scan",)

    EN: bool = Input(False)
    IN: str = Input("%R1")
    SYSID: int = Input(2)
    TASK: int = Input(101)
    FT: bool = Output(False)

    def setup(self) -> None:
        parse_reference(self.IN)
        self._enabled_at = -2

    def scan(self) -> None:
        if not self.EN:
            self._enabled_at, self.FT = -2, False
            return
        is_held = self._task.scans - self._enabled_at <= 1 and not self.first_scan
        self._enabled_at = self._task.scans
        if is_held:
            return
        try:
            self._deliver(parse_reference(self.IN))
            self.FT = False
        except (ValueError, Coded) as error:
            self.FT = True
            self._plc.log.error(self._name, f"FT: {error}")

    def _plc_may_write_anywhere(self) -> bool:
        return bool(self.EN) and (self._task.scans - self._enabled_at > 1 or self.first_scan)

    def _deliver(self, first: Reference) -> None:
        module = self._plc.modules.get(self.SYSID)
        if not isinstance(module, Module):
            raise ValueError(f"there is no module at SYSID {self.SYSID}; make one in setup()")
        if first.table.holds_bits:
            raise ValueError(f"IN must be a register, not {self.IN}")
        _, _, kind, offset = module._words(first, 4)
        status = _STATUS.follow(self.memory, kind, offset, 1)
        try:
            module._request(self.TASK, first, status)
        except Coded as error:
            status.array[0] = error.code
            self._plc.log.error(module._name, f"COM_REQ error {error.code:02X}h: {error}")
