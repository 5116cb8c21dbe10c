"""The poll list: declare stations and what to move, and it is done between scans."""

import heapq
from itertools import count as counter

from softplc._clock import MS, NEVER, SECOND, Timer
from softplc._ports.port import Port
from softplc._protocols.failures import Failure, Fault, Refusal
from softplc._protocols.line import Mode, Traffic, parse_line
from softplc._protocols.modbus.master import Policy
from softplc._protocols.modbus.requests import GATEWAY_EXCEPTIONS
from softplc._runtime.block import Block, Input
from softplc._runtime.plc import STOP_PERIOD, State
from softplc._runtime.task import Task
from softplc.blocks._polling.scanner import PORT_TROUBLE, Scanner
from softplc.blocks._polling.station import Job, OnLoss, Station
from softplc.blocks._status import Status, status_of

_FIRST_BACK_OFF, _LONGEST_BACK_OFF = SECOND, 10 * SECOND
_REST_AFTER_PROBE = 4  # times what it cost: dead stations get a fifth of the line at most


class PollList(Block):
    """Holds its port for as long as the PLC runs. Make it in ``setup()``; it needs no calls."""

    _is_fixed = True

    port: int = Input(1)
    line: str | None = Input(None)  # the port's own settings, unless given
    timeout: int = Input(500)
    retries: int = Input(1)

    @property
    def written(self) -> bool:
        """Every write has been acknowledged with the values that its source holds now."""
        return all(station.written for station in self.stations)

    def station(
        self,
        unit: int,
        *,
        on_loss: OnLoss = "hold",
        max_registers: int = 125,
        single_writes: bool = True,
    ) -> Station:
        """Add a station. Unit 0 is a broadcast.

        Lower `max_registers` for a device that takes fewer in one request, and clear
        `single_writes` for one that lacks functions 5 and 6.
        """
        if any(station.unit == unit for station in self.stations):
            raise ValueError(f"unit {unit} is in this poll list already")
        station = Station(
            unit=unit, on_loss=on_loss, max_registers=max_registers, single_writes=single_writes
        )
        self.stations.append(station)
        return station

    def setup(self) -> None:
        if self.timeout <= 0 or self.retries < 0:
            raise ValueError("a poll list needs a timeout above 0, and 0 or more retries")
        self.stations: list[Station] = []
        self._line = parse_line(self.line) if self.line else None
        self._timer = Timer(self._plc.clock, self._launch)
        self._timer.set(0)
        self._plc.hooks.starting.append(lambda: self._timer.set(0))
        self._plc.hooks.stopped.append(self._timer.cancel)
        self._plc.hooks.closing.append(self._timer.cancel)

    def _launch(self) -> None:
        port = self._plc.ports.get(self.port)
        if port and _Poller(self, port).launch():
            return
        state = f"is held by {port.holder.name}" if port and port.holder else "is not configured"
        reason = f"port {self.port} {state}"
        self._plc.log.error(self._name, reason)
        for station in self.stations:
            station._lose(Status.PORT_TAKEN if port else Status.INVALID_PORT, reason)
        self._timer.set(self._plc.clock.now() + 100 * MS)


