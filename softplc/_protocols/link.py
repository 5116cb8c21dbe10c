"""One end of a serial line, as the protocols see it: a UART with its driver.

Subclasses move the bytes, over a descriptor or a simulated wire. What is the same for all of them
is in its pieces: `output`, `inbox`, `signals`, `flow`, `load` and the echo. The link joins them,
and wakes the dialogues.
"""

import logging
import types
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Coroutine, Generator
from typing import Any, NamedTuple, TypeVar

from softplc._clock import MS, NEVER, SECOND, Clock, Timer
from softplc._events import EventLog, Ring
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.echo import CERTAIN_WITHIN, POSSIBLE_WITHIN, Echo
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.flow import CONTROLS, XON, XonXoff
from softplc._protocols.inbox import Inbox
from softplc._protocols.line import Flow, Mode, PortOptions, Traffic
from softplc._protocols.load import Load
from softplc._protocols.output import Output
from softplc._protocols.signals import Signals

T = TypeVar("T")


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
        self.dialogues: list[Dialogue[Any]] = []
        self.is_engaged = False  # an exchange is out, and whoever comes next must wait for its end

        self.down: str | None = None  # why there is no device
        self.refused: str | None = None  # why the device does not take the line settings
        self.hang_ups = 0  # connections that have ended without the port going down
        self.busy = 0  # changes that the device has yet to make
        self.has_handshake = True
        self.heard_at = -SECOND
        self.deaf_until = -SECOND  # when it last began to listen, or at other settings

        self.output = Output(self.clock, self._unsent, self._sent, self._stalled)
        self.inbox = Inbox(options.fifo)
        self.read = self.inbox.read
        self.signals = Signals(self.clock, self.output, options.hold_rts, self._signal_changed)
        self.signals.rts = options.hold_rts and not options.rs485
        self.flow = XonXoff()
        self.load = Load(self.clock)
        self._echo = Echo()
        self._echo_timer = Timer(self.clock, self._give_up_on_echo)
        self._is_deaf_while_sending = False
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
        """Apply what `signals` asks of RTS and DTR."""

    def _sense_signals(self) -> None:  # noqa: B027 - most links are told, and need not look
        """Bring CTS and DCD up to date, and keep them so while a dialogue runs."""

    def _hold_changed(self) -> None:  # noqa: B027
        """For a device that keys RS-485 output itself: `signals.is_held` has changed."""

    def read_back(self) -> dict[str, bool]:
        """The modem lines as the device has them."""
        signals = self.signals
        return {"RTS": signals.rts, "CTS": signals.cts, "DTR": signals.dtr, "DCD": signals.dcd}

    def batch_input(self, interval: int) -> None:  # noqa: B027
        """The reader can wait so long, so a steady stream need not wake us at every character."""

    async def _connect(self) -> None:  # noqa: B027
        """Make the connection that `is_connected` says is missing."""

    def short_cut(self, unit: int) -> "tuple[Callable[[bytes], bytes | None], int] | None":
        """On an ideal line: what answers a PDU for that unit, and after what delay."""
        return None

    def renew_connection(self) -> None:  # noqa: B027
        """Where the link is a connection, drop it and make another."""

    def uart_errors(self) -> int:
        """A running count of parity and framing errors, where the device keeps one."""
        return self.counters["uart_errors"]

    def close(self) -> None:
        for dialogue in tuple(self.dialogues):
            dialogue.cancel()
        if self.output.sending:
            self._discard_output()
            self._drop_output()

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
        while self.output.sending:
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
        if mode.rs485 and mode.flow is Flow.RTS_CTS:
            raise self.rts_is_taken()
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
                f"{self.name} has no CTS line (a pty, a plain socket and some device servers have "
                "none); use a port that has, or do without the handshake",
            )
        if self.mbap and self.framing == "text":
            raise Fault(Cause.SETTINGS_REFUSED, f"{self.name} is Modbus TCP, and carries no text")

    def rts_is_taken(self) -> Fault:
        return Fault(
            Cause.SETTINGS_REFUSED,
            f"{self.name} has the option rs485, so RTS switches its driver and cannot stay on",
        )

    def change_mode(self, mode: Mode) -> None:
        before = self.mode
        self.adopt(mode)
        if (mode.line, mode.rs485) != (before.line, before.rs485):
            self.note(f"{mode.line} RS-485" if mode.rs485 else str(mode.line))
            self._configure()
            self.signals.update()
        if mode.line != before.line and self.now() - self.heard_at < SECOND:
            self.deaf_until = self.now()
        self._pay_xon()

    def adopt(self, mode: Mode) -> None:
        """Take a mode as given, without telling the device."""
        self.mode = mode
        self.flow.adopt(mode)
        self.signals.is_rs485 = mode.rs485
        self.character_time = 0 if self.mbap else mode.line.character_time
        self.silence = 0 if self.mbap else mode.line.silence
        self.modbus_framing = "tcp" if self.mbap else self.options.modbus_framing(mode.line)
        self.framing = self.modbus_framing if mode.traffic is Traffic.MODBUS else "text"
        if self.framing == "text":
            self._text_mode = mode

    @property
    def held_back(self) -> bool:
        """The other end has asked us, by flow control, not to send."""
        if self.mode.flow is Flow.XON_XOFF:
            return self.flow.stopped_at is not None
        return self.mode.flow is Flow.RTS_CTS and not self.signals.cts

    def silent_at(self) -> int:
        """When a master may next send, unless more arrives."""
        last = max(self.heard_at, self.output.sent_at)
        return last + self.silence + int(self.options.pause * MS)

    def write(self, data: bytes, is_deaf: bool = False) -> None:
        """With `is_deaf`, what arrives meanwhile is dropped, and so is an echo that comes late."""
        if self.down:
            raise Fault(Cause.PORT_DOWN, self.down)
        now = self.now()
        self.output.add(len(data), self.character_time)
        self._is_deaf_while_sending |= is_deaf
        if self.options.strip_echo or is_deaf:
            self._echo.expect(data)
            self._echo_timer.cancel()
        self.load.add(now, self.output.sent_at)
        if self.mode.rs485:
            self.signals.update()
        self.counters["bytes_sent"] += len(data)
        self._trace.add(Record(now, self.name, "tx", data, self.framing))
        self._transmit(data)

    def send_xon(self) -> None:
        """Now, or as soon as the line can carry it."""
        self.flow.owes_xon = True
        self._pay_xon()

    def discard_output(self) -> None:
        if self.output.sending:
            self._discard_output()
            self._drop_output()
            self._pay_xon()

    def note(self, text: str) -> None:
        self._trace.add(Record(self.now(), self.name, "note", text.encode(), self.framing))

    def nudge(self) -> None:
        for dialogue in self.dialogues:
            dialogue.nudge()

    # What a subclass reports

    def arrived(self, data: bytes) -> None:
        now = self.now()
        self.counters["bytes_received"] += len(data)
        self.load.add(now - len(data) * self.character_time, now)
        if self._echo.expected:
            data = self._without_echo(data, now)
        if data:
            self._deliver(data, now)
        self.heard_at = now
        if data:
            self._resume()

    def lost(self, reason: str) -> None:
        if not self.down:
            self.counters["losses"] += 1
            self.note("port down")
        if reason != self.down:
            self.log.change(logging.ERROR, self.name, reason)
        self.down = reason
        self.inbox.note_gap(Fault(Cause.PORT_DOWN, reason))
        self._drop_output()
        self._resume(Cause.PORT_DOWN, reason)

    def found(self) -> None:
        if self.down:
            self.down = None
            self.note("port up")
        self.deaf_until = self.now()
        self.log.change(logging.INFO, self.name, "is open")
        self._pay_xon()
        self.nudge()

    # The rest

    def _resume(self, cause: Cause | None = None, text: str = "") -> None:
        for dialogue in tuple(self.dialogues):
            dialogue.resume(cause and Fault(cause, text))

    def _deliver(self, data: bytes, now: int) -> None:
        mode, text_mode = self.mode, self._text_mode
        self._trace.add(Record(now, self.name, "rx", data, self.framing))
        if self.flow.line:
            data = self.flow.hear(data, mode, now, self.heard_at)
        if self._is_deaf_while_sending and self._is_on_the_wire(now):
            return
        # What is kept while the slave role has the port is the answer to the last text.
        is_hidden = mode is not text_mode and text_mode.hides_controls
        if self.inbox.is_keeping and mode.line != text_mode.line:
            text = f"{self.name} had gone back to {mode.line}, for its slave role"
            self.inbox.note_gap(Fault(Cause.PORT_DOWN, text))
        self.inbox.add(data, data.translate(None, CONTROLS) if is_hidden else data)

    def _is_on_the_wire(self, now: int) -> bool:
        """After a long scan, input is read before the end of our output has been noticed."""
        return self.output.sending and now <= self.output.sent_at

    def _sent(self) -> None:
        self._is_deaf_while_sending = self.flow.xon_is_out = False
        if self._echo.expected:
            within = CERTAIN_WITHIN if self.options.strip_echo else POSSIBLE_WITHIN
            self._echo_timer.set(self.now() + within)
        self.signals.update()
        self.nudge()

    def _stalled(self) -> None:
        self._discard_output()
        self._drop_output()
        self._resume(Cause.STALLED, f"{self.name} has taken no output for 10 s")

    def _drop_output(self) -> None:
        self.flow.output_lost()
        self._echo.forget()
        self.output.mark_sent()

    def _pay_xon(self) -> None:
        flow = self.flow
        if flow.owes_xon and not (self.down or self.is_engaged) and self.mode.line == flow.line:
            self.write(XON)
            flow.owes_xon, flow.xon_is_out = False, True

    def _signal_changed(self, name: str, on: bool) -> None:
        if name == "hold":
            self._hold_changed()
            return
        if self.has_handshake:
            self.note(f"{name} {'on' if on else 'off'}")
        if name in ("RTS", "DTR"):
            self._drive_signals()
        else:
            self.nudge()

    def _without_echo(self, data: bytes, now: int) -> bytes:
        if self.options.strip_echo:
            echo, rest = self._echo.remove(data)
            if echo and self._echo.was_damaged:
                self._doubt_the_echo("what came back was not what was sent")
        else:
            echo, rest = self._echo.remove_if_exact(data, self._is_on_the_wire(now))
            if self._echo.held:
                self._echo_timer.set(now + POSSIBLE_WITHIN + 2 * self.character_time)
        if echo:
            self._trace.add(Record(now, self.name, "echo", echo, self.framing))
        return rest

    def _give_up_on_echo(self) -> None:
        if self._echo.expected and self.options.strip_echo:
            self._doubt_the_echo("no echo came back")
        if held := self._echo.forget():
            self._deliver(held, self.now())
            self._resume()

    def _doubt_the_echo(self, reason: str) -> None:
        self.counters["bad_echoes"] += 1
        self.log.warning(self.name, f"strip_echo is set, but {reason}")
