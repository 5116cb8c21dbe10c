"""One output: the value that a program wants, and what is known of the value that was last sent.

The state is about the value that was last sent. A new value changes no state until it leaves.

    UNKNOWN   Nothing has been sent, or the unit may have restarted since.
    SENT      It has left, and has no answer yet. The unit may hold it, or the value before.
    FAILED    The unit refuses it, or ignores it while it answers other requests.
    WRITTEN   The unit has acknowledged it. An output that is not read back rests here.
    HELD      A read has shown that the unit holds it.
    DOUBTED   It was written or held, but the unit has since missed a reply or hung up.
    ALTERED   The unit holds something else, from its keypad or from another writer.

An output can be good only while it is WRITTEN, HELD or DOUBTED. A doubt alone does not spoil it,
since one lost frame must not stop a pump; the read that settles the doubt comes at once.

A read that differs means one of three things. A DOUBTED output was lost in a restart. One that is
expected to hold has been altered. Any other has never been seen to hold, so it may be write-only,
clamped or self-clearing: it stays WRITTEN, and its acknowledgement has to do. If a DOUBTED output
that was never seen to hold reads as 0, it may be a command that has been carried out. That must
not be repeated, so it counts as altered.
"""

from collections.abc import Callable
from enum import Enum, auto
from itertools import count
from typing import NamedTuple

import attrs

from softplc._clock import MS, NEVER, SECOND


class State(Enum):
    UNKNOWN = auto()
    SENT = auto()
    FAILED = auto()
    WRITTEN = auto()
    HELD = auto()
    DOUBTED = auto()
    ALTERED = auto()


class Event(Enum):
    SEND = auto()  # a value that the unit is not known to have
    ACKNOWLEDGE = auto()
    FAIL = auto()
    MISS = auto()  # by the unit, of any reply
    AGREE = auto()
    DIFFER = auto()
    OVERWRITE = auto()  # another write to its place is on its way
    SPARE = auto()  # that write is refused
    FORGET = auto()  # the unit is lost, or has restarted


ACKNOWLEDGED = State.WRITTEN, State.HELD, State.DOUBTED

# Each row is an event, the states in which it counts, and the state that follows.
TRANSITIONS: dict[Event, tuple[tuple[State, ...], State]] = {
    Event.SEND: (tuple(State), State.SENT),
    Event.ACKNOWLEDGE: ((State.SENT,), State.WRITTEN),
    Event.FAIL: (tuple(State), State.FAILED),
    Event.MISS: ((State.WRITTEN, State.HELD), State.DOUBTED),
    Event.AGREE: ((*ACKNOWLEDGED, State.ALTERED), State.HELD),
    Event.DIFFER: (ACKNOWLEDGED, State.ALTERED),
    Event.OVERWRITE: ((*ACKNOWLEDGED, State.SENT), State.ALTERED),
    Event.SPARE: ((State.ALTERED,), State.WRITTEN),
    Event.FORGET: (tuple(State), State.UNKNOWN),
}

# A device may take a moment to show a new value, or to clear a command.
SETTLING_TIME = 250 * MS
NOT_YET = b""  # in place of a value that keeps its turn, but cannot be encoded yet
WHOLE = slice(None)

_declarations = count()


class Holding(Enum):
    """Whether a read of an output is expected to give what was written."""

    UNTRIED = auto()
    EXPECTED = auto()
    NEVER_SEEN = auto()


class Found(NamedTuple):
    """What the read-backs have shown of an output."""

    value: bytes | None = None  # in the latest
    agreed: bool = False  # that was what had been sent
    is_current: bool = False  # nothing has been sent, and no reply missed, since
    is_steady: bool = False  # two reads in a row have found it, since the last write
    instead: bytes | None = None  # of a value that was just written, as under a clamp
    has_held: bool = False  # some read has found a value other than 0 that was sent
    was_ignored: bool = False  # a value was altered from the first, and no read has agreed since

    def after_a_read(self, value: bytes, agrees: bool, is_just_written: bool) -> "Found":
        is_steady = value == self.value and (self.is_current or self.is_steady)
        instead = self.instead
        if agrees:
            instead = None
        elif is_just_written:
            instead = value
        has_held = self.has_held or (agrees and any(value))
        was_ignored = self.was_ignored and not agrees
        return Found(value, agrees, True, is_steady, instead, has_held, was_ignored)

    def after_a_miss(self) -> "Found":
        return self._replace(is_current=False)

    def after_a_write(self) -> "Found":
        return self._replace(is_current=False, is_steady=False)


