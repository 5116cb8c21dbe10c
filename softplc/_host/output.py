"""Output that never holds up a scan, however slow or stuck its reader is."""

import contextlib
import logging
import os
import queue
import sys
import threading
import time

_BACKLOG = 1000
_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class Writer:
    """Writes to a descriptor from a thread. What the reader has no room for is dropped."""

    def __init__(self, fd: int) -> None:
        self._fd = fd
        self._dropped = 0
        self._queue: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="output", daemon=True)
        self._thread.start()

    def write(self, text: str) -> None:
        if self._queue.qsize() >= _BACKLOG:
            self._dropped += 1
            return
        if self._dropped:
            self._queue.put(f"({self._dropped} lines were dropped: the reader is too slow)\n")
            self._dropped = 0
        self._queue.put(text)

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(1)

    def _work(self) -> None:
        while (text := self._queue.get()) is not None:
            data = text.encode(errors="backslashreplace")
            with contextlib.suppress(OSError):
                while data:
                    data = data[os.write(self._fd, data) :]


class LogHandler(logging.Handler):
    """Logs to stderr. The journal keeps the time itself, and reads a priority prefix."""

    def __init__(self) -> None:
        super().__init__()
        self._writer = Writer(2)
        stderr = os.fstat(2)
        self._to_journal = os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if self._to_journal:
            prefix = f"<{_PRIORITIES.get(record.levelno, 6)}>"
            self._writer.write("".join(f"{prefix}{line}\n" for line in text.splitlines()))
        else:
            clock = time.strftime("%H:%M:%S", time.localtime(record.created))
            self._writer.write(
                f"{clock}.{record.msecs:03.0f} {record.levelname.lower():7} {text}\n"
            )

    def __enter__(self) -> None:
        logger = logging.getLogger("softplc")
        logger.setLevel(logging.INFO)
        logger.propagate = False  # a handler of the program's own might block
        logger.addHandler(self)

    def __exit__(self, *_: object) -> None:
        logging.getLogger("softplc").removeHandler(self)
        self._writer.close()


def keep_programs_off_stderr() -> None:
    """Their records reach it through the event log, which never waits. Call it after set-up."""
    root = logging.root
    for handler in list(root.handlers):
        if type(handler) is logging.StreamHandler and handler.stream is sys.stderr:
            root.removeHandler(handler)
    root.addHandler(logging.NullHandler())  # or logging.warning() would add one again
