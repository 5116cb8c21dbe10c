"""The type of each row, from the many spellings of types and from a column of lengths."""

import re
from collections import Counter
from functools import lru_cache

from softplc._register_tables.model import (
    Options,
    Record,
    Report,
    Sheet,
    TableError,
    Unusable,
    quoted,
)
from softplc._register_tables.words import by_spelling, key, split_order

# Each family's types by their bits. The first is meant where nothing gives a size.
_FAMILIES = {
    "unsigned": {16: "UINT", 8: "USINT", 32: "UDINT", 64: "ULINT"},
    "signed": {16: "INT", 8: "SINT", 32: "DINT", 64: "LINT"},
    "float": {32: "REAL", 16: "HALF", 64: "LREAL"},
    "bits": {16: "WORD", 8: "USINT", 32: "UDINT", 64: "ULINT"},
    "bcd": {16: "BCD(4)", 32: "BCD(8)"},
}
_FAMILY_OF = by_spelling(
    {
        "unsigned": "u ui uint uinteger unsigned unsignedint unsignedinteger intu enum acc",
        "signed": "s i si int sint integer signed signedint signedinteger ints",
        "float": "f fp float real floatingpoint",
        "bits": "word bitfield bitmap bitmask bits flags hex",
        "bcd": "bcd",
    }
)
_FIXED = by_spelling(
    {
        "BOOL": "bool boolean bit coil binary digital discrete",
        "SINT": "sint sbyte signedchar signedbyte",
        "USINT": "usint byte ubyte uchar unsignedchar unsignedbyte",
        "INT": "short signedshort signedword sword sunssf",
        "UINT": "ushort unsignedshort unsignedword uword",
        "WORD": "word",
        "DINT": "dint long signedlong slong",
        "UDINT": "udint dword ulong unsignedlong",
        "LINT": "lint longlong",
        "ULINT": "ulint lword qword",
        "HALF": "half",
        "REAL": "single",
        "LREAL": "lreal double",
    }
)
_REGISTERS = {name: max(bits // 16, 1) for f in _FAMILIES.values() for bits, name in f.items()}
_TEXT = re.compile(r"(?:string|str|ascii|text|utf8|char)(\d{0,3})")
_LENGTHS = {"registers": 1, "bytes": 2, "bits": 16}  # how many make a register


@lru_cache(maxsize=1024)
def _parse(spelling: str) -> str | None:
    """A type, or a family if the spelling gives no size."""
    spelling = split_order(spelling)[0]
    word = re.sub("ieee(754)?", "", key(spelling)) or "float" * ("ieee" in key(spelling))
    if text := _TEXT.fullmatch(word):
        return f"STRING({int(text[1])})" if text[1] else "STRING"
    if digits := re.fullmatch(r"BCD\((\d\d?)\)", spelling.upper()):
        return f"BCD({int(digits[1])})"
    if word in _FIXED or word in _FAMILY_OF:
        return _FIXED.get(word) or _FAMILY_OF[word]
    sized = re.fullmatch(r"(\D*)(8|16|32|64)(?:bits?|t$)?(\D*)", word)
    if sized and (family := _FAMILY_OF.get(sized[1] + sized[3])):
        return _FAMILIES[family].get(int(sized[2]))
    return None


def is_type(spelling: str) -> bool:
    return _parse(spelling) is not None


def is_boolean(spelling: str) -> bool:
    return _parse(spelling) == "BOOL"


class Types:
    def __init__(self, sheet: Sheet, options: Options, report: Report) -> None:
        self._report = report
        self._given = {key(spelling): meant for spelling, meant in options.types.items()}
        self._has_column = "type" in sheet.titles
        self._role = next((r for r in ("registers", "bytes", "length") if r in sheet.titles), "")
        self._unit = self._unit_of_length(sheet) if self._role else None
        if self._unit:
            title = quoted(sheet.titles[self._role])
            report.note(f"{title} counts {self._unit} (--column registers or --column bytes).")
        self._refuse_codes(sheet)

    def of(self, record: Record, registers: int | None, is_bit: bool) -> str:
        """The type as source. `registers` is the length of the row's range, if it has one."""
        spelling = record.get("type")
        if is_bit and not spelling:
            return "BOOL"
        found = self._meaning(spelling)
        registers = registers or self._registers(record)
        if found == "STRING":
            if not registers:
                raise Unusable("the length of its text is not known (--column registers or bytes)")
            return f"STRING({2 * registers})"
        if found in _FAMILIES:
            return self._sized(spelling, _FAMILIES[found], registers)
        size = _REGISTERS.get(found)
        if found.startswith("STRING"):
            self._report.note("The number in a type of text counts characters (--type).")
            characters = int(found.removeprefix("STRING(").removesuffix(")"))
            size = (characters + 1) // 2
        if registers and size and registers != size:
            raise Unusable(f"its length is {registers} register(s), but {found} takes {size}")
        return found

    def _meaning(self, spelling: str) -> str:
        if given := self._given.get(key(spelling)):
            shown = quoted(spelling) if spelling else "A row with no type"
            self._report.note(f"{shown} is {given} (--type).")
        elif not spelling and not self._has_column:
            return "unsigned"
        if found := _parse(given or spelling):
            return found
        if not spelling:
            raise Unusable("it has no type (--type TYPE)")
        raise Unusable(f"the type {quoted(spelling)} is not known (--type SPELLING=TYPE)")

    def _sized(self, spelling: str, family: dict[int, str], registers: int | None) -> str:
        found = family.get(16 * registers) if registers else next(iter(family.values()))
        if not found or (not spelling and not self._given and found != "UINT"):
            raise Unusable(f"no type is known for {registers} register(s) (--type)")
        if found == "HALF":  # far rarer than a length that counts values
            raise Unusable("its length is 1 register, but REAL takes 2 (--type, --column length=)")
        if not spelling:
            self._report.note(f"A row with no type is {found} (--type).")
        elif not registers and spelling.upper() != found and found != "REAL":
            self._report.note(f"{quoted(spelling)} is {found} (--type).")
        return found

    def _length(self, record: Record) -> int:
        found = re.fullmatch(r"(\d{1,4})(?:[.,]0+)? ?[a-zA-Z]*", record.get(self._role))
        return int(found[1]) if found else 0

    def _registers(self, record: Record) -> int | None:
        return -(-self._length(record) // _LENGTHS[self._unit]) if self._unit else None

    def _unit_of_length(self, sheet: Sheet) -> str:
        """From the title, or else from the rows whose type has a known size."""
        title = key(sheet.titles[self._role]).replace("word", "reg")
        if self._role != "length":
            return self._role
        if named := [unit for unit in _LENGTHS if unit[:3] in title]:
            return named[0]
        votes: Counter[str] = Counter()
        for record in sheet.records:
            found = _parse(self._given.get(key(record.get("type")), record.get("type")))
            size = _REGISTERS.get("REAL" if found == "float" else found or "")
            length = self._length(record)
            votes.update(u for u, each in _LENGTHS.items() if size and size * each == length)
            if not size and length == 1 and found != "BOOL":
                votes["registers"] += 1
        if votes:
            return votes.most_common(1)[0][0]
        for record in sheet.records:
            if self._length(record) > 1:
                raise TableError(
                    f"line {record.line}: is the length {self._length(record)} in registers or "
                    f"bytes? Give --column registers={quoted(sheet.titles['length'])}, or bytes="
                )
        return "registers"

    def _refuse_codes(self, sheet: Sheet) -> None:
        """A bare number may be bits, bytes, registers or the vendor's own code."""
        codes: dict[str, int] = {}
        for record in sheet.records:
            if (code := record.get("type")).isdecimal() and key(code) not in self._given:
                codes.setdefault(code, record.line)
        if 2 * sum(is_type(record.get("type")) for record in sheet.records) > len(sheet.records):
            return
        if codes:
            code, line = next(iter(codes.items()))
            wanted = " ".join(f"--type {each[:9]}=TYPE" for each in sorted(codes)[:12])
            raise TableError(
                f"line {line}: the type {quoted(code)} is a bare number; say what each stands "
                f"for, such as INT or UDINT: {wanted}"
            )
