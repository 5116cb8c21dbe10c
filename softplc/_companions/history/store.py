"""The history file, format 1.

A row of `samples` holds all the variables for one span of time, as little-endian doubles: the lows,
the highs and the lasts, in the order of its layout. Beside the rows of the period itself there are
coarser ones, for each power of four of a second. So a write only appends, which spares an SD card,
and a week is read from as few rows as an hour. Times are ms since 1970.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softplc._companions.history.samples import Batch, Values, coarsen

_VERSION, _APPLICATION = 1, 0x504C4348
_COARSE = [1000 * 4**power for power in range(9)]
_LOG_PAGES = 64  # of the write-ahead log, before it is moved into the file
_LONGEST_TEXT = 500
_SCHEMA = f"""
BEGIN;
CREATE TABLE layouts (id INTEGER PRIMARY KEY, names TEXT UNIQUE);
CREATE TABLE samples (
    span INTEGER, time INTEGER, layout INTEGER, data BLOB, UNIQUE (span, time, layout)
);
CREATE TABLE events (time INTEGER, level TEXT, source TEXT, text TEXT, is_alarm INTEGER);
CREATE INDEX alarms ON events (is_alarm) WHERE is_alarm;
CREATE TABLE progress (id INTEGER PRIMARY KEY, run TEXT, events_seen INTEGER);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Foreign(Exception):
    """The file is sound, but is not ours to change."""


