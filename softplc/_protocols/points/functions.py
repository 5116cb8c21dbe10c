"""The codec of a point that has `decode=` or `encode=`: the user's own functions of its registers.

Whatever such a function raises becomes `Unfit`, so it spoils one point and stops nothing.
"""

import copy
import math
import operator
import struct
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from softplc._protocols.points.codec import Codec, Unfit
from softplc._protocols.points.declaration import Order, Point

_SAMPLES = 0, 1, 0x0101, 0x3030  # for every register, to see whether a decode can work at all
_ABOUT_THE_VALUE = ValueError, LookupError, AssertionError


def codec_for(point: Point[Any], order: Order) -> Codec:
    return FunctionCodec(point, order) if point.has_functions else Codec(point, order)


def unchanging(value: Any) -> Any:
    """A program may change a list in place, so what it has assigned is kept as a tuple."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if type(value) in (list, tuple):
        return tuple(map(unchanging, value))
    return copy.deepcopy(value)


class FunctionCodec(Codec):
    def __init__(self, point: Point[Any], order: Order) -> None:
        self.point, self.order = point, order
        self.size, self.mask = 2 * point.size, None
        self._words = struct.Struct(f">{point.size}H")
        self._is_float, self._invalid = True, set()
        self.zero, self.safe = 0, b""

    def try_out(self) -> None:
        """Not before a station is made, since the functions may use names defined after its class.

        It also finds the value that the point shows until it has one: 0, False or no text.
        """
        point = self.point
        if point.safe is not None:
            try:
                self.safe = self.encode(self.accept(point.safe), None)
            except Unfit as error:
                raise ValueError(f"its safe value cannot be sent: {error}") from None
            self.zero = _zero_like(point.safe)
        if point.decode is None:
            return
        errors = []
        for word in _SAMPLES:
            try:
                if (value := point.decode(*[word] * point.size)) is not None:
                    self.zero = _zero_like(value)
                    return
            except Exception as error:
                errors.append(error)
        if len(errors) == len(_SAMPLES) and not any(
            isinstance(e, _ABOUT_THE_VALUE) for e in errors
        ):
            raise ValueError(
                f"its decode is given {point.size} register(s), and raises {_in_words(errors[0])}"
            )

    def decode(self, data: bytes, known: Mapping[str, Any]) -> Any:
        if self.point.decode is None:
            raise Unfit("it has no decode=")
        words = self._words.unpack(data)
        try:
            value = self.point.decode(*words)
        except Exception as error:
            raise Unfit(f"its decode raises {_in_words(error)}, for {list(words)}") from None
        if isinstance(value, np.generic):
            value = value.item()
        if value is None:
            raise Unfit("the device has no value for it")
        if isinstance(value, float) and not math.isfinite(value):
            raise Unfit(f"the device gives {value}")
        return value

    def accept(self, value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            raise Unfit(f"{value} is not a number")
        self.check_limits(value)
        return value

    def check_limits(self, value: Any) -> None:
        if self.point.limits and not isinstance(value, Real):
            raise Unfit(f"it has limits, and {value!r} is not a number")
        super().check_limits(value)

    def check_range(self, value: Any) -> None:
        """Only the device knows what it could hold."""

    def encode(self, value: Any, known: Mapping[str, Any] | None, is_device: bool = False) -> bytes:
        if self.point.encode is None:
            raise Unfit("it has no encode=")
        try:
            given = self.point.encode(value)
            words = list(given) if isinstance(given, Iterable) else [given]
        except Exception as error:
            raise Unfit(f"its encode raises {_in_words(error)}, for {value!r}") from None
        try:
            return self._words.pack(*map(operator.index, words))
        except (TypeError, struct.error):
            raise Unfit(
                f"its encode gives {words} for {value!r}, and not {self.point.size} whole "
                "number(s) from 0 to 65535"
            ) from None


def _zero_like(value: object) -> Any:
    return type(value)() if type(value) in (bool, float, str) else 0


def _in_words(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
