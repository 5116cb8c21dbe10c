"""A port's Modbus line: it carries out, between scans, the turns that the scheduler gives."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

from softplc._clock import MS, NEVER, SECOND, Timer
from softplc._protocols.bus.demand import Demand, estimate
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.read_back import ReadBack
from softplc._protocols.bus.scheduler import Scheduler
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.bus.units import Units
from softplc._protocols.bus.watch import Watch
from softplc._protocols.bus.work import SingleRequest, Work
from softplc._protocols.bus.write import Write
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.failures import Cause, Failure, Fault
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import Exchange, Master, Policy
from softplc._protocols.modbus.requests import Request

_WRITES = {*requests.WRITES, requests.MASK_WRITE}
# The first writes and inputs go before it. It comes soon, since only a read-back that has once
# been answered can show that its unit has died.
_FIRST_READ_BACK = 100 * MS
_LONGEST_WAIT = 5 * SECOND  # for a late reply, on a single request's account


class Bus:
    """It is silent while `may_run` is false. `changed` is told when polling begins or ends."""

    def __init__(
        self, master: Master, may_run: Callable[[], bool], changed: Callable[[], None]
    ) -> None:
        self.polled: dict[Transfer, None] = {}
        self._master, self._link = master, master.link
        self._may_run, self._changed = may_run, changed
        self._scheduler = Scheduler()
        self.demand = Demand(self._link, self._scheduler)
        self._watch: Watch | None = None
        self._to_review: dict[Transfer, None] = {}
        self._to_advance: dict[int, None] = {}  # units
        self._units = Units(self._scheduler, self._hurry, self.wake)
        self._hang_ups = self._link.hang_ups
        self._timeouts: dict[int, int] = {}  # by unit, the longest of its jobs
        self._singles: dict[tuple[object, int], SingleRequest] = {}
        self._safe_values: Sequence[Transfer] = ()
        self._dialogue: Dialogue[None] | None = None
        self._turn: tuple[Work, Exchange] | None = None
        self._is_withdrawn = False  # the reply to this turn goes nowhere
        self._was_down = False
        self._review_timer = Timer(self._link.clock, self.review)

    # Reads and writes that are kept up

    def attach(self, jobs: Sequence[Transfer], policy: Policy) -> None:
        if not jobs:
            return
        for job in jobs:
            job.start(policy)
            estimate(job, self._link)
            self.polled[job] = None
            self._timeouts[job.peer.unit] = max(
                self._timeouts.get(job.peer.unit, 0), policy.timeout
            )
            if job.is_watched:
                self._watch = None
            self.review_soon(job)
            self._units.attach(job, self._link.now())
            if self._scheduler.is_stopping:
                job.begin_stop(self._safe_values)
        now = self._link.now()
        self._scheduler.add(jobs, now)
        for job in jobs:
            if isinstance(job, ReadBack) and any(write.is_polled for write, _ in job.places):
                self._scheduler.set_due(job, now + _FIRST_READ_BACK, now)
        self._polling_changed()

    def detach(self, jobs: Sequence[Transfer], reason: str) -> None:
        if not jobs:
            return
        for job in jobs:
            job.abort(reason)
            job.is_polled = False
            del self.polled[job]
            if job.is_watched:
                self._watch = None
            self._to_review.pop(job, None)
            self._remove(job)
            self._units.detach(job, self._link.now())
            if not job.peer.jobs and job.peer.contact is Contact.ONLINE:
                job.peer.reset()
        self._review_timer.set(0)  # what waited for these need wait no more
        self._to_advance.update(dict.fromkeys(job.peer.unit for job in jobs))
        self._polling_changed()

    def look_at_sources(self) -> None:
        """After a scan. The review waits until every station has had its say on that scan."""
        if self._watch is None:
            self._watch = Watch(self.polled)
            suspects: Iterable[Transfer] = [job for job in self.polled if job.is_watched]
        else:
            suspects = self._watch.suspects()
        for job in suspects:
            self.review_soon(job)

    def review(self) -> None:
        """Between scans: hurry what has changed, or has been triggered."""
        jobs = self.polled if self._scheduler.is_stopping else self._to_review
        units, self._to_review, self._to_advance = self._to_advance, {}, {}
        for job in jobs:
            job.review()
            units[job.peer.unit] = None
        for unit in sorted(units, key=self._units.lacks_a_safe_value):
            self._units.advance(unit, self._link.now())
        for job in jobs:
            if job.is_triggered and not job.writes:
                self._hurry(job)

    def review_soon(self, job: Transfer) -> None:
        self._to_review[job] = None
        self._review_timer.set(0)

    # Single requests

    def ask(self, asker: object, request: Request, policy: Policy) -> SingleRequest:
        """Its `reply` or its `failure` comes later. What was last asked of that unit has ended."""
        job = self._singles.get((asker, request.unit))
        if job is None:
            job = self._singles[asker, request.unit] = SingleRequest(request.unit)
        job.prepare(request, policy)
        self._hurry(job)
        return job

    def withdraw(self, job: SingleRequest) -> None:
        """A frame that is out is finished, and its reply is waited for and dropped."""
        self._remove(job)

    # The port and the PLC

    def wake(self) -> None:
        if self._dialogue and not self._dialogue.done:
            if self._turn is None:
                self._dialogue.nudge()
        elif self._scheduler.jobs:
            self._dialogue = self._link.start(self._run)

    def give_way(self) -> None:
        """Another user of the port wants the line, and gets it after an exchange that is out."""
        if self._turn and self._turn[1].is_on_the_line:
            self._link.is_engaged = True
        elif self._turn and self._dialogue:
            self._dialogue.cancel()
            self._scheduler.put_off(0, self._link.now())
            self.wake()

    def begin_stop(self, safe_values: Sequence[Transfer]) -> None:
        self._safe_values = safe_values
        for single in self._singles.values():
            single.has_had_a_turn = False
        if self._turn and self._turn[0].has_pieces:
            self._is_withdrawn = True  # the rest of it may be out of date
        self.give_way()
        now = self._link.now()
        for job in self.polled:
            if job.is_one_off:
                job.abort("the PLC is stopping")
                self._remove(job)
                self._scheduler.add([job], now)
            job.begin_stop(safe_values)
        for image in self._units.images.values():
            image.is_stopping = True
        self._scheduler.begin_stop(now)
        self.wake()

    def has_untried(self, with_any_value: bool) -> bool:
        """While the PLC stops: something that can be sent has yet to have its attempts."""
        if not (self.polled and self._may_run()):
            return False
        now, images = self._link.now(), self._units.images.values()
        return any(each.has_untried(now, with_any_value) for each in images) or any(
            with_any_value and job.is_wanted and not job.has_had_a_turn
            for job in self._singles.values()
        )

    def end_stop(self) -> None:
        self._scheduler.is_stopping = False
        for image in self._units.images.values():
            image.is_stopping = False

    # The rest

    def _polling_changed(self) -> None:
        self.demand.review_at = 0
        if not self.polled:
            self.demand.review((), self._link.now())
        self._changed()
        self.wake()

    def _hurry(self, job: Work) -> None:
        if job not in self._scheduler.jobs:
            self._scheduler.add([job], self._link.now())
        is_out = self._turn is not None and self._turn[0] is job and not self._is_withdrawn
        if not (job.is_wanted or is_out):  # one that is out is looked at again when it ends
            self._scheduler.hurry(job, self._link.now())
            self.wake()

    def _remove(self, job: Work) -> None:
        if job not in self._scheduler.jobs:
            return
        self._scheduler.remove(job, self._link.now())
        if self._turn and self._turn[0] is job:
            self._is_withdrawn = True
            if not self.polled:
                self._turn[1].abandon()
            self.give_way()

    async def _run(self) -> None:
        link, scheduler = self._link, self._scheduler
        while scheduler.jobs:
            try:
                now = link.now()
                if self._was_down and not link.down:
                    self._was_down = False
                    scheduler.try_everyone(now)
                if self.polled and now >= self.demand.review_at:
                    self.demand.review(self.polled, now)
                if not self._may_run():
                    await link.wait()
                elif job := cast(Work | None, scheduler.next(now)):
                    await self._take_turn(job)
                else:
                    await link.wait(scheduler.next_at())
            except Fault as fault:
                self._port_failed(fault)

    async def _take_turn(self, job: Work) -> None:
        link, scheduler = self._link, self._scheduler
        began = link.now()
        if not job.take_turn(began):
            scheduler.hold_back(began)
            self._units.held_back(job)
            self._units.advance(job.peer.unit, began)
            return
        request = job.request()
        # The others need not wait while a late reply from this unit may still come. Who has caused
        # that wait leaves the unit to them for as long again.
        if self.polled and (clear_at := self._clear_at(job, request)) > began:
            is_the_cause = isinstance(job, SingleRequest) and job.unanswered
            scheduler.put_off(2 * clear_at - began if is_the_cause else clear_at, began)
            return
        # A retry could take a late reply, but a read-back comes between a request and its retry.
        is_patient = self._units.is_read_back(request.unit) and not isinstance(job, SingleRequest)
        exchange = Exchange(self._master, request, job.policy, not job.is_one_off, is_patient)
        if job.sending() and request.pdu[0] in _WRITES:
            self._units.sending(job, request)
        if 0 < job.misses < job.attempts:
            link.counters["retries"] += 1
        self._turn, self._is_withdrawn = (job, exchange), False
        failure, is_whole = None, False
        try:
            data = await exchange.attempt()
            is_whole = not self._is_withdrawn and job.accept(data, exchange.asked_at)
        except Failure as error:
            failure = error.with_traceback(None)
        finally:
            self._turn = None
            if link.is_engaged:
                link.is_engaged = False
                link.nudge()
        if failure and job.is_content_with(failure):
            failure, is_whole = None, True
        self._end_turn(job, began, failure, is_whole)
        if self.polled and link.silent_at() > link.now():
            await self._keep_the_silence()

    def _end_turn(self, job: Work, began: int, failure: Failure | None, is_whole: bool) -> None:
        link, units, now = self._link, self._units, self._link.now()
        if link.hang_ups != self._hang_ups:
            self._hang_ups = link.hang_ups
            units.hung_up()
        if not self._is_withdrawn:
            job.ended(failure, is_whole, now)
        units.exchanged(job, failure, now)
        was_lost = job.peer.contact is Contact.LOST
        cost = min(max(link.silent_at(), now) - began, NEVER if failure else self._longest(job))
        self._scheduler.report(began, cost, now, failure, None if self._is_withdrawn else is_whole)
        if isinstance(job, SingleRequest):
            job.has_had_a_turn |= not self._is_withdrawn
            if not job.is_wanted:
                self.withdraw(job)
        elif job.peer.contact is Contact.LOST and not was_lost:
            units.lost(job.peer.unit, now)
        elif was_lost and job.peer.contact is Contact.ONLINE:
            units.returned(job.peer.unit, now)
        if isinstance(failure, Fault) and failure.cause in (Cause.PORT_DOWN, Cause.STALLED):
            self._port_failed(failure)
        if isinstance(job, Transfer) and job.is_polled and job.is_triggered and not job.writes:
            self._hurry(job)
        if is_whole and isinstance(job, Write | ReadBack):
            units.look_soon(job, now)
        units.advance(job.peer.unit, now)

    def _longest(self, job: Work) -> int:
        """Of a sound exchange. A stalled adapter must not be learnt as a slow station."""
        if not isinstance(job, Transfer):
            return NEVER
        return job.wire_time + job.policy.timeout + int(self._link.options.pause * MS)

    def _clear_at(self, job: Work, request: Request) -> int:
        """A reply can take as long as the most patient of a unit's users expects."""
        own = min(job.policy.timeout, _LONGEST_WAIT)
        return self._master.clear_for_all_at(request, max(self._timeouts.get(request.unit, 0), own))

    async def _keep_the_silence(self) -> None:
        """Before the next job is chosen, so that what changes meanwhile can still go first."""
        link = self._link
        silent_at = link.silent_at()
        while link.now() < silent_at:
            await link.wait(silent_at)

    def _port_failed(self, fault: Fault) -> None:
        self._was_down = bool(self._link.down)
        now = self._link.now()
        self._scheduler.lose_everyone(fault, now)
        for unit, image in self._units.images.items():
            if not image.is_lost:
                image.lost(now)
            self._units.advance(unit, now)
