"""The periods of a weekly schedule."""

import re
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

from softplc._spelling import suggest

_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_TIME = r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?"
_PERIOD = re.compile(rf"{_TIME} ?- ?{_TIME}")
_DAY = 86_400
_LONGEST = 2000  # characters


class _Period(NamedTuple):
    days: frozenset[int]
    start: int  # seconds from midnight
    end: int  # past a day's worth, if it ends on the next


class Week(NamedTuple):
    periods: tuple[_Period, ...]

    def at(self, now: float, zone: tzinfo | None) -> tuple[bool, float]:
        """Whether it is on at these seconds since 1970, and until when that holds at least."""
        today, is_on, until = datetime.fromtimestamp(now, zone).date(), False, now + 3600
        for day in (today + timedelta(days) for days in (-1, 0, 1)):
            for period in self.periods:
                if day.weekday() in period.days:
                    start, end = (_instant(day, each, zone) for each in period[1:])
                    if end <= start:  # it lies within the hour that is skipped, so it runs after
                        end = start + period.end - period.start
                    is_on |= start <= now < end
                    until = min([until, *(each for each in (start, end) if each > now)])
        return is_on, until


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
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise ValueError(
            f'times are a text such as "Mon-Fri 22:00-06:00", of {_LONGEST} letters at most'
        )
    periods = []
    for part in re.split(r"[;\n]", text.lower().replace("\N{EN DASH}", "-")):
        if not (part := " ".join(part.split()).strip(" ,")):
            continue
        names = re.split("[0-9]", part)[0]
        days, times = _days(names), part.removeprefix(names)
        if _PERIOD.sub("", times).strip(" ,"):
            raise ValueError(f"{part!r:.60} does not end in periods such as 22:00-06:00")
        spans = [_span(each) for each in _PERIOD.finditer(times)] or [(0, _DAY)]
        periods += [_Period(days, *span) for span in spans]
    return Week(tuple(periods))


def _days(text: str) -> frozenset[int]:
    days: set[int] = set()
    for part in re.sub(" ?- ?", "-", text).replace(",", " ").split() or ["daily"]:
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
