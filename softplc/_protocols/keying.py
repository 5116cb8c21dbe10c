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
            link.set_rts(True)
            await link.settle()
        if self.cts_timeout is not None:
            deadline = link.now() + self.cts_timeout
            while not link.cts:
                if link.now() >= deadline:
                    raise Fault(
                        Cause.NO_CTS, f"CTS did not answer RTS within {self.cts_timeout // MS} ms"
                    )
                await link.wait(deadline)
        await link.sleep(self.start_delay)

    async def end(self, link: Link) -> None:
        """Wait for the wire time, since dropping RTS any sooner cuts off the last character."""
        if link.mode.rs485 and self.end_delay:
            link.set_rts(True)
        await link.drain()
        await link.sleep(self.end_delay)
        self.release(link)

    def release(self, link: Link) -> None:
        if self.rts or link.mode.rs485:
            link.set_rts(None)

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
