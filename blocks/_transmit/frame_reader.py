"""FrameReader: whole frames from an instrument that talks when it likes."""

import contextlib
import math
import operator
import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, cast

from softplc._clock import MS, NEVER
from softplc._language.block import Input, Output
from softplc._memory.types import ByteOrder, line_bytes
from softplc._protocols.checksums import Checksum
from softplc._protocols.failures import Cause, Failure, Fault
from softplc._protocols.frames import Framer, LengthField, Shape
from softplc._protocols.line import Flow, parse_line
from softplc._protocols.link import Link
from softplc._protocols.terminators import Alternatives
from softplc._protocols.text import Delimiters
from softplc._runtime import faults
from softplc._runtime.connection import Connection, Translate
from softplc._runtime.stock import StockBlock
from softplc.blocks._status import Status
from softplc.blocks._transmit.text_queue import TextQueue

_LONGEST_FRAME = 1 << 24
_LONGEST_BATCH, _BATCH_CHARACTERS = 5 * MS, 1024


class FrameReader(StockBlock):
    """Call it in every scan. Its pins are read once, and it holds its port while it is called."""

    __slots__ = ("_listener",)

    _is_fixed = True
    _plc_wiring, _plc_called = __slots__, ("scan", "send")

    port: int = Input(1)
    line: str | None = Input(None)  # the port's own settings, unless given
    start: str | bytes = Input("")
    end: str | bytes | Sequence[str | bytes] = Input("")  # of several, any one ends a frame
    trailer: int = Input(0)
    length: int | None = Input(None)
    length_at: int | None = Input(None)
    length_size: int = Input(1)
    length_order: ByteOrder = Input("big")
    length_adjust: int = Input(0)
    silence: float | None = Input(None)
    restart: bool | None = Input(None)  # on, unless there is a length field
    check: str | Callable[[bytes], object] | None = Input(None)
    limit: int = Input(65_536)

    frames: list[bytes] = Output([])
    latest: bytes = Output(b"")
    age: float = Output(math.inf)
    dropped: int = Output(0)
    sending: bool = Output(False)
    fault: Status = Output(Status.OK)

    def send(self, data: str | bytes) -> bool:
        """Queue text or bytes. False if they cannot go, and `fault` then says why."""
        is_queued = self._listener.send(line_bytes(data))
        self._listener.show()
        return is_queued

    def setup(self) -> None:
        self._listener = _Listener(self, _shape_of(self))

    def scan(self) -> None:
        self._listener.call()

    def _trouble(self) -> str:
        return self._listener.trouble


def _shape_of(pins: FrameReader) -> Shape:
    for name in sorted(FrameReader._inputs - {"end"}):
        if isinstance(value := getattr(pins, name), tuple | list | set):
            raise TypeError(f"{name} takes one value, not {value!r}; only end can have several")
    start, ends = line_bytes(pins.start), _ends_in(pins.end)
    alternatives = _alternatives(pins, ends) if len(ends) > 1 else None
    end = alternatives.longest if alternatives else ends[0]
    for name, lowest in ("trailer", 0), ("length", 1), ("length_at", 0), ("limit", 1):
        value = getattr(pins, name)
        if value is not None and not lowest <= operator.index(value) <= _LONGEST_FRAME:
            raise ValueError(f"{name} is {lowest} to {_LONGEST_FRAME} bytes, not {value}")
    if not (end or pins.length or pins.length_at is not None or pins.silence):
        raise ValueError("say how a frame ends, with end, length, length_at or silence")
    if pins.length and pins.length_at is not None:
        raise ValueError("a frame has a fixed length or a length field; give only one of them")
    if pins.length and not len(start) + len(end) + pins.trailer <= pins.length <= pins.limit:
        raise ValueError("length is the whole frame's, with its delimiters, and at most limit")
    if pins.length_size not in (1, 2, 3, 4) or pins.length_order not in ("big", "little"):
        raise ValueError('length_size is 1 to 4 bytes, and length_order is "big" or "little"')
    if pins.silence is not None and not 0 < pins.silence <= 3_600_000:
        raise ValueError(f"silence is a time in milliseconds, and cannot be {pins.silence}")
    check = Checksum(pins.check) if isinstance(pins.check, str) else pins.check
    if not (check is None or callable(check)):
        raise TypeError(f'check is a name such as "xor", a Checksum or a function, not {check!r}')
    field = None
    if pins.length_at is not None:
        field = LengthField(pins.length_at, pins.length_size, pins.length_order, pins.length_adjust)
    return Shape(
        Delimiters(start, end),
        pins.trailer,
        pins.length,
        field,
        None if pins.silence is None else int(pins.silence * MS),
        field is None if pins.restart is None else bool(pins.restart),
        _guarded(check, pins) if check else None,
        pins.limit,
        alternatives,
    )


def _ends_in(given: str | bytes | Sequence[str | bytes]) -> list[bytes]:
    """Each terminator once. A frame with no terminator has one that is empty."""
    if not isinstance(given, tuple | list):
        return [line_bytes(cast(str | bytes, given))]
    ends = list(dict.fromkeys(map(line_bytes, given)))
    if not (ends and all(ends)):
        raise ValueError(f"end needs terminators of one character or more, not {given!r}")
    return ends


