"""Dupline channels by name, through a G34960005 master module."""

from softplc._memory.tables import Memory
from softplc._protocols import dupline
from softplc._protocols.line import parse_line
from softplc._runtime.block import Block, Input, Output
from softplc.blocks._status import Status
from softplc.blocks._transmit.command import Command
from softplc.blocks._transmit.tables import read_holding, write_holding
from softplc.blocks._transmit.xxmit import XXMIT

_ANALINK_SETTLES = 30_000  # ms after the module's power-up, which a loss of contact may have been


class Dupline(Block):
    """Call it in every scan. It reads and writes by turns, and shares the port with other blocks.

    ``bus["A7"]`` reads a channel and ``bus["B2"] = True`` drives one. Nothing is written until a
    channel has been assigned; from then on, every channel up to `last` is.
    """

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
        self._line = parse_line(self.line) if self.line else None
        image = Memory(holding=dupline.REGISTERS + dupline.DIGITAL_REGISTERS)
        self._channels, self._outputs = (
            image.holding[: dupline.REGISTERS],
            image.holding[dupline.REGISTERS :],
        )
        self._read = read_holding(self.unit, 1, self._count, into=1)
        self._write = write_holding(self.unit, 1, self._digital, source=dupline.REGISTERS + 1)
        self._read_at: int | None = None
        self._invalid_at = self._began_at = 0
        self._sent = b""
        self._drives = False
        self._exchange = XXMIT(Command=Command.MODBUS, MsgLen=5, MsgOut=self._read, RetryLmt=1)
        self._exchange._engine.memory = image

    def scan(self) -> None:
        exchange = self._exchange
        exchange(Start=exchange._engine.operation is not None or self._begin())
        if exchange.Done or exchange.Error:
            self.status = exchange.Status
        if exchange.Done and exchange.MsgOut is self._read:
            self._read_at = self.now
        elif exchange.Done:
            self.written = self._sent == self._outputs.tobytes()
        self.valid = self._read_at is not None and self.now - self._read_at <= self.max_age
        if not self.valid:
            self._invalid_at = self.now
        self.analink_valid = self.now - self._invalid_at >= _ANALINK_SETTLES

    def __getitem__(self, channel: str) -> bool:
        register, mask = self._digital_place(channel)
        return bool(self._channels[register] & mask)

    def __setitem__(self, channel: str, on: object) -> None:
        register, mask = self._digital_place(channel)
        word = dupline.with_bits(self._outputs[register], mask, on)
        if word != self._outputs[register] or not self._drives:
            self._outputs[register], self._drives, self.written = word, True, False

    def analink(self, channel: str, low: float = 0, high: float = 255) -> float:
        """An AnaLink value, scaled so that 0 is `low` and 255 is `high`."""
        register, shift = dupline.analink_place(channel)
        if register >= self._count:
            raise ValueError(
                f'AnaLink {channel} is not polled; give Dupline last_analink="{channel}"'
            )
        return low + (high - low) * (int(self._channels[register]) >> shift & 0xFF) / 255

    def _digital_place(self, channel: str) -> tuple[int, int]:
        register, mask = dupline.digital_place(channel)
        if register >= self._digital:
            raise ValueError(f"channel {channel} lies beyond last={self.last!r}")
        return register, mask

    def _begin(self) -> bool:
        """Set up the next exchange, unless another block has the port just now."""
        exchange, port = self._exchange, self._plc.ports.get(self.port)
        if port and port.holder and not port.holder.is_abandoned():
            if self.now - self._began_at > self.max_age:
                self.status = Status.PORT_TAKEN
                self._plc.log.warning(self._name, f"port {self.port} is held by {port.holder.name}")
            return False
        self._began_at = self.now
        writes = self._drives and exchange.MsgOut is self._read
        exchange.MsgOut, self._sent = self._write if writes else self._read, self._outputs.tobytes()
        exchange.Port, exchange.RespTout, exchange._name = self.port, self.timeout, self._name
        if line := self._line or (port and port.link.options.line):
            exchange.Baudrate, exchange.Databits, parity, exchange.Stopbits = line
            exchange.Parity = "NOE".index(parity)
        return True
