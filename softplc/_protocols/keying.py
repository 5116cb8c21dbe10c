"""Getting hold of a shared medium before a message, and letting go of it afterwards."""

from typing import NamedTuple

from softplc._clock import MS
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.link import Link


class Keying(NamedTuple):
    """With `rts`, RTS is raised for the message. With `cts_timeout`, CTS must then answer it."""

    rts: bool = False
    cts_timeout: int | None = None
    start_delay: int = 0
    end_delay: int = 0

    async def begin(self, link: Link) -> None:
        """The caller must `release` in a ``finally``, in case `end` is never reached."""
        if self.rts:
            link.signals.set_rts(True)
            await link.settle()
        if self.cts_timeout is not None:
            deadline = link.now() + self.cts_timeout
            while not link.signals.cts:
                if link.now() >= deadline:
                    raise Fault(
                        Cause.NO_CTS, f"CTS did not answer RTS within {self.cts_timeout // MS} ms"
                    )
                await link.wait(deadline)
        await link.sleep(self.start_delay)
        if link.mode.rs485 and self.end_delay:
            link.signals.set_rts(True)

    async def end(self, link: Link) -> None:
        self.release(link)
        await link.drain()
        await link.sleep(link.output.sent_at + self.end_delay - link.now())

    def release(self, link: Link) -> None:
        """RTS stays on for the wire time, since dropping it any sooner cuts off a character."""
        if self.rts or link.mode.rs485:
            link.signals.let_go_of_rts(self.end_delay)

    async def send(self, link: Link, data: bytes) -> None:
        """Send one whole message. Input from before it is dropped."""
        try:
            await self.begin(link)
            link.read()
            link.write(data)
            await self.end(link)
        finally:
            self.release(link)


UNKEYED = Keying()
