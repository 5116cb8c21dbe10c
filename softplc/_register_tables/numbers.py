"""Numbers with a decimal point or a decimal comma."""

import math
import re

from softplc._register_tables.model import Record, Report, Sheet, TableError, Unusable, quoted

NUMBER = r"[-+\u2212]?[.,]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*(?:[eE][-+]?\d{1,3})?"

_MARKS = {"point": ".", "comma": ","}
_NUMERIC = "factor", "multiplier", "divisor", "offset", "min", "max", "units"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.000 is one, or a thousand
_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+(?:([.,])\d+)?")


class Numbers:
    def __init__(self, sheet: Sheet, decimal: str | None, report: Report) -> None:
        self._report = report
        cells = {record.get(role)[:40] for record in sheet.records for role in _NUMERIC}
        shown = {
            name
            for cell in cells
            for name, mark in _MARKS.items()
            if (found := re.match(rf"[-+]?\d+\{mark}\d+(?![\d.,])", cell))
            and not _EITHER.fullmatch(found[0])
        }
        self._decimal = decimal or (shown.pop() if len(shown) == 1 else None)

    def read(self, text: str, record: Record) -> float:
        plain = re.sub("[ '\u2019]", "", text[:80]).replace("\u2212", "-")
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", plain):
            return int(plain, 16)
        if _EITHER.fullmatch(plain):
            if not self._decimal:
                raise TableError(
                    f"line {record.line}: {quoted(text)} may have decimals or thousands; "
                    "give --decimal point or --decimal comma"
                )
            self._report.note(f"Numbers have a decimal {self._decimal} (--decimal).")
            plain = plain if _MARKS[self._decimal] in plain else re.sub("[.,]", "", plain)
        elif _GROUPS.fullmatch(plain):
            plain = plain.replace(re.findall("[.,]", plain)[0], "")
        try:
            number = float(plain.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or len(text) > 80:
            raise Unusable(f"{quoted(text)} is not a number")
        return number
