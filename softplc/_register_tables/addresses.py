"""Where each row lies: its table, its address on the wire, and its bits."""

import re
from typing import NamedTuple

from softplc._memory.references import Reference, Table
from softplc._register_tables.datatypes import is_boolean
from softplc._register_tables.model import (
    Options,
    Record,
    Report,
    Sheet,
    TableError,
    Unusable,
    quoted,
)
from softplc._register_tables.words import ACCESS, functions, key, table_named, table_of_heading

_PREFIXES = {
    "0": Table.COILS,
    "1": Table.DISCRETE_INPUTS,
    "3": Table.INPUT_REGISTERS,
    "4": Table.HOLDING,
}
_MEANINGS = {
    "references": "Addresses are references: 40001 is holding register 0 on the wire",
    "from-0": "Addresses count from 0, as on the wire",
    "from-1": "Addresses count from 1, so each is one less on the wire",
    "hex": "Addresses are hexadecimal and count from 0, as on the wire",
}
NUMBERINGS = tuple(_MEANINGS)

_TO = r" ?(?:-|\.\.\.?|~|\N{EN DASH}|TO) ?"
_ONE = r"[134][X:]\d{1,5}|0X[0-9A-F]{1,5}|(?:16#|\$)[0-9A-F]{1,4}|[0-9A-F]{1,5}H|[0-9A-F]{1,6}"
_BITS = re.compile(rf"(?:BITS? ?|B)?(\d\d?)(?:{_TO}(\d\d?))?")
_CELL = re.compile(rf"({_ONE})(?:(?:{_TO}| ?/ ?(?=\w{{3}}))({_ONE})|(?:[.,:/]| (?=B))(.+))?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,' \u2019]\d{3}(?:[.,]00)?")
_EXPONENT = re.compile(r"\d(?:\.\d+)?E\+0?\d")
_HEX = re.compile(r"(?:0X|16#|\$)(\w+)|(\w+)H")
_REFERENCE = re.compile(r"([0134])(?:[X:](\d{1,5})|(\d{4,5}))")


class Place(NamedTuple):
    reference: Reference
    registers: int | None  # if the address is a range
    bits: tuple[int, int] | None


class _Cell(NamedTuple):
    first: str
    last: str
    bits: str


def _split(text: str) -> _Cell | None:
    text = text.upper().lstrip("'")
    if _GROUPED.fullmatch(text):
        text = re.sub(r"[.,]00$|\D", "", text)
    elif _EXPONENT.fullmatch(text):
        text = f"{float(text):.12g}"
    found = _CELL.fullmatch(text)
    return _Cell(*found.groups("")) if found and re.search(r"\d|^\w{4}$", found[1]) else None


def _as_reference(text: str) -> Reference | None:
    found = _REFERENCE.fullmatch(text)
    if found and 1 <= (number := int(found[2] or found[3])) <= 65_536:
        return Reference(_PREFIXES[found[1]], number - 1)
    return None


