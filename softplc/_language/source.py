"""Looking at users' classes and source, and telling them from our own."""

import os
import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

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
_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")


class Spot(NamedTuple):
    file: str
    line: int


@cache
def is_ours(filename: str) -> bool:
    return filename.startswith(_OURS) or Path(filename).parent == _PACKAGE


def members_of(cls: type) -> dict[str, Any]:
    """All that its body and those of its bases declare, in order, with no descriptor run."""
    return {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}


def is_library(filename: str) -> bool:
    return filename.startswith(_LIBRARIES)


def calling_spot() -> Spot:
    """The user's line that has called us."""
    frame = sys._getframe(1)
    while frame.f_back and is_ours(frame.f_code.co_filename):
        frame = frame.f_back
    return Spot(frame.f_code.co_filename, frame.f_lineno)
