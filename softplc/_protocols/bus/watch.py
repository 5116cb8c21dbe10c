"""Noticing, at little cost after each scan, which writes have a source that has changed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softplc._protocols.bus.transfers import Transfer


class _Sources:
    """Those that lie in one table."""

    def __init__(self, jobs: list[Transfer]) -> None:
        self._table: NDArray[Any] = jobs[0].area.table
        spans = [job.area.first.address + np.arange(len(job.area.array)) for job in jobs]
        self._addresses = np.concatenate(spans)
        self._owners = [job for job, span in zip(jobs, spans, strict=True) for _ in span]
        self._before = self._table[self._addresses]

    def changed(self) -> Iterable[Transfer]:
        now, before = self._table[self._addresses], self._before
        if now.tobytes() == before.tobytes():
            return ()
        self._before = now
        return dict.fromkeys(self._owners[at] for at in (now != before).nonzero()[0].tolist())


class Watch:
    def __init__(self, jobs: Iterable[Transfer]) -> None:
        by_table = defaultdict(list)
        for job in jobs:
            if job.is_watched:
                by_table[id(job.area.table)].append(job)
        self._tables = [_Sources(each) for each in by_table.values()]

    def suspects(self) -> Iterator[Transfer]:
        for table in self._tables:
            yield from table.changed()