class _Poller(Scanner):
    """Always does the job that has been due the longest."""

    def __init__(self, owner: PollList, port: Port) -> None:
        mode = Mode(owner._line or port.link.options.line, Traffic.MODBUS)
        super().__init__(owner._plc, port, owner._name, mode)
        self._stations, self._task = owner.stations, owner._task
        self._policy = Policy(mode, int(owner.timeout * MS), owner.retries)
        self._back_off: dict[int, tuple[int, int]] = {}  # by dead unit: how long, and until when
        self._probe_at = 0  # no dead station is tried before this
        self._has_started = False

    def port_failed(self, fault: Fault) -> None:
        self.plc.log.error(self.name, str(fault))
        for station in self._stations:
            station._lose(status_of(fault), fault)

    def launch(self) -> bool:
        if is_launched := super().launch():
            self.plc.hooks.stopping.append(self._hurry)
        return is_launched

    def evict(self) -> None:
        super().evict()
        self.plc.hooks.stopping.remove(self._hurry)
        for station in self._stations:
            station.online = False

    def after_scan(self, task: Task) -> None:
        """The first scan of the list's own program has given the writes their values."""
        self._has_started |= task is self._task
        super().after_scan(task)

    async def cycle(self) -> None:
        link, order = self.link, counter()
        while not self._has_started and self.plc.state is not State.STOPPING:
            await self.idle()
        self._back_off.clear()
        queue = [(link.now(), next(order), job) for each in self._stations for job in each._jobs]
        while self.plc.state is not State.STOPPING:
            if not queue or queue[0][0] > link.now():
                await link.wait(queue[0][0] if queue else NEVER)
                continue
            due, _, job = queue[0]
            was_lost = job.station.unit in self._back_off
            heapq.heapreplace(queue, (await self._attend(job, due), next(order), job))
            if was_lost and job.station.online:  # it may have lost its settings, and we its data
                queue = sorted(
                    (link.now() if other.station is job.station else at, place, other)
                    for at, place, other in queue
                )
        await self._flush()

    def _share(self) -> int:
        """A time-out that lets every station be tried in the first half of the safe stop."""
        writers = sum(any(job.writes for job in each._jobs) for each in self._stations)
        return min(self.plc.stop_scans * STOP_PERIOD // (2 * writers + 2), self._policy.timeout)

    def _hurry(self) -> None:
        if self.exchange:
            self.exchange.abandon(linger=self._share())

    async def _flush(self) -> None:
        """While the PLC stops, safe values go before reads, and the living before the dead."""
        policy = self._policy._replace(timeout=self._share(), retries=0)
        jobs = [job for station in self._stations for job in station._jobs]
        while True:
            await self.link.sleep(MS)
            wanted = [job for job in jobs if not job.is_written()]
            wanted = wanted or [job for job in jobs if job.station.online and not job.writes]
            failed = set()
            for job in sorted(wanted, key=lambda job: (not job.station.online, job.done_at)):
                if job.station.unit not in failed and not await self._do(job, policy):
                    failed.add(job.station.unit)
                if not job.writes:
                    break  # safe_stop() may have more to write by now
            if failed:  # they may only be slow
                policy = policy._replace(timeout=min(2 * policy.timeout, self._policy.timeout))

    async def _attend(self, job: Job, due: int) -> int:
        """Do the job, unless its station is resting. Returns when it is next due."""
        now, unit = self.link.now, job.station.unit
        if unit in self._back_off:
            others_live = any(station.online for station in self._stations)
            not_before = max(self._back_off[unit][1], self._probe_at if others_live else 0)
            if now() < not_before:
                return not_before
        began = now()
        policy = self._policy._replace(retries=0) if unit in self._back_off else self._policy
        is_done = await self._do(job, policy)
        if not job.station.online:
            wait = (
                min(2 * self._back_off[unit][0], _LONGEST_BACK_OFF)
                if unit in self._back_off
                else _FIRST_BACK_OFF
            )
            self._back_off[unit] = wait, now() + wait
            self._probe_at = now() + _REST_AFTER_PROBE * (now() - began)
            return now()
        self._back_off.pop(unit, None)
        return max(due + job.every, now() if is_done else now() + _FIRST_BACK_OFF)

    async def _do(self, job: Job, policy: Policy) -> bool:
        station = job.station
        was_lost = not station.online and station.last_fault
        sample = job.begin()
        try:
            replies = [await self.ask(request, policy) for request in job.requests()]
        except Failure as failure:
            if isinstance(failure, Fault) and failure.cause in PORT_TROUBLE:
                raise
            self.plc.log.warning(station._name, f"{job}: {failure}")
            if isinstance(failure, Refusal) and failure.code not in GATEWAY_EXCEPTIONS:
                station.online, station.last_fault = True, status_of(failure)
                job.refusal = str(failure)
            else:
                station._lose(status_of(failure), failure)
            return False
        job.finish(sample, b"".join(replies), self.link.now() // MS)
        station.online = True
        if was_lost:
            self.plc.log.info(station._name, f"unit {station.unit} is online")
        return True
