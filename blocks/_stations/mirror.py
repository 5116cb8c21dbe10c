"""A point's copy in the PLC's own tables, for an HMI."""

import math
from enum import Enum
from typing import Any

from softplc._language.located import Located
from softplc._language.source import calling_spot
from softplc._memory.references import parse_reference
from softplc._memory.tables import Area, Place
from softplc._memory.types import (
    BCD,
    BOOL,
    DINT,
    FLOATS,
    INT,
    LINT,
    LREAL,
    REAL,
    STRING,
    UINT,
    DataType,
)
from softplc._protocols.points.codec import nearest
from softplc._runtime.connection import Connection
from softplc.blocks._stations.live import LivePoint


class Mirror:
    """It is renewed after each scan, so a master's write to it does not last."""

    def __init__(
        self,
        connection: Connection,
        point: LivePoint,
        into: object,
        kind: DataType[Any] | None,
        scale: float,
        good: object,
    ) -> None:
        plc = connection.plc
        if not (math.isfinite(scale) and scale) or (scale != 1 and not point.point.is_number):
            raise ValueError(f"{point.name} cannot be mirrored with a scale of {scale}")
        self.point, self.spot, self._plc, self._scale = point, calling_spot(), plc, scale
        self._place = _place_of(into, kind, _type_for(point, scale))
        self._flag = None if good is None else _place_of(good, None, UINT)
        self.places = [self._place, *([self._flag] if self._flag else [])]
        self._arrays = [Area(plc.memory, each.first, each.type.size).array for each in self.places]
        self._last: object = None
        self._misfit = ""
        is_text = isinstance(point.value, str)
        is_too_small = self._place.type is BOOL and not isinstance(point.value, bool)
        if is_text != isinstance(self._place.type, STRING) or is_too_small:
            raise ValueError(
                f"{self._place.label} is a {self._place.type}, and cannot hold {point.name}"
            )
        connection.on("after_scan", self.renew)
        connection.on("stopped", self.renew)

    def declaration(self) -> object:
        places = [(each.reference, str(each.type), each.is_low_first) for each in self.places]
        return self.point.name, self._scale, places

    def abandon(self) -> None:
        """Nothing will keep the copy fresh any more."""
        if self._flag:
            self._flag.write(self._plc.memory, False)

    def quality(self) -> str:
        """Why the copy cannot be trusted, or nothing."""
        return self.point.quality() or self._misfit

    def renew(self, _: object = None) -> None:
        memory, value = self._plc.memory, self.point.value
        is_good = self._flag is not None and self.point.is_good()
        state = value, is_good, self._held()
        if state == self._last:
            return
        try:
            if not isinstance(value, str):
                value = (value.value if isinstance(value, Enum) else value) * self._scale
                value = value if self._place.type in FLOATS else nearest(value)[0]
            self._place.write(memory, value)
            self._misfit = ""
        except (ValueError, OverflowError, TypeError):  # a decode can give anything
            self._misfit = f"{self.point.name} does not fit its mirror at {self._place.label}"
            self._plc.log.warning(self.point.station, self._misfit)
            is_good = False
        if self._flag:
            self._flag.write(memory, is_good)
        self._last = *state[:2], self._held()

    def _held(self) -> list[bytes]:
        return [each.tobytes() for each in self._arrays]


def _place_of(given: object, kind: DataType[Any] | None, usual: DataType[Any]) -> Place[Any]:
    if isinstance(given, Located):
        if kind is not None:
            raise TypeError(f"{given.name} has a type of its own")
        return given.place
    if not isinstance(given, str):
        raise TypeError(
            f'give a reference such as "300001", or a located variable by its class, not {given!r}'
        )
    usual = BOOL if parse_reference(given).table.holds_bits else usual
    return Place(given, kind or usual, "high-first")


def _type_for(live: LivePoint, scale: float) -> DataType[Any]:
    point = live.point
    if isinstance(live.value, bool):
        return UINT
    if point.has_functions:
        return STRING(2 * point.size) if isinstance(live.value, str) else LREAL
    if point.is_number and (
        isinstance(live.value, float) or (point.scale, point.offset, scale) != (1, 0, 1)
    ):
        return LREAL if point.width > 32 else REAL
    return (
        (INT, DINT, LINT, LINT)[point.type.size - 1] if isinstance(point.type, BCD) else point.type
    )
