"""Makes a point of each row that can be one."""

from functools import lru_cache
from typing import Any, BinaryIO

import softplc
from softplc._memory.references import Reference
from softplc._protocols.modbus.requests import LARGEST_COUNT
from softplc._register_tables.addresses import Addresses
from softplc._register_tables.columns import read_sheet
from softplc._register_tables.datatypes import Types
from softplc._register_tables.model import (
    Options,
    Point,
    Record,
    Report,
    Sheet,
    TableError,
    Unusable,
    quoted,
)
from softplc._register_tables.modpoll import is_modpoll, read_modpoll
from softplc._register_tables.names import Names
from softplc._register_tables.relations import link_exponents, note_overlaps
from softplc._register_tables.rows import MAX_ROWS, TOO_MANY_ROWS, read_rows
from softplc._register_tables.scaling import Scaling, exponent_point
from softplc._register_tables.words import ACCESS, ORDERS, WRITABLE, functions, key, split_order
from softplc.blocks import point

_FILLERS = {"reserved", "spare", "unused", "notused"}
_ANY_POINT = point("40001")


def read_points(file: BinaryIO, options: Options, report: Report) -> list[Point]:
    rows = read_rows(file, options.encoding, report)
    if not rows:
        raise TableError("the file is empty")
    if is_modpoll(rows) and not options.columns:
        sheet = read_modpoll(rows, report)
    else:
        sheet = read_sheet(rows, options.columns, report)
    if len(sheet.records) > MAX_ROWS:
        raise TableError(TOO_MANY_ROWS)
    reader = _Reader(sheet, options, report)
    points = []
    for record in sheet.records:
        try:
            if record.get("heading"):
                reader.addresses.start_section(record)
            else:
                points.append(reader.read(record))
        except Unusable as reason:
            title = record.get("name") or record.get("heading") or record.get("description")
            report.skip(record.line, f"{quoted(title)}: {reason}" if title else str(reason))
    points = link_exponents(points, report)
    note_overlaps(points, report)
    report.skipped.sort()
    if not points:
        reasons = "".join(f"\n  line {line}: {reason}" for line, reason in report.skipped[:5])
        raise TableError(f"no row can be used{reasons}")
    return points


class _Reader:
    def __init__(self, sheet: Sheet, options: Options, report: Report) -> None:
        self.addresses = Addresses(sheet, options, report)
        self._types = Types(sheet, options, report)
        self._scaling = Scaling(sheet, options, report)
        self._names = Names()
        self._order, self._report = options.order, report

    def read(self, record: Record) -> Point:
        title = record.get("name") or record.get("description")
        if key(title) in _FILLERS:
            raise Unusable("it is not in use")
        reference, registers, bits = self.addresses.place(record)
        is_bit = reference.table.holds_bits
        kind: str | None = self._types.of(record, registers, is_bit or bool(bits))
        arguments: dict[str, Any] = {}
        if is_bit:
            if kind != "BOOL" and record.get("type"):
                raise Unusable(f"a coil or discrete input cannot be {kind} (--addresses, --table)")
            if registers not in (None, 1):
                raise Unusable("it is a range of bits, and a point is one")
            kind = None
        elif bits:
            arguments = {"bit": bits[0]} if bits[0] == bits[1] else {"bits": bits}
            kind = None if kind in ("BOOL", "WORD", "UINT", "INT", "USINT") else kind
        elif kind == "BOOL":
            self._report.note("A boolean that fills a register is UINT (--type).")
            kind = "UINT"
        exponent = ""
        if not is_bit and "bit" not in arguments:
            exponent = exponent_point(record)
            arguments |= self._scaling.of(record)
        if not is_bit:
            arguments |= self._byte_order(record)
        arguments |= self._access(record)
        try:
            size = _vet(reference, kind, arguments | ({"exponent": _ANY_POINT} if exponent else {}))
        except (TypeError, ValueError) as error:
            raise Unusable(str(error)) from None
        name = self._names.take(title, f"{reference.table.name.lower()}_{reference.address}")
        return Point(
            line=record.line,
            name=name,
            reference=reference,
            is_reference=self.addresses.numbering == "references",
            size=size,
            type=kind,
            arguments=arguments,
            exponent=exponent,
            title=title,
            description=record.get("description"),
        )

    def _byte_order(self, record: Record) -> dict[str, str]:
        usual, text = self._order or "ABCD", record.get("order")
        of_column, of_type = ORDERS.get(key(text)), split_order(record.get("type"))[1]
        if of_column and of_type and of_column != of_type:
            raise Unusable("it gives two different byte orders (--column order=)")
        if order := of_column or of_type:
            return {} if order == usual else {"order": order}
        if text and not self._order:
            raise TableError(
                f"line {record.line}: which byte order is {quoted(text)}? "
                "Give --order ABCD, CDAB, BADC or DCBA"
            )
        self._report.note(f"The byte order is {usual}, where A is the highest byte (--order).")
        return {}

    def _access(self, record: Record) -> dict[str, bool]:
        if text := record.get("access"):
            access = ACCESS.get(key(text))
            if key(text) == "rwc":
                self._report.note(f"{quoted(text)} is only read, as it is written by a command.")
        elif text := record.get("writable"):
            access = WRITABLE.get(key(text))
        elif not (access := functions(record.get("function"))[1]):
            self._report.note("Rows that give no access are only read (--column access).")
            access = "r"
        if not access:
            raise Unusable(f"the access {quoted(text)} is not R, W or R/W (--column access)")
        return {"r": {}, "w": {"write": True}, "rw": {"write": True, "read": True}}[access]


def _vet(reference: Reference, kind: str | None, arguments: dict[str, Any]) -> int:
    """The point's size. Raises what a station with this point would."""
    declared = point(str(reference), *([_type(kind)] if kind else []), **arguments)
    if declared.size > LARGEST_COUNT[16 if declared.is_written else 3]:
        raise ValueError("it is too long for one request")
    return int(declared.size)


@lru_cache(maxsize=256)
def _type(source: str) -> Any:
    name, _, size = source.partition("(")
    found = getattr(softplc, name)
    return found(int(size[:-1])) if size else found
