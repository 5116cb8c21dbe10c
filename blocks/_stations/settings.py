"""A point that is both read and written. It shows what the device holds.

Others may set it too, so a value is written once and is then taken out of the image. If a read
finds something else, that stands, unless the program assigns the same value again or a person has
forced it. It is then sent again, ever more seldom, since the device may be clamping it.
"""

import contextlib
import logging
from typing import TYPE_CHECKING, Any

from softplc._clock import SECOND
from softplc._protocols.outputs.output import State as OutputState
from softplc._protocols.points.codec import Unfit
from softplc._runtime.plc import State
from softplc.blocks._stations.live import NOTHING, LivePoint, plain
from softplc.blocks._stations.outputs import Obstacle, OutputPoint

if TYPE_CHECKING:
    from softplc.blocks._stations.reads import PointRead

_LONGEST_BACK_OFF = 3600 * SECOND
_BACKING_OFF = "the device has not kept that value, so it is sent again only after a while"


class Setting(OutputPoint):
    quality, is_good, age = LivePoint.quality, LivePoint.is_good, LivePoint.age

    _written = NOTHING  # the latest value that was acknowledged
    _is_insisted_on = False  # it has been assigned again since
    _is_unheld = False  # the latest read has found something else

    def assign(self, value: Any) -> None:
        if value == self._written and self._may_insist and self not in self._owner.of_this_scan:
            self._assigned_again()  # what `settle` would come to, for less
        else:
            super().assign(value)

    def settle(self) -> None:
        """Only the last value of a scan shows whether the program wants another."""
        if self.given is not NOTHING and self.given == self._written and self._may_insist:
            self.given = NOTHING
            self._assigned_again()
            return
        super().settle()
        if self.given is not NOTHING:
            self._written, self._is_unheld = NOTHING, False
            self._stop_waiting()

    @property
    def _may_insist(self) -> bool:
        return not (self.refusal or self._owner.plc.state is State.STOPPING)

    def _assigned_again(self) -> None:
        self._is_insisted_on, self.raw = True, None
        self._insist()

    def write(self, value: Any) -> str:
        """A person does not wear out an EEPROM, and so need not wait."""
        self._written = NOTHING
        return super().write(value)

    def take_over(self, other: OutputPoint) -> None:
        """A value that has been written is the device's to keep, whatever it holds by now."""
        is_in_its_place = (other.point.first, other.codec.mask) == (
            self.point.first,
            self.codec.mask,
        )
        has_been_written = other.is_held() or other.output.state is OutputState.ALTERED
        if is_in_its_place and other.has_a_value and has_been_written:
            with contextlib.suppress(Unfit):
                self._written = self._accepted(plain(other.settled))
        else:
            super().take_over(other)

    def take_news(self) -> None:
        if self.output.state is OutputState.WRITTEN:
            self._owner.acknowledged[self] = None

    def acknowledged(self) -> None:
        """Called after a scan, if the device has acknowledged this point's write since the last."""
        if self.is_held() and self.settled is not NOTHING and self.forced is NOTHING:
            self._written, self._is_insisted_on = self.settled, False
            self.withdraw()
        self.raw, self._is_unheld = None, False
        self.read_again()

    def take(self, raw: bytes, read: "PointRead") -> None:
        super().take(raw, read)
        wanted = self._written if self.forced is NOTHING else self.forced
        is_after = read.done_at > self.sender.done_at and self._owner.plc.state is State.RUNNING
        if wanted is NOTHING or not is_after:
            return
        was_unheld, self._is_unheld = self._is_unheld, not self._stands_for(wanted, raw)
        if not self._is_unheld:
            self._is_insisted_on = False
            self._stop_waiting()
            return
        if not was_unheld:
            text = f"{self.name} is {self._own!r} in the device, after {wanted!r} was written"
            self._owner.plc.log.happening(logging.WARNING, self.station, text, self.name)
        # A device that clears it takes it for a command or a heartbeat, which must not wait long.
        # Nor must the value that stops a machine.
        is_cleared = not any(self.codec.merged(raw, bytes(len(raw))))
        is_urgent = is_cleared or wanted == self.point.safe
        self.output.resends.limit(self.period if is_urgent else _LONGEST_BACK_OFF)
        if self._is_insisted_on or self.forced is not NOTHING:
            self.raw = None
            self._insist()
        elif is_cleared:
            self._written = NOTHING

    def end_stop(self) -> None:
        if self.output.acknowledged == self._data:
            self.withdraw()
        self._written = NOTHING
        super().end_stop()

    def _insist(self) -> None:
        resends, now = self.output.resends, self._owner.plc.time_ns()
        if not self._is_unheld:
            return
        if now < resends.ends_at:
            if resends.longest == _LONGEST_BACK_OFF:
                self._set_obstacle(Obstacle.BACK_OFF, _BACKING_OFF)
            return
        resends.take(now)
        self._stop_waiting()
        self._is_unheld = False
        if self.forced is NOTHING:
            value, self._written = self._written, NOTHING
            self.assign(value)
        else:
            self.send_again()

    def _stop_waiting(self) -> None:
        if self.obstacle is Obstacle.BACK_OFF:
            self._set_obstacle(None)

    def _stands_for(self, value: Any, raw: bytes) -> bool:
        try:
            return self.codec.merged(self.codec.encode(value, self._values), raw) == raw
        except Unfit:
            return False
