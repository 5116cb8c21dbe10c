"""The blocks of a kind, found without importing it, so that only its users start later for it."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeGuard

if TYPE_CHECKING:
    from softplc.blocks._process.sequence import Sequence
    from softplc.blocks._stations.poll_list import PollList
    from softplc.blocks._stations.station import Station


def is_station(block: object) -> "TypeGuard[Station]":
    return isinstance(block, _if_imported("_stations.station", "Station"))


def stations_in(blocks: Iterable[object]) -> "list[Station]":
    return _of_kind(blocks, "_stations.station", "Station")


def poll_lists_in(blocks: Iterable[object]) -> "list[PollList]":
    return _of_kind(blocks, "_stations.poll_list", "PollList")


def sequences_in(blocks: Iterable[object]) -> "list[Sequence]":
    return _of_kind(blocks, "_process.sequence", "Sequence")


def port_keepers_in(blocks: Iterable[object]) -> list[Any]:
    """The blocks that use their port all the time, and not for one operation after another."""
    kinds = (
        _if_imported("_stations.station", "Station"),
        _if_imported("_stations.poll_list", "PollList"),
        _if_imported("_dupline", "Dupline"),
        _if_imported("_transmit.frame_reader", "FrameReader"),
    )
    return [each for each in blocks if isinstance(each, kinds)]


def _of_kind(blocks: Iterable[object], module: str, name: str) -> list[Any]:
    kind = _if_imported(module, name)
    return [each for each in blocks if isinstance(each, kind)]


def _if_imported(module: str, name: str) -> Any:
    return getattr(sys.modules.get(f"softplc.blocks.{module}"), name, ())
