"""Samples from the PLC, and putting several into one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from softplc._control.client import Client

Values = NDArray[np.float64]


class Batch(NamedTuple):
    """`values` has, for each time, the lows, the highs and the lasts of the names.

    A last that is NaN says that a part of that period had no good value.
    """

    period: int
    names: tuple[str, ...]
    times: NDArray[np.int64]
    values: Values


class SampleReader:
    def __init__(self, client: Client, kind: str) -> None:
        self._client, self._kind, self._seen = client, kind, 0

    def take(self) -> Iterator[Batch]:
        while (page := self._client.ask("samples", kind=self._kind, seen=self._seen))["items"]:
            self._seen = page["seen"]
            times, data = zip(*page["items"], strict=True)
            values = np.frombuffer(bytes.fromhex("".join(data))).reshape(len(times), 3, -1)
            yield Batch(page["period"], tuple(page["names"]), np.array(times), values)


def coarsen(
    times: NDArray[np.int64], values: Values, span: int
) -> tuple[NDArray[np.int64], Values]:
    """One sample for each `span` that has any, in order of time."""
    if not len(times):
        return times, values
    order = np.argsort(times, kind="stable")
    slots, values = times[order] // span * span, values[order]
    starts = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
    lasts = values[np.append(starts[1:], len(slots)) - 1, 2]
    has_a_gap = np.logical_or.reduceat(np.isnan(values[:, 2]), starts)
    lows, highs = np.fmin.reduceat(values[:, 0], starts), np.fmax.reduceat(values[:, 1], starts)
    return slots[starts], np.stack([lows, highs, np.where(has_a_gap, np.nan, lasts)], axis=1)
