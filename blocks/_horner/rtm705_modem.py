"""One channel of an RTM705 on a dial-up modem: originate and answer modes."""

from collections.abc import Callable
from typing import Any

from softplc._clock import MS, NEVER, SECOND
from softplc._memory.tables import Words
from softplc._protocols.failures import Failure, Fault
from softplc._protocols.hayes import Modem, Result
from softplc._protocols.modbus.requests import Request
from softplc.blocks._horner.rack import OK, Coded
from softplc.blocks._horner.rtm705_channel import BUSY, Rtm705Channel
from softplc.blocks._horner.rtm705_tables import STATION, STATUS, RtmMode, dial_string
from softplc.blocks._horner.scanner import PORT_TROUBLE

PAGER = 0xFF

_NO_CTS, _NO_MODEM, _LOST_CONNECTION = 0xB0, 0xB1, 0x8C
_INIT_TIMEOUT, _CALL_TIMEOUT, _SETTLE, _HANG_UP = 800 * MS, 60 * SECOND, SECOND, 500 * MS


class _CtsDropped(Failure):
    pass


class _CarrierLost(Failure):
    pass


class ModemChannel(Rtm705Channel):
    identification: Request
    caller: Callable[[bytes], int]

    _is_ready = _is_connected = False

    def move_to(self, module: Any) -> None:
        self.caller = module.caller

    def reset_stations(self) -> None:
        """A pager's status is left alone: 0 would place a call."""
        scbs = self.setup.scbs
        scbs[[not self._is_pager(scb) for scb in scbs], :STATION] = 0

    def is_ready(self, index: int, scb: Words) -> bool:
        return super().is_ready(index, scb) and (scb[STATUS] == BUSY or not self._is_pager(scb))

    async def cycle(self) -> None:
        link = self.link
        if link.mode.rs485:
            raise link.rts_is_taken()
        watcher = link.start(self._watch)
        link.signals.set_rts(True)
        try:
            while True:
                await self._initialise()
                try:
                    await (self._answer() if self.setup.mode is RtmMode.ANSWER else super().cycle())
                except _CtsDropped:
                    await self._hang_up()
        finally:
            watcher.cancel()
            self._is_ready = self._is_connected = False
            link.signals.set_rts(None)
            link.signals.set_dtr(False)

    async def service(self, index: int, scb: Words) -> None:
        """Call a station, or a pager."""
        self.show_busy(index)
        try:
            number = dial_string(scb)
            if self._is_pager(scb):
                await self._call(number)
                code = OK
            else:
                self.messages_of(scb)  # no use in paying for a call with nothing to say
                await self._call(number)
                await self._settle()
                code = await self.converse(index, scb)
        except Failure as failure:
            code = self._code_of_call(scb, failure)
        await self._hang_up()
        self.show(index, code)

    async def _answer(self) -> None:
        self.report(OK)
        scb = self.setup.scbs[0]
        while True:
            self.link.read()
            modem = Modem(self.link)
            while await modem.result(NEVER) is not Result.CONNECT:
                pass
            scb[: STATION + 1] = 0
            try:
                await self._settle()
                scb[STATION] = self.caller(await self.ask(self.identification, self.policy))
                code = await self.converse(0, scb)
            except Failure as failure:
                code = self._code_of_call(scb, failure)
            await self._hang_up()
            self.show(0, code)

    def _is_pager(self, scb: Words) -> bool:
        return self.setup.mode is RtmMode.ORIGINATE and scb[STATION] == PAGER

    def _code_of_call(self, scb: Words, failure: Failure) -> int:
        if isinstance(failure, _CarrierLost):
            failure = Coded(_LOST_CONNECTION, "the carrier was lost")
        return self.code_of(scb, failure)

    async def _initialise(self) -> None:
        link = self.link
        answers = self.setup.mode is RtmMode.ANSWER
        link.signals.set_dtr(True)
        while True:
            if not link.signals.cts:
                self._complain(_NO_CTS, "the modem's CTS is off; is it powered and cabled?")
                await link.wait()
                continue
            try:
                for text in b"E0&C1&D2", b"V0X4", b"S7=55", b"S0=%d" % answers:
                    await Modem(link).command(text, _INIT_TIMEOUT)
            except Fault as fault:
                if fault.cause in PORT_TROUBLE:
                    raise
                self._complain(_NO_MODEM, str(fault))
                await link.sleep(_HANG_UP)
            else:
                self._is_ready = True
                link.nudge()
                return

    def _complain(self, code: int, text: str) -> None:
        self.report(code)
        self.plc.log.error(self.name, f"error {code:02X}h: {text}")

    async def _call(self, number: bytes) -> None:
        await Modem(self.link).dial(number, _CALL_TIMEOUT)

    async def _settle(self) -> None:
        await self.link.sleep(_SETTLE)
        self._is_connected = True
        self.link.nudge()

    async def _hang_up(self) -> None:
        self._is_connected = False
        self.link.signals.set_dtr(False)
        await self.link.sleep(_HANG_UP)
        self.link.signals.set_dtr(True)

    async def _watch(self) -> None:
        """Breaks into whatever the channel is waiting for when CTS or the carrier goes."""
        link = self.link
        while self.dialogue:
            if self._is_ready and not link.signals.cts:
                self._is_ready = False
                self.report(_NO_CTS)
                self.dialogue.resume(_CtsDropped())
            elif self._is_connected and not link.signals.dcd:
                self._is_connected = False
                self.dialogue.resume(_CarrierLost())
            await link.wait()
