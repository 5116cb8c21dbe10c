"""One channel of an RTM705 on a direct, multidrop or radio line."""

import numpy as np

from softplc._clock import SECOND
from softplc._memory.tables import Words
from softplc._ports.port import Port
from softplc._protocols.failures import Cause, Failure, Fault, Refusal
from softplc._protocols.keying import UNKEYED, Keying
from softplc._protocols.line import Mode, Traffic
from softplc._protocols.modbus.master import Policy
from softplc._protocols.modbus.requests import Request
from softplc._runtime.plc import Plc, State
from softplc._runtime.task import Task
from softplc.blocks._horner.rack import OK, Channel, Coded
from softplc.blocks._horner.rtm705_tables import (
    COMMAND,
    DELAY,
    FAILED_MCB,
    ONE_SHOT,
    RETRIES,
    STATION,
    STATUS,
    RtmMode,
    Setup,
    read_message,
)

BUSY = 0
LOCKED = 0x8000  # in the status word
LOCK = 0xFFFF  # in the update delay

_DELAY_UNIT = 6 * SECOND
_CODES = {
    Cause.NO_REPLY: 0x81,
    Cause.BAD_CRC: 0x82,
    Cause.BAD_LRC: 0x82,
    Cause.UNEXPECTED_REPLY: 0x82,
    Cause.WRONG_LENGTH: 0x82,
    Cause.NO_CARRIER: 0x83,
    Cause.MODEM_ERROR: 0x84,
    Cause.MODEM_SILENT: 0x85,
    Cause.NO_CTS: 0x85,
    Cause.NO_DIALTONE: 0x86,
    Cause.BUSY: 0x87,
    Cause.NO_ANSWER: 0x88,
    Cause.UART_ERROR: 0x89,
    Cause.FLOOD: 0x8A,
}


class Rtm705Channel(Channel):
    def __init__(self, plc: Plc, port: Port, name: str, setup: Setup, task: Task) -> None:
        rs485, handshake = setup.mode is RtmMode.MULTIDROP, setup.mode >= RtmMode.RADIO
        super().__init__(
            plc, port, name, Mode(setup.line, Traffic.MODBUS, rs485, handshake=handshake)
        )
        keying = {
            RtmMode.DIRECT: Keying(rts=True),
            RtmMode.RADIO: Keying(rts=True, cts_timeout=setup.cts_timeout),
        }.get(setup.mode, UNKEYED)
        self.setup = setup
        self._task = task
        self.policy = Policy(self.mode, setup.timeout, 2, keying, turnaround=setup.timeout)
        self._served_at: dict[int, int] = {}
        self._unseen: set[int] = set()  # stations whose OK no scan has had the chance to see
        self._in_service: tuple[int, int] | None = None  # a station, and its BUSY, not yet shown

    def reset_stations(self) -> None:
        self.setup.scbs[:, :STATION] = 0

    def station_codes(self) -> dict[int, int]:
        rows = self.setup.scbs[:, (STATION, STATUS)].tolist()
        return {station: status & ~LOCKED for station, status in rows if status & ~LOCKED > OK}

    async def cycle(self) -> None:
        self.report(OK)
        while True:
            requests = self.link.counters["bytes_sent"]
            for index, scb in enumerate(self.setup.scbs):
                if self.is_ready(index, scb):
                    await self.service(index, scb)
                    self._served_at[index] = self.link.now()
            if requests == self.link.counters["bytes_sent"]:
                await self.idle()

    def is_ready(self, index: int, scb: Words) -> bool:
        if int(scb[STATUS]) & ~LOCKED > OK:
            return False
        if index not in self._served_at or self.wants_lock(scb):
            return True
        if self.plc.state is State.STOPPING:  # safe values cannot wait for an update delay
            return True
        return self.link.now() >= self._served_at[index] + int(scb[DELAY]) * _DELAY_UNIT

    def wants_lock(self, scb: Words) -> bool:
        return self.setup.interactive and scb[DELAY] == LOCK

    async def service(self, index: int, scb: Words) -> None:
        self.show_busy(index)
        try:
            self.show(index, await self.converse(index, scb))
        except Failure as failure:
            self.show(index, self.code_of(scb, failure))

    async def converse(self, index: int, scb: Words) -> int:
        """Send a station's messages, again and again while it is locked. Returns its status."""
        while True:
            sent = self.link.counters["bytes_sent"]
            code = await self._send_messages(scb, self.messages_of(scb))
            if not self.wants_lock(scb):
                return code
            self.show(index, LOCKED | code)
            if sent == self.link.counters["bytes_sent"]:
                await self.idle()
            while int(scb[STATUS]) & ~LOCKED > OK:
                if not self.wants_lock(scb):
                    return code
                await self.idle()
            self.show_busy(index, LOCKED)

    def messages_of(self, scb: Words) -> list[int]:
        found: list[int] = np.flatnonzero(self.setup.mcbs[:, 0] == scb[STATION]).tolist()
        if not found or scb[STATION] > 255:
            raise Coded(0xA0, "no MCB is for this station, or it is not 0 to 255")
        return found

    def code_of(self, scb: Words, failure: Failure) -> int:
        """Logs it too. A failure of the port or the modem is not the station's, and goes on up."""
        if isinstance(failure, Coded):
            code = failure.code
        elif isinstance(failure, Refusal):
            code = 0x90 + failure.code
        elif isinstance(failure, Fault) and failure.cause in _CODES:
            code = _CODES[failure.cause]
        else:
            raise failure
        self.plc.log.warning(self.name, f"station {scb[STATION]}: error {code:02X}h: {failure}")
        return code

    async def ask_station(self, scb: Words, request: Request) -> bytes:
        try:
            return await self.ask(request, self.policy)
        finally:
            retries = self.exchange.retry if self.exchange else 0
            scb[RETRIES] = (int(scb[RETRIES]) + retries) & 0xFFFF

    def show(self, index: int, status: int) -> None:
        self.setup.scbs[index, STATUS] = status
        self._in_service = None
        if status & ~LOCKED == OK:
            self._unseen.add(index)

    def show_busy(self, index: int, flag: int = 0) -> None:
        """We are far quicker than the original, so an OK stays until its program has seen it."""
        self._in_service = index, flag | BUSY
        if index not in self._unseen:
            self.show(*self._in_service)

    def after_scan(self, task: Task) -> None:
        super().after_scan(task)
        if task is self._task:
            self._unseen.clear()
            if self._in_service:
                self.show(*self._in_service)

    async def _send_messages(self, scb: Words, numbers: list[int]) -> int:
        for number in numbers:
            try:
                await self._send(scb, self.setup.mcbs[number])
            except (Coded, Refusal, Fault) as failure:
                code = self.code_of(scb, failure)
                scb[FAILED_MCB] = number
                return code
        return OK

    async def _send(self, scb: Words, mcb: Words) -> None:
        words, interactive = mcb.tolist(), self.setup.interactive
        if interactive and (not words[COMMAND] or words[0] != scb[STATION]):
            return
        request, area = read_message(self.plc.memory, words, interactive)
        if data := await self.ask_station(scb, request):
            area.unpack(data.rjust(area.array.itemsize, b"\0"))
        if words[COMMAND] & ONE_SHOT and mcb.tolist() == words:  # else it is the next one already
            mcb[COMMAND] = 0
