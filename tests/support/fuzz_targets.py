"""Each takes any bytes, and checks that a parser neither fails nor accepts what it should not."""

import contextlib

from softplc import Memory
from softplc._clock import VirtualClock, parse_duration
from softplc._memory.references import parse_range, parse_reference
from softplc._ports.simulated import SimulatedLine
from softplc._project.values import parse_port
from softplc._protocols import hayes, trace
from softplc._protocols.frames import Framer, LengthField, Shape
from softplc._protocols.line import PortOptions
from softplc._protocols.link import Record, Surroundings
from softplc._protocols.modbus import framing, listener, replies, requests
from softplc._protocols.modbus.ncmz import NcmzSlave
from softplc._protocols.modbus.slave import Slave
from softplc._protocols.text import Collector, Delimiters, Progress
from support.fuzz_files import recordings, register_tables, schedules

MEMORY = Memory()


def pieces(data):
    """Sound frames are too rare to be stumbled on, so some pieces get an envelope."""
    envelopes = bytes, framing.rtu_frame, framing.ascii_frame, lambda m: framing.tcp_frame(1, m)
    return [envelopes[part[0] % 4](part[1:]) for part in data.split(b"\xa5") if part]


def reply_frames(data):
    request, parts = requests.read(1, 3, 0, 2), pieces(data)
    for finder, frame in (
        (replies.RtuReplyFinder(request), framing.rtu_frame),
        (replies.AsciiReplyFinder(request), framing.ascii_frame),
        (replies.TcpReplyFinder(request, 1), lambda message: framing.tcp_frame(1, message)),
    ):
        if pdu := next(filter(None, map(finder.feed, parts)), None) or finder.finish():
            assert (pdu[:2], len(pdu)) == (b"\x03\x04", 6) or (pdu[0], len(pdu)) == (0x83, 2)
            sent, heard = frame(b"\x01" + pdu), b"".join(parts)
            assert sent.upper().replace(b">", b":") in heard.upper().replace(b">", b":")
        else:
            assert str(finder.fault())


def request_frames(data):
    for slave in Slave(MEMORY, 1), NcmzSlave(MEMORY):
        rtu, text, messages = (
            listener.RtuReader([slave]),
            framing.AsciiReader(),
            [b"\x01" + data[:253]],
        )
        for part in pieces(data):
            messages += rtu.feed(part, silent=len(part) % 2) + text.feed(part, slave.delimiter)
        for message in messages:
            if message and len(message) > 1 and (reply := slave.answer(message[1:])):
                assert reply[0] & 0x7F == message[1] & 0x7F
                assert len(reply) <= max(framing.LONGEST_PDU, len(message))


def line_trace(data):
    for kind in "rtu", "ascii", "tcp", "text":
        parts = pieces(data)
        records = [Record(0, "1", ("tx", "rx")[len(part) % 2], part, kind) for part in parts]
        entries = trace.decode(records)
        assert all(str(entry).isascii() and str(entry).isprintable() for entry in entries)
        if kind in ("rtu", "tcp"):
            assert bytes.fromhex("".join(entry.raw for entry in entries)) == b"".join(parts)


def modem_replies(data):
    for line in data.splitlines():
        result = hayes.parse_result(line)
        letters = bytes(byte for byte in line.upper() if 32 < byte < 127)
        assert result is None or letters.isdigit() or letters.startswith(result.name[:2].encode())


def delimiters(data):
    """The message and what is left over are the same, whole or a character at a time."""
    shape, stream = data[:6].ljust(6), data[6:]
    start, end, results = shape[1:3][: shape[0] % 3], shape[3:5][: 1 + shape[0] // 3 % 2], []
    for size in len(stream) + 1, 1:
        collector = Collector(start, end, 4 + shape[5], exact=False, backspace=shape[0] > 127)
        waiting = bytearray()
        for at in range(0, len(stream), size):
            waiting += stream[at : at + size]
            collector.take_from(waiting)
        results.append((collector.progress, collector.message, waiting))
    assert results[0] == results[1]
    if collector.progress is Progress.COMPLETE:
        assert collector.message.startswith(start)
        assert collector.message.endswith(end)


def frames(data):
    """Each frame is sound and was sent, and how the stream is cut up makes no difference."""
    how, stream = data[:6].ljust(6), data[6:]
    start, end = b"$\x02"[: how[0] % 3], b"\r\n"[: how[1] % 3]
    length = len(start) + len(end) + 2 + how[2] % 9 if how[1] & 16 else None
    field = (
        LengthField(how[2] % 3, 1, "big", how[3] % 5 - 2) if how[1] & 32 and not length else None
    )
    check = (lambda frame: sum(frame) % 3) if how[0] & 16 else None
    if not (end or length or field):
        return
    shape = Shape(
        Delimiters(start, end), how[4] % 3, length, field, None, how[0] & 32, check, 16 + how[5]
    )
    results = []
    for size in len(stream) + 1, 1, 5:
        line = SimulatedLine("1", PortOptions(), Surroundings.on(VirtualClock()), "")
        framer, found = Framer(line.near, shape), []
        for at in range(0, len(stream), size):
            framer.add(stream[at : at + size])
            found += framer.take()
        results.append(found)
    assert results[0] == results[1] == results[2]
    at = 0
    for frame in found:
        at = stream.index(frame, at) + len(frame)
        assert frame.startswith(start)
        assert frame.endswith(end, 0, len(frame) - shape.trailer)
        assert len(frame) == (length or len(frame)) <= shape.limit
        assert not check or check(frame)


def typed_text(data):
    text = data.decode(errors="ignore")
    with contextlib.suppress(ValueError):
        reference = parse_reference(text)
        assert parse_reference(str(reference)) == reference
        assert MEMORY[text] >= 0
    for parse in parse_range, parse_port, parse_duration:
        with contextlib.suppress(ValueError):
            parse(text)


TARGETS = {
    target.__name__: target
    for target in (
        *(reply_frames, request_frames, line_trace, modem_replies, delimiters, frames),
        *(typed_text, register_tables, schedules, recordings),
    )
}
