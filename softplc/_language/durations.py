"""Times as people write them. Every block takes milliseconds."""

from datetime import timedelta
from functools import lru_cache

from softplc._clock import parse_duration


@lru_cache(maxsize=256)  # so that it costs little in a scan
def T(duration: str | timedelta) -> int:  # noqa: N802 - after T#5s in IEC 61131-3
    """Whole milliseconds, as in ``T("1h30m")``, ``T("T#250ms")`` or ``T(timedelta(minutes=5))``.

    The units are d, h, m or min, s and ms, the largest first.
    """
    if isinstance(duration, timedelta):
        ms = duration / timedelta(milliseconds=1)
    elif isinstance(duration, str):
        ms = parse_duration(duration)
    else:
        raise TypeError(f'T() takes a text such as "5s", or a timedelta, not {duration!r:.40}')
    if ms < 0 or 0 < ms < 1:
        raise ValueError(f"a time is 0, or 1 ms or more, not {duration!s:.40}")
    return round(ms)


def advice_on(value: object) -> str:
    """For the message about a time pin that has been given this."""
    if isinstance(value, timedelta | str):
        return f"; for milliseconds, write T({value!r:.60}), with T from softplc"
    return ""
