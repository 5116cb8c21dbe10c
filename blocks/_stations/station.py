"""A Modbus device as a program sees it: its points, and its reads and writes of memory.

A station is only the public face, and holds no state of the line. Its `Remote` is the device as the
scheduler knows it, its `Points` hold the values, and its `Polling` keeps the port. An online change
hands those to the new station, which is why they are listed in `_plc_wiring`. A point's value lies
in the station's own attributes, so reading one costs no call.
"""

import math
import operator
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

from softplc._clock import MS
from softplc._language.block import Input
from softplc._language.context import owner_of_new
from softplc._language.located import Located
from softplc._language.variables import Channel
from softplc._memory.references import Reference, Table, parse_reference
from softplc._memory.tables import Area
from softplc._memory.types import DataType
from softplc._ports.port import Port
from softplc._protocols.bus.demand import estimate
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.range_write import RangeWrite
from softplc._protocols.bus.transfers import Read, Remote, Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.modbus import requests
from softplc._protocols.points.codec import Description
from softplc._protocols.points.declaration import Order, Point
from softplc._runtime.stock import StockBlock
from softplc._spelling import suggest
from softplc.blocks._stations.declaring import describe, points_of, try_out
from softplc.blocks._stations.job import Job, age_of, trouble_of
from softplc.blocks._stations.live import NOTHING, LivePoint
from softplc.blocks._stations.mirror import Mirror
from softplc.blocks._stations.points import Points
from softplc.blocks._stations.polling import Polling
from softplc.blocks._stations.succession import declarations_in_words
from softplc.blocks._status import Status, fault_text, status_of

OnLoss = Literal["hold", "zero"]
# pyright takes Tank.level for the declaration, or for whatever a method assigns to self.level.
Local = str | Located[Any] | float

_TROUBLES_SHOWN = 5