class Store:
    def __init__(self, file: Path, may_write: bool = False) -> None:
        uri = f"{file.absolute().as_uri()}?mode={'rwc' if may_write else 'ro'}"
        self._firsts: dict[int, int] = {}  # the oldest row of each span, or one before it
        self._db = db = sqlite3.connect(uri, uri=True, timeout=2, check_same_thread=False)
        try:
            if may_write and not self._one("SELECT count(*) FROM sqlite_master"):
                db.executescript("PRAGMA auto_vacuum = INCREMENTAL;" + _SCHEMA)
            found = self._one("PRAGMA application_id"), self._one("PRAGMA user_version")
            if found != (_APPLICATION, _VERSION):
                raise Foreign(f"{file} is not a history that this version of softplc can use")
            if may_write:
                db.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
                    f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}; PRAGMA journal_size_limit = 0"
                )
        except BaseException:
            db.close()
            raise

    def close(self) -> None:
        self._db.close()

    # Writing

    def events_seen(self, run: str) -> int:
        return self._one("SELECT events_seen FROM progress WHERE run = ?", run) or 0

    def add(
        self, batches: Iterable[Batch], events: Iterable[tuple[Any, ...]], run: str, seen: int
    ) -> None:
        """All or nothing. A sample that is added twice changes nothing."""
        with self._db as db:
            for batch in batches:
                names = json.dumps(batch.names)
                db.execute("INSERT OR IGNORE INTO layouts (names) VALUES (?)", (names,))
                layout = self._one("SELECT id FROM layouts WHERE names = ?", names)
                for span in batch.period, *(each for each in _COARSE if each >= 2 * batch.period):
                    self._merge(span, layout, batch)
            rows = ((*each[:3], each[3][:_LONGEST_TEXT], each[4]) for each in events)
            db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)
            db.execute("REPLACE INTO progress VALUES (1, ?, ?)", (run, seen))

    def trim(self, max_size: int) -> None:
        """The oldest go. Each coarser span reaches back twice as far as the one before."""
        db, page = self._db, self._one("PRAGMA page_size")
        room = (max_size * 0.9 - 2 * _LOG_PAGES * page) // page
        with db:
            oldest = (self._one("SELECT max(rowid) FROM events") or 0) - max_size // 2000
            db.execute("DELETE FROM events WHERE rowid <= ?", (oldest,))
        while self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count") > room:
            with db:
                self._drop_oldest(int(min(room / 50, _LOG_PAGES / 2) * page))
        if self._one("PRAGMA page_count") > room + _LOG_PAGES:  # max_size has been lowered
            db.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")

    def _merge(self, span: int, layout: int, batch: Batch) -> None:
        times, values = coarsen(batch.times, batch.values, span)
        where = "span = ? AND time = ? AND layout = ?"
        for time, new in zip(times.tolist(), values, strict=True):
            key = span, time, layout
            if old := self._one(f"SELECT data FROM samples WHERE {where}", *key):
                both = np.stack([np.frombuffer(old, "<f8").reshape(new.shape), new])
                data = coarsen(np.zeros(2, np.int64), both, 1)[1].astype("<f8").tobytes()
                self._db.execute(f"UPDATE samples SET data = ? WHERE {where}", (data, *key))
            else:
                data = new.astype("<f8").tobytes()
                self._db.execute("INSERT INTO samples VALUES (?, ?, ?, ?)", (*key, data))

    def _drop_oldest(self, size: int) -> None:
        """By when they were written, so that a wrong clock cannot push out the latest."""
        db, spans = self._db, self._spans()
        if not spans:
            db.execute("DELETE FROM events WHERE rowid < (SELECT min(rowid) + 100 FROM events)")
            return
        newest = self._one("SELECT max(rowid) FROM samples")
        firsts = self._first_rows(spans)
        _, span = max(((newest + 1 - firsts[each]) / 2**n, each) for n, each in enumerate(spans))
        length = self._one("SELECT length(data) FROM samples WHERE rowid = ?", firsts[span])
        db.execute(
            "DELETE FROM samples WHERE rowid IN "
            "(SELECT rowid FROM samples WHERE +span = ? AND rowid >= ? ORDER BY rowid LIMIT ?)",
            (span, firsts[span], size // (length + 40) + 1),
        )

    def _first_rows(self, spans: list[int]) -> dict[int, int]:
        known = self._firsts
        for span in spans:
            query = (
                "SELECT rowid FROM samples WHERE +span = ? AND rowid >= ? ORDER BY rowid LIMIT 1"
            )
            known[span] = self._one(query, span, known.get(span, 0)) or self._one(query, span, 0)
        return known

    # Reading

    def names(self) -> set[str]:
        return {name for names in self._layouts().values() for name in names}

    def series(
        self, name: str, start: int, end: int, span: int
    ) -> Iterator[tuple[int, NDArray[np.int64], Values]]:
        """Runs of samples, each with its span: the coarsest that is no more than asked for.

        Where there are none, as when they have been dropped, coarser ones stand in.
        """
        spans = self._spans()
        first = max([each for each in spans if each <= span], default=0)
        spans = [each for each in spans if each >= first]
        for n, each in enumerate(spans):
            yield each, *self._rows(name, each, spans[:n], start - each + 1, end)

    def events(self, only_alarms: bool, before: int | None, limit: int) -> list[tuple[Any, ...]]:
        """The latest first, each with its number."""
        query = "SELECT rowid, time, level, source, text FROM events WHERE rowid < ?"
        query += " AND is_alarm" * only_alarms + " ORDER BY rowid DESC LIMIT ?"
        return self._db.execute(query, (before or 1 << 62, limit)).fetchall()

    def _rows(
        self, name: str, span: int, finer: list[int], start: int, end: int
    ) -> tuple[NDArray[np.int64], Values]:
        times: list[int] = []
        parts: list[bytes] = []
        query = (
            "SELECT time, substr(data, ?, 8), substr(data, ?, 8), substr(data, ?, 8) "
            "FROM samples s "
            "WHERE span = ? AND time >= ? AND time < ? AND layout = ? AND NOT EXISTS ("
            f"SELECT 1 FROM samples WHERE span IN ({', '.join(map(str, finer))}) "
            "AND time >= s.time AND time < s.time + s.span AND layout = s.layout)"
        )
        for layout, names in self._layouts().items():
            if name in names:
                places = (8 * (row * len(names) + names.index(name)) + 1 for row in range(3))
                for time, *cells in self._db.execute(query, (*places, span, start, end, layout)):
                    times.append(time)
                    parts += cells
        return np.array(times, np.int64), np.frombuffer(b"".join(parts), "<f8").reshape(-1, 3, 1)

    def _layouts(self) -> dict[int, list[str]]:
        return {key: json.loads(names) for key, names in self._db.execute("SELECT * FROM layouts")}

    def _spans(self) -> list[int]:
        spans = [0]
        while span := self._one("SELECT min(span) FROM samples WHERE span > ?", spans[-1]):
            spans.append(span)
        return spans[1:]

    def _one(self, query: str, *values: object) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]
