"""The scale, offset, units and limits of each row."""

import math
import re
from contextlib import suppress

from softplc._register_tables.model import (
    Options,
    Record,
    Report,
    Sheet,
    TableError,
    Unusable,
    quoted,
)
from softplc._register_tables.numbers import NUMBER, Numbers

_DIRECTIONS = {"multiplier": "multiplies", "divisor": "divides", "factor": None}
_UNITS = r"((?:[^\W\d]|[%°\u2103])[^\s=:]*)"
_STEP = re.compile(rf"(?:[x\u00d7*] ?)?({NUMBER}) ?{_UNITS}?")  # 0.1, x10, 0.1 V
_FRACTION = re.compile(rf"(1 ?/|/|÷) ?({NUMBER})")
_POWER = re.compile(r"10 ?\^ ?\(?([-+]?\d\d?)\)?")


def _tidy(number: float) -> float:
    """Without the noise of binary arithmetic, and an int if it is whole."""
    if not math.isfinite(number):
        raise Unusable("its numbers are too large")
    if number == int(number) and abs(number) < 1e20:
        return int(number)
    return float(f"{number:.15g}")


class Scaling:
    def __init__(self, sheet: Sheet, options: Options, report: Report) -> None:
        self._report, self._limits = report, options.limits
        self._numbers = Numbers(sheet, options.decimal, report)
        self._directions = {}
        for role, usual in _DIRECTIONS.items():
            if any(role in record.cells for record in sheet.records):
                direction = self._directions[role] = options.factor or usual or self._infer(sheet)
                report.note(f"{quoted(sheet.titles[role])} {direction} the raw value (--factor).")
        if self._limits:
            report.note(f"Min and max are {self._limits} values, and 0 to 0 is none (--limits).")
        elif "min" in sheet.titles or "max" in sheet.titles:
            report.note("Min and max are left out, as they may be raw or scaled (--limits).")

    def of(self, record: Record) -> dict[str, object]:
        """The arguments for `point`."""
        scale, units = self._scale(record)
        offset = 0.0
        if text := record.get("offset"):
            offset = self._numbers.read(text, record)
            self._report.note("The offset is added after scaling (--column offset).")
        arguments = {
            "scale": None if scale == 1 else _tidy(scale),
            "offset": _tidy(offset) or None,
            "units": units or None,
            "limits": self._range(record, scale, offset),
        }
        return {name: value for name, value in arguments.items() if value is not None}

    def _infer(self, sheet: Sheet) -> str:
        """Nobody divides by 0.1, but a factor of 10 goes either way."""
        for record in sheet.records:
            text = record.get("factor")
            with suppress(Unusable):
                if text and not 0 <= self._factor(text, record)[0] <= 1:
                    raise TableError(
                        f"line {record.line}: is the raw value multiplied or divided by "
                        f"{quoted(text)}? Give --factor multiplies or --factor divides"
                    )
        return "multiplies"

    def _factor(self, text: str, record: Record) -> tuple[float, str]:
        """The number, and any units after it."""
        if power := _POWER.fullmatch(text):
            return 10.0 ** int(power[1]), ""
        if fraction := _FRACTION.fullmatch(text):
            divisor = self._numbers.read(fraction[2], record)
            return divisor and 1 / divisor, ""
        if len(text) < 40 and (step := _STEP.fullmatch(text)):
            return self._numbers.read(step[1], record), step[2] or ""
        raise Unusable(f"the factor {quoted(text)} is not a number")

    def _scale(self, record: Record) -> tuple[float, str]:
        scales, units = [], record.get("units")
        if len(units) < 40 and (step := _STEP.fullmatch(units)) and units[0].isdigit():
            size = self._numbers.read(step[1], record)
            if size not in (0, 1):
                self._report.note("Units such as '0.1 V' give the scale (--column units).")
                scales, units = [size], step[2] or ""
        for role, direction in self._directions.items():
            if text := record.get(role):
                factor, own_units = self._factor(text, record)
                if not factor:
                    raise Unusable("its factor is 0")
                is_divisor = direction == "divides" and not _FRACTION.fullmatch(text)
                scales.append(1 / factor if is_divisor else factor)
                units = units or own_units
            elif not scales:
                self._report.note("A row that gives no factor is not scaled.")
        scale, *others = {_tidy(each) for each in scales if each != 1} or {1}
        if others:
            raise Unusable("it gives two different scales; leave one column out (--column ROLE=)")
        return scale, units

    def _range(self, record: Record, scale: float, offset: float) -> tuple[float, ...] | None:
        if not (self._limits and record.get("min") and record.get("max")):
            return None
        ends = [self._numbers.read(record.get(role), record) for role in ("min", "max")]
        if ends == [0, 0]:
            return None
        if ends[0] > ends[1]:
            raise Unusable("its min is above its max")
        if self._limits == "raw":
            ends = sorted(each * scale + offset for each in ends)
        return tuple(map(_tidy, ends))
