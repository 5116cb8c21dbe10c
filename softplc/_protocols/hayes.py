"""Talking to a Hayes modem: commands, result codes, and the escape from data mode."""

import re
from enum import IntEnum

from softplc._clock import MS
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.keying import UNKEYED, Keying
from softplc._protocols.link import Link


class Result(IntEnum):
    """The value is the numeric form. The name, with spaces, is the verbose one."""

    OK = 0
    CONNECT = 1
    RING = 2
    NO_CARRIER = 3
    ERROR = 4
    NO_DIALTONE = 6
    BUSY = 7
    NO_ANSWER = 8

    @property
    def words(self) -> str:
        return self.name.replace("_", " ")


_BY_TEXT = {
    **{result.name.replace("_", "").encode(): result for result in Result},
    **{b"%d" % result: result for result in Result},
}
_FAILURES = {
    Result.NO_CARRIER: Cause.NO_CARRIER,
    Result.ERROR: Cause.MODEM_ERROR,
    Result.NO_DIALTONE: Cause.NO_DIALTONE,
    Result.BUSY: Cause.BUSY,
    Result.NO_ANSWER: Cause.NO_ANSWER,
}
_LONGEST_LINE = 1100  # the echo of the longest command
_ESCAPE_MARGIN = 200 * MS


def parse_result(line: bytes) -> Result | None:
    """None for anything else: an echo, a caller's number, a protocol report."""
    text = re.sub(rb"[^!-~]", b"", line.upper())
    if text in _BY_TEXT:
        return _BY_TEXT[text]
    # Every other number is some maker's code for CONNECT at some rate.
    return Result.CONNECT if re.fullmatch(rb"CONNECT.*|[0-9]{1,2}", text) else None


class Modem:
    """The commands of one user of a link, which the caller has prepared."""

    def __init__(self, link: Link, keying: Keying = UNKEYED) -> None:
        self._link = link
        self._keying = keying
        self._heard = b""

    async def command(self, text: bytes, timeout: int) -> None:
        await self._ask(text, timeout, (Result.OK, Result.CONNECT))

    async def dial(self, number: bytes, timeout: int, pulse: bool = False) -> None:
        """A number that ends in a semicolon leaves the modem in command mode, and gets OK."""
        good = Result.OK if number.rstrip().endswith(b";") else Result.CONNECT
        await self._ask((b"DP" if pulse else b"DT") + number, timeout, (good,))

    async def hang_up(self, text: bytes, timeout: int) -> None:
        link = self._link
        guard = int(link.options.guard * MS)
        await link.drain()
        await link.sleep(link.output.sent_at + guard + guard // 10 - link.now())
        await self._keying.send(link, b"+++")
        # A modem that is on line says OK after the guard time. That must not answer the command.
        await link.sleep(guard + _ESCAPE_MARGIN)
        await self._ask(text, timeout, (Result.OK, Result.NO_CARRIER))

    async def result(self, deadline: int) -> Result | None:
        """The next result code, or None at the deadline."""
        link = self._link
        while True:
            self._heard += link.read()
            while found := re.search(rb"\r\n?|\n", self._heard):
                line, self._heard = self._heard[: found.start()], self._heard[found.end() :]
                if (result := parse_result(line)) is not None:
                    return result
            self._heard = self._heard[-_LONGEST_LINE:]
            if link.now() >= deadline:
                return None
            await link.wait(deadline)

    async def _ask(self, text: bytes, timeout: int, good: tuple[Result, ...]) -> None:
        link = self._link
        self._heard = b""
        await self._keying.send(link, b"AT" + text + b"\r\n")
        while (result := await self.result(link.output.sent_at + timeout)) is not None:
            if result in good or result in _FAILURES:
                await link.sleep(2 * link.character_time)  # for the LF that may follow
            if result in good:  # what follows CONNECT is the other end's, and an input may want it
                link.inbox.keep((self._heard + link.read()).removeprefix(b"\n"))
                return
            if result in _FAILURES:
                raise Fault(_FAILURES[result], f"the modem answered {result.words}")
        raise Fault(Cause.MODEM_SILENT, f"the modem gave no result within {timeout // MS} ms")
