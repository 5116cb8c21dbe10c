"""The points that are written: from a program's assignment to the image of the unit.

    given --its scan ends--> settled --encoded--> wanted, in the image --> held by the device

So half a scan sends nothing. The order, the retries and the read-back are the image's business
(see `_protocols.outputs`). A point turns values into bytes, and `output_reports` turns the
image's states into words.
"""

import math
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.read_back import ReadBack
from softplc._protocols.bus.write import Write
from softplc._protocols.modbus.requests import BUSY_EXCEPTIONS
from softplc._protocols.outputs.output import NOT_YET, WHOLE, Output
from softplc._protocols.outputs.output import State as OutputState
from softplc._protocols.points.codec import Codec, Unfit
from softplc._protocols.points.functions import unchanging
from softplc._runtime.plc import State
from softplc.blocks._stations.job import age_of
from softplc.blocks._stations.live import NO_FACTOR, NOTHING, LivePoint, plain
from softplc.blocks._stations.output_reports import OutputReports

if TYPE_CHECKING:
    from softplc.blocks._stations.points import Points
    from softplc.blocks._stations.reads import PointRead


class Obstacle(Enum):
    """What keeps a sound value from being sent."""

    FACTOR = auto()
    NEEDS = auto()
    GROUP = auto()  # another point of it has no value
    BACK_OFF = auto()


