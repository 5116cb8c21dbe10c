"""The points that are written.

given --its scan ends--> settled --its turn in the outbox--> with its write --> acknowledged
"""

import logging
import math
from typing import TYPE_CHECKING, Any

from softplc._protocols.points.codec import Unfit
from softplc._protocols.points.writes import PointWrite
from softplc._runtime.plc import State
from softplc.blocks._stations.job import age_of
from softplc.blocks._stations.live import NO_FACTOR, NOTHING, LivePoint

if TYPE_CHECKING:
    from softplc.blocks._stations.reads import PointRead


class Output(LivePoint):
    """It shows what it was given, and the device is kept at that."""

    sender: PointWrite
    given = settled = NOTHING
    refusal = ""  # why the latest value is not sent
    lacks_factor = False
    is_held_safe = False  # by an online change that removes it
    _is_refused_by_factor = False
    _held_back = NOTHING  # by a force, when the PLC stopped
    _data = b""  # what the sender was last given

    def attach(self, sender: PointWrite) -> None:
        self.sender = sender
        sender.names.append(self.name)
        sender.is_declared_safe |= self.point.safe is not None

    def assign(self, value: Any) -> None:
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
            self._owner.outbox.add(self)

    def send(self) -> None:
        """Hand what is settled, or forced, to its write."""
        value = self.settled if self.forced is NOTHING else self.forced
        if value is NOTHING:
            return
        is_unscaled = not self.factors or value == self.point.offset
        lacked, self.lacks_factor = self.lacks_factor, not (is_unscaled or self._has_factors())
        if lacked != self.lacks_factor:
            self._owner.note(self)
        if self.lacks_factor:
            return
        try:
            data = self.codec.encode(value, None if is_unscaled else self._values)
        except Unfit as error:
            self._set_refusal(str(error))
            self._is_refused_by_factor = True
            return
        if self._is_refused_by_factor:
            self._set_refusal("")
        self.sender.was_given_in_a_stop = self._owner.plc.state is State.STOPPING
        if data != self._data:
            self._data = data
            self.sender.give(data, self.codec.mask)
            self._owner.subscription.offer(self.sender)

    def factor_changed(self, by: "PointRead | None") -> None:
        super().factor_changed(by)
        if self not in self._owner.outbox.queue:
            self.send()

    def take_back(self) -> bool:
        """From its write, to be sent in its turn. A safe value and a force need no turn."""
        if self.settled is NOTHING or self.forced is not NOTHING or self.settled == self.point.safe:
            return False
        self._clear_sender()
        return True

    def acknowledged(self) -> None:
        """Its write has been, since the last scan."""

    def go_back(self) -> None:
        """To what it had before this scan."""
        self.given = self.settled
        if not self.point.is_read:
            self._show(self.codec.zero if self.settled is NOTHING else self.settled)

    # The stop

    def begin_stop(self) -> None:
        """What a force has held back is not sent now, since it may be the order to run."""
        shown = self.settled
        if self.forced is not NOTHING:
            shown, self._held_back = self.forced, self.settled
            self._withdraw()
            self._set_forced(NOTHING)
        self.given, self.refusal = NOTHING, ""
        self._owner.note(self)
        if shown is not NOTHING and not self.point.is_read:
            self._show(shown)
        if self.point.safe is not None:  # whatever it acknowledged once, it may not hold now
            self.sender.doubt()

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
        is_sound = self.sender.is_good(self._owner.plc.time_ns())
        return "" if is_sound else self._owner.why_not(self.sender)

    def is_good(self) -> bool:
        return self.sender.is_written and not (self._owner.outbox.holds(self) or self.quality())

    def age(self) -> float:
        return age_of(self.sender, self._owner.plc.time_ns()) if self.is_good() else math.inf

    def trouble(self) -> str:
        if self.refusal:
            return f"its new value is not sent: {self.refusal}"
        return NO_FACTOR if self.lacks_factor else self.flaw

    # People

    def write(self, value: Any) -> str:
        self.assign(self._accepted(value))
        return "it is being written" * self.point.is_read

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

    def _has_factors(self) -> bool:
        return not any(each.quality() for each in self.factors)

    def _accepted(self, value: Any) -> Any:
        try:
            value = self.codec.accept(value)
        except TypeError as error:
            raise TypeError(f"{self.station}.{self.name}: {error}") from None
        if not self.factors or self._has_factors():
            self.codec.encode(value, self._values)
        return value

    def _withdraw(self) -> None:
        self.given = self.settled = NOTHING
        self._clear_sender()

    def _clear_sender(self) -> None:
        self.lacks_factor, self._data = False, b""
        self._owner.note(self)
        if self.sender.take_back(self.codec.mask):
            self._owner.subscription.enable(self.sender, False)

    def _set_refusal(self, refusal: str) -> None:
        is_news, self.refusal = bool(refusal) != bool(self.refusal), refusal
        self._is_refused_by_factor = False
        if is_news:
            self._owner.note(self)
            peer, subject = self._owner.peer, f"the value for {self.name}"
            if refusal:
                peer.warn(f"{self.name}: {self.trouble()}", subject)
            else:
                peer.recover(f"{self.name} is sent again", subject)


class Setting(Output):
    """It shows what the device holds. A value is written once, since others may set it too."""

    quality, is_good, age = LivePoint.quality, LivePoint.is_good, LivePoint.age

    _written = NOTHING  # acknowledged, and not yet seen to have changed
    _is_insisted_on = False  # it has been assigned again since the last read

    def assign(self, value: Any) -> None:
        is_stopping = self._owner.plc.state is State.STOPPING
        if value == self._written and not (self.refusal or is_stopping):
            self._is_insisted_on, self.raw = True, None
        else:
            super().assign(value)
            if self.given is not NOTHING:
                self._written = NOTHING

    def acknowledged(self) -> None:
        is_latest = self.sender.is_written and not self._owner.outbox.holds(self)
        is_own = self.settled is not NOTHING and self.forced is NOTHING
        if is_latest and is_own and not self.lacks_factor:
            self._written, self._is_insisted_on = self.settled, False
            self._withdraw()
        self.raw = None
        self.read_again()

    def take(self, raw: bytes, read: "PointRead") -> None:
        super().take(raw, read)
        is_insisted_on, self._is_insisted_on = self._is_insisted_on, False
        wanted = self._written if self.forced is NOTHING else self.forced
        is_after = read.done_at > self.sender.done_at and self._owner.plc.state is State.RUNNING
        if wanted is NOTHING or not is_after or self._stands_for(wanted, raw):
            return
        text = f"{self.name} is {self._own!r} in the device, after {wanted!r} was written"
        self._owner.plc.log.happening(logging.WARNING, self.station, text, self.name)
        self._written = NOTHING
        if self.forced is not NOTHING:
            self.sender.doubt()
            self._owner.subscription.offer(self.sender)
        elif is_insisted_on:
            self.assign(wanted)

    def end_stop(self) -> None:
        if self.sender.is_written:
            self._withdraw()
        self._written = NOTHING
        super().end_stop()

    def _stands_for(self, value: Any, raw: bytes) -> bool:
        try:
            return self.codec.merged(self.codec.encode(value, self._values), raw) == raw
        except Unfit:
            return False
