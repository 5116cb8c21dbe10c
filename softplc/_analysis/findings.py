"""A mistake, as it is reported."""

import linecache
import os
from typing import NamedTuple

from softplc._language.source import Spot


class Finding(NamedTuple):
    spot: Spot
    text: str
    fix: str
    # A strict project that ran with an earlier release must still start after an upgrade.
    bars_a_strict_start: bool = True

    def __str__(self) -> str:
        return f"{self.where}: {self.text}; {self.fix}"

    @property
    def where(self) -> str:
        return f"{self.spot.file.removeprefix(os.getcwd() + os.sep)}:{self.spot.line}"

    def lines(self, level: str) -> str:
        source = linecache.getline(*self.spot).strip()[:120]
        return f"{level}: {self.text}\n  {self.where}: {source}  <- {self.fix}"