@attrs.define
class BackOff:
    """Spaces out what is sent again, to spare an EEPROM. It starts afresh after a calm spell."""

    longest: int
    calm: int
    wait: int = 0
    ends_at: int = 0

    def take(self, now: int) -> int:
        """Returns the time at which this one may go."""
        if now > self.ends_at + max(self.wait, self.calm):
            self.wait = 0
        goes_at = max(now, self.ends_at)
        self.wait = min(2 * self.wait or SECOND, self.longest)
        self.ends_at = goes_at + self.wait
        return goes_at

    def limit(self, longest: int) -> None:
        """The wait that has begun is cut short too."""
        self.longest = longest
        self.ends_at -= max(self.wait - longest, 0)
        self.wait = min(self.wait, longest)

    def start_afresh(self) -> None:
        self.wait = self.ends_at = 0


@attrs.define(eq=False)
class Change:
    """A value that waits in an image's queue, until the unit acknowledges it."""

    output: "Output"
    value: bytes
    scan: int
    since: int
    is_safe: bool  # it is the output's safe value, or a stop has given it
    has_left: bool = False
    has_failed: bool = False
    is_refused: bool = False  # that is how it failed, and another value may well be taken
    has_stale_needs: bool = False  # it has failed since they were last written for it
    has_superseded: bool = False  # a value of its output, which others' changes had followed
    misses: int = 0
    first_setback_at: int = 0
    setbacks: int = 0  # the misses after which the unit answered, or a command's waits for it

    def renew(self, scan: int, now: int) -> None:
        self.scan = scan
        self.since, self.misses, self.setbacks = now, 0, 0
        self.has_left = self.has_failed = self.is_refused = False


