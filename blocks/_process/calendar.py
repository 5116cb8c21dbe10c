"""The date and the time of day, and a weekly schedule. No timer depends on either."""

from datetime import datetime, timedelta, timezone, tzinfo
from typing import ClassVar

from softplc._language.block import Input
from softplc._runtime.stock import StockBlock
from softplc._runtime.weeks import Week, parse_week
from softplc._zones import zone_named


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

    A period belongs to the day on which it begins. It needs no calls.
    """

    retained: ClassVar[tuple[str, ...]] = ("times", "_sound_times")

    _plc_wiring = (*_Zoned._plc_wiring, "_times", "_week", "_times_trouble", "_known")

    times: str = Input("")

    def _plc_prepare(self) -> None:
        super()._plc_prepare()
        self._times, self._week, self._times_trouble = self.times, parse_week(self.times), ""
        self._sound_times = self.times
        self._known: tuple[object, float, float, bool] = None, 0, 0, False

    @property
    def active(self) -> bool:
        """Off while the clock is not `valid`."""
        now, basis = self._plc.clock_time() / 1000, (self._current_week(), self._time_zone())
        known, since, until, is_on = self._known
        if known != basis or not since <= now < until:
            is_on, until = basis[0].at(now, basis[1])
            self._known = basis, now, until, is_on
        return is_on and self.valid

    @property
    def trouble(self) -> str:
        self._current_week()
        return self._times_trouble or super().trouble

    def __bool__(self) -> bool:
        raise TypeError("a Schedule is neither true nor false; test .active")

    def _current_week(self) -> Week:
        if self.times != self._times:
            self._times = self.times
            try:
                self._week, self._times_trouble = parse_week(self.times), ""
                self._sound_times = self.times
            except ValueError as error:
                self._week = parse_week(self._sound_times)
                self._times_trouble = f"{error}; the times before it stand"
                self._plc.log.warning(self._name, self._times_trouble)
        return self._week
