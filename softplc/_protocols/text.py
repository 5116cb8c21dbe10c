"""Character streams: the receive FIFO, the delimiter matcher, and sending under flow control."""

from enum import Enum, auto
from typing import NamedTuple

from softplc._clock import NEVER, SECOND
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.flow import XOFF, XON_IS_LOST_AFTER
from softplc._protocols.keying import Keying
from softplc._protocols.line import Flow, Mode
from softplc._protocols.link import Link

PACKET = 16

_BACKSPACE = 8
_XON_REPEAT = 5 * SECOND


class Progress(Enum):
    COLLECTING = auto()
    COMPLETE = auto()
    TOO_LONG = auto()


class Delimiters(NamedTuple):
    """What starts and what ends a message. Either may be empty."""

    start: bytes
    end: bytes

    def find_start(self, stream: bytearray, at: int) -> int:
        """Where a message starts, or else where what may still become a start does."""
        if (found := stream.find(self.start, at)) >= 0:
            return found
        tails = range(max(len(stream) - len(self.start) + 1, at), len(stream))
        return next((tail for tail in tails if self.start.startswith(stream[tail:])), len(stream))

    def find_end(self, stream: bytearray, begins: int, searched: int, limit: int) -> int:
        """Just past the terminator, or -1. It never overlaps the start, so one text can be both."""
        at = max(begins + len(self.start), searched - len(self.end) + 1)
        found = stream.find(self.end, at, begins + limit) if self.end else -1
        return found + len(self.end) if found >= 0 else -1


class Collector:
    """Gathers one message, with its delimiters, from the front of a stream.

    With `exact`, `limit` characters complete the message; otherwise one more is too many.
    """

    def __init__(self, start: bytes, end: bytes, limit: int, exact: bool, backspace: bool) -> None:
        self._text = bytearray()  # shorter than `start` while the start is still being matched
        self._start, self._delimiters = start, Delimiters(start, end)
        self._limit, self._exact, self._backspace = limit, exact, backspace
        self.begin()

    def begin(self) -> None:
        """With the next message."""
        self._text.clear()
        is_whole = self._exact and not self._limit
        self.progress = Progress.COMPLETE if is_whole else Progress.COLLECTING

    @property
    def message(self) -> bytes:
        """What has been gathered so far."""
        return bytes(self._text[: self._limit]) if len(self._text) >= len(self._start) else b""

    @property
    def is_in_mid_message(self) -> bool:
        """It has taken the beginning of a message from the stream, but not the end."""
        return self.progress is not Progress.COMPLETE and bool(self.message)

    def take_from(self, stream: bytearray) -> None:
        while stream and self.progress is Progress.COLLECTING:
            plain = stream.find(_BACKSPACE) if self._backspace else -1
            if plain == 0:
                del self._text[-1:], stream[0]
            else:
                del stream[: self._take(stream if plain < 0 else stream[:plain])]

    def _take(self, run: bytearray) -> int:
        """Add characters up to the end of the message, and say how many that was."""
        text, start = self._text, self._start
        had = len(text)
        text += run
        if had < len(start):
            found = self._delimiters.find_start(text, 0)
            del text[:found]
            had -= found
            if len(text) < len(start):
                return len(run)
        length = self._delimiters.find_end(text, 0, had, self._limit)
        if length >= 0:
            self.progress = Progress.COMPLETE
        elif self._exact and len(text) >= self._limit:
            self.progress, length = Progress.COMPLETE, max(self._limit, len(start))
        elif len(text) > self._limit:
            self.progress, length = Progress.TOO_LONG, self._limit
        else:
            return len(run)
        del text[length:]
        return max(length - had, 0)


class Tail:
    """The rest of a message whose `head` has been taken from the stream and given up.

    Left there, it would pass for a message of its own: 345 for 00000012345. It is over after its
    terminator, or before the next start characters, since the terminator may have been lost.
    """

    def __init__(self, delimiters: Delimiters, head: bytes) -> None:
        self.delimiters = delimiters
        self.dropped = 0
        self.is_over = False
        # The head may end with the first character of a delimiter.
        self._latest = head[len(delimiters.start) :]

    def drop_from(self, stream: bytearray) -> None:
        start, end = self.delimiters
        # Start characters that are part of the terminator do not show that a message begins.
        heeds_start = bool(start) and start not in end
        longest = max(len(start), len(end))
        while stream and not self.is_over:
            self._latest = (self._latest + stream[:1])[-longest:]
            del stream[0]
            self.dropped += 1
            if self._latest.endswith(end):
                self.is_over = True
            elif heeds_start and self._latest.endswith(start):
                stream[:0] = start
                self.is_over = True


