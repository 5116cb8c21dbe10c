"""What Linux knows of the date."""

import ctypes
import os
from functools import cache

_TIME_ERROR = 5  # from adjtimex: no time server is keeping the clock
_DAY = 86_400_000


def is_synchronised() -> bool:
    """A structure of zeros only asks."""
    return bool(0 <= _libc().adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR)


@cache
def installed_at() -> int:
    """In ms since 1970, less a day. A clock that says it is earlier than that has not been set."""
    return int(os.stat(__file__).st_mtime * 1000) - _DAY


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
