"""The written points of one version of the programs."""

from collections.abc import Iterator
from typing import Any

from softplc._change.generation import Generation
from softplc.blocks._present import is_station


def outputs_in(generation: Generation) -> Iterator[tuple[Any, Any]]:
    """Each with its station."""
    for station in generation.owners.values():
        if is_station(station) and station._points:
            yield from ((station, point) for point in station._points.outputs.values())


def place_of(station: Any, point: Any) -> object:
    """The same for two points that are the same bits of one device, whatever their names."""
    return station.port, station.unit, point.point.first, point.codec.mask
