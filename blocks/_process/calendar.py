"""The date and the time of day, and a schedule. No timer depends on either."""

from collections.abc import Callable
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any, ClassVar, Generic, TypeVar

from softplc._language.block import Input
from softplc._runtime.stock import StockBlock
from softplc._runtime.weeks import parse_holidays, parse_week
from softplc._zones import zone_named

T = TypeVar("T")


class _Zoned(StockBlock):
    """A pin that an operator spoils leaves its last sound value in use, and is a `trouble`."""

    _plc_wiring: ClassVar[tuple[str, ...]] = ("_zone_name", "_zone", "_zone_trouble")
    _plc_asked: ClassVar[tuple[str, ...]] = ("valid",)

    zone: str = Input("")  # such as "Europe/Berlin"; the system's own, unless given

    def _plc_prepare(self) -> None:
        self._zone_name, self._zone = self.zone, zone_named(self.zone)
        self._zone_trouble = ""
        # The first answer takes long, so it must not be asked for in a scan.
        self._plc.clock.is_set(self._plc.clock_time())

    @property
    def valid(self) -> bool:
        """The system's clock has been set."""
        return self._plc.clock.is_set(self._plc.clock_time())

    @property
    def trouble(self) -> str:
        self._time_zone()
        if not (self._zone_trouble or self.valid):
            return "the system's clock is not set"
        return self._zone_trouble

    def _time_zone(self) -> tzinfo | None:
        if self.zone != self._zone_name:
            self._zone_name = self.zone
            try:
                self._zone, self._zone_trouble = zone_named(self.zone), ""
            except ValueError as error:
                self._zone_trouble = str(error)
                self._plc.log.warning(self._name, self._zone_trouble)
        return self._zone or self._plc.clock.zone

    def _plc_news(self) -> object:
        return self.valid

    def _plc_answers(self) -> list[tuple[str, tuple[()], object]]:
        return [("valid", (), self.valid)]

    def _trouble(self) -> str:
        return self.trouble


class Calendar(_Zoned):
    """It needs no calls. Test `valid` before you act on the `time`."""

    _plc_asked = "valid", "synchronised"

    @property
    def time(self) -> datetime:
        """It holds still during a scan."""
        zone = self._time_zone()
        time = datetime.fromtimestamp(self._plc.clock_time() / 1000, zone)
        if zone is None:
            return time.astimezone()
        if self._zone is None and self._plc.clock.is_zone_the_systems:
            # The system's zone gave the recorded program only an offset, so a replay does too.
            return time.astimezone(timezone(time.utcoffset() or timedelta(), time.tzname() or ""))
        return time

    @property
    def synchronised(self) -> bool:
        """A time server keeps the clock. Without one, it may be valid and yet days behind."""
        return self._plc.clock.is_synchronised()

    def __bool__(self) -> bool:
        raise TypeError("a Calendar is neither true nor false; test .valid")


class Schedule(_Zoned):
    """On at the `times` of the week, such as ``"Mon-Fri 22:00-06:00; Sat,Sun 23:00-07:30"``.

    On one of the `holidays`, only the periods for ``Hol`` count. It needs no calls.
    """

    retained: ClassVar[tuple[str, ...]] = ("times", "_sound_times", "holidays", "_sound_holidays")

    _plc_wiring = (*_Zoned._plc_wiring, "_week", "_dates", "_known")

    times: str = Input("")
    holidays: str = Input("")

    def _plc_prepare(self) -> None:
        super()._plc_prepare()
        self._week = _Text("times", parse_week, self.times)
        self._dates = _Text("holidays", parse_holidays, self.holidays)
        self._sound_times, self._sound_holidays = self.times, self.holidays
        self._known: tuple[object, float, float, bool] = None, 0, 0, False

    @property
    def active(self) -> bool:
        """Off while the clock is not `valid`."""
        self._read_texts()
        week, zone, holidays = self._week.meaning, self._time_zone(), self._dates.meaning
        now = self._plc.clock_time() / 1000
        basis, since, until, is_on = self._known
        if basis != (week, zone, holidays) or not since <= now < until:
            is_on, until = week.at(now, zone, holidays)
            self._known = (week, zone, holidays), now, until, is_on
        return is_on and self.valid

    @property
    def trouble(self) -> str:
        self._read_texts()
        return self._week.trouble or self._dates.trouble or super().trouble

    def __bool__(self) -> bool:
        raise TypeError("a Schedule is neither true nor false; test .active")

    def _read_texts(self) -> None:
        if self.times != self._week.text:
            self._sound_times = self._take(self._week, self.times, self._sound_times)
        if self.holidays != self._dates.text:
            self._sound_holidays = self._take(self._dates, self.holidays, self._sound_holidays)

    def _take(self, pin: "_Text[Any]", text: str, sound: str) -> str:
        """Returns the text that stands."""
        pin.text = text
        try:
            pin.meaning, pin.trouble = pin.parse(text), ""
        except ValueError as error:
            pin.meaning, pin.trouble = pin.parse(sound), f"{error}; the {pin.name} before it stand"
            self._plc.log.warning(self._name, pin.trouble)
            return sound
        return text


class _Text(Generic[T]):
    """What a pin's latest text has come to."""

    def __init__(self, name: str, parse: Callable[[str], T], text: str) -> None:
        self.name, self.parse = name, parse
        self.text, self.meaning, self.trouble = text, parse(text), ""
