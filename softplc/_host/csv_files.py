"""The files of the data logs. A thread writes them, so a slow disk never holds up a scan."""

import csv
import io
import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path

from softplc._runtime.log_row import LogRow
from softplc._scheduling import leave_real_time
from softplc._spreadsheet import as_cell

_FILES = 10  # that share a log's size
_BACKLOG = 10_000  # rows of one log, while they cannot be written
_LAST_SECONDS = 5
_PAUSE = 1  # second, between two writes to the disk


class CsvFiles:
    """`report` gets a log's name, and what is wrong or else None, on the thread."""

    def __init__(self, folder: Path, report: Callable[[str, str | None], None]) -> None:
        self._folder, self._report = folder, report
        self._logs: dict[str, _Log] = {}
        self._has_rows, self._is_ending = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="data logs", daemon=True)

    def add(self, row: LogRow) -> None:
        if row.log not in self._logs:
            self._logs[row.log] = _Log(self._folder, row.log)
        log = self._logs[row.log]
        if len(log.waiting) < _BACKLOG:
            log.waiting.append(row)
        else:
            log.lost += 1
        self._has_rows.set()
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        self._is_ending.set()
        self._has_rows.set()
        if self._thread.ident is not None:
            self._thread.join(_LAST_SECONDS)
        for name, log in self._logs.items():
            if lost := len(log.waiting) + log.lost:
                self._report(
                    name, f"the log {name} has lost {lost} rows, which could not be written"
                )

    def _work(self) -> None:
        leave_real_time()
        while self._has_rows.wait():
            self._has_rows.clear()
            is_last = self._is_ending.is_set()
            for name, log in list(self._logs.items()):
                try:
                    log.flush()
                    trouble = None
                except OSError as error:
                    trouble = (
                        f"the log {name} cannot be written in {self._folder}: {error.strerror}"
                    )
                    self._has_rows.set()
                if log.lost and not trouble:
                    self._report(name, f"the log {name} has lost {log.lost} rows")
                    log.lost = 0
                self._report(name, trouble)
            if is_last:
                return
            if self._is_ending.wait(_PAUSE):
                self._has_rows.set()


class _Log:
    """Its files are numbered. A new one begins when the last is full, or a column is new."""

    def __init__(self, folder: Path, name: str) -> None:
        self.waiting: deque[LogRow] = deque()
        self.lost = 0
        self._columns: dict[str, None] = {}
        self._folder, self._name = folder, name

    def flush(self) -> None:
        """The folder is looked at afresh each time, since people take files away."""
        while self.waiting:
            rows = [self.waiting[n] for n in range(min(len(self.waiting), 1000))]
            first = rows[0]
            self._columns |= {name: None for row in rows for name in row.values}
            header, share = _line(["time", *self._columns]), first.max_size // _FILES
            self._folder.mkdir(parents=True, exist_ok=True)
            files = self._files()
            number = max(files, default=0)
            size = _mend(files[number], header) if files else None
            if size is None or (size > len(header) and size + len(self._line_of(first)) > share):
                number, size = number + 1, 0
            data, count = bytearray(b"" if size else header), 0
            for line in map(self._line_of, rows):
                if count and size + len(data) + len(line) > share:
                    break
                data += line
                count += 1
            self._make_room(
                [path for n, path in files.items() if n != number],
                first.max_size - size - len(data),
            )
            _append(self._folder / f"{self._name}-{number:06}.csv", data, size)
            for _ in range(count):
                self.waiting.popleft()

    def _line_of(self, row: LogRow) -> bytes:
        values = map(row.values.get, self._columns)
        cells = (
            None if isinstance(each, float) and not math.isfinite(each) else each for each in values
        )
        return _line([row.time.isoformat(" ", "milliseconds"), *cells])

    def _files(self) -> dict[int, Path]:
        pattern = re.compile(rf"{re.escape(self._name)}-([0-9]{{6,}})\.csv")
        matches = (pattern.fullmatch(name) for name in os.listdir(self._folder))
        return dict(sorted((int(each[1]), self._folder / each[0]) for each in matches if each))

    def _make_room(self, older: list[Path], room: int) -> None:
        for path in reversed(older):
            room -= path.stat().st_size
            if room < 0:
                path.unlink()


def _mend(path: Path, header: bytes) -> int | None:
    """Cut off half a row, as a power cut may leave. Its size, or None if it has other columns."""
    with path.open("r+b") as file:
        is_alike, size = file.readline(len(header) + 1) == header, file.seek(0, os.SEEK_END)
        end = size
        while end and not (found := _read_before(file, end).rfind(b"\n") + 1):
            end = max(end - 4096, 0)
        end = max(end - 4096, 0) + found if end else 0
        if end < size:
            file.truncate(end)
    return end if is_alike or not end else None


def _read_before(file: io.BufferedRandom, end: int) -> bytes:
    return os.pread(file.fileno(), min(end, 4096), max(end - 4096, 0))


def _append(path: Path, data: bytearray, size: int) -> None:
    """All of it, or nothing."""
    fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_CLOEXEC, 0o644)
    try:
        while data:
            del data[: os.write(fd, data)]
        os.fsync(fd)
    except OSError:
        os.ftruncate(fd, size)
        raise
    finally:
        os.close(fd)


def _line(cells: list[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(map(as_cell, cells))
    return text.getvalue().encode(errors="replace")
