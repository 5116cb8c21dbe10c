"""Between a point's value and its bytes: two for a register, and one for a coil."""

import contextlib
import math
import struct
from collections.abc import Mapping
from decimal import Decimal
from enum import Flag
from numbers import Integral, Real
from typing import Any, NamedTuple

import attrs
import numpy as np

from softplc._memory.types import BCD, DINT, FLOATS, INT, LINT, SINT, STRING
from softplc._protocols.points.declaration import Order, Point

_LARGEST_EXPONENT = 38  # as of a REAL


class Unfit(ValueError):
    """Bytes that stand for no value, or a value that must not be sent."""


def reorder(data: bytes, order: Order) -> bytes:
    """From the wire's order to ABCD, or back."""
    if order == "ABCD":
        return data
    if order == "DCBA":
        return data[::-1]
    swapped = bytearray(data)
    swapped[::2], swapped[1::2] = data[1::2], data[::2]
    return bytes(swapped if order == "BADC" else swapped[::-1])


class Codec:
    """`known` holds the values of the points that are its factors, by name."""

    def __init__(self, point: Point[Any], order: Order) -> None:
        self.point, self.order, kind = point, order, point.type
        self._order: Order = "ABCD" if point.first.table.holds_bits else point.order or order
        self._is_text = isinstance(kind, STRING)
        if self._is_text:  # its words are never turned round
            self._order = "BADC" if self._order in ("BADC", "DCBA") else "ABCD"
        self.size = 1 if point.first.table.holds_bits else 2 * kind.size
        self._words = struct.Struct(f">{kind.size}H")
        self._shift, self._ones = point.bits[0] if point.bits else 0, (1 << point.width) - 1
        is_signed = kind in (SINT, INT, DINT, LINT) and not point.is_flag
        self._lowest = -(1 << point.width - 1) if is_signed else 0
        self._is_whole = not (kind in FLOATS or isinstance(kind, STRING | BCD))
        is_exact = all(isinstance(each, Integral) for each in (point.scale, point.offset))
        self._is_float = kind in FLOATS or bool(point.factors) or not is_exact
        self._ratio = _ratio(point.scale)
        self._invalid = {each for given in point.invalid for each in self._patterns_of(given)}
        # The bits that it takes up, in the wire's order.
        self.mask = int.from_bytes(self._to_wire(self._ones)) if point.bits else None
        self.zero = self._zero()
        self._step, self._sure = self._plain_range()
        self.safe = b""
        if point.safe is not None:
            try:
                self.safe = self.encode(self.accept(point.safe), None)
            except (Unfit, TypeError) as error:
                raise ValueError(f"its safe value cannot be sent: {error}") from None

    def try_out(self) -> None:
        """When a station is made. Raises ValueError if the point cannot work."""

    def decode(self, data: bytes, known: Mapping[str, Any]) -> Any:
        point = self.point
        pattern = int.from_bytes(reorder(data, self._order)) >> self._shift & self._ones
        if pattern in self._invalid:
            raise Unfit(f"the device has no value for it (0x{pattern:0{point.width // 4}X})")
        try:
            raw = self._raw_of(pattern)
            if not point.is_number:
                return point.enum(raw) if point.enum else raw
            if not self._is_float:
                return raw * point.scale + point.offset
            value = self._scaled(raw, self._ratio_with(known))
        except (ValueError, OverflowError) as error:
            raise Unfit(str(error)) from None
        if not math.isfinite(value):
            raise Unfit(f"the device gives {value}")
        return value

    def accept(self, value: Any) -> Any:
        """In the point's own type, and within its limits. TypeError is for the wrong kind."""
        point, number = self.point, value
        if self._is_text:
            if not isinstance(value, str):
                raise TypeError(f"it holds text, not {value!r}")
            return value
        if type(value) not in (float, int):
            if point.enum and isinstance(value, point.enum):
                return value
            if value is None:
                if point.is_flag:  # as from `a and b`
                    return False
                raise Unfit("None is not a number")
            if not isinstance(value, int | Real | Decimal | np.bool_):
                raise TypeError(
                    f"it holds {'a flag' if point.is_flag else 'a number'}, not {value!r}"
                )
            number = int(value) if isinstance(value, int | Integral) else float(value)
        if not -math.inf < number < math.inf:
            raise Unfit(f"{number} is not a number")
        try:
            if not point.is_number:
                return point.enum(number) if point.enum else bool(number)
            if point.limits:
                self.check_limits(number)
            if self._is_float:
                return float(number)
            return self._whole_within_limits(number) if point.scale == 1 else number
        except (ValueError, OverflowError) as error:
            raise Unfit(str(error)) from None

    def check_limits(self, value: float) -> None:
        if self._is_beyond_limits(value):
            low, high = self.point.limits or (0, 0)
            raise Unfit(f"{value:.10g} is outside its limits, {low:.10g} to {high:.10g}")

    def check_range(self, value: Any) -> None:
        """The device could hold it, whatever the limits."""
        Codec(attrs.evolve(self.point, limits=None), self.order).encode(value, None, is_device=True)

    def encode(self, value: Any, known: Mapping[str, Any] | None, is_device: bool = False) -> bytes:
        """Of a value from `accept`. With no `known`, each factor is taken as 1."""
        point = self.point
        if self._step and -1e15 < value < 1e15:  # the common case, with no call
            pattern = (value - point.offset) * self._step + 0.500000001
            if self._sure[0] < pattern < self._sure[1] and int(pattern) not in self._invalid:
                return int(pattern).to_bytes(2)
        try:
            if point.is_number:
                raw = self._unscaled(
                    value, self._ratio if known is None else self._ratio_with(known)
                )
            else:
                raw = value.value if point.enum else value
            pattern = self._pattern_of(raw)
        except ZeroDivisionError:
            raise Unfit("its factor is 0") from None
        except (ValueError, OverflowError) as error:
            raise Unfit(f"{value!r} does not fit: {error}") from None
        if pattern in self._invalid and not is_device:
            raise Unfit(f"{value!r} would be sent as the mark for no value")
        if point.type is SINT and not point.bits:
            pattern = raw & 0xFFFF
        return self._to_wire(pattern)

    def no_value(self) -> bytes:
        """What a device would hold to say that it has none."""
        if self._invalid:
            return self._to_wire(min(self._invalid))
        if self.point.type in FLOATS:
            return self._to_wire(self._pattern_of(math.nan))
        raise Unfit("it has no invalid= value")

    def merged(self, data: bytes, before: bytes) -> bytes:
        """Its own bits from `data`, and their neighbours from `before`."""
        if self.mask is None:
            return data
        bits = int.from_bytes(data) & self.mask | int.from_bytes(before) & ~self.mask
        return bits.to_bytes(self.size)

    def _plain_range(self) -> tuple[float, tuple[float, float]]:
        """For a plain word: raw units to one of the value, and where no limit is near."""
        point = self.point
        is_word = self._is_whole and point.width == 16 == 8 * self.size and self._order == "ABCD"
        if not (is_word and point.is_number) or point.factors:
            return 0, (0, 0)
        step = self._ratio[1] / self._ratio[0]
        low, high = sorted((each - point.offset) * step for each in point.limits or (-1e99, 1e99))
        return step, (max(low + 1, 0), min(high, self._lowest + self._ones + 1))

    def _zero(self) -> Any:
        point, members = self.point, self.point.enum
        if members:
            kinds: Any = members
            is_zero = issubclass(kinds, Flag) or any(each.value == 0 for each in kinds)
            return kinds(0) if is_zero else next(iter(kinds))
        if point.is_number:
            return 0.0 if self._is_float else 0
        return False if point.is_flag else ""

    def _to_wire(self, pattern: int) -> bytes:
        return reorder((pattern << self._shift).to_bytes(self.size), self._order)

    def _raw_of(self, pattern: int) -> Any:
        if self.point.is_flag:
            return bool(pattern)
        if self._is_whole:
            return (pattern - self._lowest & self._ones) + self._lowest
        return self.point.type._decode(self._words.unpack(pattern.to_bytes(self.size)))

    def _pattern_of(self, raw: Any) -> int:
        if not self._is_whole:
            return int.from_bytes(self._words.pack(*self.point.type._encode(raw)))
        if not 0 <= raw - self._lowest <= self._ones:
            highest = self._lowest + self._ones
            raise ValueError(f"it takes {raw}, and the device holds {self._lowest} to {highest}")
        return int(raw) & self._ones

    def _patterns_of(self, given: Any) -> list[int]:
        """Manuals give 0x8000 for -32768, and 0xFFFFFFFF for a NaN."""
        found = []
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            if not (self._is_whole and given % 1):
                found.append(self._pattern_of(given))
        if isinstance(given, int) and self._ones >> 2 < given <= self._ones:
            found.append(given)
        if not found:
            raise ValueError(f"invalid={given!r} is not a raw value that it can hold")
        return found

    def _ratio_with(self, known: Mapping[str, Any]) -> tuple[float, float]:
        (times, over), point = self._ratio, self.point
        if point.factor is not None:
            times *= known[point.factor.name]
        if point.exponent is not None:
            power = known[point.exponent.name]
            if abs(power) > _LARGEST_EXPONENT:
                raise Unfit(f"its exponent {point.exponent.name} is {power}, which no scale has")
            times, over = (
                (times * 10.0**power, over) if power >= 0 else (times, over * 10.0**-power)
            )
        return times, over

    def _scaled(self, raw: float, ratio: tuple[float, float]) -> float:
        return raw * ratio[0] / ratio[1] + self.point.offset

    def _unscaled(self, value: Any, ratio: tuple[float, float]) -> Any:
        point = self.point
        if not self._is_float and point.scale == 1:  # exact beyond a float's 53 bits
            return value - point.offset
        raw = (value - point.offset) * ratio[1] / ratio[0] if value != point.offset else 0.0
        if point.type in FLOATS:
            return raw
        for whole in nearest(raw):  # rounding must not take it past a limit
            if not self._is_beyond_limits(self._scaled(whole, ratio)):
                return whole
        raise ValueError("the nearest that the device can hold is outside its limits")

    def _whole_within_limits(self, number: float) -> int:
        near = (number,) if isinstance(number, int) else nearest(number)
        return next((each for each in near if not self._is_beyond_limits(each)), near[0])

    def _is_beyond_limits(self, value: float) -> bool:
        """Scaling, and a REAL, can miss a limit in the last digit."""
        if self.point.limits is None:
            return False
        low, high = self.point.limits
        if low <= value <= high:
            return False
        slack = abs(value) * (1e-7 if self.point.type in FLOATS else 1e-13) if self._is_float else 0
        return not low - slack <= value <= high + slack


def _ratio(scale: float) -> tuple[float, float]:
    """232 * 0.1 is 23.200000000000003, and 232 / 10 is 23.2."""
    inverse = round(1 / scale) if 1e-15 < abs(scale) < 1 else 0
    return (1, inverse) if inverse and 1 / inverse == scale else (scale, 1)


def nearest(number: float) -> tuple[int, int]:
    """The whole numbers on both sides, the nearer first. A half goes away from 0."""
    inner = int(number)
    outer = inner + (1 if number > 0 else -1)
    is_nearer = abs(number - inner) > 0.499999999  # 1.005 * 100 is 100.49999999999999
    return (outer, inner) if is_nearer else (inner, outer)


class Description(NamedTuple):
    """A device's points, and what it can take in one request."""

    codecs: dict[str, Codec]
    max_registers: int
    max_bits: int
    single_writes: bool
    groups: dict[str, list[str]]  # for each point in one, all its points by address
    needs: dict[str, list[str]]
