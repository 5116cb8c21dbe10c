"""One point of a running station: its value, its quality, and what the program has given it."""

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from softplc._language.variables import Channel
from softplc._memory.types import HALF, REAL
from softplc._protocols.points.codec import Codec, Unfit
from softplc._protocols.points.writes import PointWrite
from softplc._runtime.plc import State
from softplc.blocks._polling.job import age_of, time_of

if TYPE_CHECKING:
    from softplc.blocks._points.points import Points
    from softplc.blocks._points.reads import PointRead

NOTHING: Any = object()

_NO_FACTOR = "it is waiting for its factor"


class LivePoint(Channel):
    """A point that is read shows what the device holds. Any other shows what it was given."""

    def __init__(self, owner: "Points", codec: Codec, period: int) -> None:
        self.codec, self.point, self.period = codec, codec.point, period
        point = codec.point
        self.name, self.span, self.reference = point.name, point.span, point.reference
        self.units, self.limits = point.units, point.limits
        self.is_single = point.type in (REAL, HALF)
        self.factors: list[LivePoint] = []
        self.dependants: list[LivePoint] = []
        self.read: PointRead | None = None
        self.raw: bytes | None = None  # as last read
        self.flaw = ""  # why that is no value
        self.sender: PointWrite | None = None
        self.given = self.settled = NOTHING  # by the program; and as of the last whole scan
        self.refusal = ""  # why the latest value is not sent
        self.forced = NOTHING
        self.simulate: Callable[[Any], None] | None = None
        self._owner, self._values = owner, owner.values
        self._own = codec.zero  # its value but for a force
        self._has_value = False
        self._data = b""  # what the sender was last given
        self._values[self.name] = codec.zero

    @property
    def value(self) -> Any:
        return self._values[self.name]

    @property
    def station(self) -> str:
        return self._owner.name()

    # What the device says

    def take(self, raw: bytes, read: "PointRead") -> None:
        before, self.raw, flaw = self._own, raw, ""
        if not all(each._has_value or each.forced is not NOTHING for each in self.factors):
            self._has_value, flaw = False, _NO_FACTOR
        else:
            try:
                self._has_value = False
                self._show(self.codec.decode(raw, self._values))
                self._has_value = True
                self.codec.check_limits(self._own)
            except Unfit as error:
                flaw = str(error)
        was_sound = not self.flaw
        self._set_flaw(flaw)
        if self.dependants and (
            self._own != before or was_sound == bool(flaw) or not read.was_answered
        ):
            self._factor_changed(read)
        if self.sender and self.settled is not NOTHING:
            self._compare_with_what_was_written(raw, read)

    def clear(self) -> None:
        self.raw, self._has_value = None, False
        self._show(self.codec.zero)

    def _factor_changed(self, read: "PointRead | None") -> None:
        """A raw value from before the change would give a number that the device never held."""
        for each in self.dependants:
            if each.read:
                each.raw = None
                if read is None or each not in read.points:
                    each._has_value = False
                    each._set_flaw(_NO_FACTOR)
                    each.read_again()
            if each.settled is not NOTHING:
                each.send(each.settled)

    def _compare_with_what_was_written(self, raw: bytes, read: "PointRead") -> None:
        """Somebody else may set it too, or the device may clear it. The last to write wins."""
        sender, owner = self.sender, self._owner
        assert sender
        is_settled = sender.is_written and read.done_at > sender.done_at and self.forced is NOTHING
        if (
            is_settled
            and owner.plc.state is State.RUNNING
            and self.codec.merged(self._data, raw) != raw
        ):
            text = f"{self.name} is {self._own!r} in the device, after {self.settled!r} was written"
            owner.tell(logging.WARNING, text, self.name)
            self._withdraw()

    def read_again(self) -> None:
        if self.read:
            self._owner.subscription.hurry(self.read)

    def _after_a_write(self) -> None:
        self.raw = None
        self.read_again()

    # What the program says

    def attach(self, sender: PointWrite) -> None:
        self.sender = sender
        sender.names.append(self.name)
        sender.is_declared_safe |= self.point.safe is not None
        if self.point.is_read:
            sender.on_written.append(self._after_a_write)

    def assign(self, value: Any) -> None:
        if self.sender is None:
            raise AttributeError(
                f"{self.station}.{self.name} is only read; declare it with write=True"
            )
        if value == self.given and not self.refusal:
            return
        try:
            self.given = self._accepted(value)
        except Unfit as error:
            self._set_refusal(str(error))
        else:
            self._set_refusal("")
            if not self.point.is_read:
                self._show(self.given)
            self._owner.changed(self)

    def settle(self) -> None:
        """The scan that assigned to it has ended well."""
        self.settled = self.given
        self.send(self.given)

    def send(self, value: Any) -> None:
        value, sender = value if self.forced is NOTHING else self.forced, self.sender
        assert sender
        is_unscaled = not self.factors or value == self.point.offset
        if not (is_unscaled or all(each.quality() == "" for each in self.factors)):
            self._owner.waiting[self] = None
            return
        self._owner.waiting.pop(self, None)
        try:
            self._data = self.codec.encode(value, None if is_unscaled else self._values)
        except Unfit as error:
            self._set_refusal(str(error))
            return
        sender.give(self._data, self.codec.mask)
        sender.was_given_in_a_stop = self._owner.plc.state is State.STOPPING
        self._owner.subscription.offer(sender)

    def begin_stop(self) -> None:
        """A forced value stays, since what the program wanted meanwhile may be to run."""
        forced = self.forced
        self._set_forced(NOTHING)
        if self.sender:
            self._owner.waiting.pop(self, None)
            self.given = self.settled = self.settled if forced is NOTHING else forced
            self.refusal = ""
            self._owner.note(self)
            if self.given is not NOTHING and not self.point.is_read:
                self._own = self.given
        self._show(self._own)

    def _accepted(self, value: Any) -> Any:
        try:
            value = self.codec.accept(value)
        except TypeError as error:
            raise TypeError(f"{self.station}.{self.name}: {error}") from None
        if not self.factors:
            self.codec.encode(value, None)
        elif all(each.quality() == "" for each in self.factors):
            self.codec.encode(value, self._values)
        return value

    def _withdraw(self) -> None:
        assert self.sender
        self.given = self.settled = NOTHING
        if self.sender.take_back(self.codec.mask):
            self._owner.subscription.enable(self.sender, False)

    # Quality

    def quality(self) -> str:
        if not self.point.is_read:
            return self._quality_of_write()
        if self.forced is not NOTHING and not self.sender:
            return ""
        read = self.read
        if read is None or not read.is_good(time_of(self._owner.plc)):
            return self._owner.why_not(read)
        for each in self.factors:
            if quality := each.quality():
                return f"its factor {each.name} is not good: {quality}"
        return self.flaw

    def is_good(self) -> bool:
        if self.point.is_read:
            return not self.quality()
        assert self.sender
        is_held = self.sender.is_written and self.given == self.settled
        return is_held and not self._quality_of_write()

    def age(self) -> float:
        job = self.read if self.point.is_read else self.sender
        if job is None or not (self._has_value if self.point.is_read else self.is_good()):
            return math.inf
        now = time_of(self._owner.plc)
        return max([age_of(job, now), *(each.age() for each in self.factors if self.read)])

    def _quality_of_write(self) -> str:
        """A new value that is only on its way is no trouble."""
        sender = self.sender
        assert sender
        if self.given is NOTHING and self.forced is NOTHING and not self.refusal:
            return "it has not been given a value"
        if self.refusal or self in self._owner.waiting:
            return self.trouble()
        return "" if sender.is_good(time_of(self._owner.plc)) else self._owner.why_not(sender)

    def trouble(self) -> str:
        if self.refusal:
            return f"its new value is not sent: {self.refusal}"
        return _NO_FACTOR if self in self._owner.waiting else self.flaw

    def _set_flaw(self, flaw: str) -> None:
        was_bad, is_bad = (each not in ("", _NO_FACTOR) for each in (self.flaw, flaw))
        self.flaw = flaw
        self._owner.note(self)
        if is_bad != was_bad and flaw != _NO_FACTOR:
            text = f"{self.name}: {flaw}" if flaw else f"{self.name} has a good value again"
            self._owner.tell(logging.WARNING if flaw else logging.INFO, text, self.name)

    def _set_refusal(self, refusal: str) -> None:
        is_news, self.refusal = bool(refusal) != bool(self.refusal), refusal
        if is_news:
            self._owner.note(self)
            text = f"{self.name}: {self.trouble()}" if refusal else f"{self.name} is sent again"
            self._owner.tell(logging.WARNING if refusal else logging.INFO, text, self.name)

    # People

    def write(self, value: Any) -> str:
        if self.sender:
            self.assign(self._accepted(value))
            return "it is being written" * self.point.is_read
        if not self.simulate:
            raise ValueError("it is read from the device; force it instead")
        self.simulate(value)
        self.read_again()
        return "in the simulated device"

    def force(self, value: Any) -> None:
        self._set_forced(self._accepted(value) if self.sender else value)
        if self.sender:
            self.send(NOTHING)
        self._show(self._own)
        self._factor_changed(None)

    def release(self) -> None:
        if self.forced is NOTHING:
            return
        if self._owner.plc.state is State.STOPPING:
            self.begin_stop()
            return
        self._set_forced(NOTHING)
        if self.settled is not NOTHING:
            self.send(self.settled)
        elif self.sender:
            self._withdraw()
        self._show(self._own)
        self._factor_changed(None)

    def _set_forced(self, value: Any) -> None:
        self._owner.forces += (value is not NOTHING) - (self.forced is not NOTHING)
        self.forced = value

    def _show(self, value: Any) -> None:
        self._own = value
        is_own = self.forced is NOTHING or (self.sender and self.point.is_read)
        self._values[self.name] = value if is_own else self.forced
