"""Every state that an image can reach, with three outputs and a device that fails in every way.

The outputs are a speed, and two bits of one word. A `World` holds the image, the device, and a
record of its own of what the program gave and the device acknowledged. The rules are checked
against that record and the device, never against the image's own states.

Each exchange takes a second. Worlds that can no longer be told apart are explored once.
"""

from operator import attrgetter

import attrs

from softplc._clock import SECOND
from softplc._protocols.outputs.image import Image
from softplc._protocols.outputs.output import BackOff, Change, Holding, Output
from support.bus_model import Broken, require

SPEED, ENABLE, RUN = ALL = range(3)
SAFE, ON, FAST, DEFAULT, BY_HAND = (bytes([n]) for n in (0, 1, 2, 9, 7))
POWER_UP = DEFAULT, SAFE, SAFE
NOW = 1000 * SECOND  # the time is kept still, and all that the image has noted moves back instead

_FIXED = {"safe", "needs", "needed_by", "word", "attempts", "is_command", "is_kept", "number"}
_FIXED |= {"guarded", "is_flag", "is_refreshed", "member_parts", "parts", "sample"}
_NO_PART_IN_A_DECISION = {"changed", "skipped", "acknowledged_at", "tried", "acknowledged"}
_NO_PART_IN_A_DECISION |= {"differs_since"}  # an exchange outlasts the settling time
_OF_AN_OUTPUT = sorted(
    attrs.fields_dict(Output).keys() - _FIXED - _NO_PART_IN_A_DECISION - {"waiting", "resends"}
)
_TIMES = {"since", "first_setback_at"}  # left out, so that a setback always counts as long ago
_OF_A_CHANGE = sorted(attrs.fields_dict(Change).keys() - {"output", "scan", *_TIMES})
_of_an_output, _of_a_change = attrgetter(*_OF_AN_OUTPUT), attrgetter(*_OF_A_CHANGE)