class Station(StockBlock):
    """A Modbus device. Subclass it with a `point` for each value, or get one from a `PollList`.

    Make it in ``setup()``; it needs no calls. A subclass can give any pin a default of its own.
    """

    _is_fixed = True
    _plc_wiring = (
        *("_transfers", "_polling", "_points", "_mirrors", "_plc_channels", "_remote"),
        *("_given_online", "_given_fault", "_description"),
    )
    _plc_asked = "good", "age_of", "trouble_of", "online", "last_fault", "age", "written"

    port: int = Input(1)
    unit: int = Input(1)
    every: float = Input(500)  # for the points that have no period of their own
    line: str | None = Input(None)  # the port's own settings, unless given
    timeout: int = Input(500)
    retries: int = Input(1)
    on_loss: OnLoss = Input("hold")
    order: Order = Input("ABCD")
    max_registers: int = Input(125)
    max_bits: int = Input(2000)
    bridge: bool = Input(True)
    single_writes: bool = Input(True)
    mask_writes: bool = Input(False)

    if TYPE_CHECKING:  # they would take these for pins
        _declared = dict[str, Point[Any]]()
        _description = Description({}, 0, 0, True, {}, {})
    else:
        _declared = {}

    def __init_subclass__(cls, order: Order | None = None) -> None:
        if order is not None:
            cls._pins["order"] = cls._pins["order"]._replace(default=order)
        cls._declared = points_of(cls, Station)
        cls._description = describe(cls.__name__, cls._declared, lambda n: cls._pins[n].default)

    def _plc_prepare(self) -> None:
        self._check_pins()
        self._plc_first_values: dict[str, object] = {}  # that setup() gave to its points
        self._transfers: list[Transfer] = []
        self._polling: Polling | None = None
        self._points: Points | None = None
        self._mirrors: list[Mirror] = []
        self._plc_channels: dict[str, Channel] = {}
        self._given_online: tuple[object, bool] | None = None
        self._given_fault: tuple[object, Status] = None, Status.OK
        attempts = 1 + int(self.retries)
        self._remote = Remote(int(self.unit), attempts, self._plc.log, lambda: self._name)
        self._remote.largest = int(self.max_registers)
        self._remote.zeroes_on_loss = self.on_loss == "zero"
        pin = partial(getattr, self)
        self._description = describe(type(self).__name__, self._declared, pin)
        try_out(type(self).__name__, self._description)
        if self.unit == requests.BROADCAST and not self._is_on_tcp():
            self._refuse_reads()
        if self._declared:
            polling = self._get_polling()
            self._points = Points(
                polling, polling.subscription, self._remote, self._description, vars(self), pin
            )
            self._plc_channels.update(self._points.by_name)
            polling.subscription.remotes.append(self._remote)
            polling.preparing.append(self._points.reader.prepare)

    def good(self, *names: str) -> bool:
        """These points can be trusted. With no name: all that is read, or else it is `online`."""
        if names:
            return False not in [each.is_good() for name in names for each in self._named(name)]
        points = self._points
        if points and points.has_reads and not self._transfers:
            return points.are_good
        now = self._plc.time_ns()
        jobs = [job for job in self._transfers if job.is_enabled]
        reads = [job for job in jobs if not (job.writes or job.is_one_off)]
        if not (reads or (points and points.has_reads)):
            return self.online
        return all(job.is_good(now) for job in reads) and (not points or points.are_good)

    def age_of(self, name: str) -> float:
        """Milliseconds since the device gave, or took, this point's value, or infinity."""
        return max(each.age() for each in self._named(name))

    def trouble_of(self, name: str) -> str:
        """Why this point is not good, in words."""
        for each in self._named(name):
            if not each.is_good():
                trouble = each.quality() or "its new value is on its way"
                return trouble if each.name == name else f"{each.name}: {trouble}"
        return ""

    def mirror(
        self,
        name: str,
        *,
        into: Local,
        type: DataType[Any] | None = None,
        scale: float = 1,
        good: Local | None = None,
    ) -> None:
        """Keep `into` a copy of a point, times `scale`, and `good` a copy of its quality."""
        owner_of_new("A mirror")
        self._mirrors.append(
            Mirror(self._get_polling(), self._point(name), into, type, scale, good)
        )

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
        own = [job for job in self._jobs() if not job.is_elastic]
        kept_up = [job for job in own if job.is_in_use and not job.is_one_off]
        reads = [job for job in own if not job.writes]
        jobs = [job for job in kept_up if not job.writes] or reads or kept_up
        now = self._plc.time_ns()
        return max((age_of(job, now) for job in jobs), default=math.inf)

    @property
    def written(self) -> bool:
        """Its writes have been acknowledged with the values that their sources hold now."""
        points = self._points
        writes = [*self._transfers, *points.writes] if points else self._transfers
        is_owed = any(isinstance(job, Write) and job.is_outstanding for job in writes)
        return not is_owed and (not points or (points.are_handed_over and points.are_taken))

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
        return self._add(RangeWrite(self._remote, *place, period, bool(on_change)))

    def __repr__(self) -> str:
        points = "".join(f"{name}={getattr(self, name)!r}, " for name in list(self._declared)[:20])
        health = f"online={self.online}, last_fault={self.last_fault!r}"
        return f"{type(self).__name__}(port={self.port}, unit={self.unit}, {points}{health})"

    def __bool__(self) -> bool:
        raise TypeError("a station is neither true nor false; test .good() or .online")

    def _plc_news(self) -> object:
        """For the recorder: it changes when `_plc_answers` does."""
        now, points, remote = self._plc.time_ns(), self._points, self._remote
        reads = [*self._transfers, *points.reader.reads] if points else self._transfers
        own = points and (len(points.troubled), points.forces)
        outputs = [each.is_good() for each in points.outputs.values()] if points else []
        return (
            remote.contact,
            remote.failure,
            own,
            outputs,
            [(job.done_at, job.is_good(now)) for job in reads],
        )

    def _plc_answers(self) -> Iterator[tuple[str, tuple[str, ...], object]]:
        yield from ((name, (), getattr(self, name)) for name in ("online", "last_fault", "age"))
        yield "good", (), self.good()
        yield "_forced", (), self._forced()
        for name, point in self._points.by_name.items() if self._points else ():
            yield "good", (name,), point.is_good()
            if point.point.is_read:
                yield "age_of", (name,), point.age()
        for name, items in self._points.arrays.items() if self._points else ():
            yield "good", (name,), self.good(name)
            if items[0].point.is_read:
                yield "age_of", (name,), self.age_of(name)

    def _plc_declarations(self) -> dict[str, str]:
        return declarations_in_words(self)

    def _plc_replay(self, tape: Any) -> None:
        """Before each scan of a replay, in which its points have the recorded values."""
        if self._points:
            self._points.replay(tape.ask(self, "_forced", Station._forced, ()))

    def _forced(self) -> tuple[str, ...]:
        points = self._points.by_name.values() if self._points and self._points.forces else ()
        return tuple(each.name for each in points if each.forced is not NOTHING)

    def _news(self) -> object:
        return self._remote.failure, [job.done_at for job in self._jobs()]

    def _check_pins(self) -> None:
        if self.unit not in range(256):
            raise ValueError(f"a unit is 1 to 255, or 0 to broadcast, not {self.unit!r}")
        if self.on_loss not in get_args(OnLoss):
            raise ValueError(f'on_loss is "hold" or "zero", not {self.on_loss!r}')
        if not self.timeout > 0 or self.retries < 0:
            raise ValueError("a station needs a timeout above 0, and 0 or more retries")
        if _period(self.every) is None:
            raise ValueError("every is a time in milliseconds, and cannot be None")

    def _refuse_reads(self) -> None:
        needed = {name for names in self._description.needs.values() for name in names}
        for name, each in self._declared.items():
            is_verified = each.verify or each.keep or (name in needed and each.verify is None)
            if each.is_read or is_verified or (each.bits and not self.mask_writes):
                raise ValueError(f"{name} takes a read, and unit 0 is a broadcast")

    def _get_polling(self) -> Polling:
        self._polling = self._polling or Polling(self, self.port, self.line, self.timeout)
        return self._polling

    def _plan_for(self, port: Port) -> list[Transfer]:
        """Its jobs as they would begin on that port, each with its cost."""
        if self._points:
            self._points.reader.prepare(port)
        for job in self._jobs():
            job.policy = self._get_polling().subscription.policy_on(port, self.timeout)
            estimate(job, port.link)
        return self._jobs()

    def _jobs(self) -> list[Transfer]:
        points = self._points
        if points is None:
            return self._transfers
        return [*self._transfers, *points.reader.reads, *points.writes, *points.read_backs]

    def _named(self, name: str) -> list[LivePoint]:
        """The name of an array stands for all its items."""
        if self._points and isinstance(name, str) and name in self._points.arrays:
            return self._points.arrays[name]
        return [self._point(name)]

    def _point(self, name: str) -> LivePoint:
        points = self._points.by_name if self._points else {}
        if not isinstance(name, str):
            raise TypeError(f'name the point in quotes, as in "volts", since {name!r} is its value')
        if name not in points:
            raise ValueError(
                f"{type(self).__name__} has no point {name!r}; {suggest(name, points)}"
            )
        return points[name]

    def _trouble(self) -> str:
        if self._remote.contact is Contact.LOST:
            failure = self._remote.failure
            return fault_text(status_of(failure) if failure else Status.OK, failure)
        now = self._plc.time_ns()
        states = ((job, trouble_of(job, now)) for job in self._jobs() if job.is_in_use)
        found = [f"{job}: {trouble}" for job, trouble in states if trouble]
        if points := self._points:
            found += [f"{each.name}: {each.trouble()}" for each in points.troubled]
        shown = found[:_TROUBLES_SHOWN]
        if len(found) > len(shown):
            shown.append(f"and {len(found) - len(shown)} more")
        return "; ".join(shown)

    def _is_on_tcp(self) -> bool:
        port = self._plc.ports.get(self.port)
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
        polling = self._get_polling()
        polling.has_sources |= transfer.is_watched
        self._transfers.append(transfer)
        polling.subscription.add([transfer])
        job = Job()
        job._stand_for(transfer, polling.subscription)
        polling.blocks.append(job)
        return job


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
