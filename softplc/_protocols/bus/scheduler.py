"""Whose turn it is on a Modbus line. It does no I/O: it is told the time, and how each turn ended.

A turn is one request. A retry is a turn of its own, and so is each piece of a long range. Only
the write of some bits always follows the read of their word at once. Otherwise, in order:

    urgent    a changed write, or a one-off request
    repeated  the same, from one who had an urgent turn since the others last had their share
    retries   a station that has just missed a request, once the others have had a round
    rations   a lost station or a failing job, within a fifth of the line for each kind of trouble
    routine   whatever is due, by its deadline, which is half a period later

A station that misses a request is silent: one of its jobs, the probe, may go, and the rest wait.
The probe is another job where there is one, since the station may only be ignoring the first.
A write is the probe only if it has been asked for, which is when it is next in its unit's order.

    UNKNOWN or ONLINE --misses its attempts, on up to three jobs--> LOST --any answer--> ONLINE
"""

from collections.abc import Sequence
from itertools import count

from softplc._clock import MS, NEVER, SECOND
from softplc._protocols.bus.jobs import Contact, Job, Lane, Peer
from softplc._protocols.bus.queues import Heap, Ration, Routine, head, spread
from softplc._protocols.failures import Cause, Failure, Fault, Refusal
from softplc._protocols.modbus.master import RETRIED
from softplc._protocols.modbus.requests import BUSY_EXCEPTIONS, SLAVE_BUSY, is_an_answer, is_busy

_REST = 4  # times what a failure cost
_WITNESSES = 3  # so many different jobs must go unanswered, for a station that was online
_BUSY_TRIES = 5  # more, for a triggered request
_LONGEST_BACK_OFF = 10 * SECOND
_LONGEST_SLEEP = 60 * SECOND  # of a failed job whose period is longer


def _doubling(first: int, times: int, longest: int) -> int:
    return min(first << min(max(times, 0), 16), longest)


