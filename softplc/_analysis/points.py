"""Mistakes in points: values that overlap, and two writers of one register."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from softplc._analysis.findings import Finding
from softplc._memory.types import FLOATS
from softplc._protocols.points.arrays import PointArray
from softplc._protocols.points.declaration import Point
from softplc._runtime.plc import Plc
from softplc.blocks._present import stations_in

if TYPE_CHECKING:
    from softplc.blocks._stations.station import Station


def mistakes_in_points(plc: Plc) -> Iterator[Finding]:
    stations = [each for each in stations_in(plc.made) if each._is_set_up]
    for station in {type(each): each for each in stations}.values():
        yield from _overlaps(station)
    yield from _two_writers(stations)
    for station in stations:
        for name, value in vars(station).items():
            if isinstance(value, Point | PointArray):
                text = f"{station._name}.{name} is declared outside the class, and is never polled"
                yield Finding(station._plc_spot, text, "declare it in the body of the class")


def _overlaps(station: "Station") -> Iterator[Finding]:
    """A part of a whole number may be a point as well."""
    points = sorted(station._declared.values(), key=lambda each: (each.first, -len(each.span)))
    for one, other in pairwise(points):
        if one.first.table is other.first.table and other.span.start < one.span.stop:
            is_across = other.span.stop > one.span.stop
            if is_across or (one.type in FLOATS) != (other.type in FLOATS):
                text = f"{type(station).__name__}.{_label(other)} overlaps {_label(one)}"
                yield Finding(
                    station._plc_spot, text, f"a {one.type} takes {len(one.span)} registers"
                )


def _label(point: Point[Any]) -> str:
    return f"{point.name} at {point.reference} ({point.type})"


def _two_writers(stations: "list[Station]") -> Iterator[Finding]:
    """A setting is written once, so any number may share one."""
    claims: dict[tuple[object, ...], list[tuple[int, str]]] = {}
    for station in stations:
        for name, codec in station._description.codecs.items():
            point, mine = codec.point, f"{station._name}.{name}"
            if point.is_written and not point.is_read:
                mask = codec.mask or -1
                others = claims.setdefault((station.port, station.unit, point.first), [])
                if rival := next((other for bits, other in others if bits & mask), None):
                    text = f"{mine} and {rival} both write {point.reference} of unit {station.unit}"
                    yield Finding(
                        station._plc_spot,
                        text,
                        "give each device its own unit, and each output one point",
                    )
                others.append((mask, mine))
