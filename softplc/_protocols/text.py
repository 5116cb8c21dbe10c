"""Character streams: the receive FIFO, the delimiter matcher, and sending under flow control."""

from enum import Enum, auto

from softplc._clock import NEVER, SECOND
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.keying import Keying
from softplc._protocols.line import Flow, Mode
from softplc._protocols.link import XOFF, XON, Link

PACKET = 16

_BACKSPACE = 8
_XON_REPEAT = 5 * SECOND


class Progress(Enum):
    COLLECTING = auto()
    COMPLETE = auto()
    TOO_LONG = auto()


class Collector:
    """Gathers one message, with its delimiters, from the front of a stream.

    With `exact`, `limit` characters complete the message; otherwise one more is too many. The
    terminator never overlaps the start, so one character can serve as both.
    """

    def __init__(self, start: bytes, end: bytes, limit: int, exact: bool, backspace: bool) -> None:
        self.progress = Progress.COMPLETE if exact and not limit else Progress.COLLECTING
        self._text = bytearray()  # shorter than `start` while the start is still being matched
        self._start, self._end = start, end
        self._limit, self._exact, self._backspace = limit, exact, backspace

    @property
    def message(self) -> bytes:
        """What has been gathered so far."""
        return bytes(self._text[: self._limit]) if len(self._text) >= len(self._start) else b""

    def take_from(self, stream: bytearray) -> None:
        while stream and self.progress is Progress.COLLECTING:
            plain = stream.find(_BACKSPACE) if self._backspace else -1
            if plain == 0:
                del self._text[-1:], stream[0]
            else:
                del stream[: self._take(stream if plain < 0 else stream[:plain])]

    def _take(self, run: bytearray) -> int:
        """Add characters up to the end of the message, and say how many that was."""
        text, start, end = self._text, self._start, self._end
        had = len(text)
        text += run
        if had < len(start):
            found = text.find(start)
            if found < 0:
                text[:] = start[:1] if text.endswith(start[:1]) else b""
                return len(run)
            del text[:found]
            had -= found
        found = text.find(end, max(len(start), had - 1), self._limit) if end else -1
        if found >= 0:
            self.progress, length = Progress.COMPLETE, found + len(end)
        elif self._exact and len(text) >= self._limit:
            self.progress, length = Progress.COMPLETE, max(self._limit, len(start))
        elif len(text) > self._limit:
            self.progress, length = Progress.TOO_LONG, self._limit
        else:
            return len(run)
        del text[length:]
        return max(length - had, 0)


class Fifo:
    """Takes in all that a link receives. With `regulate`, it stops the sender before it is full."""

    def __init__(self, link: Link, regulate: bool) -> None:
        self.waiting = bytearray()
        self.collector: Collector | None = None  # takes characters as they come
        self.overflowed = False
        self.total = 0
        self._link = link
        self._size = link.options.fifo
        self._regulates = regulate
        self._sender_stopped = False
        self._xon_at = NEVER
        self._xoff_again = 0

    def add(self, data: bytes) -> None:
        self.total += len(data)
        if self.overflowed:
            return
        self.waiting += data
        if self.collector:
            self.collector.take_from(self.waiting)
        if len(self.waiting) >= self._size:
            del self.waiting[self._size :]
            self.overflowed = True
            self._link.counters["fifo_overflows"] += 1

    async def fill(self, mode: Mode) -> None:
        """Runs until it is cancelled, or the port fails."""
        link = self._link
        await link.prepare(mode)
        flow = mode.flow if self._regulates else Flow.NONE
        try:
            while True:
                data = link.read()
                self.add(data)
                if flow is not Flow.NONE:
                    self._regulate(flow, bool(data))
                try:
                    await link.wait(self._xon_at if flow is Flow.XON_XOFF else NEVER)
                except Fault as fault:
                    if fault.cause is not Cause.STALLED:  # that is the sender's trouble
                        raise
        finally:
            if flow is Flow.RTS_CTS:
                link.set_rts(None)

    def release_sender(self) -> None:
        """The FIFO or its flow control is being given up: a stopped sender must not wait."""
        if self._sender_stopped and self._link.mode.flow is Flow.XON_XOFF and not self._link.down:
            self._link.write(XON)
        self._sender_stopped = False

    def _regulate(self, flow: Flow, received: bool) -> None:
        link, level, was_stopped = self._link, len(self.waiting), self._sender_stopped
        stopped = level >= self._size // 4 if was_stopped else level > self._size * 3 // 4
        self._sender_stopped = stopped
        if flow is Flow.RTS_CTS:
            link.set_rts(not stopped)
            return
        if received:
            self._xon_at = NEVER
        if stopped and (not was_stopped or self.total >= self._xoff_again):
            link.write(XOFF)
            self._xoff_again = self.total + 2 * PACKET  # so much more means that it was lost
        elif was_stopped and not stopped:
            link.write(XON)
            self._xon_at = link.now() + _XON_REPEAT
        elif link.now() >= self._xon_at:  # nothing has come since: the XON may have been lost
            if not level:
                link.write(XON)
            self._xon_at = link.now() + _XON_REPEAT


async def send_text(
    link: Link, mode: Mode, data: bytes, keying: Keying, packet: int = PACKET
) -> None:
    """Send, and start keeping what comes back, for an input that may follow.

    Flow control is done here, packet by packet: USB drivers do not stop output that is queued.
    """
    await link.prepare(mode)
    if mode.flow is Flow.NONE:
        packet = len(data)
    try:
        await keying.begin(link)
        for start in range(0, len(data), packet):
            await link.drain()
            while link.held_back:
                await link.wait()
            link.kept = bytearray()  # on a pty, a reply can beat the wire time
            link.write(data[start : start + packet])
        await link.drain()
        if link.paced:
            link.kept = bytearray()
        await keying.end(link)
    except GeneratorExit:
        link.discard_output()
        link.kept = None
        link.xoff = False  # the user's way out when an XON has been lost
        raise
    finally:
        keying.release(link)