class Scheduler:
    def __init__(self) -> None:
        self.jobs: dict[Job, None] = {}
        self.is_stopping = False
        self.periods_kept = self.periods_missed = 0.0
        self._peers: dict[Peer, None] = {}
        self._sleepers = Heap()  # by the time that they wait for
        self._entries = count(1)
        self._urgent, self._repeated, self._retries = Lane(), Lane(), Lane()
        self._rations = self._busy, self._silent, self._refused = Ration(), Ration(), Ration()
        self._one_offs_at = 0  # when those that keep going unanswered may go again
        self._routine = Routine()
        self._current: Job | None = None
        self._unfinished: Job | None = None  # it is indivisible, and has had its first piece
        self._current_lane: Lane | None = None
        # What each urgent job must let the others have before it goes again, in line time.
        self._debts: dict[Job, int] = {}
        self._served = self._owed = 0
        self._missed_at = self._retry_at = 0

    # Jobs come and go

    def add(self, jobs: Sequence[Job], now: int) -> None:
        """Each is due at once, in this order."""
        spread(jobs, now)
        for number, job in enumerate(jobs):
            self.jobs[job] = job.peer.jobs[job] = self._peers[job.peer] = None
            job.due, job.deadline, job.is_midway = now, now + number, False
            self._place(job, now)

    def remove(self, job: Job, now: int) -> None:
        peer = job.peer
        del self.jobs[job], peer.jobs[job]
        self._withdraw(job)
        job.is_wanted = False
        if not peer.jobs:
            del self._peers[peer]
        if peer.probe is job:
            self._choose_probe(peer, now)

    def hurry(self, job: Job, now: int) -> None:
        """Ask for a job out of its turn."""
        if job.is_wanted:
            return
        job.is_wanted, job.is_held_back = True, False
        if job.is_one_off:
            job.misses = job.failures = 0
        if not job.waits_for_its_station and now < job.rest_until and job.peer.failure:
            self._fail(job, job.peer.failure)
        self._place(job, now)
        if job.writes and job.peer.is_silent and job.peer.probe is not self._current:
            self._choose_probe(job.peer, now)

    def forgive(self, job: Job) -> None:
        """Its failures are not held against it when it is next hurried."""
        job.failures = job.rest_until = 0
        job.is_wanted = False
        if not job.peer.is_silent:
            job.misses = 0

    def waive_debt(self, job: Job, now: int) -> None:
        """It need not leave the others their share first, though it has just had an urgent turn."""
        if self._debts.pop(job, 0) and job.lane is self._repeated:
            self._place(job, now)

    def release(self, job: Job, now: int) -> None:
        """It has been held back, and goes by its period again."""
        job.is_held_back = False
        self._place(job, now)

    def set_due(self, job: Job, due: int, now: int) -> None:
        """Move its next run, and leave the later ones where they are."""
        job.due = job.deadline = due
        self._place(job, now)

    def begin_stop(self, now: int) -> None:
        """From now on: writes only when asked for, and reads in turn, whatever their periods."""
        self.is_stopping = True
        self._debts.clear()
        self._one_offs_at = 0
        for ration in self._rations:
            ration.open_at = 0
        for job in self.jobs:
            job.rest_until, job.due, job.is_midway = 0, now, False
            self._place(job, now)
        self.try_everyone(now)

    def try_everyone(self, now: int) -> None:
        """Each silent station gets a try at once, and those heard from last go first."""
        for peer in sorted(self._peers, key=lambda peer: -peer.answered_at):
            if peer.is_silent:
                peer.probes, peer.probe_at = 0, now
                self._choose_probe(peer, now)

    def lose_everyone(self, fault: Fault, now: int) -> None:
        """The port has failed."""
        for peer in list(self._peers):
            self._cut_off(peer, fault, now)

    # Turns

    def next(self, now: int) -> Job | None:
        """The job whose turn it is. The turn ends with `report`, `put_off` or `hold_back`."""
        while (sleeper := self._sleepers.first())[0] <= now and sleeper[1]:
            self._place(sleeper[1], now)
        while job := self._first(now):
            if self._may_go(job):
                self._current, self._current_lane = job, job.lane
                return job
            self._withdraw(job)  # until its station answers
        return None

    def next_at(self) -> int:
        """When to ask again, if `next` had nothing and nothing else happens."""
        rations = (each.open_at for each in self._rations if each.lane)
        return min(self._sleepers.first()[0], NEVER, *rations)

    def put_off(self, until: int, now: int) -> None:
        """The turn was not taken."""
        job, self._current = self._current, None
        assert job is not None
        self._place(job, now)
        if job.lane is not None and until > now:
            self._withdraw(job)
            self._sleepers.add(job, until)

    def hold_back(self, now: int) -> None:
        """The job had nothing that may go."""
        job = self._current
        assert job is not None
        job.is_held_back, job.is_wanted, job.is_midway = True, False, False
        self.put_off(0, now)

    def report(
        self, began: int, cost: int, now: int, failure: Failure | None, is_whole: bool | None
    ) -> None:
        """`is_whole` says that the job's last piece is done, and None that it was withdrawn."""
        job = self._current
        assert job is not None
        self._account(job, cost)
        spent = job.spent + cost
        job.spent = 0 if failure or is_whole is not False else spent
        if isinstance(failure, Fault) and failure.cause not in RETRIED:
            if failure.cause is Cause.NO_CTS:  # the wait for it has kept the line from others
                self._rest_one_off(job, spent, now)
            self._cut_off(job.peer, failure, now)
        elif failure and not is_an_answer(failure):
            self._missed(job, failure if is_whole is not None else None, spent, now)
        else:
            self._answered(job, now)
            if isinstance(failure, Refusal) and is_whole is not None:
                self._refusal(job, failure, spent, now)
            elif is_whole:
                self._finished(job, began, spent)
            elif is_whole is not None:
                job.is_midway = True
        self._current = None
        self._unfinished = job if job.is_indivisible and job.is_midway else None
        goes_on = job.is_midway and not failure and job.rest_until <= now
        if goes_on and job.lane is self._lane_for(job):
            return  # it keeps its place, so only more pressing work comes between its pieces
        self._place(job, now)

    def _first(self, now: int) -> Job | None:
        unfinished, self._unfinished = self._unfinished, None
        if unfinished and unfinished.is_midway and unfinished.lane is not None:
            return unfinished
        if self._urgent:
            return head(self._urgent)
        unhurried = self._first_unhurried(now)
        if unhurried is None:
            self._debts.clear()
            self._owed = self._served
        if self._repeated and self._debts.get(job := head(self._repeated), 0) <= self._served:
            return job
        return unhurried

    def _first_unhurried(self, now: int) -> Job | None:
        routine = self._routine.first()
        if routine and self._routine.is_owed_a_turn(routine):
            return routine
        has_had_a_round = routine is None or routine.due > self._missed_at or now >= self._retry_at
        if self._retries and has_had_a_round:
            return min(self._retries, key=lambda job: job.peer.contact is Contact.LOST)
        return (
            self._busy.first(now) or self._silent.first(now) or self._refused.first(now) or routine
        )

    def _account(self, job: Job, cost: int) -> None:
        lane = self._current_lane
        if lane is self._urgent or lane is self._repeated:
            self._debts[job] = self._owed = max(self._owed, self._served) + cost // 2
            return
        self._served += cost
        if lane is not self._routine.timed and lane is not self._routine.untimed:
            self._routine.lost_a_turn()
        else:
            self._routine.took_a_turn(self._period(job) or 0)

    # Where a job waits

    def _period(self, job: Job) -> int | None:
        if not self.is_stopping or job.every is None:
            return job.every
        is_in_vain = job.peer.contact is Contact.LOST or (job.failures and job.code is None)
        return None if job.writes or is_in_vain else 0

    def _has_work(self, job: Job) -> bool:
        if job is job.peer.probe and job.is_spare:
            return True
        return job.is_wanted or (self._period(job) is not None and not job.is_held_back)

    def _may_go(self, job: Job) -> bool:
        peer = job.peer
        is_free = job.is_one_off and peer.contact is Contact.LOST
        return not peer.is_silent or job is peer.probe or is_free

    def _place(self, job: Job, now: int) -> None:
        if job is self._current:
            return
        self._withdraw(job)
        peer = job.peer
        if job not in peer.jobs or not self._has_work(job):
            if peer.probe is job:
                self._choose_probe(peer, now)
            return
        if not self._may_go(job) and peer.probe is None:
            peer.probe = job
        if job.is_one_off:
            wake = job.rest_until
        elif job is peer.probe:
            wake = peer.probe_at
        elif job.is_wanted or job.is_midway:
            wake = job.rest_until
        elif job.failures and job.writes:  # a retry is asked for, so only its period is left
            wake = max(job.rest_until, job.due)
        else:
            wake = job.rest_until if job.failures else job.due
        if wake > now:
            self._sleepers.add(job, wake)
        elif self._may_go(job):
            job.lane = self._lane_for(job)
            job.lane[job] = None
            if job.lane is self._routine.timed:
                self._routine.sort_in(job, job.every or 0)
            # Lost stations take turns. Of other jobs, what has failed least goes first, but
            # nothing waits for ever.
            failures = 0 if job is peer.probe else min(job.failures, 8)
            job.rank = now + failures * _LONGEST_BACK_OFF

    def _lane_for(self, job: Job) -> Lane:
        if job is job.peer.probe:
            return self._silent.lane if job.peer.probes else self._retries
        if job.failures and not job.is_midway and not job.is_one_off:
            return self._ration_for(job.code).lane
        if job.is_wanted:
            return self._repeated if self._debts.get(job, 0) > self._served else self._urgent
        return self._routine.timed if self._period(job) else self._routine.untimed

    def _withdraw(self, job: Job) -> None:
        if job.lane is not None:
            del job.lane[job]
        job.lane, job.entry = None, next(self._entries)

    def _witnesses(self, peer: Peer) -> list[Job]:
        """The jobs that could show whether a station is there."""
        return [job for job in peer.jobs if self._is_a_witness(job)]

    def _is_a_witness(self, job: Job) -> bool:
        if job.is_one_off:
            return job.is_wanted and job.peer.contact is not Contact.LOST
        if job.writes:
            return job.is_wanted
        return job.is_spare or self._has_work(job)

    def _choose_probe(self, peer: Peer, now: int) -> None:
        """The likeliest to be answered. A spare job goes once another has had its attempts."""

        def doubt(job: Job) -> tuple[int, bool, int]:
            misses = 2 * job.misses + (2 * job.attempts - 1 if job.is_spare else 0)
            return misses, not job.has_a_safe_value, -job.answered_at

        before, peer.probe = peer.probe, min(self._witnesses(peer), key=doubt, default=None)
        for job in before, peer.probe:
            if job:
                self._place(job, now)

    # How a turn ended

    def _answered(self, job: Job, now: int) -> None:
        peer = job.peer
        job.misses = job.unanswered = 0
        job.answered_at = peer.answered_at = now
        if peer.contact is Contact.ONLINE and not peer.misses:
            return
        before, missed = peer.contact, peer.missed
        peer.contact, peer.probe, peer.missed = Contact.ONLINE, None, set()
        peer.misses = peer.probes = peer.probe_at = 0
        if before is not Contact.ONLINE:
            peer.contact_changed()
        for other in peer.jobs:
            if before is Contact.LOST:  # its data is stale
                other.due, other.deadline, other.rest_until = now, now, 0
            elif other in missed and other.misses >= other.attempts and not other.is_one_off:
                self._back_off(other, None, 0, now)
            self._place(other, now)

    def _finished(self, job: Job, began: int, spent: int) -> None:
        job.cost += (spent - job.cost) // (4 if job.is_measured else 1)
        job.is_measured = True
        if job.every and (job.is_wanted or job.failures):
            job.phase = began
        elif job.every and job.due <= began and not self.is_stopping:
            self.periods_kept += 1
            self.periods_missed += (began - job.due) // job.every
        job.due = began + (job.every - (began - job.phase) % job.every if job.every else 0)
        job.deadline = job.due + job.every // 2 if job.every else NEVER
        job.is_wanted = job.is_midway = False
        job.failures = job.rest_until = 0

    def _refusal(self, job: Job, refusal: Refusal, spent: int, now: int) -> None:
        may_wait = refusal.code == SLAVE_BUSY and not job.waits_for_its_station
        if not job.is_one_off:
            self._back_off(job, refusal.code, spent, now)
        elif may_wait and job.failures < _BUSY_TRIES:
            job.rest_until = now + _doubling(100 * MS, job.failures, SECOND)
            job.failures += 1
            return
        self._fail(job, refusal)

    def _back_off(self, job: Job, code: int | None, spent: int, now: int) -> None:
        """The job has been refused with this code, or else ignored."""
        job.failures, job.code = job.failures + 1, code
        if code in BUSY_EXCEPTIONS:
            wait = _doubling(100 * MS, job.failures - 1, SECOND)
        else:
            longest = _LONGEST_BACK_OFF if code is None else SECOND if job.writes else 5 * SECOND
            period = 0 if job.on_change else min(self._period(job) or 0, _LONGEST_SLEEP)
            wait = _doubling(SECOND, job.failures - 2, max(longest, period))
            wait = wait if job.writes else max(wait, period)
        job.rest_until = now + wait
        job.backed_off(now)
        self._ration_for(code).charge(self._rest_after(spent), now)

    def _ration_for(self, code: int | None) -> Ration:
        if code is None:
            return self._silent
        return self._busy if code in BUSY_EXCEPTIONS else self._refused

    def _rest_one_off(self, job: Job, spent: int, now: int) -> None:
        """Its first misses may be noise. After those, it is left a fifth of the line."""
        job.unanswered += 1
        rest = self._rest_after(spent)
        if not job.waits_for_its_station:  # it may not go late, so it fails while it rests
            has_ended = job.misses >= job.attempts or job.peer.contact is Contact.LOST
            if job.unanswered > job.attempts and has_ended:
                job.rest_until = now + rest * job.misses
        elif job.unanswered > 1:
            job.rest_until = self._one_offs_at = max(self._one_offs_at, now) + rest

    def _missed(self, job: Job, failure: Failure | None, spent: int, now: int) -> None:
        """With no failure, the request had been withdrawn."""
        peer = job.peer
        self._missed_at, self._retry_at = now, now + spent // (4 if self.is_stopping else 1)
        # That a job which is known to be ignored is ignored again says nothing of its station.
        is_answering = peer.contact is Contact.ONLINE and not peer.misses
        is_known = is_answering and (job.misses >= job.attempts or job.is_trial)
        job.misses += failure is not None
        if isinstance(failure, Refusal) and job.takes_any_exception:
            job.misses = job.attempts
        if job.is_one_off:
            self._rest_one_off(job, spent, now)
        if failure is None:
            return
        if peer.contact is Contact.LOST:
            self._lose(peer, failure, now)
            if not job.is_one_off:
                self._silent.charge(self._rest_after(spent), now)
            return
        if job.misses >= job.attempts:
            self._fail(job, failure)
        # But a station that has long been asked nothing else must be seen to die.
        if is_known and (job.is_trial or now - peer.answered_at <= _LONGEST_BACK_OFF):
            self._back_off(job, None, spent, now)
            return
        peer.misses += 1
        peer.missed.add(job)
        witnesses = _WITNESSES if peer.contact is Contact.ONLINE else 2
        is_proven = len(peer.missed) >= witnesses or all(
            each.misses for each in self._witnesses(peer)
        )
        if peer.misses >= peer.attempts and is_proven:
            self._lose(peer, failure, now)
            self._silent.charge(self._rest_after(spent), now)
        else:
            self._choose_probe(peer, now)

    def _cut_off(self, peer: Peer, fault: Fault, now: int) -> None:
        """Not the station's doing, so it costs no time to try again."""
        peer.probes = 0
        self._lose(peer, fault, now)

    def _lose(self, peer: Peer, failure: Failure, now: int) -> None:
        before, peer.contact = peer.contact, Contact.LOST
        wait = 100 * MS if self.is_stopping else _doubling(SECOND, peer.probes, _LONGEST_BACK_OFF)
        # It is not left for longer and longer before each of its jobs has been tried.
        is_all_tried = all(job.misses for job in self._witnesses(peer))
        peer.probes, peer.probe_at = peer.probes * is_all_tried + 1, now + wait
        peer.failure = failure
        if before is not Contact.LOST:
            peer.contact_changed()
        for job in list(peer.jobs):
            if job.is_wanted or not job.is_one_off:
                self._fail(job, failure)
        self._choose_probe(peer, now)

    def _fail(self, job: Job, failure: Failure) -> None:
        if not job.is_trial:
            job.peer.failure = failure
        job.is_midway = job.is_midway and is_busy(failure) and not job.is_one_off
        if job.is_one_off:
            job.is_wanted = False
            self._withdraw(job)
        job.fail(failure)

    def _rest_after(self, wasted: int) -> int:
        """There is no call to leave the line to others if there are none."""
        others = (peer for peer in self._peers if peer.contact is Contact.ONLINE)
        if not any(each.every is not None for peer in others for each in peer.jobs):
            return 0
        return wasted * (1 if self.is_stopping else _REST)
