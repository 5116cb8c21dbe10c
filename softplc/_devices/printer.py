"""A simulated printer that is slower than its line."""

from typing import Literal

from softplc._clock import NEVER, SECOND
from softplc._protocols.device import Device
from softplc._protocols.flow import XOFF, XON
from softplc._protocols.line import Line
from softplc._protocols.link import Link


class Printer(Device):
    """Prints `speed` characters a second from a buffer, and loses what does not fit.

    It stops the sender when the buffer is half full, by XOFF or by dropping the PLC's CTS, and
    lets it go again at a quarter. `printed` is the paper, and `lost` counts what overflowed.
    """

    def __init__(
        self,
        *,
        speed: float = 100,
        buffer: int = 256,
        flow: Literal["xon/xoff", "rts/cts"] | None = "xon/xoff",
        line: str | Line | None = None,
    ) -> None:
        if flow not in ("xon/xoff", "rts/cts", None):
            raise ValueError(f'flow is "xon/xoff", "rts/cts" or None, not {flow!r}')
        if speed <= 0 or buffer < 4:
            raise ValueError("a printer needs a speed above 0, and a buffer of 4 or more")
        super().__init__(line)
        self.printed = bytearray()
        self.lost = 0
        self._each = max(int(SECOND / speed), 1)
        self._size = buffer
        self._flow = flow

    async def _serve(self, link: Link) -> None:
        waiting, stopped, printed_to = bytearray(), False, 0
        while True:
            count = min((link.now() - printed_to) // self._each, len(waiting))
            self.printed += waiting[:count]
            del waiting[:count]
            printed_to = printed_to + count * self._each if waiting else link.now()
            waiting += link.read()
            self.lost += len(waiting[self._size :])
            del waiting[self._size :]
            if stopped != (len(waiting) > self._size // (4 if stopped else 2)):
                stopped = not stopped
                if self._flow == "xon/xoff":
                    link.write(XOFF if stopped else XON)
                elif self._flow == "rts/cts":
                    link.signals.set_rts(not stopped)
            batch = min(len(waiting), 16)
            await link.wait(printed_to + batch * self._each if batch else NEVER)
