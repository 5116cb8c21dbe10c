"""Whether a place in memory can be trusted, by the reads and the mirrors that fill it."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from softplc._memory.references import Reference, Table
from softplc._memory.tables import Cell, Place
from softplc._protocols.bus.transfers import Transfer
from softplc._runtime.plc import Plc
from softplc.blocks._present import stations_in
from softplc.blocks._stations.job import Job, why_not_good

if TYPE_CHECKING:
    from softplc.blocks._stations.mirror import Mirror

_ALL_BITS = 0xFFFF


class Feeds:
    def __init__(self, plc: Plc) -> None:
        self._plc = plc
        self._reads: dict[Table, list[Transfer]] = defaultdict(list)
        jobs = (each._transfer for each in plc.made if isinstance(each, Job))
        for job in sorted(jobs, key=lambda job: job.area.first):
            if not (job.writes or job.is_one_off):
                self._reads[job.area.first.table].append(job)
        self._starts = {
            table: [job.area.first.address for job in reads] for table, reads in self._reads.items()
        }
        self._mirrors: dict[tuple[int, int], list[tuple[int, Mirror]]] = defaultdict(list)
        stations = stations_in(plc.made)
        for mirror in (each for station in stations for each in station._mirrors):
            for table, address, mask in mirror.places[0].cells:
                self._mirrors[table, address].append((mask, mirror))

    def of_place(self, place: Place[Any]) -> str:
        """Why not, or nothing."""
        return self._of_mirrors(place.cells if self._mirrors else ()) or self._of_reads(place.first)

    def of_entry(self, at: Reference) -> str:
        return self._of_mirrors([Cell(at.table, at.address, _ALL_BITS)]) or self._of_reads(at)

    def _of_mirrors(self, cells: Iterable[Cell]) -> str:
        for table, address, mask in cells:
            for bits, mirror in self._mirrors.get((table, address), ()):
                if bits & mask and (quality := mirror.quality()):
                    return quality
        return ""

    def _of_reads(self, at: Reference) -> str:
        index = bisect_right(self._starts.get(at.table, ()), at.address)
        if index:
            job = self._reads[at.table][index - 1]
            if job.is_enabled and at.address < job.area.first.address + len(job.area.array):
                return (
                    ""
                    if job.is_good(self._plc.time_ns())
                    else why_not_good(self._plc, job.peer, job)
                )
        for (first, count), reason in self._plc.failed_reads.items():
            if first.table is at.table and 0 <= at.address - first.address < count:
                return reason
        return ""
