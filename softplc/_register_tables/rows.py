"""From the bytes of a file to rows of trimmed cells."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import BinaryIO

from softplc._register_tables.model import Report, Row, TableError

MAX_BYTES = 10_000_000
MAX_ROWS = 65_536
MAX_COLUMNS = 256
HEADER_WITHIN = 100  # rows
TOO_MANY_ROWS = f"the table has more than {MAX_ROWS:,} rows, which is the limit; split it"

# UTF-32 comes first, as its mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF"
_UTF_8_CHARACTER = re.compile(rb"[\xc2\xc3\xd0\xd1][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_FULL_WIDTH_OFFSET = 0xFEE0  # from ASCII
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x00\x1a]")


class _BadQuoting(TableError):
    pass


def read_rows(file: BinaryIO, encoding: str | None, report: Report) -> list[Row]:
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TableError("the file is larger than 10 MB, which is the limit; split it")
    if data.startswith(_NOT_TEXT):
        raise TableError("this is a workbook or a document, not text; save the table as CSV")
    text = _INVISIBLE.sub("", _decode(data, encoding, report))
    if declared := re.match(r'"?sep=([^\w"\r\n]).*', text[:80], re.I):
        delimiter, text = declared[1], re.sub(r"[^\r\n]*", "", text, count=1)
    else:
        delimiter = max("\t;,|", key=lambda each: _regularity(text[:100_000], each))
    try:
        return _split(text, delimiter, strict=True)
    except _BadQuoting:
        return _split(text, delimiter, strict=False)


def _decode(data: bytes, encoding: str | None, report: Report) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if not encoding and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    if not encoding:
        with suppress(UnicodeError):
            return data.decode()
        # UTF-8 with a stray byte would be garbled by cp1252, so it is left to fail below.
        encoding = "utf-8" if _UTF_8_CHARACTER.search(data) else "cp1252"
        report.note(f"The file is not UTF-8, and is read as {encoding} (--encoding).")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise TableError(
            f"line {line}: byte 0x{data[error.start]:02X} is not {encoding}; give --encoding"
        ) from None
    except (LookupError, ValueError):
        raise TableError(f"--encoding {encoding} is not an encoding of text") from None


def _regularity(sample: str, delimiter: str) -> int:
    """High if this delimiter cuts many rows into the same number of cells."""
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter)
    widths = Counter(len(cells) for cells in islice(filter(None, reader), 2 * HEADER_WITHIN))
    return max((rows * min(width - 1, 4) for width, rows in widths.items()), default=0)


def _trim(cell: str) -> str:
    if not cell.isascii():
        cell = _FULL_WIDTH.sub(lambda found: chr(ord(found[0]) - _FULL_WIDTH_OFFSET), cell)
    return " ".join(cell.split())


def _split(text: str, delimiter: str, strict: bool) -> list[Row]:
    """Unless `strict`, a stray quote is let pass, so long as it swallows no other line."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            if not strict and reader.line_num > line:
                raise csv.Error("a quote is not closed on this line")
            if "".join(cells).strip():
                rows.append(Row(line, list(map(_trim, cells[:MAX_COLUMNS]))))
                if len(rows) > MAX_ROWS + HEADER_WITHIN:
                    raise TableError(TOO_MANY_ROWS)
            line = reader.line_num + 1
    except csv.Error as error:
        raise _BadQuoting(f"line {line}: {error}; check its quotes") from None
    return rows
