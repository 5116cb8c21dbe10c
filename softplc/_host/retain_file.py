"""The retain file: SQLite, with one transaction for each snapshot, written by a thread.

``PRAGMA user_version`` is the format. Table ``item(name, data)`` holds the snapshot, oldest row
first. Table ``seal(crc)`` holds one CRC-32 of it all: SQLite does not notice a changed byte.
Every row of format 1 is one of format 2, so the first write only keeps a copy and sets the number.
"""

import fcntl
import os
import shutil
import sqlite3
import threading
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

from softplc._retention.rows import Snapshot, is_range

FORMAT = 2

_APPLICATION_ID = int.from_bytes(b"sPLC")
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE item (name TEXT NOT NULL UNIQUE, data BLOB NOT NULL);
    CREATE TABLE seal (crc INTEGER NOT NULL);
    INSERT INTO seal VALUES (0);
"""
_RETRY_SECONDS = 2


class Unusable(Exception):
    """The file cannot be used, and has been left as it is."""


class Damaged(Unusable):
    pass


def _seal(items: Snapshot) -> int:
    crc = 0
    for name, data in sorted(items.items()):
        crc = zlib.crc32(data, zlib.crc32(b"%s %d " % (name.encode(), len(data)), crc))
    return crc


class RetainFile:
    """`report` is told, from the writing thread, why a write failed, or None when one worked."""

    def __init__(self, path: Path, report: Callable[[str | None], None]) -> None:
        self.path = path = Path(os.path.realpath(path))
        self._report = report
        self._stored: Snapshot = {}
        self._format = FORMAT
        self._doubtful: set[str] = set()  # rows of a write that failed, and yet may have happened
        self._waiting: Snapshot | None = None
        self._is_closing = self._has_copy = False
        self._change = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="retain", daemon=True)
        try:
            self._lock = os.open(f"{path}.lock", os.O_CREAT | os.O_RDONLY | os.O_CLOEXEC, 0o644)
        except OSError as error:
            raise Unusable(f"cannot keep a retain file at {path}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise Unusable(f"{path} is in use by another softplc") from None
        self._thread.start()

    def load(self) -> Snapshot:
        try:
            try:
                self._load()
            except Damaged:
                # SQLite reports some I/O errors as damage. Damage is there at a second look too.
                self.path.read_bytes()
                self._load()
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise Unusable(f"cannot read {self.path}: {error.strerror}") from None
        # Where ranges overlap the latest row counts, so each is written anew once.
        self._doubtful = {name for name in self._stored if is_range(name)}
        return dict(self._stored)

    def _load(self) -> None:
        self.path.stat()
        try:
            with closing(sqlite3.connect(self.path)) as database:
                self._stored = self._read(database)
        except (sqlite3.Error, TypeError, AttributeError, UnicodeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                raise Damaged(f"{self.path} is damaged: {error}") from None
            raise Unusable(f"cannot read {self.path}: {error}") from None

    def set_aside(self) -> Path | None:
        """For a cold start. The old file gets a name that is not yet taken."""
        self._format = FORMAT
        if not self.path.exists():
            return None
        kept = next(name for n in count(1) if not (name := Path(f"{self.path}.old{n}")).exists())
        try:
            if os.path.exists(f"{self.path}-journal"):
                os.rename(f"{self.path}-journal", f"{kept}-journal")
            return self.path.rename(kept)
        except OSError as error:
            raise Unusable(f"cannot rename {self.path}: {error.strerror}") from None

    def save(self, snapshot: Snapshot) -> None:
        """Returns at once. The rows join those that are still waiting."""
        with self._change:
            self._waiting = (self._waiting or {}) | snapshot
            self._change.notify()

    def close(self) -> None:
        with self._change:
            self._is_closing = True
            self._change.notify()
        self._thread.join(10)
        if self._thread.is_alive():
            self._report(f"the last write of {self.path} did not end in 10 s")
        os.close(self._lock)

    def _read(self, database: sqlite3.Connection) -> Snapshot:
        def one(query: str) -> Any:
            return database.execute(query).fetchone()[0]

        if one("PRAGMA application_id") != _APPLICATION_ID:
            raise Damaged(f"{self.path} is damaged, or is not a retain file")
        self._format = one("PRAGMA user_version")
        if self._format not in range(1, FORMAT + 1):
            raise Unusable(
                f"{self.path} has format {self._format}; this softplc reads up to {FORMAT}"
            )
        items = dict(database.execute("SELECT name, data FROM item ORDER BY rowid"))
        if one("PRAGMA integrity_check") != "ok" or one("SELECT crc FROM seal") != _seal(items):
            raise Damaged(f"{self.path} is damaged: its contents do not match their checksum")
        return items

    def _work(self) -> None:
        wanted: Snapshot = {}
        failed = is_last = False
        while not is_last:
            with self._change:
                self._change.wait_for(
                    lambda: self._waiting or self._is_closing, _RETRY_SECONDS if failed else None
                )
                wanted, self._waiting = wanted | (self._waiting or {}), None
                is_last = self._is_closing
            try:
                self._write(wanted)
                failed = False
                self._report(None)
            except Exception as error:
                failed = True
                self._report(
                    f"cannot write {self.path}: {error}; control goes on, and it is retried"
                )

    def _write(self, wanted: Snapshot) -> None:
        """Rows that this program does not know stay, for one that does."""
        is_new = not self.path.exists()
        everything = self._stored | wanted
        changed = [
            (name, data)
            for name, data in everything.items()
            if is_new
            or (name in self._doubtful and name in wanted)
            or self._stored.get(name) != data
        ]
        if not changed:
            return
        self._doubtful.update(name for name, _ in changed)
        if self._format < FORMAT and not is_new:
            self._keep_a_copy()
        # A new file appears whole, so an empty one can only be a damaged one.
        target = Path(f"{self.path}.new") if is_new else self.path
        if is_new:
            for leftover in target, f"{target}-journal", f"{self.path}-journal":
                Path(leftover).unlink(missing_ok=True)
        with closing(sqlite3.connect(target)) as database:
            database.execute("PRAGMA synchronous = EXTRA")
            if is_new:
                database.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
            with database:
                database.executemany("REPLACE INTO item VALUES (?, ?)", changed)
                database.execute("UPDATE seal SET crc = ?", (_seal(everything),))
                if self._format < FORMAT:
                    database.execute(f"PRAGMA user_version = {FORMAT}")
        if is_new:
            target.rename(self.path)
            _sync(self.path.parent)
        self._stored, self._format = everything, FORMAT
        self._doubtful -= wanted.keys()

    def _keep_a_copy(self) -> None:
        """For a return to the release that wrote it."""
        copy = Path(f"{self.path}.format{self._format}")
        if not self._has_copy:
            _sync(shutil.copyfile(self.path, Path(f"{copy}.new"))).rename(copy)
            _sync(self.path.parent)
            self._has_copy = True


def _sync(path: Path) -> Path:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)
    return path


def peek(path: Path) -> Snapshot:
    """What a start would find. It reads a copy, so that a running PLC is not disturbed."""
    import tempfile

    path = Path(os.path.realpath(path))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        try:
            for suffix in "-journal", "":
                with suppress(FileNotFoundError):
                    shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
            with closing(RetainFile(copy, lambda _: None)) as file:
                return file.load()
        except OSError as error:
            raise Unusable(f"cannot read {path}: {error.strerror}") from None
        except Unusable as error:
            raise type(error)(str(error).replace(str(copy.resolve()), str(path))) from None
