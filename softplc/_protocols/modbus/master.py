"""The Modbus master: one request, its retries and its reply."""

from collections.abc import Callable
from typing import NamedTuple

from softplc._clock import MS, NEVER, SECOND
from softplc._protocols.failures import Cause, Fault, Refusal
from softplc._protocols.keying import UNKEYED, Keying
from softplc._protocols.line import Mode
from softplc._protocols.link import Link
from softplc._protocols.modbus import framing, replies
from softplc._protocols.modbus.describe import exception_text
from softplc._protocols.modbus.requests import BROADCAST, GATEWAY_EXCEPTIONS, READS, WRITES, Request

RETRIED = frozenset(
    {
        *(Cause.NO_REPLY, Cause.UNEXPECTED_REPLY, Cause.WRONG_LENGTH),
        *(Cause.BAD_CRC, Cause.BAD_LRC, Cause.UART_ERROR, Cause.FLOOD),
    }
)

_SILENT_ZERO = (
    "unit 0 did not answer a write, which is taken for a broadcast through a gateway and counts as "
    "written; if unit 0 is a device, read something from it, and its writes will need an answer"
)
_MARGIN = 100 * MS
_SILENT_CONNECTION = 3  # requests in a row without a reply


class Policy(NamedTuple):
    """How to carry out a request. Without a `turnaround`, broadcasts use the port's.

    For a polling master, the time-out is for the slave to turn around, so the reply's wire time is
    added to it; and its faults tell a UART error and a flood from other bad replies.
    """

    mode: Mode
    timeout: int
    retries: int = 0
    keying: Keying = UNKEYED
    turnaround: int | None = None
    is_polling: bool = False


class _Overdue(NamedTuple):
    """A reply that may still come. `request` may be sent again meanwhile, since any will do."""

    sent_at: int
    until: int
    request: Request | None
    since: int


class _HungUp(Fault):
    """A connection ended before the reply."""


class Master:
    """What must outlive an exchange, whoever makes the next one on this link."""

    def __init__(self, link: Link) -> None:
        self.link = link
        # Over TCP, unit 0 is a device if it ever answers or is read. Else it is a broadcast.
        self.zero_is_a_device = False
        self.zero_was_silent_at: tuple[int, int] | None = None  # by `surprises`
        self.slow_units: set[int] = set()  # whose latest reply came after its time-out
        self._given_up: dict[int, replies.ReplyFinder] = {}  # by unit: each would know a late reply
        self._overdue: dict[int, _Overdue] = {}  # by unit
        self._transaction = 0
        self._unanswered = 0
        self._last_frame = b""

    @property
    def surprises(self) -> tuple[int, int]:
        return self.link.counters["stray_bytes"], self.link.counters["losses"]

    def finder(self, request: Request) -> replies.ReplyFinder:
        if self.link.framing == "rtu":
            return replies.RtuReplyFinder(request)
        if self.link.framing == "ascii":
            return replies.AsciiReplyFinder(request)
        self._transaction = self._transaction % 0xFFFF + 1
        return replies.TcpReplyFinder(request, self._transaction, self.link.options)

    def drop_input(self) -> None:
        """A write's echo passes for its reply. The real one, left over, gives it away."""
        link = self.link
        if (stray := link.read()) and link.framing != "text":
            link.counters["stray_bytes"] += len(stray)
            is_late_reply = self.note_late_replies(stray)
            if stray == self._last_frame and not (link.mbap or is_late_reply):
                self.note_echo()

    def watch_for_late_reply(self, unit: int, finder: replies.ReplyFinder | None) -> None:
        """With None, the unit owes no reply."""
        if finder is None:
            self._given_up.pop(unit, None)
        else:
            self._given_up[unit] = finder

    def note_late_replies(self, data: bytes) -> bool:
        """Returns whether these bytes complete the reply to a request that has timed out."""
        late = [unit for unit, finder in self._given_up.items() if finder.feed(data)]
        for unit in late:
            del self._given_up[unit]
            self.slow_units.add(unit)
            text = f"unit {unit} has answered after its time-out; give it a longer one"
            self.link.log.warning(self.link.name, text)
        return bool(late)

    def send(self, frame: bytes) -> None:
        self.drop_input()
        self.link.write(frame)
        self.link.counters["requests"] += 1
        self._last_frame = frame

    def note_echo(self) -> None:
        self.link.counters["echoes"] += 1
        self.link.log.warning(self.link.name, replies.ECHO_ADVICE)

    def count(self, is_answered: bool) -> None:
        """A connection can stay open after its device has forgotten it."""
        self._unanswered = 0 if is_answered else self._unanswered + 1
        is_ambiguous = self.link.mbap and self.link.options.ignore_transaction_id
        if self._unanswered >= (1 if is_ambiguous else _SILENT_CONNECTION):
            self._unanswered = 0
            self.link.renew_connection()

    def expect_late_reply(self, unit: int, timeout: int, to: Request | None, since: int) -> None:
        """A serial reply does not say what it answers, so only waiting tells two apart."""
        if not self.link.mbap or self.link.options.ignore_transaction_id:
            sent_at = self.link.output.sent_at
            self._overdue[unit] = _Overdue(sent_at, sent_at + self.patience(timeout), to, since)

    def clear_at(self, request: Request, timeout: int) -> int:
        """When a request may go. It waits no longer than its own time-out would ask."""
        overdue = self._overdue.get(request.unit)
        if overdue is None or overdue.request is request:
            return 0
        return min(overdue.until, self.link.now() + self.patience(timeout))

    def clear_for_all_at(self, request: Request, longest: int) -> int:
        """When no reply can still come to another request, from a unit that may take so long."""
        overdue = self._overdue.get(request.unit)
        if overdue is None:
            return 0
        margin = _MARGIN if self.link.options.quiet is None else 0
        if overdue.until < (until := overdue.sent_at + longest + margin):
            self._overdue[request.unit] = overdue = overdue._replace(until=until)
        return 0 if overdue.request is request else overdue.until

    def unanswered_since(self, request: Request) -> int | None:
        """When this very request was first sent, if the reply to that may still come."""
        overdue = self._overdue.get(request.unit)
        if overdue and overdue.request is request and self.link.now() < overdue.until:
            return overdue.since
        return None

    def patience(self, timeout: int) -> int:
        """The time-out, and the quiet time in which a late reply may still come."""
        quiet = self.link.options.quiet
        return timeout + (
            min(max(timeout, 100 * MS), 500 * MS) if quiet is None else int(quiet * MS)
        )


