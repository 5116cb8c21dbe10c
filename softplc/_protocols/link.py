"""One end of a serial line, as the protocols see it: a UART with its driver.

Subclasses move the bytes, over a descriptor or a simulated wire. What is the same for all of them
is here: wire time, echo removal, XON/XOFF, RS-485 keying, and waking the dialogues.
"""

import types
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Coroutine, Generator
from typing import Any, NamedTuple, TypeVar

from softplc._clock import MS, NEVER, SECOND, Clock, Timer
from softplc._events import EventLog, Ring
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.echo import Echo
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.line import Flow, Mode, PortOptions, Traffic
from softplc._protocols.load import Load

T = TypeVar("T")

XON, XOFF = b"\x11", b"\x13"

_STALL_LIMIT = 10 * SECOND
_ECHO_LIMIT, _USB_LATENCY = 250 * MS, 40 * MS
_INBOX_LIMIT = 16_384


class Record(NamedTuple):
    """An entry of the line trace. `kind` is tx, rx, echo or note."""

    time: int
    port: str
    kind: str
    data: bytes
    framing: str


class Surroundings(NamedTuple):
    """What the links of one PLC share."""

    clock: Clock
    log: EventLog
    trace: Ring[Record]

    @classmethod
    def on(cls, clock: Clock) -> "Surroundings":
        return cls(clock, EventLog(clock), Ring(4096))


