"""Series for the charts: from the history file, and from the PLC what is not there."""

import contextlib
import csv
import io
import math
import sqlite3
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softplc._companions.history.samples import SampleReader, Values, coarsen
from softplc._companions.history.store import Foreign, Store
from softplc._control.client import Client, Refused
from softplc._control.service import Json
from softplc._spreadsheet import as_cell

Run = tuple[int, NDArray[np.int64], Values]  # the span, the times and the values

_POINTS = 1000  # of a series, at most
_KEPT = 14_400  # samples of a variable, in memory: an hour of one that has no history
_OVERLAP = 1500  # samples of one that has, beyond those that wait for the disk
_SAMPLE = np.dtype([("time", np.int64), ("values", np.float64, (3, 1))])
_MOST_TAILS = 48  # of variables that have no history
_RENEW = 60  # seconds
_CSV_STEP = 20_000  # rows


class Tail:
    """The latest samples. Use it on the thread that has the client."""

    def __init__(self, client: Client, history: Json | None) -> None:
        self._client = client
        self._kept = set(history["variables"] if history else ())
        kinds = ["live", "history"] if history else ["live"]
        self._readers = [SampleReader(client, kind) for kind in kinds]
        self._depth = _OVERLAP + (int(history["interval"] / history["period"]) if history else 0)
        self._samples: dict[str, tuple[int, bytearray]] = {}  # each with its period
        self._renewed: dict[str, float] = {}

    def go_on_from(self, other: "Tail") -> None:
        """After a restart of the PLC, what has no history is nowhere else."""
        for name in other._renewed.keys() & other._samples.keys() - self._kept:
            self._samples[name], self._renewed[name] = other._samples[name], -math.inf

    def runs(self, names: list[str]) -> dict[str, Run]:
        for name in names:
            is_due = time.monotonic() > self._renewed.get(name, -math.inf) + _RENEW
            if is_due and name not in self._kept:
                with contextlib.suppress(Refused):  # the page says why, from its reading
                    self._client.ask("trend", name=name)
                self._renewed[name] = time.monotonic()
        self._collect(names)
        found = {}
        for name in names:
            period, data = self._samples.get(name, (1000, b""))
            samples = np.frombuffer(bytes(data), _SAMPLE)
            found[name] = period, samples["time"], samples["values"]
        return found

    def _collect(self, wanted: list[str]) -> None:
        for reader in self._readers:
            for period, names, times, values in reader.take():
                samples = np.empty(len(times), _SAMPLE)
                samples["time"] = times
                for column, name in enumerate(names):
                    samples["values"] = values[:, :, column : column + 1]
                    _, data = self._samples.setdefault(name, (period, bytearray()))
                    data += samples.tobytes()
                    del data[: -_SAMPLE.itemsize * (self._depth if name in self._kept else _KEPT)]
                    if name not in self._kept:  # another monitor may have asked for it
                        self._renewed.setdefault(name, -math.inf)
        for name in sorted(self._renewed, key=self._renewed.__getitem__)[:-_MOST_TAILS]:
            if name not in wanted:
                del self._renewed[name]
                self._samples.pop(name, None)


@contextlib.contextmanager
def opened(history: Json | None) -> Iterator[Store | None]:
    """None if there is no history to read."""
    store = None
    with contextlib.suppress(sqlite3.Error, Foreign):
        store = Store(Path(history["file"])) if history else None
    try:
        yield store
    finally:
        if store:
            store.close()


def series(
    history: Json | None, tails: dict[str, Run], start: int, end: int
) -> dict[str, list[Any]]:
    """For each name, rows of time, span, low, high and last. None stands for NaN."""
    wanted = max((end - start) // _POINTS, 1)
    with opened(history) as store:
        return {
            name: _rows(_runs(store, name, tail, start, end, 4 * wanted), wanted)
            for name, tail in tails.items()
        }


def as_csv(history: Json | None, tails: dict[str, Run], start: int, end: int) -> Iterator[bytes]:
    """Every sample that is kept, in pieces. A cell is empty where the data was not good."""
    columns = (f"{name}{ending}" for name in tails for ending in ("", " min", " max"))
    yield _lines([["time", "ms", *map(as_cell, columns)]])
    with opened(history) as store:
        step = _CSV_STEP * min(tail[0] for tail in tails.values())
        coarse = (_runs(store, name, tail, start, end, step) for name, tail in tails.items())
        slots = {  # so that years with no data cost nothing
            slot
            for runs in coarse
            for span, times, _ in runs
            for each in times.tolist()
            for slot in range(each // step, (each + span - 1) // step + 1)
        }
        for slot in sorted(slots):
            low, high = max(slot * step, start), min((slot + 1) * step, end)
            table: dict[tuple[int, int], list[Any]] = {}
            for column, (name, tail) in enumerate(tails.items()):
                runs = _runs(store, name, tail, low, high, 1)
                for date, span, least, most, last in _rows(runs, 1):
                    if low <= date < high:
                        cells = table.setdefault((date, span), [None] * 3 * len(tails))
                        cells[3 * column : 3 * column + 3] = last, least, most
            yield _lines(
                [[_clock_time(date), span, *cells] for (date, span), cells in sorted(table.items())]
            )


def _runs(store: Store | None, name: str, tail: Run, start: int, end: int, span: int) -> list[Run]:
    period, times, values = tail
    inside = (times > start - period) & (times < end)
    stored = list(store.series(name, start, end, span)) if store else []
    return [*stored[::-1], (period, times[inside], values[inside])]


def _with_tail_joined(runs: list[Run]) -> list[Run]:
    """The last run is the tail. It joins the latest of the stored runs, which it may repeat."""
    stored = sorted((each for each in runs[:-1] if len(each[1])), key=lambda each: each[1].max())
    period, times, values = tail = runs[-1]
    if stored and len(times):
        span, stored_times, stored_values = stored[-1]
        latest = stored_times.max()
        if latest < times.max() + period and times.min() < latest + 2 * span:
            times = np.concatenate([stored_times, times])
            values = np.concatenate([stored_values, values])
            return [*stored[:-1], (max(span, period), times, values)]
    return [*stored, tail]


def _rows(runs: list[Run], wanted: int) -> list[Any]:
    rows = []
    for span, times, values in _with_tail_joined(runs):
        span *= max(wanted // span, 1)
        times, values = coarsen(times, values, span)
        for date, cells in zip(times.tolist(), values[:, :, 0].tolist(), strict=True):
            rows.append([date, span, *(None if math.isnan(each) else each for each in cells)])
    return sorted(rows, key=lambda each: each[:2])


def _clock_time(date: int) -> str:
    return datetime.fromtimestamp(date / 1000).astimezone().isoformat(" ", "milliseconds")


def _lines(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="replace")
