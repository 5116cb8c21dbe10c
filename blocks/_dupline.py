"""Dupline channels by name, through a G34960005 master module."""

from collections.abc import Callable, Iterable
from typing import cast

from softplc._clock import MS
from softplc._language.block import Input, Output
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area, Memory
from softplc._protocols import dupline
from softplc._protocols.bus.range_write import RangeWrite
from softplc._protocols.bus.transfers import Read, Remote
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.line import parse_line
from softplc._runtime.connection import Connection, RemoteOutput
from softplc._runtime.stock import StockBlock
from softplc._state.freezing import Freezer
from softplc.blocks._lease import Lease
from softplc.blocks._stations.subscription import Subscription
from softplc.blocks._status import Status, fault_text, status_of

_ANALINK_SETTLES = 30_000  # ms after the module's power-up, which a loss of contact may have been


class Dupline(StockBlock):
    """Call it in every scan. It reads and writes by turns, and shares the port with other blocks.

    ``bus["A7"]`` reads a channel and ``bus["B2"] = True`` drives one. Nothing is written until a
    channel has been assigned; from then on, every channel up to `last` is.
    """

    _plc_wiring = (
        "_connection",
        "_subscription",
        "_read",
        "_write",
        "_lease",
        "_failure",
        "_arrays",
    )
    _plc_asked, _plc_called = ("__getitem__", "analink"), ("scan", "__setitem__")

    port: int = Input(1)
    unit: int = Input(1)
    line: str | None = Input(None)  # the port's own settings, unless given
    last: str = Input("P8")
    last_analink: str | None = Input(None)
    timeout: int = Input(500)
    max_age: int = Input(2000)

    valid: bool = Output(False)
    analink_valid: bool = Output(False)
    written: bool = Output(True)
    status: Status = Output(Status.OK)

    def setup(self) -> None:
        self._digital = dupline.digital_place(self.last)[0] + 1
        self._count = (
            dupline.analink_place(self.last_analink)[0] + 1 if self.last_analink else self._digital
        )
        if self.unit not in range(1, 256):
            raise ValueError(f"unit must be from 1 to 255, not {self.unit}")
        image = Memory(holding=dupline.REGISTERS + dupline.DIGITAL_REGISTERS)
        first = Reference(Table.HOLDING, 0)
        inputs = Area(image, first, self._count)
        outputs = Area(image, first.plus(dupline.REGISTERS), self._digital)
        self._arrays = inputs.array, outputs.array
        module = Remote(int(self.unit), 2, self._plc.log, lambda: self._name)
        self._read = Read(module, 3, first, inputs, every=0)
        self._write = RangeWrite(module, 16, first, outputs, every=0, on_change=True)
        self._write.is_enabled = False
        self._connection = _Connection(self)
        line = parse_line(self.line) if self.line else None
        self._subscription = Subscription(self._connection, line)
        self._subscription.add([self._read, self._write])
        self._joined = self.port, self.timeout
        self._failure: Exception | None = None
        self._invalid_at = self._free_at = 0
        self._lease = Lease(self)
        self._connection.on("after_scan", self._after_scan)

    def scan(self) -> None:
        self._lease.renew()
        self._failure = failure = self._keep_polling() or self._write.failure or self._read.failure
        self.status = status_of(failure) if failure else Status.OK
        self.written = not self._write.is_outstanding
        read_at = self._read.done_at
        self.valid = read_at >= 0 and self.now - read_at // MS <= self.max_age
        if not self.valid:
            self._invalid_at = self.now
        self.analink_valid = self.now - self._invalid_at >= _ANALINK_SETTLES

    def __getitem__(self, channel: str) -> bool:
        register, mask = self._digital_place(channel)
        return bool(self._arrays[0][register] & mask)

    def __setitem__(self, channel: str, on: object) -> None:
        register, mask = self._digital_place(channel)
        outputs = self._arrays[1]
        outputs[register] = dupline.with_bits(outputs[register], mask, on)
        self._subscription.enable(self._write, True)
        self.written = self._write.is_written

    def analink(self, channel: str, low: float = 0, high: float = 255) -> float:
        """An AnaLink value, scaled so that 0 is `low` and 255 is `high`."""
        register, shift = dupline.analink_place(channel)
        if register >= self._count:
            raise ValueError(
                f'AnaLink {channel} is not polled; give Dupline last_analink="{channel}"'
            )
        return low + (high - low) * (int(self._arrays[0][register]) >> shift & 0xFF) / 255

    def _digital_place(self, channel: str) -> tuple[int, int]:
        register, mask = dupline.digital_place(channel)
        if register >= self._digital:
            raise ValueError(f"channel {channel} lies beyond last={self.last!r}")
        return register, mask

    def _trouble(self) -> str:
        return fault_text(self.status, self._failure) if self._failure else ""

    def _keep_polling(self) -> Fault | None:
        """Returns why it cannot. Unlike a poll list, it lets any other block take the port."""
        subscription, port = self._subscription, self._plc.ports.get(self.port)
        if self._joined != (self.port, self.timeout):
            self._joined = self.port, self.timeout
            subscription.leave("its pins have changed")
        subscription.answer_for_writes()
        if port is None:
            cause = Cause.PORT_TAKEN if self.port in (1, 2) else Cause.PORT_MISSING  # as for XXMIT
            fault = Fault(cause, f"port {self.port} is not configured")
        else:
            if subscription.port is None:
                subscription.join(port, self.timeout)
            if port.is_free_for_the_bus():
                self._free_at = self.now
            if self.now - self._free_at <= self.max_age:
                return None
            fault = Fault(Cause.PORT_TAKEN, f"port {self.port} is held by {port.user}")
        self._plc.log.warning(self._name, str(fault))
        return fault

    def _after_scan(self, _: object) -> None:
        if self._lease.has_run_out():
            self._subscription.leave("it is no longer called")
        self._subscription.review()


class _Connection(Connection):
    @property
    def _block(self) -> Dupline:
        return cast(Dupline, self.blocks[0])

    def stand_by(self) -> None:
        super().stand_by()
        self._block._subscription.release()

    def outputs(self) -> list[RemoteOutput]:
        block = self._block
        if not block._write.is_enabled and self.is_on:
            return []
        bits = frozenset((block.port, block.unit, "dupline", n, 0) for n in range(block._digital))
        return [RemoteOutput(block._name, bits, self._make_safe, block, block._write)]

    def undo_point(self) -> Callable[[], None]:
        outputs = self._block._arrays[1]
        before = outputs.copy()
        return lambda: outputs.__setitem__(slice(None), before)

    def switch_on(self, retiring: Iterable[Connection]) -> None:
        super().switch_on(retiring)
        mine = self._block
        for theirs in (each._block for each in self._like_me(retiring)):
            if (theirs.port, theirs.unit) == (mine.port, mine.unit):
                for own, other in zip(mine._arrays, theirs._arrays, strict=True):
                    own[: len(other)] = other[: len(own)]
                mine._read.done_at = theirs._read.done_at if theirs._count >= mine._count else -1
                mine._subscription.enable(mine._write, theirs._write.is_enabled)

    def release_outputs(self) -> None:
        self._block._subscription.release_held()

    def _make_safe(self, twin: Dupline | None, _: object) -> Callable[[], bool | None] | None:
        if twin is None or not twin._write.is_enabled:
            return None
        return self._block._subscription.hold(self._block._write, twin._arrays[1])

    def _declared(self, freezer: Freezer) -> object:
        block = self._block
        return block.unit, block.line, block.last, block.last_analink
