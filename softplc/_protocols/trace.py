"""The line trace: from the pieces that a port recorded to frames that a person can read."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from softplc._clock import MS, NEVER, SECOND
from softplc._protocols.link import Record
from softplc._protocols.modbus import framing
from softplc._protocols.modbus.describe import describe

_GAP = 60 * MS  # longer than any split that a USB adapter makes
_LONGEST_ENTRY = 600
_CONTROLS = (
    "NUL SOH STX ETX EOT ENQ ACK BEL BS HT LF VT FF CR SO SI DLE XON DC2 XOFF DC4 NAK SYN ETB "
    "CAN EM SUB ESC FS GS RS US"
)
_SHOWN = [f"<{name}>" for name in _CONTROLS.split()] + [chr(code) for code in range(32, 127)]
_SHOWN += ["<DEL>"] + [f"<{code:02X}>" for code in range(128, 256)]
_ARROWS = {"tx": "->", "rx": "<-", "echo": "<=", "note": "--"}


def show_text(data: bytes) -> str:
    """Printable ASCII only, so that nothing from a line can steer a terminal."""
    return "".join(_SHOWN[byte] for byte in data)


class Entry(NamedTuple):
    """`raw` holds every byte. `bad` marks what deserves a second look."""

    time: int
    port: str
    kind: str
    raw: str
    meaning: str
    bad: bool = False

    def __str__(self) -> str:
        parts = filter(None, (self.raw, self.meaning))
        return f"{self.time / SECOND:10.4f} {self.port} {_ARROWS[self.kind]} {'  | '.join(parts)}"


class Decoder:
    """Feed it records in order, and flush it now and then."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[Record, int]] = {}  # by port: the run so far, and its end
        self._requests: dict[str, tuple[str, bytes]] = {}  # by port: who sent the latest, and what

    def feed(self, records: Iterable[Record]) -> Iterator[Entry]:
        for record in records:
            run, until = self._open.get(record.port, (None, 0))
            joins = record.kind in ("rx", "echo") and record.time - until < _GAP
            if run and joins and (run.kind, run.framing) == (record.kind, record.framing):
                self._open[record.port] = run._replace(data=run.data + record.data), record.time
            else:
                yield from self._close(record.port)
                self._open[record.port] = record, record.time
            data = self._open[record.port][0].data
            if len(data) > _LONGEST_ENTRY or (record.framing == "text" and data.endswith(b"\n")):
                yield from self._close(record.port)

    def flush(self, now: int = NEVER) -> Iterator[Entry]:
        for port, (_, until) in list(self._open.items()):
            if now - until >= _GAP:
                yield from self._close(port)

    def _close(self, port: str) -> Iterator[Entry]:
        if port not in self._open:
            return
        run, _ = self._open.pop(port)
        if run.kind == "note":
            yield Entry(run.time, port, run.kind, "", show_text(run.data))
        elif run.framing == "text":
            yield Entry(run.time, port, run.kind, show_text(run.data), "")
        else:
            asker, request = self._requests.get(port, ("", b""))
            if asker == run.kind == "tx" and request[0]:
                yield Entry(run.time, port, "note", "", f"unit {request[0]} did not answer", True)
            for data, message in _SPLITTERS[run.framing](run.data):
                raw = show_text(data) if run.framing == "ascii" else data.hex(" ").upper()
                yield Entry(run.time, port, run.kind, raw, *self._explain(run, data, message))

    def _explain(self, run: Record, data: bytes, message: bytes | None) -> tuple[str, bool]:
        check = {"rtu": "CRC", "ascii": "LRC", "tcp": "header"}[run.framing]
        if run.kind == "echo":
            return "our echo, removed", False
        if message is None:
            if len(data) >= 4:
                self._requests.pop(run.port, None)
            return ("stray bytes" if len(data) < 4 else f"bad {check}: noise or wrong rate?"), True
        asker, request = self._requests.pop(run.port, ("", b""))
        is_reply = framing.reply_length(message) == len(message) + 2
        if request == message and run.kind == "rx":
            if asker == "answered" or (asker == "tx" and not is_reply):
                self._requests[run.port] = asker, request
                return "our own request came back: the adapter echoes (set strip_echo)", True
            if asker == "tx":  # a write's reply looks just like its echo, until a second one comes
                self._requests[run.port] = "answered", request
        follows = request[:2] == bytes((message[0], message[1] & 0x7F))
        follows = follows and (asker, run.kind) not in (("tx", "tx"), ("answered", "tx"))
        if is_reply and (follows or framing.request_length(message) != len(message) + 2):
            return f"{describe(message, request if follows else b'')}, {check} ok", message[1] > 127
        self._requests[run.port] = run.kind, message
        return f"{describe(message, None)}, {check} ok", False


def _split_rtu(data: bytes) -> Iterator[tuple[bytes, bytes | None]]:
    done = start = 0
    while start <= len(data) - 4:
        lengths = framing.request_length(data, start), framing.reply_length(data, start)
        whole = len(data) if not start else None
        sound = [n for n in (*lengths, whole) if n and framing.is_rtu_frame(data, start, n)]
        if not sound:
            start += 1
            continue
        length = sound[0]
        if start > done:
            yield data[done:start], None
        done = start + length
        yield data[start:done], data[start : done - 2]
        start = done
    if done < len(data):
        yield data[done:], None


def _split_ascii(data: bytes) -> Iterator[tuple[bytes, bytes | None]]:
    for line in data.splitlines(keepends=True):
        messages = framing.AsciiReader(framing.REPLY_STARTS).feed(line)
        yield line, messages[0] if messages else None


def _split_tcp(data: bytes) -> Iterator[tuple[bytes, bytes | None]]:
    rest = bytearray(data)
    try:
        while frame := framing.take_tcp_frame(rest):
            yield framing.tcp_frame(*frame), frame[1]
    except ValueError:
        pass
    if rest:
        yield bytes(rest), None


_SPLITTERS = {"rtu": _split_rtu, "ascii": _split_ascii, "tcp": _split_tcp}


def decode(records: Iterable[Record], now: int = NEVER) -> list[Entry]:
    decoder = Decoder()
    entries = [*decoder.feed(records), *decoder.flush(now)]
    for entry in decoder.flush():
        is_cut_short = entry.meaning.startswith(("bad", "stray"))
        entries.append(
            entry._replace(meaning="still arriving", bad=False) if is_cut_short else entry
        )
    return sorted(entries, key=lambda entry: entry.time)
