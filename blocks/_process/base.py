"""What the process blocks share: real elapsed time, and pins that may hold anything.

An operator or an HMI can write any value to a pin, and a sensor can give any. So no value makes a
block raise. A block's `_rules` say which settings are sound. With a setting that is not, or a
measurement that is not `valid` or is no number, the block holds its output, and `trouble` says why.

What a block has learnt must outlast such a hold. When the trouble has gone, the block goes on as if
only that time had been lost. ``tests/promises/test_interruptions.py`` checks this of every block.
"""

import logging
import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

from softplc._language.block import Output, is_a_time_pin
from softplc._language.calls import plain_number
from softplc._language.durations import advice_on
from softplc._language.variables import Channel
from softplc._runtime.stock import StockBlock


class Rule(NamedTuple):
    words: str
    holds: Callable[[float], bool]


NUMBER = Rule("a number", math.isfinite)
NOT_NEGATIVE = Rule("0 or more", lambda value: 0 <= value < math.inf)
POSITIVE = Rule("above 0", lambda value: 0 < value < math.inf)
RATE = Rule("above 0", lambda value: value > 0)
LIMIT = Rule("a number", lambda value: value == value)

_ON_IS_SAFE = {"fault", "trip", "condition", "latch", "hold"}  # of the pins that take a flag


def number(value: Any) -> float:
    """NaN for whatever is not a finite number."""
    if type(value) is not float:
        value = plain_number(value)  # a float32 cannot be compared with these limits
    try:
        return float(value) if -1e300 < value < 1e300 else math.nan
    except (TypeError, ValueError):
        return math.nan


class ProcessBlock(StockBlock):
    """A setting that will not do is an error in ``setup()``. Later, it is only a `trouble`."""

    trouble: str = Output("")

    _plc_wiring: ClassVar[tuple[str, ...]] = ("_settings", "_objection", "_given_at_first")
    _plc_runs_on = True
    _rules: ClassVar[dict[str, Rule]] = {}  # for the settings
    _get_settings: ClassVar[Any] = staticmethod(lambda block: ())

    def __init_subclass__(cls) -> None:
        if cls._rules:
            cls._get_settings = attrgetter(*cls._rules)
        if cls.__module__.startswith(__package__):  # the pins that a user adds are the user's
            flags = (name for name, pin in cls._pins.items() if type(pin.default) is bool)
            cls._plc_flags = (*cls._plc_flags, *(e for e in flags if e not in cls._rules))

    def _give(self, pins: dict[str, Any]) -> None:
        super()._give(pins)
        if not self._is_set_up:
            self._given_at_first = frozenset(pins)

    def _is_given(self, *pins: str) -> bool:
        """Any of them, when it was made or as a default in a user's subclass."""
        stock = next(each for each in type(self).__mro__ if each.__module__.startswith(__package__))
        theirs = vars(stock)["_pins"]
        return any(
            pin in self._given_at_first or self._pins[pin] is not theirs[pin] for pin in pins
        )

    def _plc_prepare(self) -> None:
        self._called_at = -1
        self._settings: object = None
        self._objection = ""
        if objection := self._unfit():
            raise ValueError(f"{type(self).__name__}: {objection}")
        for name, pin in self._pins.items():  # so that an operator can write 2.5 over a 2
            if type(pin.default) is float and type(getattr(self, name)) is int:
                setattr(self, name, float(getattr(self, name)))
        self._start()

    def _start(self) -> None:
        """Make its variables."""

    def _elapsed(self) -> int:
        """Since its last call. The time for which the PLC was stopped does not count."""
        plc, before = self._plc, self._called_at
        self._called_at = plc.now
        return plc.now - before if before >= plc.started_at else 0

    @property
    def _has_been_stopped(self) -> bool:
        """Since its last call, or else it has had none. Ask before `_elapsed`."""
        return self._called_at < self._plc.started_at

    def _unfit(self) -> str:
        """What is wrong with its settings."""
        settings = self._get_settings(self)
        if settings != self._settings:
            self._settings, self._objection = settings, self._broken_rule() or self._conflict()
        return self._objection

    def _plc_see_to_flag(self, pin: str) -> None:
        """It holds something other than a bool. Python takes NaN for true, which starts things."""
        value = plain_number(getattr(self, pin))
        if type(value) is float and math.isnan(value):
            value = pin in _ON_IS_SAFE
            self._plc.log.warning(self._name, f"{pin} is NaN, and counts as {value}")
        setattr(self, pin, value)

    def _broken_rule(self) -> str:
        for name, rule in self._rules.items():
            value = getattr(self, name)
            is_infinite = isinstance(value, float) and math.isinf(value)
            if not rule.holds(value if is_infinite else number(value)):
                advice = advice_on(value) if is_a_time_pin(self, name) else ""
                return f"{name} must be {rule.words}{advice}"
        return ""

    def _conflict(self) -> str:
        """Between settings that are each sound."""
        return ""

    def _say(self, trouble: str) -> None:
        """That `valid` is off is not logged, since whatever turned it off has said why."""
        if trouble != self.trouble:
            was_logged = self.trouble not in ("", NOT_VALID)
            self.trouble = trouble
            if trouble not in ("", NOT_VALID):
                self._plc.log.change(logging.WARNING, self._name, trouble)
            elif was_logged:
                self._plc.log.change(logging.INFO, self._name, trouble or "is sound again")

    def _trouble(self) -> str:
        return self.trouble


HOUR = 3_600_000  # in ms
NOT_VALID = "its input is not valid"


def flaw_of(value: float, valid: object) -> str:
    """Of a signal that has been through `number`."""
    if not valid:
        return NOT_VALID
    return "" if value == value else "its input is not a number"


class Measured(Channel):
    """A block's output, shown with its units and its trouble."""

    def __init__(self, block: ProcessBlock, name: str, units: str) -> None:
        self._block, self._name, self.units = block, name, units

    def quality(self) -> str:
        return self._block.trouble

    def write(self, value: Any) -> str:
        setattr(self._block, self._name, value)
        return ""
