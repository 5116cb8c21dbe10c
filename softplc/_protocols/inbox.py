"""What has arrived on a line, until someone reads it."""

from softplc._protocols.failures import Fault

_LIMIT = 16_384


class Inbox:
    """After a text has gone out, it also keeps a copy for an input that has yet to start."""

    def __init__(self, fifo_size: int) -> None:
        self.waiting = bytearray()
        self._kept: bytearray | None = None
        self._gap: Fault | None = None  # why what is kept ends early
        self._most_kept = fifo_size + _LIMIT

    def add(self, data: bytes, to_keep: bytes) -> None:
        if self._kept is not None and not self._gap and len(self._kept) < self._most_kept:
            self._kept += to_keep
        self.waiting += data
        if len(self.waiting) > _LIMIT + len(data):  # nobody is reading
            del self.waiting[:-_LIMIT]

    def read(self) -> bytes:
        data = bytes(self.waiting)
        self.waiting.clear()
        return data

    @property
    def is_keeping(self) -> bool:
        return self._kept is not None

    def keep(self, first: bytes = b"") -> None:
        self._kept, self._gap = bytearray(first), None

    def note_gap(self, reason: Fault) -> None:
        """Characters may be missing from here on, so what follows is not joined to what is kept."""
        if self._kept is not None:
            self._gap = self._gap or reason

    def take_kept(self) -> tuple[bytes, Fault | None]:
        """And keep no more."""
        kept, gap, self._kept, self._gap = self._kept, self._gap, None, None
        return bytes(kept or b""), gap
