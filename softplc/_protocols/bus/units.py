"""The output images of a line, one for each unit, and their jobs on the scheduler.

After each scan and each exchange, `advance` asks an image what may go, and hurries those jobs. A
job that has been hurried may no longer be next when its turn comes. It is then held back until it
is hurried again, so the image has the last word on order.
"""

from collections import Counter, defaultdict
from collections.abc import Callable

from softplc._memory.references import Table
from softplc._protocols.bus.jobs import Contact, Peer
from softplc._protocols.bus.read_back import Probe, ReadBack
from softplc._protocols.bus.scheduler import Scheduler
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.bus.work import SingleRequest, Work
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Cause, Failure, Fault
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import RETRIED
from softplc._protocols.modbus.requests import BROADCAST, Request
from softplc._protocols.outputs.image import Image
from softplc._protocols.outputs.output import SETTLING_TIME, Change, Holding, Output, State

_FUNCTION_AND_ADDRESS = 3  # bytes of a request


class Units:
    def __init__(
        self, scheduler: Scheduler, hurry: Callable[[Work], None], wake: Callable[[], None]
    ) -> None:
        self.images: defaultdict[int, Image] = defaultdict(Image)
        self._scheduler, self._hurry, self._wake = scheduler, hurry, wake
        self._writes: defaultdict[int, dict[Write, None]] = defaultdict(dict)  # by unit
        self._at: dict[tuple[int, Table, int], list[Write]] = {}  # by unit, table and address
        self._write_of: dict[Output, Write] = {}
        self._read_back_of: dict[Output, ReadBack] = {}
        self._read_backs: Counter[int] = Counter()  # by unit
        self._probes: dict[Peer, Probe] = {}
        self._held_back: defaultdict[int, dict[Write, None]] = defaultdict(dict)  # with periods
        self._not_looked_at: set[Output] = set()  # since they were first written
        self._ignored: set[tuple[int, bytes]] = set()  # single requests, with their units
        self._overwritten: dict[Output, State] = {}  # by the request that is out, and as they were

    # Jobs come and go

    def attach(self, job: Transfer, now: int) -> None:
        if isinstance(job, ReadBack):
            job.image = self.images[job.peer.unit]
            for output in job.outputs:
                output.is_readable, self._read_back_of[output] = True, job
                if output.state is State.DOUBTED:  # it has taken over a doubt in an online change
                    job.image.to_check[output] = None
            self._not_looked_at.update(job.outputs)
            self._read_backs[job.peer.unit] += 1
        elif isinstance(job, Write):
            self._attach_write(job, now)

    def detach(self, job: Transfer, now: int) -> None:
        """After the scheduler has let it go."""
        if isinstance(job, ReadBack) and job.image:
            for output in job.outputs:
                output.is_readable = False
                job.image.to_check.pop(output, None)
                del self._read_back_of[output]
            self._not_looked_at.difference_update(job.outputs)
            self._read_backs[job.peer.unit] -= 1
            job.image = None
        elif isinstance(job, Write):
            self._detach_write(job, now)

    def _attach_write(self, job: Write, now: int) -> None:
        unit = job.peer.unit
        job.image = self.images[unit]
        job.image.is_stopping = self._scheduler.is_stopping
        self._writes[unit][job] = None
        self.held_back(job)
        for output in job.outputs:
            self._write_of[output] = job
            job.image.add(output)
        for address in () if job.is_one_off else job.addresses():
            self._at.setdefault((unit, job.remote.table, address), []).append(job)
        job.sharers = self._at.get((unit, job.remote.table, job.remote.address), ())
        if job.peer not in self._probes and unit != BROADCAST and not job.is_one_off:
            probe = self._probes[job.peer] = Probe(job.peer, self._writes[unit])
            probe.policy = job.policy
            self._scheduler.add([probe], now)

    def _detach_write(self, job: Write, now: int) -> None:
        unit = job.peer.unit
        assert job.image is not None
        for output in job.outputs:
            job.image.remove(output)
            del self._write_of[output]
        job.image = None
        del self._writes[unit][job]
        self._held_back[unit].pop(job, None)
        for address in () if job.is_one_off else job.addresses():
            self._at[unit, job.remote.table, address].remove(job)
        has_writes = any(each.writes and not each.is_one_off for each in job.peer.jobs)
        if not has_writes and job.peer in self._probes:
            self._scheduler.remove(self._probes.pop(job.peer), now)

    # What happens on the line

    def sending(self, job: Work, request: Request) -> None:
        """A write is about to go, so what others have written there may no longer be held."""
        for output in job.outputs if isinstance(job, Write) else ():
            if read_back := self._read_back_of.get(output):
                read_back.is_midway = False  # it would join a part from before to one from after
        ((table, addresses),) = requests.touched(request.pdu)
        units = self._writes if request.unit == BROADCAST else (request.unit, BROADCAST)
        others = {
            write: None
            for unit in units
            for address in addresses
            for write in self._at.get((unit, table, address), ())
            if write is not job
        }
        if others:
            values, mask = requests.values_written(request.pdu)
            theirs = dict(zip(addresses, values, strict=True))
            for write in others:
                by = job if isinstance(job, Transfer) else None
                self._overwritten |= write.overwritten(theirs, mask, by)

    def exchanged(self, job: Work, failure: Failure | None, now: int) -> None:
        """Tell the image whether its unit answered. The scheduler has yet to be told."""
        if self._overwritten:
            self._settle_the_overwritten(failure)
        image = self.images.get(job.peer.unit)
        if image is None:
            return
        is_ignored_again = self._is_ignored_again(job, failure)
        if failure is None or requests.is_an_answer(failure):
            is_busy = failure is not None and requests.is_busy(failure)
            image.answered(now, is_busy)
            probe = self._probes.get(job.peer)
            if is_busy and job.writes and image.wants_an_answer and probe:
                self._hurry(probe)
        elif _has_left(failure) and not is_ignored_again:
            image.missed(now)
        elif _has_left(failure) and not job.writes:
            image.ignored_again(now)

    def _settle_the_overwritten(self, failure: Failure | None) -> None:
        overwritten, self._overwritten = self._overwritten, {}
        for output, before in overwritten.items():
            write = self._write_of.get(output)
            if write is None or write.image is None:
                continue
            if requests.has_had_no_effect(failure):
                if before in (State.WRITTEN, State.HELD):
                    write.image.spared(output)
            elif output.wanted is not None and not write.image.is_stopping:
                text = f"{write} is overwritten by another write"
                write.peer.log.warning(write.peer.name(), text)
            elif output.safe is not None and output.wanted is None and write.image.is_stopping:
                text = f"the safe value of the {write} is overwritten by another, which stands"
                write.peer.log.warning(write.peer.name(), text)

    def _is_ignored_again(self, job: Work, failure: Failure | None) -> bool:
        """That a unit ignores what it ignored before is no sign of a restart."""
        if not isinstance(job, SingleRequest):
            return bool(job.failures) and job.code is None
        # One block may ask many things in turn, so the request is remembered, and not the job.
        request = job.request()
        asked = request.unit, request.pdu[:_FUNCTION_AND_ADDRESS]
        was_ignored = asked in self._ignored
        if failure is None or requests.is_an_answer(failure):
            self._ignored.discard(asked)
        elif _has_left(failure):
            self._ignored.add(asked)
        return was_ignored

    def look_soon(self, job: Write | ReadBack, now: int) -> None:
        """After a job's run. Until an output is seen to hold, its loss would pass for a habit."""
        for output in self._not_looked_at.intersection(job.outputs):
            is_telling = output.state is State.WRITTEN and any(output.sent or b"")
            # Until a bit is seen to hold, each write of its word sends it again.
            is_unseen_bit = output.word is not None and not output.found.has_held
            if is_telling and (output.holding is Holding.UNTRIED or is_unseen_bit):
                read_back = self._read_back_of[output]
                due = min(read_back.due, output.acknowledged_at + SETTLING_TIME)
                self._scheduler.set_due(read_back, due, now)
                if job is read_back:  # one that keeps changing never settles
                    self._not_looked_at.remove(output)

    def hung_up(self) -> None:
        for image in self.images.values():
            image.hung_up()

    def lost(self, unit: int, now: int) -> None:
        if unit in self.images:
            self.images[unit].lost(now)

    def returned(self, unit: int, now: int) -> None:
        if unit in self.images:
            self.images[unit].returned(now)

    # What goes next

    def is_read_back(self, unit: int) -> bool:
        return self._read_backs.get(unit, 0) > 0

    def lacks_a_safe_value(self, unit: int) -> bool:
        """For sorting, so that the units which have one to send go first."""
        return unit not in self.images or not self.images[unit].has_a_safe_value

    def held_back(self, job: Work) -> None:
        if isinstance(job, Write) and job.is_held_back and job.every is not None:
            self._held_back[job.peer.unit][job] = None

    def advance(self, unit: int, now: int) -> None:
        image = self.images.get(unit)
        if image is None:
            return
        image.end_scan(now)
        for command in image.late_commands(now):
            self._drop_command(command)
        for output in image.take_those_to_verify(now):
            if read_back := self._read_back_of.get(output):
                self._scheduler.forgive(read_back)  # earlier trouble must not put it off
                image.to_check[output] = None
        for output in image.to_check:
            self._hurry_read_back(output)
        for change in image.next(now):
            self._hurry_write(change, now, is_alone=len(image.queue) == 1)
        # A write that was waiting for its turn must get its period back if its change is cancelled.
        for job in list(self._held_back.get(unit, ())):
            if not job.is_held_back or (job.has_one_to_refresh and not image.is_stopping):
                del self._held_back[unit][job]
                self._release(job, now)

    def _release(self, job: Write, now: int) -> None:
        if job.is_held_back:
            self._scheduler.release(job, now)
            self._wake()

    def _hurry_write(self, change: Change, now: int, is_alone: bool) -> None:
        job = self._write_of[change.output]
        if job.is_midway and is_alone and not job.is_held_back:
            return  # a long range with a period keeps to its own lane
        # Others wait for this change, so it does not serve a rest that is not its own.
        is_busy = change.has_left and job.code in requests.BUSY_EXCEPTIONS
        if job.failures and not (change.has_failed or is_busy or job.is_one_off):
            self._scheduler.forgive(job)
        if change.is_safe and not (change.has_left or self._scheduler.is_stopping):
            self._scheduler.waive_debt(job, now)
        self._hurry(job)

    def _hurry_read_back(self, output: Output) -> None:
        job = self._read_back_of[output]
        if output.state is State.WRITTEN and job.done_at >= output.acknowledged_at:
            job.rest_until = max(job.rest_until, output.acknowledged_at + SETTLING_TIME)
        self._hurry(job)

    def _drop_command(self, command: Change) -> None:
        job = self._write_of[command.output]
        if job.peer.contact is Contact.LOST and job.peer.failure:
            job.fail(job.peer.failure)
        else:
            job.fail(Fault(Cause.ABORTED, "the writes before it could not be sent in time"))


def _has_left(failure: Failure) -> bool:
    """A request that never left says nothing of its unit."""
    return not isinstance(failure, Fault) or failure.cause in RETRIED