class Exchange:
    """`asked_at` is a time before the slave took the data of its reply.

    A request that crosses with the close of an idle connection is sent again. For a write that
    takes `may_repeat`, since it cannot be told from one that was carried out and not answered.
    With `is_patient`, a unit whose latest reply was late is also listened to in its quiet time.
    """

    def __init__(
        self,
        master: Master,
        request: Request,
        policy: Policy,
        may_repeat: bool = False,
        is_patient: bool = False,
    ) -> None:
        self._is_patient = is_patient
        self._may_repeat = may_repeat or request.pdu[0] in READS
        self.retry = 0
        self.asked_at = 0
        self.is_on_the_line = False
        self._master = master
        self._link = master.link
        self._request = request
        self._policy = policy
        self._timeout = policy.timeout
        self._give_up_at = NEVER
        self._errors_before = self._link.uart_errors() if policy.is_polling else 0
        self._received_before = self._link.counters["bytes_received"]

    async def run(self) -> bytes:
        """The data of the reply. Raises a Refusal or a Fault if there is none."""
        while True:
            try:
                return await self.attempt()
            except Fault as fault:
                if fault.cause not in RETRIED or self.retry >= self._policy.retries:
                    raise
            self.retry += 1
            self._link.counters["retries"] += 1

    async def attempt(self) -> bytes:
        """As `run`, without retries."""
        link, request = self._link, self._request
        is_old_connection = link.is_connected
        try:
            try:
                short_cut = link.short_cut(request.unit) if link.mode == self._policy.mode else None
                pdu = await (self._ask_directly(*short_cut) if short_cut else self._ask())
            except _HungUp:
                if not (is_old_connection and self._may_repeat):
                    raise
                pdu = await self._ask()
        finally:
            self.is_on_the_line = False
            link.load.release()
        if pdu and pdu[0] & 0x80:
            link.counters["exceptions"] += 1
            text = exception_text(pdu[1], request.pdu)
            raise Refusal(pdu[1], f"unit {request.unit} answered with {text}")
        return pdu[len(request.reply_head) :]

    def abandon(self) -> None:
        """Nobody wants the reply, so keep the line for it no more than a second."""
        self._give_up_at = max(self._link.now(), self._link.output.sent_at) + SECOND
        self._link.nudge()

    async def _ask(self) -> bytes:
        link, request, policy = self._link, self._request, self._policy
        if not self.is_on_the_line:
            await link.prepare(policy.mode)
        if policy.is_polling:
            self._timeout = policy.timeout + link.silence + self._wire_time(request.reply_size)
        await self._wait_for_silence(self._master.clear_at(request, self._timeout))
        if not link.is_connected:
            await link.make_ready()
        finder, keying = self._master.finder(request), policy.keying
        link.load.hold(link.silence)
        try:
            if keying != UNKEYED:
                await keying.begin(link)
            earlier = self._master.unanswered_since(request)
            self.asked_at = link.now() if earlier is None else earlier
            self._master.send(finder.frame)
            self.is_on_the_line = True
            if keying.end_delay or (keying.rts and link.has_handshake) or not request.is_answered:
                await keying.end(link)
        finally:
            keying.release(link)
        if link.mbap and request.unit == BROADCAST and request.reply_head:
            self._master.zero_is_a_device |= request.pdu[0] not in WRITES
            if not self._master.zero_is_a_device:
                return await self._broadcast_over_tcp(finder)
        elif not request.is_answered:
            await link.sleep(self._turnaround())
            return b""
        return await self._reply(finder, is_repeated=earlier is not None)

    async def _ask_directly(self, answer: Callable[[bytes], bytes | None], delay: int) -> bytes:
        """It takes as long as on the wire, but in one step, and with no bytes to frame or trace."""
        link, request = self._link, self._request
        wait = max(link.silence, delay) + self._wire_time(request.reply_size)
        is_plain = request.is_answered and self._policy.keying == UNKEYED and not link.is_engaged
        if not is_plain or wait > self._timeout or link.silent_at() > link.now():
            return await self._ask()
        self.asked_at, self.is_on_the_line = link.now(), True
        await link.sleep((self._wire_time(len(request.pdu)) + wait + link.silence) or 2 * MS)
        link.counters["requests"] += 1
        if pdu := answer(request.pdu):
            link.counters["replies"] += 1
            return pdu
        await link.sleep(self._timeout)
        link.counters["no_reply"] += 1
        raise Fault(Cause.NO_REPLY, f"unit {request.unit} did not answer")

    async def _wait_for_silence(self, not_before: int) -> None:
        link = self._link
        # A line that never falls silent must not hang the block: send anyway, and fail.
        limit = max(link.silent_at(), not_before, link.now()) + max(self._timeout, SECOND)
        while link.now() < (clear_at := min(max(not_before, link.silent_at()), limit)):
            await link.wait(clear_at)

    async def _reply(self, finder: replies.ReplyFinder, is_repeated: bool) -> bytes:
        link, master, request = self._link, self._master, self._request
        pdu = fault = None
        is_slow = self._is_patient and request.unit in master.slow_units
        timeout = master.patience(self._timeout) if is_slow else self._timeout
        try:
            pdu = await self._receive(finder, timeout)
            fault = None if pdu else finder.fault()
        finally:
            # After a repeat, this may have been the reply to the first, with another to follow.
            if is_repeated or not (pdu or finder.has_begun):
                to = None if pdu else request
                master.expect_late_reply(request.unit, self._timeout, to, self.asked_at)
                # A finder that has found one reply cannot find a second.
                master.watch_for_late_reply(request.unit, master.finder(request) if pdu else finder)
            else:
                master.watch_for_late_reply(request.unit, None)
        if is_slow and not (pdu and link.now() > link.output.sent_at + self._timeout):
            master.slow_units.discard(request.unit)
        master.count(is_answered=pdu is not None)
        if pdu:
            return pdu
        assert fault is not None
        link.counters[fault.cause.name.lower()] += 1
        raise self._sharpened(fault) if self._policy.is_polling else fault

    def _sharpened(self, fault: Fault) -> Fault:
        link = self._link
        if link.uart_errors() != self._errors_before:
            return Fault(Cause.UART_ERROR, f"{fault} (parity or framing errors)")
        longest = (framing.characters(framing.LONGEST_PDU, link.framing) + 8) * (1 + self.retry)
        if link.counters["bytes_received"] - self._received_before > longest and not link.mbap:
            return Fault(Cause.FLOOD, f"{fault} (more came than any frame holds)")
        return fault

    async def _broadcast_over_tcp(self, finder: replies.ReplyFinder) -> bytes:
        """A device answers, and a gateway does not. Once that is known, we wait less for it."""
        master, patience = self._master, self._turnaround()
        if master.zero_was_silent_at != master.surprises:
            patience = max(patience, self._timeout)
        pdu = await self._receive(finder, patience)
        if pdu and not (pdu[0] & 0x80 and pdu[1] in GATEWAY_EXCEPTIONS):
            master.zero_is_a_device = True
            return pdu
        if master.zero_was_silent_at is None:
            self._link.log.warning(self._link.name, _SILENT_ZERO)
        master.zero_was_silent_at = None if finder.stray else master.surprises
        return b""

    async def _receive(self, finder: replies.ReplyFinder, timeout: int) -> bytes | None:
        link = self._link
        hang_ups = link.hang_ups
        has_numbers = link.mbap and not link.options.ignore_transaction_id
        while True:
            data = link.read()
            if data and has_numbers:  # only its number tells a late reply from the one that is due
                self._master.note_late_replies(data)
            pdu = finder.feed(data) if data else None
            deadline = min(link.output.sent_at + timeout, self._give_up_at)
            if pdu or link.now() >= deadline or link.hang_ups != hang_ups:
                break
            await link.wait(deadline)
        pdu = pdu or finder.finish()
        link.counters["stray_bytes"] += finder.stray
        if finder.stray and finder.echoed and not link.mbap:
            self._master.note_echo()
        if pdu:
            link.counters["replies"] += 1
            if not link.paced:
                link.output.mark_sent()
        elif link.hang_ups != hang_ups and not finder.stray:
            raise _HungUp(
                Cause.NO_REPLY,
                f"the connection was closed before unit {self._request.unit} had answered; if the "
                "device needs time after connecting, set the port's connect_delay",
            )
        return pdu

    def _turnaround(self) -> int:
        given = self._policy.turnaround
        return int(self._link.options.turnaround * MS) if given is None else given

    def _wire_time(self, pdu_size: int) -> int:
        return framing.characters(pdu_size, self._link.framing) * self._link.character_time
