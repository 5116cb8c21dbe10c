"""Taking our own words out of what a 2-wire adapter delivers."""


class Echo:
    """What has been sent, and has yet to come back."""

    def __init__(self) -> None:
        self.expected = bytearray()
        self._begun = False

    def expect(self, data: bytes) -> None:
        self._begun = self._begun and bool(self.expected)
        self.expected += data

    def forget(self) -> None:
        self.expected.clear()

    def remove(self, data: bytes) -> tuple[bytes, bytes]:
        """The echo, and the rest. Found by its first byte, it goes by length: it may be damaged."""
        start = 0 if self._begun else data.find(self.expected[:1])
        if start < 0:
            return b"", data
        echo = data[start : start + len(self.expected)]
        del self.expected[: len(echo)]
        self._begun = True
        return echo, data[:start] + data[start + len(echo) :]

    def remove_if_exact(self, data: bytes) -> tuple[bytes, bytes]:
        """For a line that may not echo at all: the first difference ends the search."""
        if self.expected.startswith(data[: len(self.expected)]):
            return self.remove(data)
        self.forget()
        return b"", data
