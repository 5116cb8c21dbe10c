"""The outputs of one unit, whichever stations feed them, and the order in which they are sent.

The image does no I/O. It is told what the program wants and how each request has ended, and
`next` says what may be sent. See `output` for the states of each output.

The rules of order:

1. Changes go one at a time, in the order of their scans, and within a scan in the order of
   declaration, with commands last. Bits of one word that follow each other share a request.
2. A change to the safe value goes before all others, and cancels its output's earlier changes.
3. Nothing passes a change until the unit has acknowledged it, refused it, or stayed deaf or busy to
   it for seconds while it served others. Such a change is tried again, and holds up nothing.
   A safe value passes another sooner, after that one's attempts.
4. A new value replaces its output's waiting one, unless that would let another output's change go
   first. So a start or a command does not overtake its speed, and the queue stays short.
5. After a missed reply, only safe values go until the outputs have been read back. If one was
   lost, the unit has restarted. Then, as after a loss of contact, the whole image is sent again.
6. An output leaves its safe value only when all that it needs has just been confirmed. Until then
   it holds up nothing.
7. An altered output is left alone, unless it is kept. What is sent again backs off.

For a drive that restarts while it runs:

    a reply is missed      speed HELD -> DOUBTED, run HELD -> DOUBTED, and the queue is held
    run is read as off     both -> UNKNOWN, and the queue is [speed, run]
    speed is acknowledged  speed -> WRITTEN, and if run needs it, it is read back first
    run is acknowledged    run -> WRITTEN
"""

from collections.abc import Iterable, Sequence
from itertools import chain, dropwhile

from softplc._clock import NEVER, SECOND
from softplc._protocols.outputs.output import (
    ACKNOWLEDGED,
    NOT_YET,
    SETTLING_TIME,
    BackOff,
    Change,
    Event,
    Holding,
    Output,
    State,
)
from softplc._protocols.outputs.queue import ChangeQueue, declaration_order

_LEAST_SETBACKS = 2  # one alone may be a restart, and then nothing must pass
_LEAST_IGNORED = 2 * SECOND  # noise can take several frames in a row if the time-out is short
_MOST_BUSY_REPLIES = 5  # some three seconds
_LONGEST_BUSY_WAIT = 5 * SECOND  # of a command, since a slow unit gives few replies to count


