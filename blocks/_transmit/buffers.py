"""Message buffers: arrays of bytes or of words, and the characters in them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softplc._memory.types import ByteOrder, line_bytes

Message = NDArray[Any] | bytearray | bytes | list[int]

_LAYOUTS = {"big": np.dtype(">u2"), "little": np.dtype("<u2")}


class Buffer:
    """What is connected to a pin. `order` says which half of a word holds the first character."""

    __slots__ = ("_layout", "_value", "holds_words", "pin", "size")

    def __init__(self, pin: str, value: Any, order: ByteOrder = "big") -> None:
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.char in "BbHh":
            self.holds_words = value.itemsize == 2
        elif isinstance(value, (bytes, bytearray, list, tuple)):
            self.holds_words = isinstance(value, (list, tuple))
        else:
            advice = "; use from_text() or b'...'" if isinstance(value, str) else ""
            raise TypeError(
                f"{pin} takes a uint16 or uint8 array, a bytearray, bytes or a list of words, "
                f"not {getattr(value, 'dtype', type(value).__name__)}{advice}"
            )
        self.pin = pin
        self.size = len(value) * (2 if self.holds_words else 1)
        self._value: Any = value
        self._layout = _LAYOUTS[order]

    def characters(self, count: int) -> bytes:
        if not self.holds_words:
            return bytes(self._value[:count])
        return np.array(self.words((count + 1) // 2), self._layout).tobytes()[:count]

    def words(self, count: int) -> list[int]:
        """A table in a byte array is the image of its words, low byte first."""
        if not self.holds_words:
            return np.frombuffer(self.characters(2 * count), "<u2").tolist()  # type: ignore[no-any-return]
        head = self._value[:count]
        if isinstance(head, np.ndarray):
            return head.astype(np.uint16, copy=False).tolist()  # type: ignore[no-any-return]
        for word in head:
            if not isinstance(word, int | np.integer) or not 0 <= word <= 0xFFFF:
                raise ValueError(f"{self.pin} is a list of words, 0 to 65535, but holds {word!r}")
        return [int(word) for word in head]

    def is_still(self, value: Any) -> bool:
        """That is the same object, and has its old size."""
        return value is self._value and len(value) << self.holds_words == self.size

    def table(self) -> object:
        """It is equal for as long as a definition table is."""
        head = self._value[:12]
        return head.tobytes() if isinstance(head, np.ndarray) else head

    def follow(self, translate: Callable[[Any], Any]) -> bool:
        """Another object has taken the place of what was connected. False if it is smaller."""
        before, self._value = len(self._value), translate(self._value)
        return len(self._value) >= before

    def check_writable(self) -> None:
        if isinstance(self._value, (bytes, tuple)):
            raise TypeError(f"{self.pin} receives data, so it must be changeable: use a bytearray")

    def store(self, data: bytes) -> None:
        """Write from the front. What lies behind the data is left alone."""
        value = self._value
        if self.holds_words:
            if len(data) % 2:
                data += self.characters(len(data) + 1)[-1:]
            words = np.frombuffer(data, self._layout)
            value[: len(words)] = words.tolist() if isinstance(value, list) else words
        else:
            value[: len(data)] = data if isinstance(value, bytearray) else bytearray(data)


def to_text(buffer: Message, count: int | None = None, *, order: ByteOrder = "big") -> str:
    """The first `count` characters of a buffer, as Latin-1. Without a count, up to the first NUL.

    For the word arrays of RTXMIT, give ``order="little"``.
    """
    source = Buffer("the buffer", buffer, order)
    if count is None:
        return source.characters(source.size).partition(b"\0")[0].decode("latin-1")
    if not 0 <= count <= source.size:
        raise ValueError(f"the buffer holds {source.size} characters, so {count} cannot be read")
    return source.characters(count).decode("latin-1")


def from_text(text: str | bytes) -> bytearray:
    """A new byte array that holds the text, as Latin-1."""
    return bytearray(line_bytes(text))


def put_text(buffer: Message, text: str | bytes, *, order: ByteOrder = "big") -> int:
    """Write text into a buffer that exists, and clear the rest of it. Returns the text's length."""
    target, data = Buffer("the buffer", buffer, order), line_bytes(text)
    target.check_writable()
    if len(data) > target.size:
        raise ValueError(f"{len(data)} characters do not fit a buffer of {target.size}")
    target.store(data.ljust(target.size, b"\0"))
    return len(data)