class Addresses:
    """Settles the numbering for the whole sheet, and then takes its rows in order."""

    def __init__(self, sheet: Sheet, options: Options, report: Report) -> None:
        self._report, self._default = report, options.table
        title = sheet.titles["address"]
        self._section = table_of_heading(title)
        self._heading: Record | None = None  # the last, once any has named a table
        cells = [(each, cell) for each in sheet.records if (cell := _split(each.get("address")))]
        self._is_hex = options.addresses == "hex" or "hex" in key(title)
        if not self._is_hex:
            _refuse_bare_hexadecimal(cells)
        self.numbering = options.addresses or self._infer(key(title), cells)
        report.note(f"{_MEANINGS[self.numbering]} (--addresses).")

    def start_section(self, heading: Record) -> None:
        """A heading that names no table may still begin another, so it ends the one above."""
        table = table_of_heading(heading.get("heading"))
        if table is not None or self._heading:
            self._section, self._heading = table, heading
        if table is None:
            raise Unusable("it is a heading or a remark")

    def place(self, record: Record) -> Place:
        text = record.get("address")
        if not (cell := _split(text)):
            raise Unusable(f"{quoted(text)} is not an address" if text else "it has no address")
        first = self._locate(cell.first, record)
        registers = None
        if cell.last:
            registers = self._locate(cell.last, record).address - first.address + 1
            if registers < 1:
                raise Unusable(f"{quoted(text)} is not a range")
        return Place(first, registers, self._bits(cell, record))

    def _infer(self, title: str, cells: list[tuple[Record, _Cell]]) -> str:
        firsts = [cell.first for _, cell in cells]
        if re.search("1based|onebased|base1", title):
            return "references" if all(map(_as_reference, firsts)) else "from-1"
        if any(re.match("[134][X:]", each) for each in firsts):
            return "references"
        if re.search("0based|zerobased|base0|wire|pdu|offset", title):
            return "from-0"
        if self._is_hex or all(map(_HEX.fullmatch, firsts)):
            return "from-0"
        if any(re.fullmatch("(0X)?0+H?", each) for each in firsts):
            return "from-0"
        doubtful = [record for record, cell in cells if not _fits_a_reference(record, cell)]
        if not doubtful and title != "id" and any(map(_as_reference, firsts)):
            return "references"
        record = doubtful[0] if doubtful else cells[0][0]
        raise TableError(
            f"line {record.line}: how does the address {quoted(record.get('address'))} count? Give "
            "--addresses from-0 if it goes on the wire as it is, from-1 if it is one less there, "
            "or references if 40001 is the first holding register"
        )

    def _locate(self, text: str, record: Record) -> Reference:
        if self.numbering == "references":
            return _reference(text, record)
        marked, base = _HEX.fullmatch(text), 16 if self._is_hex else 10
        try:
            number = int(marked[1] or marked[2], 16) if marked else int(text, base)
        except ValueError:
            raise Unusable(f"{quoted(text)} is not an address") from None
        address = number - (self.numbering == "from-1")
        if not 0 <= address <= 0xFFFF:
            raise Unusable(f"{quoted(text)} is out of range for --addresses {self.numbering}")
        return Reference(self._table(record), address)

    def _table(self, record: Record) -> Table:
        if (table := _stated_table(record)) is not None:
            return table
        if text := record.get("table") or record.get("function"):
            raise Unusable(f"{quoted(text)} names no table (for function codes: --column function)")
        table = self._default if self._section is None else self._section
        rows = "rows that name no table"
        if self._heading:
            rows = f"rows under {quoted(self._heading.get('heading'))} (line {self._heading.line})"
        if table is None:
            raise TableError(
                f"line {record.line}: which table holds {quoted(record.get('address'))}? Give "
                f"--table holding, input, coils or discrete for the {rows}, or put a heading "
                "such as 'Input registers' right above them"
            )
        option = " (--table)" * (self._section is None)
        self._report.note(f"The {rows} are in {table.name.lower()}{option}.")
        return table

    def _bits(self, cell: _Cell, record: Record) -> tuple[int, int] | None:
        # A program that holds addresses as floats writes 40001.0 for a whole register.
        is_float = cell.bits in ("0", "00") and record.get("type")
        suffix = "" if is_float and not is_boolean(record.get("type")) else cell.bits
        if not (text := record.get("bit").upper() or suffix):
            return None
        if not (found := _BITS.fullmatch(text)):
            raise Unusable(f"{quoted(text)} is not a bit or a range of bits")
        self._report.note("Bits count from 0, which is the lowest.")
        low, high = sorted((int(found[1]), int(found[2] or found[1])))
        return low, high


def _refuse_bare_hexadecimal(cells: list[tuple[Record, _Cell]]) -> None:
    """If 000A is hexadecimal then so is 0010, which would pass for ten."""
    for record, cell in cells:
        if re.fullmatch(r"\d[0-9A-F]{1,3}", cell.first) and not cell.first.isdigit():
            raise TableError(
                f"line {record.line}: the address {quoted(cell.first)} looks hexadecimal; "
                "give --addresses hex if they all are, or else correct it"
            )


def _stated_table(record: Record) -> Table | None:
    for role in "table", "function":
        if (table := table_named(record.get(role))) is not None:
            return table
    codes = record.get("table") if key(record.get("table")).startswith("f") else ""
    return functions(record.get("function") or codes)[0]


def _padded(text: str, record: Record) -> str:
    """A spreadsheet drops the zeros in front of a coil's reference."""
    is_coil = is_boolean(record.get("type")) or _stated_table(record) is Table.COILS
    return text.zfill(5) if is_coil and text.isdigit() else text


def _reference(text: str, record: Record) -> Reference:
    reference = _as_reference(_padded(text, record))
    if not reference:
        raise Unusable(f"{quoted(text)} is not a reference (--addresses)")
    if _stated_table(record) not in (None, reference.table):
        raise Unusable(f"the reference {quoted(text)} is not in the table that the row names")
    return reference


def _fits_a_reference(record: Record, cell: _Cell) -> bool:
    """Whether the rest of the row agrees. Many devices have wire addresses from 30000 up."""
    reference = _as_reference(_padded(cell.first, record)) if cell.first.isdigit() else None
    if not reference or _stated_table(record) not in (None, reference.table):
        return False
    if reference.table.holds_bits and record.get("type") and not is_boolean(record.get("type")):
        return False
    is_written = "w" in ACCESS.get(key(record.get("access")), "")
    return not is_written or reference.table in (Table.COILS, Table.HOLDING)