class World:
    """With `is_guarded`, run needs the speed, and enable is kept."""

    def __init__(self, is_guarded):
        self.is_guarded = is_guarded
        word = object()
        self.outputs = [
            Output(safe=SAFE, word=word if n else None, holding=Holding.EXPECTED, is_readable=True)
            for n in ALL
        ]
        speed, enable, run = self.outputs
        if is_guarded:
            run.needs, speed.needed_by, enable.is_kept = [speed], [run], True
        self.image = Image()
        for each in self.outputs:
            self.image.add(each)
        self.now = NOW
        self.device = list(POWER_UP)
        self.is_booting = self.is_stopped = False
        self.silence = 0  # requests in a row with no reply
        self.wanted = [None] * 3
        self.order = []  # of the changes that the device has yet to acknowledge
        self.excuses = [0] * 3  # 2 for an output that has been refused, or has had its retries
        self.unread = [False] * 3  # it has changed in the device, and no read could have shown that
        self.by_hand = [False] * 3  # at the keypad, and no reply has been missed since
        self.was_touched = False  # by anyone at the keypad, ever

    # The program

    def scan(self, **values):
        for n in ALL:
            value = values.get(("speed", "enable", "run")[n])
            if value is not None and value != self.wanted[n]:
                self.give(n, value)
        self.image.end_scan(self.now)
        if self.silence >= 3:
            self.expect_all_again()

    def give(self, n, value):
        output = self.outputs[n]
        self.wanted[n], self.by_hand[n] = value, False
        output.wanted, output.wanted_is_safe = value, value == SAFE
        self.image.want(output)
        self.order = [each for each in self.order if each != (n, value)] + [(n, value)]
        if value == SAFE:
            self.excuses[n] = 0

    def new_speed(self):
        self.scan(speed={SAFE: ON, ON: FAST, FAST: SAFE}[self.wanted[SPEED]])

    def toggle_enable(self):
        self.scan(enable=ON if self.wanted[ENABLE] == SAFE else SAFE)

    def toggle_run(self):
        self.scan(run=ON if self.wanted[RUN] == SAFE else SAFE)

    def stop(self):
        """As the points do it: they take back what they wanted, and then give their safe values."""
        self.is_stopped = self.image.is_stopping = True
        for n, output in enumerate(self.outputs):
            output.wanted = None
            self.image.want(output)
            self.image.forget(output)
            self.give(n, SAFE)
        self.image.end_scan(self.now)

    # The device

    def restart(self):
        """It will not hear the next request."""
        self.unread = [self.unread[n] or self.device[n] != POWER_UP[n] for n in ALL]
        self.device, self.is_booting = list(POWER_UP), True

    def speed_by_hand(self):
        self.touch(SPEED, BY_HAND)

    def bits_by_hand(self):
        for n in ENABLE, RUN:
            self.touch(n, SAFE if self.device[RUN] == ON else ON)

    def touch(self, n, value):
        if self.device[n] != value and not self.is_booting:
            is_at_rest = self.outputs[n].holds(self.wanted[n]) and not self.image.to_check
            self.device[n], self.unread[n], self.by_hand[n] = value, True, is_at_rest
            self.was_touched = True

    # The line

    def exchange(self, fate="sound"):
        """What the bus would send next: a write that may go, or else a read-back."""
        self.now += SECOND
        ready = self.image.next(self.now)
        if not ready:
            return self.read_back(fate)
        changes = self.image.request_for(ready[-1], self.now)
        sent = {self.outputs.index(each.output): each.value for each in changes}
        self.check_the_order(sent)
        self.image.sending(changes)
        if fate in ("sound", "lost reply") and not self.is_booting:
            self.store(sent)
        if self.is_booting or fate.startswith("lost"):
            self.image.unanswered(changes)
            for n in sent:
                self.excuses[n] = min(self.excuses[n] + 1, 2)
            return self.miss()
        if fate == "refusal":
            self.image.refused(changes)
        else:
            self.image.acknowledged(changes, self.now)
        for n, value in sent.items():
            self.excuses[n] = 2 if fate == "refusal" else 0
            if fate != "refusal":
                self.unread[n] = False
                self.settle_up(n, value)
        return self.answer()

    def read_back(self, fate="sound"):
        """The speed and the word lie apart, so a hurried read is of one of them."""
        self.now += SECOND
        if self.is_booting or fate.startswith("lost"):
            return self.miss()
        first = next(iter(self.image.to_check), None)
        places = [[SPEED], [ENABLE, RUN]]
        for place in [each for each in places if first in (None, *(self.outputs[n] for n in each))]:
            if self.image.read({self.outputs[n]: self.device[n] for n in place}, self.now):
                self.expect_all_again()
            for n in place:
                self.unread[n] = False
        return self.answer()

    def lose_a_request(self):
        self.exchange("lost request")

    def lose_a_reply(self):
        self.exchange("lost reply")

    def refuse(self):
        self.exchange("refusal")

    def store(self, sent):
        is_a_start = sent.get(RUN) == ON and self.device[RUN] == SAFE
        speed = self.device[SPEED]
        if is_a_start and self.is_guarded:
            # A person can always be quicker than the write that follows a read.
            is_unseen = self.was_touched and (self.unread[SPEED] or self.unread[RUN])
            require("of order", is_unseen or speed in (SAFE, ON, FAST), "a start without its speed")
        elif is_a_start and not (self.excuses[SPEED] == 2 or self.was_touched):
            require("of order", speed != DEFAULT, "a start at the power-up speed")
        for n, value in sent.items():
            self.device[n] = value

    def miss(self):
        self.is_booting, self.by_hand = False, [False] * 3
        self.silence = min(self.silence + 1, 4)
        self.image.missed(self.now)
        if self.silence == 3:
            self.image.lost(self.now)
        if self.silence >= 3:
            self.expect_all_again()

    def answer(self):
        self.silence = 0
        self.image.answered(self.now)

    def settle_up(self, n, value):
        """The device has this value, so the output's changes up to that one are done with."""
        last = self.order.index((n, value)) if (n, value) in self.order else -1
        self.order = [each for at, each in enumerate(self.order) if each[0] != n or at > last]

    def expect_all_again(self):
        self.order = [(n, self.wanted[n]) for n in ALL]
        self.by_hand = [False] * 3

    # The rules

    def check_the_order(self, sent):
        for n, value in sent.items():
            require(3, value == SAFE or not self.is_stopped, "the stop sends a running value")
            is_kept = self.outputs[n].is_kept or self.is_stopped
            require("of order", is_kept or not self.by_hand[n], "a change by hand is undone")
            if value == SAFE:
                continue
            for other in set(ALL) - sent.keys():
                change = other, self.wanted[other]
                is_owed = change in self.order and self.device[other] != self.wanted[other]
                if not is_owed or self.excuses[other] == 2 or self.unread[other]:
                    continue
                if self.was_touched:  # then a value may be owed no more, and yet not be held
                    is_owed = bool(self.outputs[other].waiting)
                require("of order", not is_owed or change[1] != SAFE, "a safe value is passed")
                is_free = self.excuses[n] == 2 or (self.is_guarded and RUN in (n, other))
                if is_owed and (n, value) in self.order and not is_free:
                    is_later = self.order.index((n, value)) > self.order.index(change)
                    require("of order", not is_later, "an earlier change is passed")

    def check_what_is_good(self):
        for n, output in enumerate(self.outputs):
            is_untrue = output.holds(self.wanted[n]) and self.device[n] != self.wanted[n]
            require(2, not is_untrue or self.unread[n], "good, though a read could have told")

    def check_that_it_recovers(self):
        """With no more faults, every output comes to be held, unless a person has altered one."""
        for _ in range(40):
            self.exchange()
            self.check_what_is_good()
            if self.device == self.wanted and not self.image.queue:
                return
            is_quiet = not (any(self.unread) or self.image.next(self.now) or self.image.to_check)
            if is_quiet and self.was_touched and not (self.is_stopped or self.is_guarded):
                return
        require(3, not self.is_stopped, "the stop does not reach an output")
        require(2, self.was_touched, "an output is never held")
        is_restored = self.device[ENABLE] == self.wanted[ENABLE]
        require(2, is_restored or not self.is_guarded, "a kept output is not restored")

    # Saving and restoring

    def save(self):
        image, now = self.image, self.now
        changes = list(image.queue)
        scans = sorted({each.scan for each in changes})
        number = self.outputs.index
        return (
            tuple((_of_an_output(o), _rest(o.resends, now)) for o in self.outputs),
            tuple(
                (number(c.output), scans.index(c.scan), c in image._unanswered, _of_a_change(c))
                for c in changes
            ),
            tuple(map(number, image.to_check)),
            (image.is_lost, max(image._resumes_at - now, 0), _rest(image._restarts, now)),
            (self.is_booting, self.is_stopped, self.silence, self.was_touched),
            tuple(tuple(getattr(self, name)) for name in _LISTS),
        )

    def restore(self, saved):
        outputs, changes, to_check, (is_lost, resumes_in, restarts), flags, lists = saved
        self.is_booting, self.is_stopped, self.silence, self.was_touched = flags
        for name, values in zip(_LISTS, lists, strict=True):
            setattr(self, name, list(values))
        self.now, self.image = NOW, Image()
        image = self.image
        image.is_lost, image.is_stopping, image._scan = is_lost, self.is_stopped, len(changes)
        image._resumes_at = NOW + resumes_in
        _give_rest(image._restarts, restarts)
        for output, (values, resends) in zip(self.outputs, outputs, strict=True):
            image.outputs[output] = None
            output.waiting, output.acknowledged_at = [], 0
            _give_rest(output.resends, resends)
            for name, value in zip(_OF_AN_OUTPUT, values, strict=True):
                setattr(output, name, value)
        for n, scan, is_unanswered, values in changes:
            fields = dict(zip(_OF_A_CHANGE, values, strict=True))
            change = Change(output=self.outputs[n], scan=scan, since=NOW, **fields)
            image.queue.append(change)
            if is_unanswered:
                image._unanswered[change] = None
        image.to_check = {self.outputs[n]: None for n in to_check}


