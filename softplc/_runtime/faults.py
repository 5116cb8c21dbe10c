"""Telling a user where their program went wrong."""

import contextlib
import traceback
from collections.abc import Iterable

from softplc._language.source import is_library, is_ours

_MACHINERY = ("<frozen", contextlib.__file__)


class WatchdogTrip(BaseException):
    """Raised inside a scan that has run too long. ``except Exception`` does not swallow it."""


def users_line(frames: Iterable[traceback.FrameSummary]) -> str:
    """The innermost line that is the user's own, as ``file:line``."""
    theirs = [frame for frame in frames if not is_ours(frame.filename)]
    own = [frame for frame in theirs if not is_library(frame.filename)] or theirs[:1]
    return f"{own[-1].filename}:{own[-1].lineno}" if own else "softplc"


def describe(error: BaseException) -> str:
    """One line that says where and what, then the traceback without our own frames."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not is_ours(frame.filename)]
    where, what = users_line(frames), "(its text cannot be shown)"
    with contextlib.suppress(Exception):
        what = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        where, what = f"{error.filename}:{error.lineno}", error.msg
        theirs = [traceback.FrameSummary(error.filename, error.lineno, "<module>")]
    theirs = [frame for frame in theirs if not frame.filename.startswith(_MACHINERY)]
    if not theirs and isinstance(error, TypeError | ValueError):  # our verdict on a declaration
        return what
    lines = traceback.format_list(theirs or frames)
    return f"{where}: {type(error).__name__}: {what}\n{''.join(lines).rstrip()}"