class Link(ABC):
    paced = True  # False where bytes may arrive sooner than their wire time, as on a pty
    is_connected = True  # False while a connection has yet to be made, or to be waited for
    mbap = False  # True on a Modbus TCP connection

    def __init__(self, name: str, options: PortOptions, surroundings: Surroundings) -> None:
        self.name = name
        self.options = options
        self.clock, self.log, self._trace = surroundings
        self.now = self.clock.now
        self.counters: Counter[str] = Counter()
        self.load = Load(self.clock)
        self.dialogues: list[Dialogue[Any]] = []
        self.is_engaged = False  # an exchange is out, and whoever comes next must wait for its end

        self.down: str | None = None  # why there is no device
        self.refused: str | None = None  # why the device does not take the line settings
        self.hang_ups = 0  # connections that have ended without the port going down
        self.busy = 0  # changes that the device has yet to make
        self.has_handshake = True
        self.keys_itself = False  # the kernel switches the RS-485 driver
        self.cts = self.dcd = self.dtr = True
        self.rts = options.hold_rts and not options.rs485
        self.xoff = False
        self.deaf_while_sending = False

        self.sending = False
        self.sent_at = -SECOND  # when the last character leaves the wire, or left it
        self.heard_at = -SECOND
        self.kept: bytearray | None = None  # a copy of what arrives, while someone wants one
        self._inbox = bytearray()
        self._rts_asked: bool | None = None
        self._stalled_at = NEVER
        self._sent_timer = Timer(self.clock, self._check_sent)
        self._echo = Echo()
        self.adopt(Mode(options.line, rs485=options.rs485))

    # What a subclass provides

    @abstractmethod
    def _transmit(self, data: bytes) -> None: ...

    @abstractmethod
    def _unsent(self) -> int: ...

    @abstractmethod
    def _discard_output(self) -> None: ...

    @abstractmethod
    def _configure(self) -> None:
        """Apply `mode`."""

    @abstractmethod
    def _drive_signals(self) -> None:
        """Apply `rts` and `dtr`."""

    def _sense_signals(self) -> None:  # noqa: B027 - most links are told, and need not look
        """Bring `cts` and `dcd` up to date, and keep them so while a dialogue runs."""

    async def _connect(self) -> None:  # noqa: B027
        """Make the connection that `is_connected` says is missing."""

    def renew_connection(self) -> None:  # noqa: B027
        """Where the link is a connection, drop it and make another."""

    def uart_errors(self) -> int:
        """A running count of parity and framing errors, where the device keeps one."""
        return self.counters["uart_errors"]

    def close(self) -> None:
        for dialogue in tuple(self.dialogues):
            dialogue.cancel()
        self.discard_output()

    # What dialogues use

    def start(self, begin: Callable[[], Coroutine[Any, Any, T]]) -> Dialogue[T]:
        return Dialogue(self.clock, self.dialogues, begin)

    @staticmethod
    @types.coroutine
    def wait(until: int = NEVER) -> Generator[int, None, None]:
        yield until

    async def sleep(self, duration: int) -> None:
        until = self.now() + duration
        while self.now() < until:
            await self.wait(until)

    async def drain(self) -> None:
        while self.sending:
            await self.wait()

    async def settle(self) -> None:
        while self.busy:
            await self.wait()

    async def prepare(self, mode: Mode) -> None:
        """Wait until the line is free and set as asked."""
        while self.is_engaged:
            await self.wait()
        if self.options.rs485:
            mode = mode._replace(rs485=True)
        if mode != self.mode:
            await self.drain()
            self.change_mode(mode)
        if mode.handshake:
            self._sense_signals()
        await self.make_ready()

    async def make_ready(self) -> None:
        """Wait until the device is open and has taken the mode, or raise why it has not."""
        if not self.is_connected:
            await self._connect()
        if self.busy:
            await self.settle()
        if self.down:
            raise Fault(Cause.PORT_DOWN, self.down)
        if self.refused:
            raise Fault(Cause.SETTINGS_REFUSED, self.refused)
        if self.mode.handshake and not self.has_handshake:
            raise Fault(
                Cause.SETTINGS_REFUSED,
                f"{self.name} has no CTS line (a pty or a plain socket has none); "
                "use a serial device or rfc2217://, or do without the handshake",
            )
        if self.mbap and self.framing == "text":
            raise Fault(Cause.SETTINGS_REFUSED, f"{self.name} is Modbus TCP, and carries no text")

    def change_mode(self, mode: Mode) -> None:
        before = self.mode
        self.adopt(mode)
        if (mode.line, mode.rs485) != (before.line, before.rs485):
            self.note(f"{mode.line} RS-485" if mode.rs485 else str(mode.line))
            self._configure()
            self._update_rts()

    def adopt(self, mode: Mode) -> None:
        """Take a mode as given, without telling the device."""
        self.mode = mode
        self.xoff = self.xoff and mode.flow is Flow.XON_XOFF
        self.character_time = 0 if self.mbap else mode.line.character_time
        self.silence = 0 if self.mbap else mode.line.silence
        is_ascii = self.options.ascii or mode.line.data_bits == 7
        self.modbus_framing = "tcp" if self.mbap else "ascii" if is_ascii else "rtu"
        self.framing = self.modbus_framing if mode.traffic is Traffic.MODBUS else "text"

    @property
    def held_back(self) -> bool:
        """The other end has asked us, by flow control, not to send."""
        return self.xoff or (self.mode.flow is Flow.RTS_CTS and not self.cts)

    def silent_at(self) -> int:
        """When a master may next send, unless more arrives."""
        return max(self.heard_at, self.sent_at) + self.silence + int(self.options.pause * MS)

    def read(self) -> bytes:
        data = bytes(self._inbox)
        self._inbox.clear()
        return data

    def take_back_kept(self) -> None:
        """Make what was kept the next thing to be read."""
        self._inbox[:] = self.kept or b""

    def write(self, data: bytes) -> None:
        if self.down:
            raise Fault(Cause.PORT_DOWN, self.down)
        now = self.now()
        if self.options.strip_echo or self.deaf_while_sending:
            self._forget_overdue_echo(now)
            self._echo.expect(data)
        self.sent_at = max(now, self.sent_at) + len(data) * self.character_time
        self.load.add(now, self.sent_at)
        self._stalled_at = self.sent_at + _STALL_LIMIT
        self._sent_timer.set(self.sent_at + 1)  # just after the last character has arrived
        self.sending = True
        if self.mode.rs485:
            self._update_rts()
        self.counters["bytes_sent"] += len(data)
        self._trace.add(Record(now, self.name, "tx", data, self.framing))
        self._transmit(data)

    def discard_output(self) -> None:
        if self.sending:
            self._discard_output()
            self._echo.forget()
            self.mark_sent()

    def mark_sent(self) -> None:
        """Nothing is left to send, whatever the wire time says: it was answered or discarded."""
        self._sent_timer.cancel()
        self.sent_at = min(self.sent_at, self.now())
        self.sending = False
        if self.mode.rs485:
            self._update_rts()

    def set_rts(self, on: bool | None) -> None:
        """Drive RTS, or with None leave it to the port's options."""
        self._rts_asked = on
        self._update_rts()

    def set_dtr(self, on: bool) -> None:
        if on != self.dtr:
            self.dtr = on
            self._note_signal("DTR", on)
            self._drive_signals()

    def note(self, text: str) -> None:
        self._trace.add(Record(self.now(), self.name, "note", text.encode(), self.framing))

    def nudge(self) -> None:
        for dialogue in self.dialogues:
            dialogue.nudge()

    # What a subclass reports

    def arrived(self, data: bytes) -> None:
        self.heard_at = now = self.now()
        self.counters["bytes_received"] += len(data)
        self.load.add(now - len(data) * self.character_time, now)
        if self._echo.expected:
            data = self._without_echo(data, now)
            if not data:
                return
        self._trace.add(Record(now, self.name, "rx", data, self.framing))
        if self.mode.flow is Flow.XON_XOFF and (XON in data or XOFF in data):
            self.xoff = data.rfind(XOFF) > data.rfind(XON)
            data = data.translate(None, XON + XOFF)
        if self.deaf_while_sending and self.sending:
            data = b""
        if self.kept is not None and len(self.kept) < self.options.fifo + _INBOX_LIMIT:
            self.kept += data
        self._inbox += data
        if len(self._inbox) > _INBOX_LIMIT:  # nobody is reading
            del self._inbox[:-_INBOX_LIMIT]
        for dialogue in tuple(self.dialogues):
            dialogue.resume()

    def signals_changed(self, cts: bool, dcd: bool) -> None:
        for name, before, after in ("CTS", self.cts, cts), ("DCD", self.dcd, dcd):
            if before != after:
                self._note_signal(name, after)
                self.nudge()
        self.cts, self.dcd = cts, dcd

    def lost(self, reason: str) -> None:
        if not self.down:
            self.counters["losses"] += 1
            self.note("port down")
        if reason != self.down:
            self.log.error(self.name, reason)
        self.down = reason
        self.xoff = False
        self.mark_sent()
        self._fail(Cause.PORT_DOWN, reason)

    def found(self) -> None:
        if self.down:
            self.down = None
            self.note("port up")
        self.log.info(self.name, "is open")
        self.nudge()

    # The rest

    def _fail(self, cause: Cause, text: str) -> None:
        for dialogue in tuple(self.dialogues):
            dialogue.resume(Fault(cause, text))

    def _check_sent(self) -> None:
        now = self.now()
        unsent = self._unsent()
        if not unsent:
            self.mark_sent()
            for dialogue in tuple(self.dialogues):
                dialogue.resume()
        elif now >= self._stalled_at:
            self.discard_output()
            self._fail(Cause.STALLED, f"{self.name} has taken no output for 10 s")
        else:
            self.sent_at = now + min(max(unsent * self.character_time, MS), 100 * MS)
            self._sent_timer.set(self.sent_at - 1)  # look again before any reply is overdue

    def _update_rts(self) -> None:
        if self.mode.rs485:
            on = not self.keys_itself and (self.sending or bool(self._rts_asked))
        else:
            on = self.options.hold_rts if self._rts_asked is None else self._rts_asked
        if on != self.rts:
            self.rts = on
            self._note_signal("RTS", on)
            self._drive_signals()

    def _note_signal(self, name: str, on: bool) -> None:
        if self.has_handshake:
            self.note(f"{name} {'on' if on else 'off'}")

    def _forget_overdue_echo(self, now: int) -> None:
        is_certain = self.options.strip_echo
        overdue = self.sent_at + (_ECHO_LIMIT if is_certain else _USB_LATENCY)
        if self._echo.expected and now > overdue:
            self._echo.forget()
            if is_certain:
                self.log.warning(self.name, "strip_echo is set, but no echo came back")

    def _without_echo(self, data: bytes, now: int) -> bytes:
        self._forget_overdue_echo(now)
        remove = self._echo.remove if self.options.strip_echo else self._echo.remove_if_exact
        echo, rest = remove(data)
        if echo:
            self._trace.add(Record(now, self.name, "echo", echo, self.framing))
        return rest
