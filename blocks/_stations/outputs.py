"""The points that are written: from a program's assignment to the image of the unit.

    given --its scan ends--> settled --encoded--> wanted, in the image --> held by the device

So half a scan sends nothing. The order, the retries and the read-back are the image's business
(see `_protocols.outputs`). A point turns values into bytes, and the image's states into words.
"""

import logging
import math
from typing import TYPE_CHECKING, Any

from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.read_back import ReadBack
from softplc._protocols.bus.write import Write
from softplc._protocols.modbus.requests import BUSY_EXCEPTIONS
from softplc._protocols.outputs.output import NOT_YET, WHOLE, Holding, Output
from softplc._protocols.outputs.output import State as OutputState
from softplc._protocols.points.codec import Codec, Unfit
from softplc._protocols.points.functions import unchanging
from softplc._runtime.plc import State
from softplc.blocks._stations.job import age_of
from softplc.blocks._stations.live import NO_FACTOR, NOTHING, LivePoint

if TYPE_CHECKING:
    from softplc.blocks._stations.reads import PointRead

_WAITS = "it waits until the device holds"


class OutputPoint(LivePoint):
    """It shows what it was given, and the device is kept at that."""

    sender: Write
    output: Output
    members: "list[OutputPoint]"  # of its output: those of its group, or else itself alone
    part = WHOLE  # of the output's bytes
    read_back: ReadBack | None = None
    given = settled = NOTHING
    refusal = ""  # why the latest value is not sent
    obstacle = ""  # what the latest value is waiting for
    is_held_safe = False  # by an online change that removes it
    _is_refused_by_factor = False
    _held_back = NOTHING  # by a force, when the PLC stopped
    _data: bytes | None = None  # what is settled, or forced, as bytes
    _running_data: bytes | None = None  # the same, when the stop began
    _factors_from = 0  # a factor that was read before this time may not be the device's now
    _alarm = ""  # the name of the one that stands
    _alteration_told = ""
    _skipped = 0

    def assign(self, value: Any) -> None:
        if self.point.encode:
            value = unchanging(value)
        if value == self.given and not self.refusal:
            return
        try:
            self.given = self._accepted(value)
        except Unfit as error:
            self._set_refusal(str(error))
        else:
            if self.refusal:
                self._set_refusal("")
            if not self.point.is_read:
                self._show(self.given)
            self._owner.assigned(self)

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
        self.sender.give(output, wanted, is_safe, in_place)
        self._owner.subscription.offer(self.sender)

    def send_again(self) -> None:
        """Whatever the device is thought to hold."""
        self.sender.doubt(self.output)
        self._owner.subscription.offer(self.sender)

    def factor_changed(self, by: "PointRead | None") -> None:
        super().factor_changed(by)
        self._encode_anew()

    def review(self) -> None:
        """After each scan, if it has a factor or needs another output."""
        if self.factors and (self.output.waiting or self.obstacle == NO_FACTOR):
            self._encode_anew()
        if self.output.needs and (not self.obstacle or self.obstacle.startswith(_WAITS)):
            is_late = self.sender.is_late(self.output, self._owner.plc.time_ns())
            self._set_obstacle(self._waits_for() if is_late else "")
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
            self._withdraw()
            self._set_forced(NOTHING)
        is_owed = output.wanted is not None and not output.holds(output.wanted)
        is_new = output.wanted not in (output.acknowledged, NOT_YET)
        if output.safe is not None:
            goes_on = is_owed and output.wanted == output.safe
        else:
            goes_on = is_new and self._owner.peer.contact is not Contact.LOST
        if not goes_on:
            self.sender.give(output, None)
            if is_owed and output.safe is None:
                text = f"{self.name} has no safe value, and may not hold the last that it was given"
                self._owner.plc.log.warning(self.station, text)
        self.given, self.refusal, self.obstacle = NOTHING, "", ""
        self._note()
        if shown is not NOTHING and not self.point.is_read:
            self._show(shown)

    def end_stop(self) -> None:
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
        output, sender, now = self.output, self.sender, self._owner.plc.time_ns()
        if not sender.is_polled or self._owner.peer.contact is Contact.LOST:
            return self._owner.why_not(sender)
        if output.state is OutputState.FAILED:
            return str(sender.failure or "the device does not take it")
        if sender.failure and not self._is_held():
            return str(sender.failure)
        if sender.is_late(output, now):
            return "overdue"
        if output.state is OutputState.UNKNOWN or sender.done_at < 0:
            return self._waits_for() or "it has not been written yet"
        return self._read_back_trouble(now)

    def is_good(self) -> bool:
        return self._is_held() and not (self in self._owner.of_this_scan or self.quality())

    def age(self) -> float:
        return age_of(self.sender, self._owner.plc.time_ns()) if self.is_good() else math.inf

    def trouble(self) -> str:
        if self.refusal:
            return f"its new value is not sent: {self.refusal}"
        return self.obstacle or self._alteration() or self.flaw

    def take_news(self) -> None:
        """Called between scans, whenever the image has learnt something of its output."""
        output, peer, plc = self.output, self._owner.peer, self._owner.plc
        self._note()
        if self._alarm and output.state is not OutputState.ALTERED:
            plc.clear_alarm(self._alarm)
            self._alarm = ""
        alteration = self._alteration() if output.found is not None else ""
        if alteration and alteration != self._alteration_told:
            self._tell_of_alteration(alteration)
        self._alteration_told = alteration
        if self.factors and output.state is OutputState.UNKNOWN and plc.state is State.RUNNING:
            self._await_new_factors()
        if output.holding is Holding.NEVER_SEEN:
            self._say_once("does not read back as it was written")
        elif self.read_back and self.read_back.is_trial and self.read_back.is_unreadable:
            self._say_once(f"cannot be read back ({self.read_back.failure or 'it is refused'})")
        if output.skipped != self._skipped:
            self._skipped = output.skipped
            if self.point.is_flag and not peer.is_muted:
                text = f"{self.name}: a pulse was too short for the line, and was not sent"
                plc.log.warning(self.station, text)

    # People

    def write(self, value: Any) -> str:
        self.assign(self._accepted(value))
        if self.point.is_read:
            return "it is being written"
        if self.output.state is OutputState.ALTERED:
            self.send()
            self.send_again()
        return ""

    def force(self, value: Any) -> None:
        self._set_forced(self._accepted(value))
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
        if self.settled is not NOTHING:
            self.send()
        elif self.point.safe is not None and not self.point.is_read:
            self.assign(self.point.safe)
        else:
            self._withdraw()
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
            self._set_obstacle(NO_FACTOR)
            return NOT_YET if self._awaits_a_factor() else None
        if self.obstacle == NO_FACTOR:
            self._set_obstacle("")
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
        is_at_rest = not (output.waiting or self.obstacle or output.is_kept or self.sender.every)
        if not (is_left_by_the_stop or (is_at_rest and output.state is OutputState.ALTERED)):
            self.send(in_place=True)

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
            is_waiting = missing and each._data is not None
            each._set_obstacle(f"its group has no value for {missing[0]}" if is_waiting else "")
        if missing:  # a stop that cannot send it must still name it as owed
            return NOT_YET if is_stopping else None
        return b"".join(filter(None, parts))

    def _withdraw(self) -> None:
        self.given = self.settled = NOTHING
        self._data = None
        self._set_obstacle("")
        self.sender.give(self.output, None)
        self.sender.doubt(self.output)

    # From the image's states to words

    def _is_held(self) -> bool:
        return self.output.holds(self._data, self.part)

    def _waits_for(self) -> str:
        image, waiting = self.sender.image, self.output.waiting
        lacking = image.lacking(waiting[0]) if image and waiting else []
        if not lacking:
            return ""
        names = [name for name, each in self._owner.outputs.items() if each.output in lacking]
        return f"{_WAITS} {', '.join(names)}" if names else ""

    def _alteration(self) -> str:
        output = self.output
        if output.state is not OutputState.ALTERED:
            return ""
        if output.found is None:
            return "overwritten by another write"
        found, sent = output.found[self.part], (output.sent or b"")[self.part]
        if found == sent:
            return "another point of its group has been changed in the device"
        return f"the device holds {self._in_words(found)}, not {self._in_words(sent)}"

    def _in_words(self, data: bytes) -> str:
        try:
            return repr(self._decoded(data))
        except Unfit:
            return f"0x{data.hex().upper()}"

    def _read_back_trouble(self, now: int) -> str:
        job, output = self.read_back, self.output
        if job is None or (job.is_trial and output.holding is not Holding.EXPECTED):
            return ""
        if job.failure and not output.is_readable:
            return f"it cannot be read back: {job.failure}"
        is_stale = job.is_overdue(now) and now - output.acknowledged_at > job.allowance
        return "its read-back is overdue" if is_stale else ""

    def _tell_of_alteration(self, alteration: str) -> None:
        output, plc = self.output, self._owner.plc
        if (output.found or b"")[self.part] == (output.sent or b"")[self.part]:
            return
        if output.is_kept or self.sender.every:
            text = f"{self.name}: {alteration}; it will be sent again"
            plc.log.happening(logging.WARNING, self.station, text, self.name)
        else:
            self._alarm = f"output {self.station}.{self.name}"
            plc.raise_alarm(
                self._alarm,
                f"{self.station}.{self.name}: {alteration}. It is left so until it gets a new "
                "value. Declare it with keep=True to have it sent again, or with verify=False if "
                "the device changes it by design",
            )

    def _say_once(self, finding: str) -> None:
        if self.name not in self._owner.unverified:
            self._owner.unverified.add(self.name)
            if self.output.holding is Holding.EXPECTED:
                outcome = "so it is not good; declare it with verify=False if it is write-only"
            else:
                outcome = "so the PLC cannot tell whether the device still holds it"
            self._owner.plc.log.warning(self.station, f"{self.name} {finding}, {outcome}")

    def _note(self) -> None:
        self._owner.note(self)
        if self.output.needed_by:
            self.output.is_unfit = any(each.refusal or each.obstacle for each in self.members)
            self._owner.subscription.offer(self.sender)

    def _set_obstacle(self, obstacle: str) -> None:
        if obstacle != self.obstacle:
            self.obstacle = obstacle
            self._note()
            peer, subject = self._owner.peer, f"the turn of {self.name}"
            if obstacle and obstacle != NO_FACTOR:
                peer.warn(f"{self.name} is not sent: {obstacle}", subject)
            elif not obstacle:
                peer.recover(f"{self.name} waits no more", subject)

    def _set_refusal(self, refusal: str) -> None:
        is_news, self.refusal = bool(refusal) != bool(self.refusal), refusal
        self._is_refused_by_factor = False
        if is_news:
            self._note()
            peer, subject = self._owner.peer, f"the value for {self.name}"
            if refusal:
                peer.warn(f"{self.name}: {self.trouble()}", subject)
            else:
                peer.recover(f"{self.name} is sent again", subject)
