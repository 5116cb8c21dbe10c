"""A slave on a serial line: hearing every frame on the bus, and answering its own."""

from collections.abc import Callable, Sequence
from functools import partial

from softplc._clock import MS, NEVER
from softplc._protocols.link import Link
from softplc._protocols.modbus import framing
from softplc._protocols.modbus.requests import BROADCAST, DIRECT_UNITS
from softplc._protocols.modbus.slave import Slave

_LONGEST_SPLIT = 50 * MS  # a USB adapter may deliver one frame in pieces 35 ms apart


class RtuReader:
    """Follows a shared bus frame by frame, by length and CRC.

    The replies of other slaves are followed too, so that their data is never taken for a request.
    A start that could still become a frame holds up what lies behind it until the line is silent.
    """

    def __init__(self, slaves: Sequence[Slave]) -> None:
        self.unfinished = bytearray()
        self._slaves = slaves
        self._lost = False

    def feed(self, data: bytes, silent: bool) -> list[bytes | None]:
        """The messages that are now whole, with None for each run of bytes that is no frame."""
        stream = self.unfinished
        stream += data
        messages: list[bytes | None] = []
        while stream:
            length = self._frame_length(silent)
            if length is None:
                break
            if length:
                messages.append(bytes(stream[: length - 2]))
            elif not self._lost:
                messages.append(None)
            self._lost = not length
            del stream[: length or 1]
        self._lost = self._lost and not silent
        return messages

    def _frame_length(self, silent: bool) -> int | None:
        """Of the frame at the front: 0 if there is none, None if it is too early to say."""
        stream = self.unfinished
        if len(stream) < 4:
            return 0 if silent else None
        unit, function = stream[:2]
        lengths = [framing.request_length(stream)]
        if any(slave.is_addressed(unit) for slave in self._slaves):
            # An unknown function, or a loopback test with more data: only silence ends these.
            if 0 < function < 0x80 and (lengths[0] is None or stream[1:4] == b"\x08\x00\x00"):
                lengths.append(len(stream) if silent else framing.LONGEST_RTU)
        elif unit != BROADCAST:
            lengths.append(framing.reply_length(stream))
        known = sorted(length for length in lengths if length)
        for length in known:
            if framing.is_rtu_frame(stream, 0, length):
                return length
        return None if known and known[-1] > len(stream) and not silent else 0


async def listen(
    link: Link,
    slaves: Sequence[Slave],
    delay: Callable[[], int],
    online: Callable[[], bool] = lambda: True,
) -> None:
    """Serve for ever, in the link's framing. Each of `slaves` hears every message."""
    rtu, text, stream = RtuReader(slaves), framing.AsciiReader(), bytearray()
    frame: Callable[[bytes], bytes]
    while True:
        data, silent_at = link.read(), NEVER
        if link.modbus_framing == "rtu":
            silent_at = link.heard_at + link.silence + _LONGEST_SPLIT
            messages, frame = rtu.feed(data, link.now() >= silent_at), framing.rtu_frame
        elif link.modbus_framing == "ascii":
            delimiters = b"".join(slave.delimiter for slave in slaves)
            messages, frame = text.feed(data, delimiters), framing.ascii_frame
        else:
            stream += data
            transaction, messages = _next_tcp_message(stream)
            frame = partial(framing.tcp_frame, transaction)
        for message in messages:
            answers = [_answer(slave, message, link.mbap) for slave in slaves] if online() else []
            for reply in filter(None, answers):
                await link.sleep(max(link.silence, delay()) - (link.now() - link.heard_at))
                link.write(frame(reply))
        if not messages:
            await link.wait(silent_at if rtu.unfinished else NEVER)


def _next_tcp_message(stream: bytearray) -> tuple[int, list[bytes | None]]:
    try:
        frame = framing.take_tcp_frame(stream)
    except ValueError:
        stream.clear()
        return 0, [None]
    return (frame[0], [frame[1]]) if frame else (0, [])


def _answer(slave: Slave, message: bytes | None, is_tcp: bool) -> bytes | None:
    slave.counters["bus_messages" if message else "bus_errors"] += 1
    if not message or message[1] & 0x80:
        return None
    unit = message[0]
    is_ours = slave.is_addressed(unit) or (is_tcp and {unit, slave.unit} <= {*DIRECT_UNITS})
    if unit != BROADCAST and not is_ours:
        return None
    pdu = slave.answer(message[1:], broadcast=not is_ours)
    return pdu and message[:1] + pdu
