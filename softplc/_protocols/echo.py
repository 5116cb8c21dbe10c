"""Taking our own words out of what a 2-wire adapter delivers."""

from softplc._clock import MS

CERTAIN_WITHIN, POSSIBLE_WITHIN = 250 * MS, 40 * MS  # after the last character has been sent


class Echo:
    """What has been sent, and has yet to come back."""

    def __init__(self) -> None:
        self.expected = bytearray()
        self.held = b""  # it may be the start of a late echo, or of a reply that begins like one
        self.was_damaged = False
        self._begun = False

    def expect(self, data: bytes) -> None:
        self._begun = self._begun and bool(self.expected)
        self.expected += data

    def forget(self) -> bytes:
        """Returns what was held, which was no echo after all."""
        held, self.held = self.held, b""
        self.expected.clear()
        return held

    def remove(self, data: bytes) -> tuple[bytes, bytes]:
        """The echo, and the rest. Found by its first byte, it goes by length: it may be damaged."""
        start = 0 if self._begun else data.find(self.expected[:1])
        if start < 0:
            return b"", data
        echo = data[start : start + len(self.expected)]
        self.was_damaged = not self.expected.startswith(echo)
        del self.expected[: len(echo)]
        self._begun = True
        return echo, data[:start] + data[start + len(echo) :]

    def remove_if_exact(self, data: bytes, is_sending: bool) -> tuple[bytes, bytes]:
        """For a line that may not echo at all. Once we have finished, only a full match counts."""
        data, self.held = self.held + data, b""
        echo = data[: len(self.expected)]
        if not self.expected.startswith(echo):
            self.forget()
            return b"", data
        if not is_sending and len(echo) < len(self.expected):
            self.held = data
            return b"", b""
        del self.expected[: len(echo)]
        return echo, data[len(echo) :]
