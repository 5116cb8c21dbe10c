"""What a simulated far end is to the line that carries it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from softplc._protocols.line import Line, parse_line
from softplc._protocols.link import Link


class Device(ABC):
    """With a `line` such as ``"19200,8E1"``, it understands a master at those settings only."""

    _waits_for_frames = False  # it does nothing with part of one, so a simulation need not wake it

    def __init__(self, line: str | Line | None = None) -> None:
        self.line = None if line is None else parse_line(line)
        self._link: Link | None = None

    def _attach(self, link: Link) -> None:
        if self._link:
            raise ValueError(f"this {type(self).__name__} is already on a line; make another")
        self._link = link
        link.start(lambda: self._serve(link))

    def _short_cut(self, unit: int) -> tuple[Callable[[bytes], bytes | None], int] | None:
        """For an ideal line, if it is that unit: what answers a PDU, and after what delay."""
        return None

    def _wake(self) -> None:
        """A test has changed something that `_serve` may be waiting for."""
        if self._link:
            self._link.nudge()

    @abstractmethod
    async def _serve(self, link: Link) -> None: ...