class Fifo:
    """Takes in all that a link receives. With `regulate`, it stops the sender before it is full."""

    def __init__(self, link: Link, regulate: bool) -> None:
        self.waiting = bytearray()
        self.collector: Collector | None = None  # takes characters as they come
        self.tail: Tail | None = None  # is dropped before the collector gets anything
        self.overflowed = False
        self.gap: Fault | None = None  # why characters are missing after those that it started with
        self.total = 0
        self.size = link.options.fifo
        self._link = link
        self._regulates = regulate
        self._sender_stopped = False
        self._xon_at = NEVER
        self._xoff_again = 0

    def add(self, data: bytes) -> None:
        self.total += len(data)
        if self.overflowed:
            return
        self.waiting += data
        self.feed_collector()
        if len(self.waiting) >= self.size:
            del self.waiting[self.size :]
            self.overflowed = True
            self._link.counters["fifo_overflows"] += 1

    def feed_collector(self) -> None:
        """Without a collector a tail waits too, since a simple input may yet ask for it."""
        if self.collector is None:
            return
        if self.tail:
            self.tail.drop_from(self.waiting)
            if self.tail.is_over:
                self.tail = None
        self.collector.take_from(self.waiting)

    async def fill(self, mode: Mode) -> None:
        """Runs until it is cancelled, or the port fails."""
        link = self._link
        if self.gap:
            self.add(link.read())
            raise self.gap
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
                link.signals.set_rts(None)

    def release_sender(self) -> None:
        """The FIFO or its flow control is being given up: a stopped sender must not wait."""
        if self._sender_stopped and self._link.mode.flow is Flow.XON_XOFF:
            self._link.send_xon()
        self._sender_stopped = False

    def _regulate(self, flow: Flow, received: bool) -> None:
        link, level, was_stopped = self._link, len(self.waiting), self._sender_stopped
        stopped = level >= self.size // 4 if was_stopped else level > self.size * 3 // 4
        self._sender_stopped = stopped
        if flow is Flow.RTS_CTS:
            link.signals.set_rts(not stopped)
            return
        if received:
            self._xon_at = NEVER
        if stopped and (not was_stopped or self.total >= self._xoff_again):
            link.flow.owes_xon = link.flow.xon_is_out = False
            link.write(XOFF)
            self._xoff_again = self.total + 2 * PACKET  # so much more means that it was lost
        elif was_stopped and not stopped:
            link.send_xon()
            self._xon_at = link.now() + _XON_REPEAT
        elif link.now() >= self._xon_at:  # nothing has come since: the XON may have been lost
            if not level:
                link.send_xon()
            self._xon_at = link.now() + _XON_REPEAT


async def send_text(
    link: Link, mode: Mode, data: bytes, keying: Keying, packet: int = PACKET, is_deaf: bool = False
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
            await _wait_for_permission(link)
            link.inbox.keep()  # on a pty, a reply can beat the wire time
            link.write(data[start : start + packet], is_deaf)
        keying.release(link)
        await link.drain()
        if link.paced and link.now() - link.output.sent_at < link.character_time:
            link.inbox.keep()
        await keying.end(link)
    except GeneratorExit:
        link.discard_output()
        link.inbox.take_kept()
        _give_up_on_xon(link)
        raise
    finally:
        keying.release(link)


async def _wait_for_permission(link: Link) -> None:
    warn_at = link.now() + XON_IS_LOST_AFTER
    while link.held_back:
        if link.now() >= warn_at:
            signal = "XON" if link.mode.flow is Flow.XON_XOFF else "CTS"
            link.log.warning(link.name, f"a text has been waiting 10 s for {signal}")
            warn_at = NEVER
        await link.wait(warn_at)


def _give_up_on_xon(link: Link) -> None:
    """Aborting a text is the way out when an XON has been lost, but not for a printer's pause."""
    stopped_at = link.flow.stopped_at
    if stopped_at is not None and link.held_back and link.now() - stopped_at >= XON_IS_LOST_AFTER:
        link.flow.stopped_at = None
        link.log.warning(link.name, "the text was aborted after 10 s of XOFF, which is forgotten")
