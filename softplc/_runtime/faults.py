"""Telling a user where their program went wrong."""

import contextlib
import os
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# In a checkout the blocks lie beside the package rather than inside it.
_OURS = tuple(
    f"{folder}{os.sep}"
    for folder in (
        *(_PACKAGE / name for name in ("blocks", "testing")),
        *_PACKAGE.glob("_*"),
        _PACKAGE.parent / "blocks",
    )
)
_MACHINERY = ("<frozen", contextlib.__file__)
_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")


class WatchdogTrip(BaseException):
    """Raised inside a scan that has run too long. ``except Exception`` does not swallow it."""


def is_ours(filename: str) -> bool:
    return filename.startswith(_OURS) or Path(filename).parent == _PACKAGE


def users_line(frames: Iterable[traceback.FrameSummary]) -> str:
    """The innermost line that is the user's own, as ``file:line``."""
    theirs = [frame for frame in frames if not is_ours(frame.filename)]
    own = [frame for frame in theirs if not frame.filename.startswith(_LIBRARIES)] or theirs[:1]
    return f"{own[-1].filename}:{own[-1].lineno}" if own else "softplc"


def describe(error: BaseException) -> str:
    """One line that says where and what, then the traceback without our own frames."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not is_ours(frame.filename)]
    where, what = users_line(frames), str(error)
    if isinstance(error, SyntaxError) and error.filename:
        where, what = f"{error.filename}:{error.lineno}", error.msg
        theirs = [traceback.FrameSummary(error.filename, error.lineno, "<module>")]
    theirs = [frame for frame in theirs if not frame.filename.startswith(_MACHINERY)]
    if not theirs and isinstance(error, TypeError | ValueError):  # our verdict on a declaration
        return what
    lines = traceback.format_list(theirs or frames)
    return f"{where}: {type(error).__name__}: {what}\n{''.join(lines).rstrip()}"
