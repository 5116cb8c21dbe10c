"""Dates as people write them in a schedule: ``2026-12-24``, ``Dec 25``, ``24 Dec..6 Jan``.

A date with no year comes every year. Its month has a name, since ``01-05`` is in May for some
people and in January for others.
"""

import re
from datetime import date
from typing import NamedTuple

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH = "(?:" + "|".join(f"{name[:3]}[a-z]*" for name in _MONTHS) + ")"
_DATE = (
    rf"(?:[0-9]{{4}}-[0-9]{{1,2}}-[0-9]{{1,2}}|{_MONTH} ?[0-9]{{1,2}}|[0-9]{{1,2}}\.? ?{_MONTH})"
)
_SPAN = re.compile(rf"({_DATE})(?![0-9:])(?: ?(?:\.\.|to|-) ?({_DATE})(?![0-9:]))?[ ,]*")
_LEAP_YEAR = 2000

EXAMPLES = "Dec 25, 2027-04-05 or 2027-07-19..2027-08-06"


class Span(NamedTuple):
    """Both ends count. Without their years, they are in any."""

    first: date
    last: date
    has_years: bool

    @property
    def rank(self) -> tuple[int, bool]:
        """Of two that hold a day, the lower is the more particular."""
        days = (self.last - self.first).days + 1
        return days if self.first <= self.last else days + 366, not self.has_years

    def holds(self, day: date) -> bool:
        if not self.has_years:
            day = day.replace(year=_LEAP_YEAR)
        if self.first <= self.last:
            return self.first <= day <= self.last
        return day >= self.first or day <= self.last  # it runs over New Year


def take_dates(text: str) -> tuple[tuple[Span, ...], str]:
    """Those at the start of a text in lower case, and the rest of it."""
    spans = []
    while match := _SPAN.match(text):
        (first, has_year), (last, has_year_too) = _date(match[1]), _date(match[2] or match[1])
        if has_year != has_year_too:
            raise ValueError(f"{match[0].strip(' ,')}: give both dates a year, or neither")
        if last < first and (has_year or last.month == first.month):
            raise ValueError(f"{match[0].strip(' ,')} ends before it begins")
        spans.append(Span(first, last, has_year))
        text = text[match.end() :]
    return tuple(spans), text


def _date(text: str) -> tuple[date, bool]:
    """With whether it has a year."""
    numbers, name = [int(each) for each in re.findall("[0-9]+", text)], re.sub("[^a-z]", "", text)
    try:
        if not name:
            return date(*numbers), True
        month = next(n for n, each in enumerate(_MONTHS, 1) if each.startswith(name))
        return date(_LEAP_YEAR, month, numbers[0]), False
    except (ValueError, StopIteration):
        raise ValueError(f"there is no such date as {text!r:.40}") from None
