"""One point of a running station: what the device says of it, and whether that can be trusted."""

import math
from collections.abc import Callable
from enum import Enum
from typing import TYPE_CHECKING, Any

from softplc._language.variables import Channel
from softplc._memory.types import HALF, REAL, DataType
from softplc._protocols.points.arrays import PointArray
from softplc._protocols.points.codec import Codec, Unfit
from softplc._protocols.points.declaration import Point
from softplc.blocks._stations.job import age_of

if TYPE_CHECKING:
    from softplc._protocols.bus.bits_write import BitsWrite
    from softplc.blocks._stations.points import Points
    from softplc.blocks._stations.reads import PointRead

NOTHING: Any = object()
NO_FACTOR = "it is waiting for its factor"


def plain(value: Any) -> Any:
    """The same for both versions of the programs, in an online change."""
    if isinstance(value, Point | PointArray):
        return value.name
    if isinstance(value, type) and issubclass(value, Enum):
        return [(name, each.value) for name, each in value.__members__.items()]
    if type(value) in (list, tuple):
        return type(value)(plain(each) for each in value)
    if isinstance(value, Enum):
        return value.value
    if callable(value) and not isinstance(value, DataType):
        return "a function"
    return str(value) if isinstance(value, DataType) else value


class LivePoint(Channel):
    """This one is only read. Its subclasses are written too."""

    def __init__(self, owner: "Points", codec: Codec, period: int) -> None:
        self.codec, self.point, self.period = codec, codec.point, period
        point = codec.point
        self.name, self.span, self.reference = point.name, point.span, point.reference
        self.units, self.limits = point.units, point.limits
        self.is_single, self.is_untyped = point.type in (REAL, HALF), point.has_functions
        self.factors: list[LivePoint] = []
        self.dependants: list[LivePoint] = []
        self.writes_of_its_word: list[BitsWrite] = []  # they learn that it is not write-only
        self.read: PointRead | None = None
        self.raw: bytes | None = None  # as last read
        self.flaw = ""  # why that is no value
        self.forced = NOTHING
        self.simulate: Callable[[Any], None] | None = None
        self._owner, self._values = owner, owner.values
        self._own = self._values[self.name] = codec.zero  # its value but for a force
        self._has_value = False

    @property
    def value(self) -> Any:
        return self._values[self.name]

    @property
    def station(self) -> str:
        return self._owner.name()

    def assign(self, value: Any) -> None:
        raise AttributeError(f"{self.station}.{self.name} is only read; declare it with write=True")

    def move_to(self, codec: Codec) -> None:
        self.codec, self.point, self._values = codec, codec.point, self._owner.values
        for name in "_own", "forced", "given", "settled", "_written", "_held_back":
            if isinstance(value := getattr(self, name, None), Enum):
                setattr(self, name, codec.point.enum(value.value) if codec.point.enum else value)
        self._show(self._own)
        if self.point.has_functions:  # they may have been edited
            self.raw = None
            self.read_again()

    # What the device says

    def take(self, raw: bytes, read: "PointRead") -> None:
        before, self.raw, flaw = (self._own, self._has_value), raw, ""
        self._has_value = False
        for write in self.writes_of_its_word:
            write.note_read(raw)
        if all(each._has_value or each._is_overruled for each in self.factors):
            try:
                self._show(self.decoded(raw))
                self._has_value = True
                self.codec.check_limits(self._own)
            except Unfit as error:
                flaw = str(error)
        else:
            flaw = NO_FACTOR
        self._set_flaw(flaw)
        if self._has_value and not before[1]:
            self.tell_of_flaw()
        if before != (self._own, self._has_value):
            for each in self.dependants:
                each.factor_changed(read)

    def decoded(self, raw: bytes) -> Any:
        plc = self._owner.plc
        if self.point.decode is None or plc.busy_since is not None:
            return self.codec.decode(raw, self._values)
        with plc.watched():  # it is the user's code, and may hang
            return self.codec.decode(raw, self._values)

    def clear(self) -> None:
        self.raw, self._has_value = None, False
        self._show(self.codec.zero)

    def factor_changed(self, by: "PointRead | None") -> None:
        """A raw value from before the change would give a number that the device never held."""
        self.raw = None
        if self.read and (by is None or self not in by.points):
            self._has_value = False
            self._set_flaw(NO_FACTOR)
            self.read_again()

    def read_again(self) -> None:
        if self.read:
            self._owner.subscription.hurry(self.read)

    # Quality

    def quality(self) -> str:
        if self._is_overruled:
            return ""
        read = self.read
        if read is None or not read.is_good(self._owner.plc.time_ns()):
            return self._owner.why_not(read)
        return (self.trouble_of_factors() if self.factors else "") or self.flaw

    def trouble_of_factors(self) -> str:
        for each in self.factors:
            if quality := each.quality():
                return f"its factor {each.name} is not good: {quality}"
        return ""

    def is_good(self) -> bool:
        return not self.quality()

    def age(self) -> float:
        if self.read is None or not self._has_value:
            return math.inf
        own = age_of(self.read, self._owner.plc.time_ns())
        return max([own, *(each.age() for each in self.factors)])

    def trouble(self) -> str:
        """What is wrong with this point alone."""
        return self.flaw

    def _set_flaw(self, flaw: str) -> None:
        if flaw != self.flaw:
            was_bad, self.flaw = self.flaw not in ("", NO_FACTOR), flaw
            self._owner.note(self)
            if not (was_bad and flaw):
                self.tell_of_flaw()

    def tell_of_flaw(self) -> None:
        peer = self._owner.peer
        if self.flaw not in ("", NO_FACTOR):
            peer.warn(f"{self.name}: {self.flaw}", self.name)
        elif self._has_value:
            peer.recover(f"{self.name} has a good value again", self.name)

    # People

    def write(self, value: Any) -> str:
        if not self.simulate:
            raise ValueError("it is read from the device; force it instead")
        self.simulate(value)
        self.read_again()
        return "in the simulated device"

    def force(self, value: Any) -> None:
        if not self.factors:
            self.codec.check_range(value)
        self._set_forced(value)

    def release(self) -> None:
        self._set_forced(NOTHING)

    @property
    def _is_overruled(self) -> bool:
        """A force stands in for the device's value."""
        return self.forced is not NOTHING and not self.point.is_written

    def _set_forced(self, value: Any) -> None:
        if value is not self.forced:
            self._owner.forces += (value is not NOTHING) - (self.forced is not NOTHING)
            self.forced = value
            self._show(self._own)
            for each in self.dependants:
                each.factor_changed(None)

    def _show(self, value: Any) -> None:
        self._own = value
        is_own = self.forced is NOTHING or (self.point.is_written and self.point.is_read)
        self._values[self.name] = value if is_own else self.forced
