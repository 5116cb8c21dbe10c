"""Picking the reply to one request out of whatever the line delivers."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache

from softplc._protocols.failures import Cause, Fault
from softplc._protocols.line import PortOptions
from softplc._protocols.modbus import framing
from softplc._protocols.modbus.requests import DIRECT_UNITS, Request

_EVIDENCE_LIMIT = 2048
_STRICT = PortOptions()
_RECENT = 16  # a reply to one of so many requests back is late, rather than misnumbered
ECHO_ADVICE = "the request itself came back, so the adapter echoes: set the port's strip_echo"
_rtu_frame = lru_cache(maxsize=4096)(framing.rtu_frame)  # the same requests come again and again


class ReplyFinder(ABC):
    """Serves one attempt. `frame` is the request as it goes on the wire."""

    frame: bytes

    def __init__(self, request: Request) -> None:
        self.stray = 0  # bytes that were no part of the reply
        self.has_begun = False  # the reply came, if damaged, so none is still to come
        self._request = request
        self._message = bytes((request.unit,)) + request.pdu
        self._head = bytes((request.unit,)) + request.reply_head
        self._size = len(self._head) + request.reply_data
        self._exception = bytes((request.unit, request.pdu[0] | 0x80))
        self._heard = bytearray()
        self._other: bytes | None = None  # a sound message, but not the reply
        self._damage: Cause | None = None

    @property
    def echoed(self) -> bool:
        """The request was among the bytes that were no part of the reply."""
        return self.stray >= len(self.frame) and self.frame in self._heard

    @abstractmethod
    def feed(self, data: bytes) -> bytes | None:
        """The reply's PDU, once it is whole."""

    def finish(self) -> bytes | None:
        """Time is up: the reply's PDU, if something unfinished was hiding it."""
        return None

    def fault(self) -> Fault:
        """Why there was no reply."""
        unit = self._request.unit
        advice = f"; {ECHO_ADVICE}" if self.echoed else ""
        if self._damage:
            advice = advice or "; check the rate, parity, wiring and termination"
            return Fault(self._damage, f"the reply from unit {unit} was damaged{advice}")
        if self._other:
            is_ours = self._other[:2] == self._head[:2] and len(self._other) != self._size
            return Fault(
                Cause.WRONG_LENGTH if is_ours else Cause.UNEXPECTED_REPLY,
                f"function {self._message[1]} to unit {unit} was answered by unit {self._other[0]} "
                f"with function {self._other[1]} and {len(self._other) - 2} bytes{advice}",
            )
        return Fault(
            Cause.NO_REPLY,
            f"no reply from unit {unit}; check its address, rate and parity (`softplc probe` "
            "tries them all), and the wiring",
        )

    def _answers(self, message: bytes) -> bool:
        if message.startswith(self._exception):
            return len(message) == 3
        return len(message) == self._size and message.startswith(self._head)