@attrs.define(eq=False, kw_only=True)
class Output:
    """Values are bytes as on the wire, with one byte for each coil."""

    safe: bytes | None = None
    needs: "list[Output]" = attrs.Factory(list)
    needed_by: "list[Output]" = attrs.Factory(list)
    guarded: tuple[slice, ...] = (WHOLE,)  # the parts that have those needs, if it is a group
    member_parts: tuple[slice, ...] = (WHOLE,)  # one for each point, if it is a group
    parts: tuple[slice, ...] = (WHOLE,)  # that go in a request each
    word: object = None  # the same for those that are bits of one word
    attempts: int = 2
    is_command: bool = False  # it goes once for each trigger, and never again
    is_kept: bool = False
    is_verified: bool = False  # a stop must see it hold its safe value
    is_refreshed: bool = False  # it is sent again at the period of its write
    is_flag: bool = False
    holding: Holding = Holding.UNTRIED
    number: int = attrs.field(factory=lambda: next(_declarations))
    changed: Callable[[], None] = lambda: None  # called when there is news of it
    sample: Callable[[], None] = lambda: None  # has an owner that only looks now and then look now

    # What its owner says
    wanted: bytes | None = None
    wanted_is_safe: bool = False
    is_unfit: bool = False  # the program's latest value cannot be sent, so `wanted` is stale
    is_unfit_for_the_stop: bool = False  # the same of what ``safe_stop()`` has assigned
    is_readable: bool = False  # it is being read back, and those reads are answered

    # What its image knows
    state: State = State.UNKNOWN
    is_taken_over: bool = False  # from another, so what is known stands when it joins an image
    waiting: list[Change] = attrs.Factory(list)
    sent: bytes | None = None
    before: bytes | None = None  # while it is SENT, what the unit had acknowledged until then
    before_is_doubted: bool = False
    acknowledged: bytes | None = None  # even before a restart, unless another has left since
    acknowledged_at: int = 0
    differs_since: int = NEVER  # the first of the reads in a row that found one other value
    found: Found = attrs.Factory(Found)
    latest: bytes | None = None  # to have left, whatever has become of it
    tried: bytes | None = None  # the latest to have had its attempts
    skipped: int = 0  # values that were replaced before they could leave
    resends: BackOff = attrs.Factory(lambda: BackOff(longest=3600 * SECOND, calm=120 * SECOND))

    def holds(self, value: bytes | None, part: slice = WHOLE) -> bool:
        """The unit has acknowledged this value for that part, and no other is on its way."""
        if self.sent is None or self.sent[part] != value:
            return False
        if self.waiting and any(each.value[part] != value for each in self.waiting):
            return False
        if self.state is State.SENT:
            is_known = self.before is not None and not self.before_is_doubted
            return is_known and (self.before or b"")[part] == value
        return self.state in ACKNOWLEDGED

    @property
    def can_show_a_restart(self) -> bool:
        if self.is_readable and self.state is State.SENT:
            return self.before is not None and self.holding is Holding.EXPECTED
        if not self.is_readable or self.state not in ACKNOWLEDGED:
            return False
        return self.holding is not Holding.NEVER_SEEN or self.state is not State.WRITTEN

    def shows_a_restart(self, value: bytes) -> bool:
        """If a read finds this value."""
        if self.rests_at_another_value:
            return not self.found.is_current and value not in (self.sent, self.found.value)
        may_be_cleared = self.holding is not Holding.EXPECTED and not any(value)
        if value in (self.sent, self.found.instead) or may_be_cleared:
            return False
        if self.state is State.SENT:
            is_doubted = self.can_show_a_restart and self.before_is_doubted
            return is_doubted and not self._is_on_its_way(value)
        return self.state is State.DOUBTED

    def _is_on_its_way(self, value: bytes) -> bool:
        """Each part is that of the value that has left, or of the one before."""
        sent, before = self.sent or b"", self.before or b""
        return all(value[part] in (sent[part], before[part]) for part in self.parts)

    @property
    def rests_at_another_value(self) -> bool:
        """It is altered or clamped, and a restart would take that value too."""
        is_at_rest = self.state in (State.WRITTEN, State.ALTERED)
        differs = self.found.is_steady and self.found.value != self.sent
        return is_at_rest and self.is_readable and differs

    @property
    def has_unverified_needs(self) -> bool:
        """No read confirms them, so they are written again before each try of a start."""
        return any(each.holding is not Holding.EXPECTED for each in self.needs)

    def starting_parts(self, value: bytes) -> list[slice]:
        """Those with needs that this value may start, since no read has shown them to run."""
        if not (self.needs and self.safe):
            return []
        return [e for e in self.guarded if value[e] != self.safe[e] and not self._runs(e, value)]

    def may_pause(self, value: bytes) -> bool:
        """Of a group: its waiting parts may be sent as safe, so that the rest of this value can go.

        If no read can show whether they run, that could stop a machine. It is then done only for a
        value that switches something else off.
        """
        sent, safe = self.sent or b"", self.safe or b""
        is_seen = self.is_readable and (self.found.has_held or self.holding is Holding.EXPECTED)
        was_started = any(sent[part] != safe[part] for part in self.starting_parts(value))
        if is_seen or not was_started or self.state not in ACKNOWLEDGED:
            return True
        return any(value[part] == safe[part] != sent[part] for part in self.member_parts)

    def _runs(self, part: slice, value: bytes) -> bool:
        """A power-up value need not be the safe one, so only a value of the PLC's counts."""
        held = (self.found.value or b"")[part]
        is_ours = held in (value[part], (self.sent or b"")[part])
        return self.found.is_current and is_ours and held != (self.safe or b"")[part]

    def take_over(self, other: "Output", is_read_back: bool) -> None:
        """It replaces that output in an online change, which the unit must not notice.

        To send the same value again could repeat a command, or undo a change at the keypad.
        """
        if other.state is not State.ALTERED and other.state not in ACKNOWLEDGED:
            return
        self.state, self.sent, self.latest = other.state, other.sent, other.latest
        self.acknowledged, self.acknowledged_at = other.acknowledged, other.acknowledged_at
        self.found, self.is_taken_over = other.found.after_a_write(), True
        if not is_read_back and (other.state in ACKNOWLEDGED or other.found.value is not None):
            self.state, self.found = State.WRITTEN, Found()
        elif is_read_back and self.holding is not Holding.EXPECTED:
            self.holding = other.holding

    def meet(self, event: Event) -> None:
        counts_in, following = TRANSITIONS[event]
        if self.state in counts_in and self.state is not following:
            self.state = following
            self.changed()