def _alternatives(pins: FrameReader, ends: list[bytes]) -> Alternatives:
    """Refuses the pins with which it could not be told where a frame ends."""
    alternatives = Alternatives(ends)
    if pins.length or pins.length_at is not None:
        raise ValueError("a frame with length or length_at can have only one end")
    if line_bytes(pins.start) in ends:
        raise ValueError("a start that also ends a frame must be the only end")
    if pins.trailer and any(alternatives.rests_after(end) for end in ends):
        raise ValueError("a trailer cannot be found if one end is the beginning of another")
    return alternatives


def _guarded(check: Callable[[bytes], object], block: FrameReader) -> Callable[[bytes], object]:
    """A damaged frame is likely to trip up a user's function, and must not stop the plant."""

    def guarded(frame: bytes) -> object:
        try:
            return check(frame)
        except Exception as error:
            where = faults.users_line(traceback.extract_tb(error.__traceback__))
            text = f"its check raised {type(error).__name__} at {where}; the frame is dropped"
            block._plc.log.warning(block._name, text)
            return False

    return guarded


class _Haul(NamedTuple):
    """What one call takes from the stream."""

    frames: tuple[bytes, ...]
    dropped: int
    latest_at: int


_NOTHING = _Haul((), 0, -NEVER)
_CUT_OFF = Fault(Cause.ABORTED, "an edit of its pins has cut off what it was sending")


class _Listener(TextQueue):
    fifo: Framer | None

    def __init__(self, block: FrameReader, shape: Shape) -> None:
        line = parse_line(block.line) if block.line else None
        super().__init__(block, block.port, line, Flow.NONE)
        self._pins, self._shape = block, shape
        self._framer: Framer | None = None  # it outlasts the port, until its frames are taken
        self._latest, self._latest_at = b"", -NEVER
        self._is_failure_seen = True
        self._taken = self._returned = _NOTHING  # by its last call; by a scan that was undone

    def call(self) -> None:
        pins, framer = self._pins, self._framer
        self.lease.renew()
        haul, self._returned = self._returned, _NOTHING
        if framer and ((frames := framer.take()) or framer.dropped):
            at = framer.latest_at if frames else haul.latest_at
            haul = _Haul((*haul.frames, *frames), haul.dropped + framer.dropped, at)
            framer.dropped = 0
        pins.frames = list(haul.frames)
        if haul is not _NOTHING:
            self._taken = haul
            pins.dropped += haul.dropped
            if haul.frames:
                pins.latest = self._latest = haul.frames[-1]
                self._latest_at = haul.latest_at
        if self._latest_at >= 0:
            pins.age = max(self.plc.now - self._latest_at // MS, 0)
        self._framer = self.fifo
        link = self._link()
        if self._is_failure_seen and link and not (link.down or link.refused or link.mbap):
            self.failure = None
        self._is_failure_seen = True
        self.show()

    def show(self) -> None:
        self._pins.fault, self._pins.sending = self.fault, self.is_sending()

    def reset(self) -> None:
        if self.port and self.fifo:
            self.port.link.batch_input(0)
            self.fifo.note_gap()
        super().reset()

    def serve(self, blocks: list[StockBlock], translate: Translate) -> None:
        super().serve(blocks, translate)
        self._pins = cast(FrameReader, blocks[0])
        self._shape = _shape_of(self._pins)  # its check may be new code
        if self.fifo:
            self.fifo._shape = self._shape

    def switch_on(self, retiring: Iterable[Connection]) -> None:
        """Its pins were edited. `latest` stays only if it is of this port, and of a known age."""
        super().switch_on(retiring)
        pins, self._latest_at = self._pins, -NEVER
        for each in self._like_me(retiring):
            if (each._number, each._latest) == (self._number, pins.latest):
                self._latest_at = each._latest_at
            if each._number == self._number or self.succeeds(each):
                pins.dropped += each._give_up_unread()
                self.failure = _CUT_OFF if each.is_sending() else each.failure
                self._is_failure_seen = self.failure is None
        if self._latest_at < 0:
            pins.latest, pins.age = b"", math.inf
        self._latest = pins.latest
        self._framer = None  # after an undone change, what that holds is from before it

    def _give_up_unread(self) -> int:
        """They were cut from the stream by pins that no longer apply. Returns how many."""
        count, self._returned = len(self._returned.frames) + self._returned.dropped, _NOTHING
        if framer := self._framer:
            count, framer.dropped = count + len(framer.take()) + framer.dropped, 0
        return count

    def undo_point(self) -> Callable[[], None]:
        undo_sends, latest = super().undo_point(), (self._latest, self._latest_at)
        self._taken = self._returned

        def undo() -> None:
            undo_sends()
            (self._latest, self._latest_at), self._returned = latest, self._taken

        return undo

    def _took(self, link: Link) -> None:
        link.read()
        self.fifo = framer = Framer(link, self._shape)
        self._framer = self._framer or framer
        self.filling = link.start(lambda: self._listen(link, framer))
        if not self._shape.silence:
            most = _BATCH_CHARACTERS * self._mode.line.character_time
            link.batch_input(min(_LONGEST_BATCH, most, self._pins._task.period // 2))

    async def _listen(self, link: Link, framer: Framer) -> None:
        while True:
            try:
                await framer.fill(self._mode)
            except Fault as fault:
                framer.note_gap()
                self._fail(fault)
            with contextlib.suppress(Fault):
                await link.wait()

    def _fail(self, failure: Failure) -> None:
        """It shows in the next call at least, however soon it is over."""
        self._is_failure_seen = False
        super()._fail(failure)