_LISTS = "device", "wanted", "order", "excuses", "unread", "by_hand"
OF_THE_PROGRAM = World.new_speed, World.toggle_enable, World.toggle_run, World.stop
OF_THE_PLANT = (
    *(World.exchange, World.read_back, World.lose_a_request, World.lose_a_reply, World.refuse),
    *(World.restart, World.speed_by_hand, World.bits_by_hand),
)


def _rest(back_off: BackOff, now):
    return back_off.wait, max(back_off.ends_at - now, 0)


def _give_rest(back_off, rest):
    back_off.wait, back_off.ends_at = rest[0], NOW + rest[1]


def explore(depth, is_guarded, is_running):
    """From a drive that stands or runs. Returns the number of different worlds."""
    world = World(is_guarded)
    start = ON if is_running else SAFE
    world.scan(speed=start, enable=start, run=start)
    world.check_that_it_recovers()
    world.read_back()
    paths = {world.save(): ()}
    frontier = list(paths)
    for _ in range(depth):
        following = []
        for saved in frontier:
            is_stopped = saved[4][1]
            for event in OF_THE_PLANT if is_stopped else OF_THE_PROGRAM + OF_THE_PLANT:
                path = (*paths[saved], event.__name__)
                try:
                    world.restore(saved)
                    event(world)
                    if (reached := world.save()) not in paths:
                        paths[reached] = path
                        following.append(reached)
                        world.check_what_is_good()
                        world.check_that_it_recovers()
                except Broken as broken:
                    raise Broken(f"{broken}, after {', '.join(path)}") from None
        frontier = following
    return len(paths)
