"""A row of a data log, on its way from a scan to a file or a test."""

from datetime import datetime
from typing import NamedTuple

LogValue = bool | int | float | str | None


class LogRow(NamedTuple):
    log: str
    max_size: int  # of all that log's files
    time: datetime
    values: dict[str, LogValue]