class Image:
    def __init__(self) -> None:
        self.outputs: dict[Output, None] = {}
        self.to_check: dict[Output, None] = {}  # to be read back before the queue goes on
        self.is_lost = False
        self.is_stopping = False
        self.queue = ChangeQueue()
        self._given: dict[Output, None] = {}  # in this scan
        self._unanswered: dict[Change, None] = {}  # since the unit last served a request
        self._to_verify: dict[Output, None] = {}  # acknowledged in a stop, and not yet read
        self._scan = 0
        self._restarts = BackOff(longest=60 * SECOND, calm=10 * SECOND)
        self._resumes_at = 0
        self._was_busy_at = self._missed_at = -NEVER

    # What the program says

    def add(self, output: Output) -> None:
        self.outputs[output] = None
        is_known, output.is_taken_over, output.tried = output.is_taken_over, False, None
        if not is_known:
            output.acknowledged = None
            if output.state in ACKNOWLEDGED:
                self.forget(output)
        if output.wanted is not None:
            self._given[output] = None

    def remove(self, output: Output) -> None:
        """What was acknowledged stays on record, so that it can be asked after a stop."""
        if output.state not in ACKNOWLEDGED:
            self.forget(output)
        self._cancel(output)
        self.to_check.pop(output, None)
        self._to_verify.pop(output, None)
        del self.outputs[output]
        if not self.outputs:  # nothing is known of a unit that is no longer written
            self.is_lost, self._resumes_at = False, 0

    def want(self, output: Output) -> None:
        """Its owner has set `wanted`. A value waits for the end of the scan, and None does not."""
        if output.wanted is None:
            self._cancel(output)
        else:
            self._given[output] = None

    def revise(self, output: Output) -> None:
        """What is waiting is to be sent as `wanted`, in the place that it has."""
        assert output.wanted is not None
        for change in output.waiting[1:]:
            self.queue.drop(change)
        if output.waiting[0].value == NOT_YET and self._is_left_altered(output):
            self._cancel(output)
        else:
            output.waiting[0].value = output.wanted

    def end_scan(self, now: int) -> None:
        if self._given:
            self._scan += 1
            for output in sorted(self._given, key=declaration_order):
                self._enqueue(output, now)
            self._given.clear()
            if self.is_lost:
                self.queue.merge(as_declared=True)

    def repeat(self, output: Output, now: int) -> None:
        """Send what is wanted once more, although the unit may have it."""
        if output.wanted is not None and not output.waiting:
            self._check_needs(output, now)
            self._append(output, now, output.wanted_is_safe and output.state not in ACKNOWLEDGED)

    def prepare_a_retry(self, output: Output, now: int) -> None:
        """A failed start may go again. The unit may have lost what it needs meanwhile."""
        for change in output.waiting[:1]:
            if change.has_stale_needs and not self.is_stopping:
                change.has_stale_needs = False
                self._send_unverified_needs(output.needs, now)

    def interpose(self, output: Output, now: int) -> None:
        """A group is waiting for its needs. Its other points, which may be going off, go now."""
        first = output.waiting[0]
        assert output.safe is not None
        value = bytearray(first.value)
        for part in output.starting_parts(first.value):
            value[part] = output.safe[part]
        is_there = output.state in ACKNOWLEDGED and output.sent == bytes(value)
        is_known = output.found.is_current or not output.is_readable
        if (
            bytes(value) != first.value
            and is_known
            and not is_there
            and output.may_pause(first.value)
        ):
            change = Change(output, bytes(value), first.scan, first.since, is_safe=False)
            output.waiting.insert(0, change)
            self.queue.others[change] = None

    def forget(self, output: Output) -> None:
        """Nothing is known of what the unit holds there."""
        output.sent, output.found = None, output.found.after_a_miss()
        self._meet(output, Event.FORGET)

    # What may be sent

    def next(self, now: int) -> list[Change]:
        """The change whose turn it is, after any failed ones that may be tried again."""
        found = []
        for change in self.queue:
            if self._is_held(change, now) or change.value == NOT_YET:
                break
            if change is change.output.waiting[0] and not self.lacking(change):
                found.append(change)
                if not change.has_failed:
                    break
        return found

    def request_for(self, first: Change, now: int) -> list[Change]:
        """The changes that go in one request, of which `first` is from `next`."""
        together = [first]
        if first.output.word is None or first.has_failed:
            return together
        behind = dropwhile(lambda each: each is not first, self.queue)
        next(behind)
        for change in behind:
            is_neighbour = change.output.word is first.output.word and change.scan == first.scan
            is_free = change is change.output.waiting[0] and change.value != NOT_YET
            if not (is_neighbour and is_free) or self._is_held(change, now) or self.lacking(change):
                break
            together.append(change)
        return together

    def lacking(self, change: Change) -> list[Output]:
        """What the change needs, and the unit is not known to hold."""
        if not change.output.starting_parts(change.value):
            return []
        return [each for each in change.output.needs if not self._is_confirmed(each, change.scan)]

    def late_commands(self, now: int) -> list[Change]:
        """Those that could only go when nobody expects them any more."""
        is_held_up = self.is_lost or now < self._resumes_at
        late = []
        for each in self.queue.commands:
            is_old = each.since <= self._was_busy_at and now - each.since > _LONGEST_BUSY_WAIT
            is_given_up = is_old or each.setbacks > _MOST_BUSY_REPLIES
            if is_given_up or (is_held_up and each not in self.next(now)):
                late.append(each)
        return late

    def has_untried(self, now: int, with_any_value: bool) -> bool:
        """For a stop: a change that can be sent has yet to have its attempts, or its read-back."""
        is_verifying = self._to_verify or any(each.is_verified for each in self.to_check)
        return bool(is_verifying and not with_any_value) or self._has_unsent(now, with_any_value)

    def take_those_to_verify(self, now: int) -> list[Output]:
        """In a stop. They wait until every safe value has been tried, so as to delay none."""
        if not self._to_verify or self._has_unsent(now, with_any_value=False):
            return []
        due, self._to_verify = self._to_verify, {}
        return [each for each in due if each.state in (State.WRITTEN, State.DOUBTED)]

    def _has_unsent(self, now: int, with_any_value: bool) -> bool:
        for change in chain(self.queue.safe, self.next(now)):
            tried = change.output.tried
            is_untried = tried is None if with_any_value else tried != change.value
            is_free = change.value != NOT_YET and not self.lacking(change)
            if change.output.is_command or (is_untried and is_free):
                return True
        return False

    @property
    def wants_an_answer(self) -> bool:
        """Only another request can show whether the unit is at fault, or one change."""
        return bool(self._unanswered)

    @property
    def has_a_safe_value(self) -> bool:
        return bool(self.queue.safe) or any(each.wanted_is_safe for each in self._given)

    # How a write has ended

    def sending(self, changes: Sequence[Change]) -> None:
        for change in changes:
            output = change.output
            change.has_left = True
            if output.state in ACKNOWLEDGED and output.sent == change.value:
                continue
            if output.state is not State.SENT or output.sent != change.value:
                output.before = output.sent if output.state in ACKNOWLEDGED else None
                output.before_is_doubted = False
            if output.acknowledged != change.value:
                output.acknowledged = None
            if output.latest != change.value:  # a safe value must not wait for another's failings
                output.resends.start_afresh()
            output.sent = output.latest = change.value
            output.found = output.found.after_a_write()
            self._meet(output, Event.SEND)

    def acknowledged(self, changes: Sequence[Change], now: int) -> None:
        for change in changes:
            output = change.output
            if output.state is State.SENT:
                output.acknowledged_at = now
            output.acknowledged = output.sent
            _note_the_try(change)
            self._meet(output, Event.ACKNOWLEDGE)
            self._unanswered.pop(change, None)
            if change.value != output.sent:  # a newer value has taken its place meanwhile
                change.renew(self._scan, now)
            elif change in output.waiting:
                self.queue.drop(change)
            if output.is_readable and self._is_needed(output):
                self.to_check[output] = None
            if self.is_stopping and output.is_verified:
                self._to_verify[output] = None

    def refused(self, changes: Sequence[Change]) -> None:
        """A safe value has all its attempts first, since the next change may rely on it."""
        for change in changes:
            change.setbacks += 1
            if not change.is_safe or change.setbacks >= change.output.attempts:
                self.failed([change])
                change.is_refused = True

    def failed(self, changes: Sequence[Change]) -> None:
        for change in changes:
            output = change.output
            change.has_failed, change.is_refused = True, False
            change.has_stale_needs = output.has_unverified_needs
            _note_the_try(change)
            self._unanswered.pop(change, None)
            self._meet(output, Event.FAIL)
            if len(output.waiting) > 1 and change is output.waiting[0]:
                self.queue.drop(change)

    def unanswered(self, changes: Sequence[Change]) -> None:
        for change in changes:
            output = change.output
            output.before_is_doubted = True
            change.misses += 1
            if change.has_failed:
                self.failed([change])
                continue
            if change in output.waiting:
                self._unanswered[change] = None
            if self.is_lost or change.misses >= output.attempts:
                self._let_others_try(change)

    def busy(self, changes: Sequence[Change]) -> None:
        for command in self.queue.commands:
            command.setbacks += 1
        for change in changes:
            change.misses += 1
            if change.has_failed:
                self.failed([change])
                continue
            is_long = change.misses > _MOST_BUSY_REPLIES
            if is_long or (change.is_safe and change.misses >= change.output.attempts):
                self._unanswered[change] = None
            if is_long:
                self._let_others_try(change)
            if is_long and not self.queue.commands:  # what has waited so long is out of date
                self.queue.merge(as_declared=False)

    def abandoned(self, changes: Sequence[Change]) -> None:
        """Their word has been read, but its write has not followed."""
        for change in changes:
            output = change.output
            if change not in output.waiting and not change.is_safe:
                self._note_a_skip(output)

    def overwritten(self, output: Output) -> None:
        output.found = output.found.after_a_write()._replace(value=None)
        self._meet(output, Event.OVERWRITE)

    def spared(self, output: Output) -> None:
        """The unit has refused the write that would have overwritten it."""
        self._meet(output, Event.SPARE)

    # What is heard of the unit

    def answered(self, now: int, is_busy: bool = False) -> None:
        """It has answered some request, if only with an exception."""
        self.is_lost = False
        if is_busy:
            self._was_busy_at = now
        while self._unanswered and not is_busy:
            change, _ = self._unanswered.popitem()
            if not change.setbacks:
                change.first_setback_at = now
            change.setbacks += 1
            has_had_its_tries = change.setbacks >= max(change.output.attempts, _LEAST_SETBACKS)
            if not (has_had_its_tries and change in change.output.waiting):
                continue
            if now - change.first_setback_at >= _LEAST_IGNORED:
                self.failed([change])
            elif change.is_safe:  # other safe values may pass it, but nothing else yet
                self.queue.move_to_end(change)

    def missed(self, now: int) -> None:
        self.hung_up()
        self._missed_at = now
        for output in self.outputs:
            output.found = output.found.after_a_miss()
            if self._is_worth_a_read(output):
                self.to_check[output] = None
        self._send_unverified_needs(self.outputs, now)

    def ignored_again(self, now: int) -> None:
        """That is no sign of a restart. But one may lie in the wait, so needs are read anew."""
        for output in self.outputs:
            if output.waiting and output.starting_parts(output.waiting[0].value):
                self._check_needs(output, now)

    def hung_up(self) -> None:
        """This does not hold the queue, since some servers hang up after every reply."""
        for output in self.outputs:
            if output.can_show_a_restart or output.holding is Holding.EXPECTED:
                self._meet(output, Event.MISS)

    def lost(self, now: int) -> None:
        self.is_lost = True
        self._send_all_again(now)

    def returned(self, now: int) -> None:
        """A lost station is back. What got through meanwhile may have been lost again since."""
        unverified = (e for e in self.outputs if not (e.is_readable or e.is_command))
        if any(e.state in ACKNOWLEDGED and e.acknowledged_at < self._missed_at for e in unverified):
            self._send_all_again(now)

    def read(self, found: dict[Output, bytes], now: int) -> list[Output]:
        """Take what a read-back has found. Returns the outputs that show a restart."""
        gone = []
        for output, value in found.items():
            if output.shows_a_restart(value):
                gone.append(output)
            else:
                self._compare(output, value, now)
        if gone:
            self._restarted(now)
        elif not self.to_check:
            self._restore(now)
        return gone

    def unreadable(self, outputs: Sequence[Output], now: int) -> bool:
        """A doubt that no read can settle is taken for a restart, if a read once could.

        That is only a suspicion, so it undoes no change by hand. Returns whether all is sent again.
        """
        for output in outputs:
            output.is_readable = False
            self.to_check.pop(output, None)
        doubted = [each for each in outputs if each.state is State.DOUBTED]
        is_doubted = any(o.holding is Holding.EXPECTED for o in doubted)
        if not is_doubted or any(o.state is State.ALTERED and not o.is_kept for o in self.outputs):
            return False
        self._restarted(now)
        return True

    # The queue

    def _is_held(self, change: Change, now: int) -> bool:
        return not change.is_safe and (bool(self.to_check) or now < self._resumes_at)

    def _enqueue(self, output: Output, now: int) -> None:
        value = output.wanted
        assert value is not None
        last = output.waiting[-1] if output.waiting else None
        if (last is None or last.value == NOT_YET) and self._is_left_altered(output):
            self._cancel(output)
            return
        is_checked = last is not None and bool(output.starting_parts(last.value))
        lacking = self.lacking(last) if last else []
        change = Change(output, value, self._scan, now, output.wanted_is_safe)
        replaced = self.queue.put(change, bool(lacking), self._given)
        is_unsent = any(each not in (value, output.sent, NOT_YET) for each in replaced)
        is_unsent |= output.is_command and change.has_superseded
        # If a need cannot be met, that is reported, and the line is not to blame.
        if is_unsent and not any(map(_is_in_trouble, lacking)):
            self._note_a_skip(output)
        if output.holds(value) and not output.is_command:
            self._cancel(output)
        elif not is_checked and (last is None or output.starting_parts(value)):
            self._check_needs(output, now)

    def _note_a_skip(self, output: Output) -> None:
        if not (self.is_lost or self.is_stopping):
            output.skipped += 1
            output.changed()

    def _is_left_altered(self, output: Output) -> bool:
        """It has been given the value that it had before, as it is after an online change."""
        is_the_same = output.state is State.ALTERED and output.sent == output.wanted
        return is_the_same and not self.is_stopping

    def _append(self, output: Output, now: int, is_safe: bool) -> None:
        assert output.wanted is not None
        self.queue.append(Change(output, output.wanted, self._scan, now, is_safe))

    def _cancel(self, output: Output) -> None:
        self._given.pop(output, None)
        for change in list(output.waiting):
            self.queue.drop(change)

    def _let_others_try(self, change: Change) -> None:
        """The change has had its attempts, and the unit has neither taken nor refused it."""
        _note_the_try(change)
        if self.is_stopping and change in self.queue.safe:
            self.queue.move_to_end(change)

    # Confirming, and sending again

    def _meet(self, output: Output, event: Event) -> None:
        output.meet(event)
        if output.state not in ACKNOWLEDGED:
            self.to_check.pop(output, None)

    def _is_worth_a_read(self, output: Output) -> bool:
        """After a missed reply."""
        if output.waiting and output.starting_parts(output.waiting[0].value):
            return output.is_readable
        if output.state is State.SENT and len(self.outputs) == 1:
            return False  # its retry leaves nothing that a restart could have taken
        return output.can_show_a_restart or output.rests_at_another_value

    def _check_needs(self, output: Output, now: int) -> None:
        """The unit may have restarted unseen, so each is read back, or else is sent again."""
        if not output.needs or output.wanted == output.safe:
            return
        if output.is_readable and output.found.value != output.safe:
            self.to_check[output] = None  # if it has left its safe value already, it need not wait
        is_a_start = bool(output.starting_parts(output.wanted or NOT_YET))
        for each in output.needs:
            if each.is_readable and each.state in ACKNOWLEDGED:
                self.to_check[each] = None
            elif is_a_start and each.holding is not Holding.EXPECTED and not self.is_stopping:
                self.repeat(each, now)

    def _send_unverified_needs(self, outputs: Iterable[Output], now: int) -> None:
        """A start is waiting for them, and no read can show that the unit still has them."""
        for output in outputs:
            if output.holding is not Holding.EXPECTED and self._is_needed(output):
                self.forget(output)
                self.repeat(output, now)

    def _is_needed(self, output: Output) -> bool:
        """A change is waiting for it."""
        waiting = (change for other in output.needed_by for change in other.waiting)
        return any(each.output.starting_parts(each.value) for each in waiting)

    def _is_confirmed(self, output: Output, scan: int) -> bool:
        is_behind = any(each.scan <= scan for each in output.waiting)
        if is_behind or output.is_unfit or output in self.to_check:
            return False
        if output.holding is Holding.EXPECTED:
            return output.state is State.HELD and output.is_readable
        return output.state in ACKNOWLEDGED

    def _compare(self, output: Output, value: bytes, now: int) -> None:
        agrees = value == output.sent
        # One that keeps changing never settles, but a second value that it holds proves as much.
        has_held_another = output.found.agreed and output.found.value not in (
            value,
            bytes(len(value)),
        )
        if agrees and any(value) and has_held_another:
            output.holding = Holding.EXPECTED
        if agrees:
            output.differs_since = NEVER
        elif output.differs_since == NEVER or value != output.found.value:
            output.differs_since = now
        output.found = output.found.after_a_read(value, agrees, output.state is State.WRITTEN)
        is_expected = output.holding is Holding.EXPECTED
        # A device that stands still is not settling, however often it is given a new value.
        settled_at = min(output.acknowledged_at, output.differs_since) + SETTLING_TIME
        is_settling = output.state is State.WRITTEN and now < settled_at
        if is_settling and not (agrees and is_expected):
            return
        self.to_check.pop(output, None)
        if agrees:
            self._meet(output, Event.AGREE)
            # A register that is write-only or self-clearing reads as 0, so a 0 proves nothing.
            if output.state is State.HELD and any(value):
                output.holding = Holding.EXPECTED
        elif output.state in ACKNOWLEDGED and _is_altered(output):
            if output.state is State.WRITTEN:
                output.found = output.found._replace(was_ignored=True)
            self._meet(output, Event.DIFFER)
            self._check_the_rest()
            self._send_unverified_needs(output.needs, now)
        elif output.state is State.WRITTEN and output.holding is Holding.UNTRIED:
            output.holding = Holding.NEVER_SEEN
            output.changed()
        elif output.state is State.ALTERED:
            output.changed()

    def _check_the_rest(self) -> None:
        """A restart between two reads alters many outputs, and those that are kept go in order."""
        for output in self.outputs:
            if output.state is State.HELD and output.is_readable:
                self.to_check[output] = None

    def _restore(self, now: int) -> None:
        altered = [each for each in self.outputs if each.state is State.ALTERED]
        for output in sorted(altered, key=lambda o: (not o.wanted_is_safe, o.number)):
            is_kept = output.is_kept or (self.is_stopping and output.wanted_is_safe)
            if is_kept and not output.waiting and now >= output.resends.ends_at:
                output.resends.take(now)
                self.repeat(output, now)

    def _restarted(self, now: int) -> None:
        if now >= self._resumes_at:
            self._resumes_at = self._restarts.take(now)
            for output in self.outputs:  # a stop then waits for their attempts once more
                output.tried = None
        self._send_all_again(now)

    def _send_all_again(self, now: int) -> None:
        self._scan += 1
        for output in sorted(self.outputs, key=declaration_order):
            if output.is_command:
                continue
            self._cancel(output)
            self.forget(output)
            if output.wanted is not None:
                self._append(output, now, output.wanted_is_safe)
        for command in self.queue.commands:
            self.queue.move_to_end(command)


def _is_in_trouble(output: Output) -> bool:
    return output.is_unfit or output.wanted is None or output.state in (State.FAILED, State.ALTERED)


def _is_altered(output: Output) -> bool:
    """Of one that differs. No habit of a device switches a bit on."""
    is_switched_on = output.is_flag and any(output.found.value or b"")
    return is_switched_on or output.state is not State.WRITTEN or output.holding is Holding.EXPECTED


def _note_the_try(change: Change) -> None:
    """A request that was already out when a stop began is no try of the stop's."""
    if change.has_left and (change.is_safe or change in change.output.waiting):
        change.output.tried = change.output.sent
