"""The periods of a schedule.

Each day takes its periods from the first of these that there is: the parts that name its date, the
parts for holidays if it is one, and the parts for its day of the week. Of several ranges of dates
or holidays that hold it, the shortest counts. If one of its parts says "off", it has no periods. A
period belongs to the day on which it begins.
"""

import re
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

from softplc._runtime.dates import EXAMPLES, Span, take_dates
from softplc._spelling import suggest

_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_TIME = r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?"
_PERIOD = re.compile(rf"{_TIME} ?- ?{_TIME}")
_HOLIDAY = len(_DAYS)  # the number of that kind of day
_DAY = 86_400
_LONGEST = 2000  # characters


class _Part(NamedTuple):
    """It has days of the week, or dates."""

    days: frozenset[int]
    dates: tuple[Span, ...]
    periods: list[tuple[int, int]]  # in seconds from midnight; an end may lie in the next day


class Week(NamedTuple):
    parts: tuple[_Part, ...]

    def at(self, now: float, zone: tzinfo | None, holidays: tuple[Span, ...]) -> tuple[bool, float]:
        """Whether it is on at these seconds since 1970, and until when that holds at least."""
        today, is_on, until = datetime.fromtimestamp(now, zone).date(), False, now + 3600
        for day in (today + timedelta(days) for days in (-1, 0, 1)):
            for begins, ends in self._periods_of(day, holidays):
                start, end = _instant(day, begins, zone), _instant(day, ends, zone)
                if end <= start:  # it lies within the hour that is skipped, so it runs after
                    end = start + ends - begins
                is_on |= start <= now < end
                until = min([until, *(each for each in (start, end) if each > now)])
        return is_on, until

    def _periods_of(self, day: date, holidays: tuple[Span, ...]) -> list[tuple[int, int]]:
        dated = [(e.rank, part) for part in self.parts for e in part.dates if e.holds(day)]
        as_a_holiday = [each.rank for each in holidays if each.holds(day)]
        best = min([*(rank for rank, _ in dated), *as_a_holiday], default=None)
        parts = [part for rank, part in dated if rank == best]
        kind = _HOLIDAY if as_a_holiday else day.weekday()
        parts = parts or [part for part in self.parts if kind in part.days]
        if not all(part.periods for part in parts):
            return []
        return [period for part in parts for period in part.periods]


def _instant(day: date, seconds: int, zone: tzinfo | None) -> float:
    """When the local clock first reaches that time, or jumps over it."""
    local = datetime(day.year, day.month, day.day) + timedelta(seconds=seconds)
    late, early = (local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    while late - early > 1:  # only a time that is skipped has them in this order
        middle = (early + late) // 2
        has_jumped = datetime.fromtimestamp(middle, zone).replace(tzinfo=None) > local
        early, late = (early, middle) if has_jumped else (middle, late)
    return late


def parse_week(text: str) -> Week:
    return Week(
        tuple(map(_part, _parts_of(text, 'times are a text such as "Mon-Fri 22:00-06:00"')))
    )


def parse_holidays(text: str) -> tuple[Span, ...]:
    holidays: list[Span] = []
    for part in _parts_of(text, f"holidays are a text such as {EXAMPLES}"):
        dates, rest = take_dates(part)
        if rest:
            raise ValueError(f"{rest!r:.40} is not a date such as {EXAMPLES}")
        holidays += dates
    return tuple(holidays)


def _parts_of(text: str, expected: str) -> list[str]:
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise ValueError(f"{expected}, of {_LONGEST} letters at most")
    parts = re.split(r"[;\n]", text.lower().replace("\N{EN DASH}", "-"))
    return list(filter(None, (" ".join(part.split()).strip(" ,") for part in parts)))


def _part(text: str) -> _Part:
    dates, times = take_dates(text)
    if dates and times == "off":
        return _Part(frozenset(), dates, [])
    days: frozenset[int] = frozenset()
    if not dates and text.endswith(" off"):
        return _Part(_days(text.removesuffix(" off")), (), [])
    if not dates:
        names = re.split("[0-9]", text)[0]
        days, times = _days(names), text.removeprefix(names)
    if _PERIOD.sub("", times).strip(" ,"):
        raise ValueError(f"{text!r:.60} does not end in periods such as 22:00-06:00")
    return _Part(days, dates, [_span(each) for each in _PERIOD.finditer(times)] or [(0, _DAY)])


def _days(text: str) -> frozenset[int]:
    days: set[int] = set()
    for part in re.sub(" ?- ?", "-", text).replace(",", " ").split() or ["daily"]:
        if part in ("hol", "holiday", "holidays"):
            days.add(_HOLIDAY)
            continue
        ends = ("mon", "sun") if part == "daily" else part.split("-", 1)
        first, last = _day(ends[0]), _day(ends[-1])
        days.update((first + n) % 7 for n in range((last - first) % 7 + 1))
    return frozenset(days)


def _day(name: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(name) > 1 and day.startswith(name):
            return number
    raise ValueError(f"{name!r:.40} is not a day; {suggest(name, _DAYS)}")


def _span(match: re.Match[str]) -> tuple[int, int]:
    fields = [int(each or 0) for each in match.groups()]
    start, end = (3600 * h + 60 * m + s for h, m, s in (fields[:3], fields[3:]))
    if start >= _DAY or end > _DAY or max(fields[1:3] + fields[4:]) > 59:
        raise ValueError(f"{match[0]} is not a period of the day")
    if start == end:
        raise ValueError(
            f"{match[0]} could be no time or a whole day; for the day, write 00:00-24:00"
        )
    return start, end if end > start else end + _DAY
