"""The history's process: it takes samples and events from the PLC, and writes them now and then."""

import sqlite3
import time
from collections import deque
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from softplc._companions.history.samples import Batch, SampleReader
from softplc._companions.history.store import Foreign, Store
from softplc._control.client import Client, Unreachable

Report = Callable[[str, bool | None], None]

_BACKLOG = 20_000_000  # bytes of samples, while the file cannot be written
_BATCH_OVERHEAD = 500  # bytes
_EVENTS = 10_000
_RETRY = 10  # seconds
_DAMAGED = "SQLITE_CORRUPT", "SQLITE_NOTADB"


def keep_history(client: Client, report: Report, goes_on: Callable[[float], bool]) -> None:
    writer = _Writer(client, report)
    try:
        writer.flush()
        while goes_on(min(writer.interval, 0.5)):
            writer.collect()
            if time.monotonic() >= writer.due:
                writer.flush()
        writer.collect()
    except Unreachable:
        pass  # the PLC was killed; what we have is still good
    writer.flush()
    writer.close()


class _Writer:
    def __init__(self, client: Client, report: Report) -> None:
        self._client, self._report = client, report
        about = client.ask("about")
        self._settings = settings = about["history"]
        self._file, self.interval = Path(settings["file"]), settings["interval"] / 1000
        self._run = about["run"]
        self._reader = SampleReader(client, "history")
        self._batches: deque[Batch] = deque()
        self._size = 0
        self._events: deque[tuple[Any, ...]] = deque(maxlen=_EVENTS)
        self._events_seen: int | None = None  # the file says, if this run has written to it
        self._store: Store | None = None
        self._said: str | None = None
        self.due = 0.0
        missing = [each["error"] for each in client.read(settings["variables"]) if "error" in each]
        for error in missing:
            report(f"not kept: {client.with_advice(error)}", None)

    def collect(self) -> None:
        for batch in self._reader.take():
            self._batches.append(batch)
            self._size += batch.values.nbytes + _BATCH_OVERHEAD
            while self._size > _BACKLOG:
                self._size -= self._batches.popleft().values.nbytes + _BATCH_OVERHEAD
        while (page := self._client.ask("events", seen=self._events_seen or 0))["items"]:
            if (missed := page["seen"] - len(page["items"]) - (self._events_seen or 0)) > 0:
                text = f"{missed} events are missing here: they came faster than they could be kept"
                self._events.append((page["items"][0][4], "warning", "history", text, True))
            self._events_seen, alarms = page["seen"], {"alarm", *page["alarms"]}
            for _, level, source, text, date in page["items"]:
                text = text.encode(errors="replace").decode()
                self._events.append((date, level, source, text, source in alarms))

    def flush(self) -> None:
        try:
            self._write()
        except (sqlite3.Error, OSError, Foreign) as error:
            self.close()
            if getattr(error, "sqlite_errorname", "").startswith(_DAMAGED):
                self._say(self._set_aside())
            else:
                self._say(f"cannot be written to {self._file}: {error}")
            self.due = time.monotonic() + min(self.interval, _RETRY)
        else:
            self._say("")
            self.due = time.monotonic() + self.interval

    def close(self) -> None:
        if self._store:
            self._store.close()
            self._store = None

    def _write(self) -> None:
        if self._store is None:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            self._store = Store(self._file, may_write=True)
        if self._events_seen is None:
            self._events_seen = self._store.events_seen(self._run)
        self._store.trim(self._settings["max_size"])
        if self._batches or self._events:
            self._store.add(self._joined(), self._events, self._run, self._events_seen)
            self._batches.clear()
            self._events.clear()
            self._size = 0
            self._store.trim(self._settings["max_size"])
        if not self._file.exists():  # somebody has taken it away
            self.close()

    def _joined(self) -> list[Batch]:
        joined = []
        for (period, names), group in groupby(self._batches, key=lambda each: each[:2]):
            _, _, times, values = zip(*group, strict=True)
            joined.append(Batch(period, names, np.concatenate(times), np.concatenate(values)))
        return joined

    def _set_aside(self) -> str:
        kept = self._file.with_suffix(".damaged")
        try:
            for ending in "-wal", "-shm", "":
                if (part := Path(f"{self._file}{ending}")).exists():
                    part.replace(f"{kept}{ending}")
        except OSError as error:
            return f"{self._file} is damaged, and cannot be moved: {error.strerror}"
        return f"{self._file} was damaged, and is kept as {kept.name}; a new one is begun"

    def _say(self, trouble: str) -> None:
        if trouble != self._said:
            self._said = trouble
            self._report(trouble or f"goes to {self._file}", bool(trouble))
