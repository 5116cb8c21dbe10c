"""A station of a poll list, and the reads and writes declared for it."""

import math
from typing import Literal, get_args

import numpy as np

from softplc._clock import MS
from softplc._memory.references import Reference, Table, parse_reference
from softplc._memory.tables import Area
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.requests import Request
from softplc._runtime.block import Block, Input, Output
from softplc._runtime.context import owner_of_new
from softplc._runtime.plc import State
from softplc.blocks._status import Status, fault_text

OnLoss = Literal["hold", "zero"]


class Station(Block):
    """From `PollList.station`. References count from 1, and `every` is in milliseconds."""

    _is_fixed = True

    unit: int = Input(1)
    on_loss: OnLoss = Input("hold")
    max_registers: int = Input(125)
    single_writes: bool = Input(True)

    online: bool = Output(False)
    last_fault: Status = Output(Status.OK)

    @property
    def age(self) -> float:
        """Milliseconds since its oldest data was read. Infinite until all of it has been."""
        jobs = [job for job in self._jobs if not job.writes] or self._jobs
        now = self._plc.clock.now() // MS if self._plc.state is State.STOPPED else self.now
        return max(now - min((job.done_at for job in jobs), default=-math.inf), 0)

    @property
    def written(self) -> bool:
        """Its writes have been acknowledged with the values that their sources hold now."""
        return all(job.is_written() for job in self._jobs)

    def read(self, start: str, count: int = 1, *, into: str, every: float = 0) -> None:
        """Keep `into` a copy of the station's `start`. An `every` of 0 means as often as can be."""
        self._add(start, count, into, every, requests.READS)

    def write(self, start: str, count: int = 1, *, source: str, every: float = 0) -> None:
        """Keep the station's `start` a copy of `source`."""
        self._add(start, count, source, every, requests.WRITES)

    def setup(self) -> None:
        if self.unit not in range(256):
            raise ValueError(f"a unit is 1 to 255, or 0 to broadcast, not {self.unit!r}")
        if self.on_loss not in get_args(OnLoss):
            raise ValueError(f'on_loss is "hold" or "zero", not {self.on_loss!r}')
        if not 1 <= self.max_registers <= 125:
            raise ValueError(f"max_registers is 1 to 125, not {self.max_registers}")
        self._jobs: list[Job] = []
        self._why_lost = ""

    def _trouble(self) -> str:
        if not self.online:
            return self._why_lost
        return next((f"{job}: {job.refusal}" for job in self._jobs if job.refusal), "")

    def _add(
        self, start: str, count: int, local: str, every: float, functions: dict[int, Table]
    ) -> None:
        owner_of_new("A read or write of a station")
        remote, first = parse_reference(start), parse_reference(local)
        fitting = [function for function, table in functions.items() if table is remote.table]
        if not fitting:
            verb = "written" if functions is requests.WRITES else "read"
            raise ValueError(f"{start} lies in {remote.table.name.lower()}, which cannot be {verb}")
        if remote.table.holds_bits != first.table.holds_bits:
            raise ValueError(f"{start} and {local} must both be bits, or both be registers")
        if not 1 <= count <= 65_536 - remote.address:
            raise ValueError(f"a count from {start} is 1 to {65_536 - remote.address}, not {count}")
        if every < 0:
            raise ValueError(f"every is a time in milliseconds, and cannot be {every}")
        if self.unit == requests.BROADCAST and functions is requests.READS:
            raise ValueError("unit 0 is a broadcast, which cannot be read")
        function = fitting[0 if count == 1 and self.single_writes else -1]
        self._jobs.append(
            Job(self, function, remote, Area(self.memory, first, count), int(every * MS))
        )

    def _lose(self, status: Status, reason: object) -> None:
        self.online, self.last_fault = False, status
        self._why_lost = fault_text(status, reason)
        for job in self._jobs:
            job.acknowledged = None
            if self.on_loss == "zero" and job.may_land():
                job.area.clear()


class Job:
    """One read or write. A long one takes several requests, and lands when all are answered."""

    def __init__(
        self, station: Station, function: int, remote: Reference, area: Area, every: int
    ) -> None:
        self.station, self.area, self.every = station, area, every
        self.writes = function in requests.WRITES
        if self.writes:
            station._plc.write_sources.append(area)
        self.done_at = -math.inf
        self.acknowledged: bytes | None = None
        self.refusal = ""
        self._unit, self._function, self._remote = station.unit, function, remote
        size, most = len(area.array), requests.LARGEST_COUNT[function]
        if not remote.table.holds_bits:
            most = min(most, station.max_registers)
            if size > most >= 4:
                most -= most % 4  # so that no value of 32 or 64 bits is cut in two
        self._pieces = [
            (
                remote.address + start,
                Area(station.memory, area.first.plus(start), min(most, size - start)),
            )
            for start in range(0, size, most)
        ]

    def __str__(self) -> str:
        return f"{'write' if self.writes else 'read'} of {len(self.area.array)} at {self._remote}"

    def requests(self) -> list[Request]:
        return [requests.transfer(self._unit, self._function, *piece) for piece in self._pieces]

    def sample(self) -> bytes:
        return self.area.pack() if self.writes else b""

    def is_written(self) -> bool:
        return not self.writes or self.acknowledged == self.sample()

    def may_land(self) -> bool:
        """While the PLC stops, a read must not undo a safe value that any list is to write."""
        plc = self.station._plc
        sources = plc.write_sources if plc.state is State.STOPPING else ()
        return not self.writes and not any(
            np.may_share_memory(self.area.array, each.array) for each in sources
        )

    def begin(self) -> bytes:
        """What a write will send. Until that is answered, the station may hold either value."""
        sample = self.sample()
        if sample != self.acknowledged:
            self.acknowledged = None
        return sample

    def finish(self, sample: bytes, data: bytes, now: int) -> None:
        self.done_at, self.acknowledged, self.refusal = now, sample, ""
        if self.may_land():
            self.area.unpack(data)
