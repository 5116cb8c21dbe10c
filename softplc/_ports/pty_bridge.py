"""A new pty whose far end is a simulated line, so that real programs reach simulated devices."""

import os
import tty

from softplc._ports.real_clock import RealClock
from softplc._ports.simulated import SimulatedLine
from softplc._ports.stream import Stream
from softplc._ports.uart import rate_of
from softplc._protocols.line import Line, Mode

_BACKLOG = 65_536


class PtyBridge:
    """The line runs at the rate set on the pty. A pty carries no parity or character size."""

    def __init__(self, clock: RealClock, line: SimulatedLine, wanted: Line | None = None) -> None:
        self._line, self._wanted = line, wanted
        # The terminal side stays open here too, or each client's exit would hang the pty up.
        self._master, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        self.path = os.ttyname(self._terminal)
        self._stream = Stream(clock.ports, self._master, self._from_client, lambda _: None)
        line.near.start(self._to_client)

    def close(self) -> None:
        self._stream.detach()
        self._line.close()
        os.close(self._master)
        os.close(self._terminal)

    def _from_client(self, data: bytes) -> None:
        near = self._line.near
        rate = rate_of(self._terminal) or near.options.line.baud
        if self._wanted and rate != self._wanted.baud:
            text = f"the client sends at {rate} baud, and the device takes only {self._wanted.baud}"
            near.log.warning(near.name, text)
        near.change_mode(Mode(near.options.line._replace(baud=rate)))
        if near.output.sent_at - near.now() < _BACKLOG * near.character_time:
            near.write(data)

    async def _to_client(self) -> None:
        near = self._line.near
        while True:
            data = near.read()
            if data and len(self._stream.unsent) < _BACKLOG:
                self._stream.write(data)
            await near.wait()
