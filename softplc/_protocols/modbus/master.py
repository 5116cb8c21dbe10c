"""The Modbus master: one request, its retries and its reply."""

from typing import NamedTuple

from softplc._clock import MS, NEVER, SECOND
from softplc._protocols.failures import Cause, Fault, Refusal
from softplc._protocols.keying import UNKEYED, Keying
from softplc._protocols.line import Mode
from softplc._protocols.link import Link
from softplc._protocols.modbus import replies
from softplc._protocols.modbus.describe import exception_text
from softplc._protocols.modbus.requests import Request

RETRIED = frozenset(
    {Cause.NO_REPLY, Cause.BAD_CRC, Cause.BAD_LRC, Cause.UNEXPECTED_REPLY, Cause.WRONG_LENGTH}
)


class Policy(NamedTuple):
    """How to carry out a request. Without a `turnaround`, broadcasts use the port's."""

    mode: Mode
    timeout: int
    retries: int = 0
    keying: Keying = UNKEYED
    turnaround: int | None = None


class Master:
    """What must outlive an exchange, whoever makes the next one on this link."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._overdue: dict[int, int] = {}  # by unit: until when a late reply may still come
        self._transaction = 0
        self._last_frame = b""

    def finder(self, request: Request) -> replies.ReplyFinder:
        if self.link.framing == "rtu":
            return replies.RtuReplyFinder(request)
        if self.link.framing == "ascii":
            return replies.AsciiReplyFinder(request)
        self._transaction = (self._transaction + 1) & 0xFFFF
        return replies.TcpReplyFinder(request, self._transaction)

    def drop_input(self) -> None:
        """A write's echo passes for its reply. The real one, left over, gives it away."""
        link = self.link
        if (stray := link.read()) and link.framing != "text":
            link.counters["stray_bytes"] += len(stray)
            if stray == self._last_frame:
                self.note_echo()

    def send(self, frame: bytes) -> None:
        self.drop_input()
        self.link.write(frame)
        self.link.counters["requests"] += 1
        self._last_frame = frame

    def note_echo(self) -> None:
        self.link.counters["echoes"] += 1
        self.link.log.warning(self.link.name, replies.ECHO_ADVICE)

    def expect_late_reply(self, unit: int, timeout: int) -> None:
        """A serial reply does not say what it answers, so only waiting tells two apart."""
        if not self.link.mbap:
            self._overdue[unit] = self.link.sent_at + self._patience(timeout)

    def clear_at(self, unit: int, timeout: int) -> int:
        """When a request may go to a unit. It waits no longer than its own time-out would ask."""
        overdue = self._overdue.get(unit, 0)
        return overdue and min(overdue, self.link.now() + self._patience(timeout))

    def _patience(self, timeout: int) -> int:
        quiet = self.link.options.quiet
        return timeout + (
            min(max(timeout, 100 * MS), 500 * MS) if quiet is None else int(quiet * MS)
        )


class Exchange:
    def __init__(self, master: Master, request: Request, policy: Policy) -> None:
        self.retry = 0
        self._master = master
        self._link = master.link
        self._request = request
        self._policy = policy
        self._on_the_line = False
        self._give_up_at = NEVER

    async def run(self) -> bytes:
        """The data of the reply. Raises a Refusal or a Fault if there is none."""
        link, request = self._link, self._request
        await link.prepare(self._policy.mode)
        not_before = self._master.clear_at(request.unit, self._policy.timeout)
        went_unanswered = False
        while True:
            try:
                pdu = await self._attempt(not_before)
                break
            except Fault as fault:
                if fault.cause not in RETRIED:
                    raise
                link.counters[fault.cause.name.lower()] += 1
                went_unanswered |= fault.cause not in (Cause.BAD_CRC, Cause.BAD_LRC)
                if went_unanswered:
                    self._master.expect_late_reply(request.unit, self._policy.timeout)
                if self.retry >= self._policy.retries or self._give_up_at != NEVER:
                    raise
                self.retry += 1
                link.counters["retries"] += 1
        if went_unanswered:  # this may be the answer to an earlier attempt, with another to follow
            self._master.expect_late_reply(request.unit, self._policy.timeout)
        if pdu and pdu[0] & 0x80:
            link.counters["exceptions"] += 1
            text = exception_text(pdu[1], request.pdu)
            raise Refusal(pdu[1], f"unit {request.unit} answered with {text}")
        return pdu[len(request.reply_head) :]

    def abandon(self, linger: int = SECOND) -> bool:
        """Make no more attempts. True if a frame is out, and the line still ours for a moment."""
        self._give_up_at = max(self._link.now(), self._link.sent_at) + linger
        self._link.nudge()
        return self._on_the_line

    async def _attempt(self, not_before: int) -> bytes:
        link, request, keying = self._link, self._request, self._policy.keying
        self._on_the_line = False
        await self._wait_for_silence(not_before)
        finder = self._master.finder(request)
        try:
            if keying != UNKEYED:
                await keying.begin(link)
            self._master.send(finder.frame)
            self._on_the_line = True
            if keying.end_delay or (keying.rts and link.has_handshake) or not request.is_answered:
                await keying.end(link)
        finally:
            keying.release(link)
        if request.is_answered:
            return await self._receive(finder)
        turnaround = self._policy.turnaround
        await link.sleep(int(link.options.turnaround * MS) if turnaround is None else turnaround)
        return b""

    async def _wait_for_silence(self, not_before: int) -> None:
        link = self._link
        gap = link.silence + int(link.options.pause * MS)
        # A line that never falls silent must not hang the block: send anyway, and fail.
        limit = max(link.now(), not_before, link.sent_at) + gap + max(self._policy.timeout, SECOND)
        while True:
            clear_at = min(max(not_before, max(link.heard_at, link.sent_at) + gap), limit)
            if link.now() >= clear_at:
                return
            await link.wait(clear_at)

    async def _receive(self, finder: replies.ReplyFinder) -> bytes:
        link = self._link
        while True:
            data = link.read()
            pdu = finder.feed(data) if data else None
            deadline = min(link.sent_at + self._policy.timeout, self._give_up_at)
            if pdu or link.now() >= deadline:
                break
            await link.wait(deadline)
        pdu = pdu or finder.finish()
        link.counters["stray_bytes"] += finder.stray
        if finder.stray and finder.echoed:
            self._master.note_echo()
        if pdu is None:
            raise finder.fault()
        if not link.paced:
            link.mark_sent()
        link.counters["replies"] += 1
        return pdu
