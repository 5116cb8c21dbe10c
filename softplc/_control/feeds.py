"""Whether a place in memory can be trusted, by the reads that fill it."""

from bisect import bisect_right
from collections import defaultdict

from softplc._memory.references import Reference, Table
from softplc._protocols.bus.transfers import Transfer
from softplc._runtime.plc import Plc
from softplc.blocks._polling.job import Job, why_not_good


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

    def quality(self, at: Reference) -> str:
        """Why not, or nothing."""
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
