"""Programs' records of the `logging` module, into the event log.

They are taken where they are made, not by a handler: one on the root logger would make a program's
own ``logging.basicConfig()`` do nothing.
"""

import contextlib
import logging
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from softplc._events import EventLog

Listener = Callable[[logging.LogRecord], None]

_LONGEST = 2000  # characters


class _Tap:
    def __init__(self) -> None:
        self.listener: Listener | None = None
        self._make: Callable[..., logging.LogRecord] | None = None

    @contextlib.contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        if self._make is None:
            self._make = logging.getLogRecordFactory()
            logging.setLogRecordFactory(self._tapped)
        before, self.listener = self.listener, listener
        try:
            yield
        finally:
            self.listener = before

    def _tapped(self, *args: Any, **options: Any) -> logging.LogRecord:
        assert self._make
        record = self._make(*args, **options)
        if (
            self.listener
            and record.name not in (None, "softplc")
            and record.levelno >= logging.INFO
        ):
            self.listener(record)
        return record


listening = _Tap().listening


def hear_info() -> None:
    """Unless a program has chosen a level."""
    if logging.root.level == logging.WARNING:
        logging.root.setLevel(logging.INFO)


def entry_of(record: logging.LogRecord) -> tuple[int, str, str, str]:
    """The arguments of `EventLog.happening`."""
    text = str(record.msg)
    with contextlib.suppress(Exception):  # a bad format must not stop the PLC
        text = record.getMessage()
    if record.exc_info and record.exc_info[1]:
        text += ": " + traceback.format_exception_only(record.exc_info[1])[-1].strip()
    source = record.module if record.name == "root" else record.name
    level = max(
        (n for n in (logging.INFO, logging.WARNING, logging.ERROR) if n <= record.levelno),
        default=logging.INFO,
    )
    return level, source, text[:_LONGEST], f"{record.pathname}:{record.lineno}"


def into(log: EventLog) -> Listener:
    return lambda record: log.happening(*entry_of(record))