class OutputPoint(LivePoint):
    """It shows what it was given, and the device is kept at that."""

    sender: Write
    output: Output
    members: "list[OutputPoint]"  # of its output: those of its group, or else itself alone
    part = WHOLE  # of the output's bytes
    read_back: ReadBack | None = None
    given = settled = NOTHING
    assigned_at: int | None = None  # the start of that scan, or None if it was in none
    refusal = ""  # why the latest value is not sent
    obstacle: Obstacle | None = None
    _obstacle_text = ""
    is_held_safe = False  # by an online change that removes it
    _is_refused_by_factor = False
    _is_rescaled = False  # the device may still hold its value as another factor encoded it
    _is_a_stand_in = False  # the PLC has given it its safe value, and the program none
    _held_back = NOTHING  # by a force, when the PLC stopped
    _data: bytes | None = None  # what is settled, or forced, as bytes
    _running_data: bytes | None = None  # the same, when the stop began
    _factors_from = 0  # a factor that was read before this time may not be the device's now

    def __init__(self, owner: "Points", codec: Codec, period: int) -> None:
        super().__init__(owner, codec, period)
        self.reports = OutputReports(self, owner)

    def assign(self, value: Any) -> None:
        self.assigned_at = self._owner.plc.busy_since
        if self.point.encode:
            value = unchanging(value)
        if value == self.given and not (self.refusal or self._is_a_stand_in):
            return
        try:
            self.given = self._accepted(value)
        except Unfit as error:
            if self in self._owner.of_this_scan:  # only a scan's last word counts, not its default
                self.go_back()
            self._set_refusal(str(error))
        else:
            if self.refusal:
                self._set_refusal("")
            self._take_as_given(is_a_stand_in=False)

    def make_safe(self) -> None:
        """For want of a value from the program. That meets no other output's need."""
        self.given = self._accepted(self.point.safe)
        self._take_as_given(is_a_stand_in=True)

    def take_over(self, other: "OutputPoint") -> None:
        """In an online change: the value of the point that it replaces, and how far that counts.

        It is not yet handed to the image; see `Points.send_what_is_taken_over`.
        """
        refusal = "" if other._is_refused_by_factor else other.refusal
        if other.settled is not NOTHING:
            try:
                self.given = self.settled = self._accepted(plain(other.settled))
            except Unfit as error:
                refusal = str(error)
            else:
                self._is_a_stand_in = other._is_a_stand_in
                if not self.point.is_read:
                    self._show(self.given)
                self.encode()
                self._note()
        if refusal:
            self._set_refusal(refusal)

    def _take_as_given(self, is_a_stand_in: bool) -> None:
        if is_a_stand_in != self._is_a_stand_in:
            self._is_a_stand_in = is_a_stand_in
            self._note()
        if not self.point.is_read:
            self._show(self.given)
        self._owner.assigned(self)

    def settle(self) -> None:
        """The scan has ended, so what it has given counts."""
        self.settled = self.given

    def go_back(self) -> None:
        """To what it had before this scan."""
        self.given = self.settled
        if not self.point.is_read:
            self._show(self.codec.zero if self.settled is NOTHING else self.settled)

    def send(self, in_place: bool = False) -> None:
        self.encode()
        self.hand_over(in_place)

    def encode(self) -> None:
        value = self.settled if self.forced is NOTHING else self.forced
        self._data = None if value is NOTHING else self._encoded(value)

    def hand_over(self, in_place: bool = False) -> None:
        """To the image. With `in_place`, a change that is waiting there keeps its turn."""
        if self.settled is self.forced is NOTHING:
            return
        wanted = self._wanted_of_the_group() if len(self.members) > 1 else self._data
        output, is_stopping = self.output, self._owner.plc.state is State.STOPPING
        is_safe = bool(wanted) and (wanted == output.safe or is_stopping or self.is_held_safe)
        if (wanted, is_safe) == (output.wanted, output.wanted_is_safe):
            return
        if is_stopping and output.safe is not None and output.wanted is None:
            if wanted == self._running_data != output.safe:
                return  # the running value, which the device either has or must not be given now
            self.sender.doubt(output)
        elif is_stopping and output.wanted is None and self.is_the_running_value(wanted):
            return
        elif is_stopping and output.wanted is None and wanted and not any(wanted):
            self.sender.doubt(output)  # nothing reads it back, and all zeros start nothing
        is_a_start = wanted not in (None, output.safe) and output.wanted in (None, output.safe)
        self.sender.give(output, wanted, is_safe, in_place)
        if is_a_start and output.needs and not is_stopping:
            self._have_factors_of_needs_read()
        self._owner.subscription.offer(self.sender)

    def _have_factors_of_needs_read(self) -> None:
        """A read-back shows only the raw value, which means another speed under another factor."""
        for each in self._owner.outputs.values():
            if each.factors and each.output in self.output.needs:
                each._await_new_factors()

    def is_the_running_value(self, data: bytes | None) -> bool:
        """Of a point with no safe value. It may be the order to run, so no stop repeats it."""
        output = self.output
        is_overwritten = output.state is OutputState.ALTERED and output.found.value is None
        is_kept_up = not (self.point.is_read or is_overwritten)
        return is_kept_up and data == output.acknowledged and any(data or b"")

    def send_again(self) -> None:
        """Whatever the device is thought to hold."""
        self.sender.doubt(self.output)
        self._owner.subscription.offer(self.sender)

    def factor_changed(self, by: "PointRead | None") -> None:
        super().factor_changed(by)
        self._encode_anew()

    def review(self) -> None:
        """After each scan, if it has a factor or needs another output."""
        if self.factors and (self.output.waiting or self.obstacle is Obstacle.FACTOR):
            self._encode_anew()
        if self.point.needs and self.obstacle in (None, Obstacle.NEEDS):
            is_late = self.sender.is_late(self.output, self._owner.plc.time_ns())
            if is_late and (text := self.reports.unmet_needs()):
                self._set_obstacle(Obstacle.NEEDS, text)
            else:
                self._set_obstacle(None)
            if self.obstacle and len(self.members) > 1 and self.sender.image:
                self.sender.image.interpose(self.output, self._owner.plc.time_ns())
                self._owner.subscription.offer(self.sender)

    def move_to(self, codec: Codec) -> None:
        super().move_to(codec)
        if self.point.has_functions:
            self._encode_anew()

    # The stop

    def begin_stop(self) -> None:
        """A change that is on its way goes on if it is to the safe value, or if there is none."""
        shown, output, self._running_data = self.settled, self.output, self._data
        if self.forced is not NOTHING:  # what it has held back may be the order to run
            shown, self._held_back = self.forced, self.settled
            self.withdraw()
            self._set_forced(NOTHING)
        is_owed = output.wanted is not None and not output.holds(output.wanted)
        is_new = output.wanted not in (output.acknowledged, NOT_YET)
        if output.safe is not None:
            goes_on = is_owed and output.wanted == output.safe
        else:
            goes_on = is_new and self._owner.peer.contact is not Contact.LOST
        if goes_on and output.safe is not None and not output.waiting:
            self.send_again()  # it has been altered, and was being left alone
        if not goes_on:
            self.sender.give(output, None)
            if is_owed and output.safe is None:
                text = f"{self.name} has no safe value, and may not hold the last that it was given"
                self._owner.plc.log.warning(self.station, text)
        self.given, self.refusal, output.is_unfit_for_the_stop = NOTHING, "", False
        self.obstacle, self._obstacle_text = None, ""
        self._note()
        if shown is not NOTHING and not self.point.is_read:
            self._show(shown)

    def end_stop(self) -> None:
        self.reports.tell_of_the_stop()
        value, self._held_back = self._held_back, NOTHING
        if value is not NOTHING and self.settled is NOTHING:
            self.assign(value)
        self.given = self.settled

    # Quality

    def quality(self) -> str:
        """A new value that is only on its way is no trouble."""
        if trouble := self.trouble():
            return trouble
        if self.given is self.settled is self.forced is NOTHING:
            return "it has not been given a value"
        is_scaled = self.factors and self._owner.plc.state is State.RUNNING
        if is_scaled and self.value != self.point.offset and (trouble := self.trouble_of_factors()):
            return trouble
        return self.reports.delivery_trouble()

    @property
    def has_a_value(self) -> bool:
        return self.settled is not NOTHING

    @property
    def is_on(self) -> bool:
        """The program has left it at another value than its safe one. A setting is the device's."""
        return self.has_a_value and self.settled != self.point.safe and not self.point.is_read

    def is_held(self) -> bool:
        return self.output.holds(self._data, self.part)

    def is_good(self) -> bool:
        return self.is_held() and not (self in self._owner.of_this_scan or self.quality())

    def age(self) -> float:
        return age_of(self.sender, self._owner.plc.time_ns()) if self.is_good() else math.inf

    def trouble(self) -> str:
        if self.refusal:
            return f"its new value is not sent: {self.refusal}"
        return self._obstacle_text or self.reports.alteration() or self.flaw

    def take_news(self) -> None:
        """Called between scans, whenever the image has learnt something of its output."""
        self._note()
        self.reports.tell()
        is_running = self._owner.plc.state is State.RUNNING
        if self.factors and self.output.state is OutputState.UNKNOWN and is_running:
            self._await_new_factors()

    # People

    def write(self, value: Any) -> str:
        self.assign(self._accepted(value))
        if self.point.is_read:
            return "it is being written"
        self.insist()
        return ""

    def insist(self) -> None:
        if self.output.state is OutputState.ALTERED:
            self.send()
            self.send_again()

    def force(self, value: Any) -> None:
        self._set_forced(self._accepted(value))
        self._note()
        self.send()

    def release(self) -> None:
        """With no value from the program, it takes its safe one, or else stays as it is."""
        if self.forced is NOTHING:
            return
        if self._owner.plc.state is State.STOPPING:
            self.begin_stop()
            return
        forced = self.forced
        self._set_forced(NOTHING)
        self._note()
        if self.settled is not NOTHING:
            self.send()
        elif self.point.safe is not None and not self.point.is_read:
            self.make_safe()
        else:
            self.withdraw()
            self._show(self._own if self.point.is_read else forced)

    # From a value to bytes

    def _accepted(self, value: Any) -> Any:
        try:
            value = self.codec.accept(value)
        except TypeError as error:
            raise TypeError(f"{self.station}.{self.name}: {error}") from None
        if not self.factors or self._has_factors():
            self.codec.encode(value, self._values)
        return value

    def _has_factors(self) -> bool:
        return not any(each.quality() or self._is_stale(each) for each in self.factors)

    def _is_stale(self, factor: LivePoint) -> bool:
        """The device may have another by the time that this value reaches it."""
        since = self._factors_from
        if isinstance(factor, OutputPoint):
            output = factor.output
            is_owed = output.wanted is not None and not output.holds(output.wanted)
            is_new = is_owed or (factor.given is not factor.settled)
            if is_new and output.state is not OutputState.FAILED:
                return True
            since = max(since, factor.sender.done_at)
        elif factor.forced is not NOTHING:
            return False
        return factor.read is None or factor.read.done_at < since

    def _encoded(self, value: Any) -> bytes | None:
        is_unscaled = not self.factors or value == self.point.offset
        if not (is_unscaled or self._has_factors()):
            self._set_obstacle(Obstacle.FACTOR, NO_FACTOR)
            return NOT_YET if self._awaits_a_factor() else None
        if self.obstacle is Obstacle.FACTOR:
            self._set_obstacle(None)
        try:
            data = self.codec.encode(value, None if is_unscaled else self._values)
        except Unfit as error:
            self._set_refusal(str(error))
            self._is_refused_by_factor = True
            return None
        if self._is_refused_by_factor:
            self._set_refusal("")
        return data

    def _awaits_a_factor(self) -> bool:
        """One that has yet to be read, and has not been refused."""
        now = self._owner.plc.time_ns()
        for each in self.factors:
            read = each.read
            is_refused = read and read.failures and read.code not in BUSY_EXCEPTIONS
            if read is None or not (is_refused or (read.is_good(now) and not self._is_stale(each))):
                return True
        return False

    def _await_new_factors(self) -> None:
        """The device may have restarted with others."""
        self._factors_from = self._owner.plc.time_ns()
        for each in self.factors:
            each.read_again()
        self._encode_anew()

    def _encode_anew(self) -> None:
        is_left_by_the_stop = self._owner.plc.state is State.STOPPING and self.given is NOTHING
        output = self.output
        is_at_rest = not (output.waiting or self.obstacle or output.is_kept or output.is_refreshed)
        if is_left_by_the_stop:
            return
        if is_at_rest and output.state is OutputState.ALTERED:
            self._restate()
            return
        before = self._data
        self.send(in_place=True)
        if self._data != before:
            self._is_rescaled = True
            self._note()

    def _restate(self) -> None:
        """It is left as the keypad has it, but must be compared with the right bytes."""
        if len(self.members) == 1 and self._has_factors() and self.output.wanted:
            self.encode()
            if self._data:
                self.output.sent = self.output.wanted = self._data

    def _wanted_of_the_group(self) -> bytes | None:
        """A member with no value of its own goes with its safe one.

        So does one that still has its running value in a stop, since that may be the order to run.
        """
        safe, is_stopping = self.output.safe, self._owner.plc.state is State.STOPPING
        parts = []
        for each in self.members:
            data = (each._data or each._running_data) if is_stopping else each._data
            is_unassigned = data is None or (is_stopping and data == each._running_data)
            parts.append(safe[each.part] if safe and is_unassigned else data)
        missing = [each.name for each, part in zip(self.members, parts, strict=True) if not part]
        for each in self.members:
            if missing and each._data is not None:
                each._set_obstacle(Obstacle.GROUP, f"its group has no value for {missing[0]}")
            elif each.obstacle is not Obstacle.NEEDS:
                each._set_obstacle(None)
        if missing:  # a stop that cannot send it must still name it as owed
            return NOT_YET if is_stopping else None
        wanted = b"".join(filter(None, parts))
        if is_stopping and safe and wanted != safe:
            for each in self.members:
                is_running = each._running_data not in (None, safe[each.part])
                if is_running and each._data == each._running_data:
                    each.reports.tell_of_early_safe_value()
        return wanted

    def withdraw(self) -> None:
        self.given = self.settled = NOTHING
        self._data = None
        self._set_obstacle(None)
        self.sender.give(self.output, None)
        self.sender.doubt(self.output)

    # Keeping the station and the log up to date

    def _is_unfit(self) -> bool:
        """What the image has of it is stale. A force stands in for a value that is refused."""
        has_no_value = bool(self.refusal) or self._is_a_stand_in
        self._is_rescaled = self._is_rescaled and not self.is_held()
        is_stale = self._is_rescaled or self.obstacle is not None
        return is_stale or (has_no_value and self.forced is NOTHING)

    def _note(self) -> None:
        self._owner.note(self)
        if self.output.needed_by:
            self.output.is_unfit = any(each._is_unfit() for each in self.members)
            self._owner.subscription.offer(self.sender)

    def _set_obstacle(self, obstacle: Obstacle | None, text: str = "") -> None:
        if text == self._obstacle_text:
            return
        self.obstacle, self._obstacle_text = obstacle, text
        self._note_whether_the_stop_can_send()
        self._note()
        peer, subject = self._owner.peer, f"the turn of {self.name}"
        if obstacle is None:
            peer.recover(f"{self.name} waits no more", subject)
        elif obstacle is not Obstacle.FACTOR:  # a factor is awaited at every start
            peer.warn(f"{self.name} is not sent: {text}", subject)

    def _set_refusal(self, refusal: str) -> None:
        is_news, self.refusal = bool(refusal) != bool(self.refusal), refusal
        self._is_refused_by_factor = False
        self._note_whether_the_stop_can_send()
        if is_news:
            self._note()
            self._owner.tell_of_refusal(self)

    def _note_whether_the_stop_can_send(self) -> None:
        is_unfit = any(each.refusal or each.obstacle is Obstacle.FACTOR for each in self.members)
        self.output.is_unfit_for_the_stop = is_unfit and self._owner.plc.state is State.STOPPING
