"""A recording as a file: gzip around lines of JSON.

The first line names the format and its version. Then come what the programs were, a `Start`, and
one `Scan` to a line. It is data alone.
"""

import gzip
import json
import marshal
import os
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from softplc._recording.entries import Call, Facts, Scan, Start

FORMAT, VERSION = "softplc recording", 2
LARGEST = 1_000_000_000  # bytes, unpacked

_LONGEST_LINE = 16_000_000  # read, it takes up to forty times as much memory
_PIECE = 1 << 20


class BadRecording(ValueError):
    """Says which file, and what is wrong with it."""


def save(file: Path, contents: list[bytes], reason: str) -> None:
    """`contents` are from a recorder. The file appears only when it is whole."""
    partial = file.with_name(f".{file.name}.part")
    try:
        with partial.open("wb") as raw:
            with gzip.GzipFile("", "wb", 3, raw) as packed:
                about = {"reason": reason, "scans": len(contents) - 2}
                packed.write(_line({"format": FORMAT, "version": VERSION} | about))
                for entry in contents:
                    packed.write(_line(marshal.loads(entry)))
            raw.flush()
            os.fsync(raw.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


class Recording:
    """All of it is checked for damage first. The scans are read one at a time."""

    def __init__(self, file: Path) -> None:
        self.file = file
        try:
            self.scan_count = self._check() - 3
            lines = self._lines()
            about, self.heading = next(lines), next(lines)
            if about["scans"] != self.scan_count:
                raise ValueError(f"it has {self.scan_count} scans of {about['scans']!r:.20}")
            if not all(map(_is_a_task, self.heading["tasks"] or [()])):
                raise ValueError("its tasks cannot be read")
            start = Start(*next(lines))
            self.start = start._replace(facts=Facts(*start.facts))
            lines.close()
        except BadRecording:
            raise
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.damaged(error) from None
        except OSError as error:
            raise BadRecording(f"cannot read {file}: {error.strerror}") from None
        except (ValueError, TypeError, LookupError, StopIteration, RecursionError) as error:
            raise self.damaged(error) from None

    def scans(self) -> Iterator[Scan]:
        try:
            for number, line in enumerate(self._lines()):
                if number >= 3:
                    scan = Scan(*line)
                    calls = [Call(*each) for each in scan.calls]
                    facts = scan.facts and Facts(*scan.facts)
                    kind, text = map(str, scan.fault or ("", ""))
                    yield scan._replace(
                        facts=facts, calls=calls, fault=(kind, text) if kind else None
                    )
        except (ValueError, TypeError, RecursionError, OSError, EOFError, zlib.error) as error:
            raise self.damaged(error) from None

    def damaged(self, error: BaseException) -> BadRecording:
        return BadRecording(f"{self.file} is damaged: {error or type(error).__name__}")

    def _check(self) -> int:
        """Returns the number of its lines."""
        too_large = BadRecording(
            f"{self.file} is larger than a recording can be, {LARGEST // 10**6} MB unpacked"
        )
        if self.file.stat().st_size > LARGEST:
            raise too_large
        with gzip.open(self.file) as packed:
            self._check_format(packed)
            size = lines = run = 0
            while piece := packed.read(_PIECE):
                size, lines = size + len(piece), lines + piece.count(b"\n")
                is_too_long = run + len(piece.partition(b"\n")[0]) > _LONGEST_LINE
                run = len(piece.rpartition(b"\n")[2]) + (0 if b"\n" in piece else run)
                if size > LARGEST:
                    raise too_large
                if is_too_long:
                    raise ValueError(f"an entry is longer than {_LONGEST_LINE // 10**6} MB")
        if lines < 3:
            raise ValueError("it has no scan")
        return lines + 1

    def _check_format(self, packed: gzip.GzipFile) -> None:
        try:
            first = json.loads(packed.readline(4096))
            kind, version = first["format"], first["version"]
        except (gzip.BadGzipFile, ValueError, TypeError, LookupError):
            kind = version = None
        if kind != FORMAT:
            raise BadRecording(f"{self.file} is not a recording of softplc")
        if type(version) is not int or not 1 <= version <= VERSION:
            raise BadRecording(
                f"{self.file} has format {version!r:.20}, and this softplc reads up to {VERSION}"
            )

    def _lines(self) -> Generator[Any, None, None]:
        with gzip.open(self.file) as packed:
            for line in packed:
                yield _tuples(json.loads(line))


def _is_a_task(entry: object) -> bool:
    match entry:
        case str(), float() | int(), tuple(programs):
            return all(type(each) is str for each in programs)
    return False


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _tuples(value: Any) -> Any:
    if type(value) is list:
        return tuple([_tuples(each) if type(each) in (list, dict) else each for each in value])
    if type(value) is dict:
        return {key: _tuples(each) for key, each in value.items()}
    return value
