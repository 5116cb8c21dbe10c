"""The IEC data types, and how each lies in registers."""

import operator
import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, Literal, TypeVar

import numpy as np

T = TypeVar("T")

ByteOrder = Literal["big", "little"]
WordOrder = Literal["high-first", "low-first"]


class DataType(ABC, Generic[T]):
    """Converts between a Python value and the table entries that hold it, high word first."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name
        self.size = size

    def __repr__(self) -> str:
        return self._name

    @abstractmethod
    def _decode(self, entries: Sequence[int]) -> T: ...

    @abstractmethod
    def _encode(self, value: Any) -> Sequence[int]:
        """Raises TypeError or ValueError with the reason, to follow the name of the place."""


class _Bool(DataType[bool]):
    def _decode(self, entries: Sequence[int]) -> bool:
        return bool(entries[0])

    def _encode(self, value: Any) -> Sequence[int]:
        if value not in (False, True):
            raise ValueError(f"a BOOL holds True or False, not {value!r}; use bool() to convert")
        return (bool(value),)


class _Number(DataType[T]):
    def __init__(self, name: str, code: str) -> None:
        self._value = struct.Struct(f">{code}")
        super().__init__(name, self._value.size // 2)
        self._words = struct.Struct(f">{self.size}H")

    def _decode(self, entries: Sequence[int]) -> T:
        value: T = self._value.unpack(self._words.pack(*entries))[0]
        return value


class _Integer(_Number[int]):
    def __init__(self, name: str, code: str) -> None:
        super().__init__(name, code)
        span = 1 << 16 * self.size
        self._range = range(-span // 2, span // 2) if code.islower() else range(span)

    def _encode(self, value: Any) -> Sequence[int]:
        try:
            number = operator.index(bool(value) if type(value) is np.bool_ else value)
        except TypeError:
            advice = "; use round() or //" if isinstance(value, float) else ""
            raise TypeError(f"{self} holds a whole number, not {value!r}{advice}") from None
        if number not in self._range:
            raise ValueError(
                f"{number} is out of range: {self} holds {self._range[0]} to {self._range[-1]}"
            )
        return self._words.unpack(self._value.pack(number))


class _Byte(_Integer):
    """It lies in the low byte. A signed one is written with its sign in the high byte too."""

    def __init__(self, name: str, code: str) -> None:
        super().__init__(name, code)
        self._range = range(-128, 128) if code.islower() else range(256)

    def _decode(self, entries: Sequence[int]) -> int:
        return (entries[0] - self._range.start) % 256 + self._range.start


class BCD(DataType[int]):
    """For points: a whole number of up to `digits` decimal digits, four to a register."""

    def __init__(self, digits: int) -> None:
        if digits not in range(1, 17):
            raise ValueError(f"a BCD has 1 to 16 digits, not {digits!r}")
        super().__init__(f"BCD({digits})", (digits + 3) // 4)
        self._digits = digits

    def _decode(self, entries: Sequence[int]) -> int:
        digits = "".join(f"{entry:04X}" for entry in entries)[-self._digits :]
        if not digits.isdecimal():
            raise ValueError(f"0x{digits} is not BCD")
        return int(digits)

    def _encode(self, value: Any) -> Sequence[int]:
        if not 0 <= value < 10**self._digits:
            raise ValueError(f"{value} is out of range: {self} holds 0 to {10**self._digits - 1}")
        return struct.unpack(f">{self.size}H", bytes.fromhex(f"{value:0{4 * self.size}}"))


class _Real(_Number[float]):
    def _encode(self, value: Any) -> Sequence[int]:
        if not hasattr(value, "__float__"):
            raise TypeError(f"{self} holds a number, not {value!r}")
        try:
            return self._words.unpack(self._value.pack(float(value)))
        except OverflowError:
            raise ValueError(f"{value!r} is out of range for {self}") from None


class STRING(DataType[str]):
    """Latin-1 text of up to `length` characters: two a register, high byte first, NUL-padded."""

    def __init__(self, length: int) -> None:
        if length < 1:
            raise ValueError(f"a STRING holds at least one character, not {length}")
        super().__init__(f"STRING({length})", (length + 1) // 2)
        self._length = length
        self._words = struct.Struct(f">{self.size}H")

    def _decode(self, entries: Sequence[int]) -> str:
        return self._words.pack(*entries)[: self._length].partition(b"\0")[0].decode("latin-1")

    def _encode(self, value: Any) -> Sequence[int]:
        if not isinstance(value, str):
            raise TypeError(f"{self} holds text, not {value!r}")
        if len(value) > self._length:
            raise ValueError(f"{len(value)} characters do not fit {self}")
        return self._words.unpack(line_bytes(value).ljust(self._words.size, b"\0"))


def line_bytes(text: str | bytes) -> bytes:
    """Text as a serial line carries it: one Latin-1 byte a character."""
    try:
        return text.encode("latin-1") if isinstance(text, str) else bytes(memoryview(text))
    except TypeError:
        raise TypeError(f"give text or bytes, not {text!r}") from None
    except UnicodeEncodeError as error:
        raise ValueError(
            f"{error.object[error.start]!r} is not a Latin-1 character; "
            "encode the text yourself, in the device's character set"
        ) from None


BOOL: DataType[bool] = _Bool("BOOL", 1)
WORD: DataType[int] = _Integer("WORD", "H")
SINT: DataType[int] = _Byte("SINT", "h")
USINT: DataType[int] = _Byte("USINT", "H")
INT: DataType[int] = _Integer("INT", "h")
UINT: DataType[int] = _Integer("UINT", "H")
DINT: DataType[int] = _Integer("DINT", "i")
UDINT: DataType[int] = _Integer("UDINT", "I")
LINT: DataType[int] = _Integer("LINT", "q")
ULINT: DataType[int] = _Integer("ULINT", "Q")
HALF: DataType[float] = _Real("HALF", "e")
REAL: DataType[float] = _Real("REAL", "f")
LREAL: DataType[float] = _Real("LREAL", "d")

FLOATS = HALF, REAL, LREAL