class RtuReplyFinder(ReplyFinder):
    """Goes by the expected first bytes, length and CRC. Gaps between bytes mean nothing."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.frame = _rtu_frame(self._message)
        self._start = 0  # no reply starts before this

    def feed(self, data: bytes) -> bytes | None:
        self._heard += data
        pdu = self._search(patient=True)
        if self._start > _EVIDENCE_LIMIT:
            self.stray += self._start - framing.LONGEST_RTU
            del self._heard[: self._start - framing.LONGEST_RTU]
            self._start = framing.LONGEST_RTU
        return pdu

    def finish(self) -> bytes | None:
        pdu = self._search(patient=False)
        if pdu is None:
            self._examine()
        return pdu

    def _search(self, patient: bool) -> bytes | None:
        """The earliest candidate wins, so that register data is never taken for an exception."""
        heard = self._heard
        while (start := heard.find(self._head[0], self._start)) >= 0:
            self._start = start
            is_exception = heard.startswith(self._exception, start)
            length = 5 if is_exception else self._size + 2
            if is_exception or self._head.startswith(heard[start : start + len(self._head)]):
                if framing.is_rtu_frame(heard, start, length):
                    self.stray += len(heard) - length
                    return bytes(heard[start + 1 : start + length - 2])
                if patient and start + length > len(heard):
                    return None
            self._start += 1
        self._start = len(heard)
        return None

    def _examine(self) -> None:
        """Sort what was heard into sound frames and the rest."""
        heard, rest, start = self._heard, bytearray(), 0
        while start < len(heard):
            length = self._sound_frame_at(start)
            if length:
                self._other = bytes(heard[start : start + length - 2])
            else:
                rest.append(heard[start])
            start += length or 1
        self.stray += len(heard)
        # An undriven bus gives a few bytes, mostly 00 and FF. That is silence, not a reply.
        self.has_begun = self._head[:2] in rest or self._exception in rest
        if self.has_begun or len(rest.strip(b"\x00\xff")) >= 4:
            self._damage = Cause.BAD_CRC

    def _sound_frame_at(self, start: int) -> int | None:
        heard = self._heard
        if heard.startswith(self.frame, start):
            return len(self.frame)
        if len(heard) - start < 4:
            return None
        lengths = framing.reply_length(heard, start), None if start else len(heard)
        return next((n for n in lengths if framing.is_rtu_frame(heard, start, n)), None)


class AsciiReplyFinder(ReplyFinder):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.frame = framing.ascii_frame(self._message)
        self._reader = framing.AsciiReader(framing.REPLY_STARTS)

    def feed(self, data: bytes) -> bytes | None:
        self._heard += data
        del self._heard[:-_EVIDENCE_LIMIT]
        self.stray += len(data)
        for message in self._reader.feed(data):
            if message is None:
                self._damage = Cause.BAD_LRC
            elif self._answers(message):
                self.stray -= 2 * len(message) + 5
                return message[1:]
            else:
                self._other = message
        return None

    def finish(self) -> bytes | None:
        unframed = not self._other and len(self._heard.strip(b"\x00\xff")) >= 8
        if unframed or len(self._reader.unfinished) > 2:
            self._damage = Cause.BAD_LRC
        heads = (each.hex().encode() for each in (self._head[:2], self._exception))
        rest = self._heard.replace(self.frame, b"").lower().replace(b">", b":")
        self.has_begun = not self._other and any(b":" + head in rest for head in heads)
        return None


class TcpReplyFinder(ReplyFinder):
    """Goes by the expected function and length, and then checks the header.

    The transaction id passes over the reply to an earlier request. `options` name the flaws of a
    header that are put up with.
    """

    def __init__(self, request: Request, transaction: int, options: PortOptions = _STRICT) -> None:
        super().__init__(request)
        self.frame = framing.tcp_frame(transaction, self._message)
        self._transaction, self._options = transaction, options

    def feed(self, data: bytes) -> bytes | None:
        heard = self._heard
        heard += data
        self.stray += len(data)
        for start, size in self._candidates():
            if not self._flaws(start, size):
                if (end := start + framing.MBAP.size + size) > len(heard):
                    return None
                self.stray -= end - start
                return bytes(heard[end - size + 1 : end])
        del heard[:-_EVIDENCE_LIMIT]
        return None

    def fault(self) -> Fault:
        heard, unit = self._heard, self._request.unit
        late = "only the reply to an earlier request came; raise the time-out"
        if heard[2:5] == bytes(3) and self._is_of_an_earlier_request(0):
            return Fault(Cause.NO_REPLY, f"no reply from unit {unit} in time: {late}")
        for start, size in self._candidates():
            flaws = self._flaws(start, size)
            if self._is_of_an_earlier_request(start):
                return Fault(Cause.NO_REPLY, f"no reply from unit {unit} in time: {late}")
            if flaws and start + framing.MBAP.size + size <= len(heard):
                return Fault(
                    Cause.UNEXPECTED_REPLY,
                    f"the reply from unit {unit} came with {' and '.join(flaws.values())}; "
                    f"if this device always does that, set the port's {' and '.join(flaws)}",
                )
        with contextlib.suppress(ValueError):
            rest = heard[max(heard.find(self.frame[:5]), 0) :]
            if (frame := framing.take_tcp_frame(rest)) and frame[0] == self._transaction:
                self._other = frame[1]
                return super().fault()
        if heard:
            return Fault(
                Cause.UNEXPECTED_REPLY,
                f"unit {unit} sent {len(heard)} bytes that are no reply to the request, starting "
                f"{heard[:8].hex(' ').upper()}; for RTU frames over TCP, use socket://",
            )
        return Fault(
            Cause.NO_REPLY,
            f"no reply from unit {unit}, though the connection is open; check the unit, which for "
            "a device that is not behind a gateway may have to be 255 or 0",
        )

    def _is_of_an_earlier_request(self, start: int) -> bool:
        number = int.from_bytes(self._heard[start : start + 2])
        return bool(number) and 0 < (self._transaction - number) & 0xFFFF <= _RECENT

    def _candidates(self) -> Iterator[tuple[int, int]]:
        """Each start of a header that the expected function follows, and that message's size."""
        heard, head, zeros = self._heard, self._head[1:], 1
        while (zeros := heard.find(b"\0\0\0", zeros + 1)) >= 0:
            if heard.startswith(head, zeros + 5):
                yield zeros - 2, self._size
            elif heard.startswith(self._exception[1:], zeros + 5):
                yield zeros - 2, 3

    def _flaws(self, start: int, size: int) -> dict[str, str]:
        """What is wrong with a header, by the option that would tolerate it."""
        number, _, length = framing.MBAP.unpack_from(self._heard, start)
        asked, unit = self._request.unit, self._heard[start + framing.MBAP.size]
        flaws, options = {}, self._options
        if number != self._transaction and not options.ignore_transaction_id:
            flaws["ignore_transaction_id"] = f"transaction id {number} in place of the request's"
        if length != size and not options.ignore_length:
            flaws["ignore_length"] = f"a length of {length} in place of {size}"
        if unit != asked and asked not in DIRECT_UNITS and not options.ignore_unit:
            flaws["ignore_unit"] = f"unit {unit} in its header"
        return flaws
