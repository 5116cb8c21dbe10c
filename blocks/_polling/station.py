"""A station of a poll list, and the declaration of its reads and writes."""

import math
import operator
from typing import Any, Literal, get_args

from softplc._clock import MS
from softplc._language.block import Input
from softplc._language.context import owner_of_new
from softplc._language.located import Located
from softplc._memory.references import Reference, Table, parse_reference
from softplc._memory.tables import Area
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Read, Remote, Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.modbus import requests
from softplc._runtime.stock import StockBlock
from softplc.blocks._polling.job import Job, age_of, time_of
from softplc.blocks._polling.subscription import Subscription
from softplc.blocks._status import Status, fault_text, status_of

OnLoss = Literal["hold", "zero"]
# pyright takes Tank.level for the declaration, or for whatever a method assigns to self.level.
Local = str | Located[Any] | float

_TROUBLES_SHOWN = 5


class Station(StockBlock):
    """From `PollList.station`. References count from 1, and `every` is in milliseconds."""

    _is_fixed = True

    unit: int = Input(1)
    on_loss: OnLoss = Input("hold")
    max_registers: int = Input(125)
    single_writes: bool = Input(True)

    def setup(self) -> None:
        if self.unit not in range(256):
            raise ValueError(f"a unit is 1 to 255, or 0 to broadcast, not {self.unit!r}")
        if self.on_loss not in get_args(OnLoss):
            raise ValueError(f'on_loss is "hold" or "zero", not {self.on_loss!r}')
        if self.max_registers not in range(1, 126):
            raise ValueError(f"max_registers is 1 to 125, not {self.max_registers}")
        self._transfers: list[Transfer] = []
        self._subscription: Subscription | None = None
        self._port = 0
        self._given_online: tuple[object, bool] | None = None
        self._given_fault: tuple[object, Status] = None, Status.OK
        self._remote = Remote(int(self.unit), 1, self._plc.log, lambda: self._name)
        self._remote.largest = int(self.max_registers)
        self._remote.zeroes_on_loss = self.on_loss == "zero"

    @property
    def online(self) -> bool:
        """It answers, if only with an exception or to some of its jobs."""
        if self._given_online and self._given_online[0] == self._news():
            return self._given_online[1]
        return self._remote.contact is Contact.ONLINE

    @online.setter
    def online(self, value: bool) -> None:
        """It stands until the next answer or failure."""
        self._given_online = self._news(), value

    @property
    def last_fault(self) -> Status:
        """The latest of any of its jobs. It stays after the station recovers."""
        failure, (known, given) = self._remote.failure, self._given_fault
        return status_of(failure) if failure and failure is not known else given

    @last_fault.setter
    def last_fault(self, value: Status) -> None:
        """So that a program can clear it. It stands until the next failure."""
        self._given_fault = self._remote.failure, value

    @property
    def age(self) -> float:
        """Milliseconds since its oldest data was read. Infinite until all of it has been."""
        kept_up = [job for job in self._transfers if job.is_enabled and not job.is_one_off]
        reads = [job for job in self._transfers if not job.writes]
        jobs = [job for job in kept_up if not job.writes] or reads or kept_up
        now = time_of(self._plc)
        return max((age_of(job, now) for job in jobs), default=math.inf)

    @property
    def written(self) -> bool:
        """Its writes have been acknowledged with the values that their sources hold now."""
        return not any(isinstance(job, Write) and job.is_outstanding for job in self._transfers)

    def read(
        self, start: str, count: int | None = None, *, into: Local, every: float | None = 0
    ) -> Job:
        """Keep `into` a copy of the station's `start`.

        An `every` of 0 means as often as can be, and None only when the job is triggered.
        """
        if self.unit == requests.BROADCAST and not self._is_on_tcp():
            raise ValueError("unit 0 is a broadcast, which cannot be read except over Modbus TCP")
        place = self._place(start, count, into, requests.READS)
        return self._add(Read(self._remote, *place, _period(every)))

    def write(
        self,
        start: str,
        count: int | None = None,
        *,
        source: Local,
        every: float | None = 0,
        on_change: bool = False,
    ) -> Job:
        """Keep the station's `start` a copy of `source`. `every` is as for `read`.

        With `on_change` it is sent when it changes, and otherwise only if `every` asks.
        """
        place, period = self._place(start, count, source, requests.WRITES), _period(every)
        period = period or None if on_change else period
        return self._add(Write(self._remote, *place, period, bool(on_change)))

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, online={self.online}, last_fault={self.last_fault!r})"

    def _news(self) -> object:
        return self._remote.failure, [job.done_at for job in self._transfers]

    def _join(self, subscription: Subscription, port: int, retries: int) -> None:
        self._subscription, self._port = subscription, port
        self._remote.attempts = 1 + int(retries)

    def _trouble(self) -> str:
        if self._remote.contact is Contact.LOST:
            failure = self._remote.failure
            return fault_text(status_of(failure) if failure else Status.OK, failure)
        now = time_of(self._plc)
        states = ((job, _trouble_of(job, now)) for job in self._transfers if job.is_enabled)
        found = [f"{job}: {trouble}" for job, trouble in states if trouble]
        more = len(found) - _TROUBLES_SHOWN
        return "; ".join(found[:_TROUBLES_SHOWN]) + f"; and {more} more" * (more > 0)

    def _is_on_tcp(self) -> bool:
        port = self._plc.ports.get(self._port)
        return port is not None and port.link.mbap

    def _place(
        self, start: str, count: int | None, local: Local, functions: dict[int, Table]
    ) -> tuple[int, Reference, Area]:
        """The function, the first entry in the station, and our own area."""
        owner_of_new("A read or write of a station")
        remote, (first, count) = parse_reference(start), _local(local, count)
        fitting = [function for function, table in functions.items() if table is remote.table]
        if not fitting:
            verb = "written" if functions is requests.WRITES else "read"
            raise ValueError(f"{start} lies in {remote.table.name.lower()}, which cannot be {verb}")
        if remote.table.holds_bits != first.table.holds_bits:
            raise ValueError(f"{start} and {first} must both be bits, or both be registers")
        if not 1 <= count <= 65_536 - remote.address:
            raise ValueError(f"a count from {start} is 1 to {65_536 - remote.address}, not {count}")
        function = fitting[0 if count == 1 and self.single_writes else -1]
        return function, remote, Area(self.memory, first, count)

    def _add(self, transfer: Transfer) -> Job:
        if self._subscription is None:
            raise TypeError("make a station with PollList(...).station(unit)")
        self._transfers.append(transfer)
        self._subscription.jobs.append(transfer)
        job = Job()
        job._stand_for(transfer, self._subscription)
        return job


def _trouble_of(job: Transfer, now: int) -> str:
    if job.failure:
        return str(job.failure)
    if isinstance(job, Write) and job.is_polled and job.is_overwritten:
        return "overwritten by another write"
    return "overdue" if job.is_overdue(now) else ""


def _local(given: Local, count: int | None) -> tuple[Reference, int]:
    if isinstance(given, str):
        return parse_reference(given), 1 if count is None else operator.index(count)
    if not isinstance(given, Located):
        raise TypeError(
            f'give a reference such as "400001", or a located variable, not {given!r}. Name the '
            "variable by its class, as in Tank.level, since self.level is only its value"
        )
    place = given.place
    if place.bit is not None:
        raise ValueError(f"{place.label} is one bit of a register; name the whole register")
    if count not in (None, place.type.size):
        raise ValueError(f"{place.label} has a size of {place.type.size}, so give no other count")
    return place.first, place.type.size


def _period(every: float | None) -> int | None:
    if every is not None and not 0 <= every < math.inf:
        raise ValueError(f"every is a time in milliseconds, and cannot be {every}")
    return None if every is None else int(every * MS)
