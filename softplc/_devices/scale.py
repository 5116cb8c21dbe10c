"""A simulated scale."""

from softplc._clock import MS, NEVER
from softplc._protocols.device import Device
from softplc._protocols.line import Line
from softplc._protocols.link import Link


class Scale(Device):
    """Reports `weight` in grams, in the MT-SICS form ``S S     100.00 g`` CR LF.

    It answers the commands ``S`` (once `stable`), ``SI`` (at once) and ``Z`` (zero). With `every`,
    it also sends a reading unasked, every so many milliseconds.
    """

    def __init__(
        self, weight: float = 0, *, every: float | None = None, line: str | Line | None = None
    ) -> None:
        super().__init__(line)
        self.weight = weight
        self.stable = True
        self._zero = 0.0
        self._every = None if every is None else int(every * MS)

    async def _serve(self, link: Link) -> None:
        heard, owed = b"", False
        due = NEVER if self._every is None else link.now() + self._every
        while True:
            *commands, heard = (heard + link.read()).split(b"\n")
            heard = heard[-64:]
            for command in map(bytes.strip, commands):
                owed = command == b"S"
                if command == b"Z":
                    self._zero = self.weight
                if not owed:
                    link.write({b"SI": self._reading(), b"Z": b"Z A\r\n"}.get(command, b"ES\r\n"))
            if owed and self.stable:
                owed = False
                link.write(self._reading())
            if self._every is not None and link.now() >= due:
                due += max(self._every, MS)
                if not link.output.sending:
                    link.write(self._reading())
            await link.wait(min(due, link.now() + 10 * MS if owed else NEVER))

    def _reading(self) -> bytes:
        return b"S %c %10.2f g\r\n" % (b"S" if self.stable else b"D", self.weight - self._zero)
