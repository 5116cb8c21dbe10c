"""The scale, offset, units and limits of each row."""

import math
import re
from contextlib import suppress

from softplc._register_tables.factors import Factor, read_factor
from softplc._register_tables.model import (
    Options,
    Record,
    Report,
    Sheet,
    TableError,
    Unusable,
    quoted,
)
from softplc._register_tables.numbers import Numbers

_DIRECTIONS = {"multiplier": "multiplies", "divisor": "divides", "factor": None}
_SIGNS = {"exponent": 1, "decimals": -1}
_POWER = re.compile(r"(?:FIX)?([-+]?(?:10|\d))(?:[.,]0+)?")
_LOOSE_NUMBER = re.compile(r"(?<![\w^])(?<![a-zA-Z]-)\d")  # but not that of m3, m^3 or min-1
_HINT = re.compile(r"(?:\bx|[\u00d7*/]) ?(?:10+|0[.,]0*1)\b")


def exponent_point(record: Record) -> str:
    """The title of the row that holds this one's power of ten, if it names one."""
    text = record.get("exponent")
    return text if text[:1].isalpha() else ""


def _tidy(number: float) -> float:
    """Without the noise of binary arithmetic, and an int if it is whole."""
    if not math.isfinite(number):
        raise Unusable("its numbers are too large")
    if number == int(number) and abs(number) < 1e20:
        return int(number)
    return float(f"{number:.15g}")


def _is_step(factor: Factor) -> bool:
    """Units of 0.5 K or 100 ms are what one count is worth; 24h and 9600 bps are not."""
    if not 0 < factor.value < math.inf:
        return False
    return factor.value < 1 or factor.has_times or math.log10(factor.value).is_integer()


def _powers_of_ten(record: Record) -> list[float]:
    scales = []
    for role, sign in _SIGNS.items():
        text = record.get(role)
        if power := _POWER.fullmatch(text.replace("\u2212", "-")):
            scales.append(10.0 ** (sign * int(power[1])))
        elif text and text != exponent_point(record):
            raise Unusable(f"{quoted(text)} is not a whole number up to 10 (--column {role})")
    return scales


class Scaling:
    def __init__(self, sheet: Sheet, options: Options, report: Report) -> None:
        self._report, self._limits = report, options.limits
        self._numbers = Numbers(sheet, options.decimal, report)
        self._direction, self._directions = options.factor, {}
        for role, usual in _DIRECTIONS.items():
            if any(role in record.cells for record in sheet.records):
                direction = self._directions[role] = options.factor or usual or self._infer(sheet)
                report.note(f"{quoted(sheet.titles[role])} {direction} the raw value (--factor).")
        for role, verb in ("exponent", "multiplies"), ("decimals", "divides"):
            if title := sheet.titles.get(role):
                report.note(f"Ten to the power of {quoted(title)} {verb} (--column {role}).")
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
                if text and not 0 <= self._factor(text, record).value <= 1:
                    raise TableError(
                        f"line {record.line}: is the raw value multiplied or divided by "
                        f"{quoted(text)}? Give --factor multiplies or --factor divides, or for "
                        f"a power of ten --column exponent={quoted(sheet.titles['factor'])}"
                    )
        return "multiplies"

    def _factor(self, text: str, record: Record) -> Factor:
        factor = read_factor(text, record, self._numbers)
        if not factor:
            raise Unusable(f"the factor {quoted(text)} is not a number")
        if factor.units == "%" and factor.value > 1:
            raise Unusable(f"the factor {quoted(text)} may be a share or a step; write a number")
        return factor

    def _of_units(self, record: Record) -> tuple[float, str]:
        """The scale that the units give, and what is left of them."""
        text = record.get("units")
        factor = read_factor(text, record, self._numbers)
        if factor and factor.value == 1:
            return 1, factor.units
        if not factor or not _is_step(factor):
            if _LOOSE_NUMBER.search(text):
                self._report.note(f"Line {record.line}: the units {quoted(text)} give no scale.")
            return 1, text
        scale, option = factor.value, "--column units"
        if factor.has_times and scale > 1:
            if not self._direction:
                raise Unusable(f"the units {quoted(text)} may multiply or divide (--factor)")
            scale, option = 1 / scale if self._direction == "divides" else scale, "--factor"
        self._report.note(f"The units {quoted(text)} give a scale of {_tidy(scale)} ({option}).")
        return scale, factor.units

    def _scale(self, record: Record) -> tuple[float, str]:
        of_units, units = self._of_units(record)
        scales = [of_units, *_powers_of_ten(record)]
        for role, direction in self._directions.items():
            if text := record.get(role):
                factor = self._factor(text, record)
                if not factor.value:
                    raise Unusable("its factor is 0 (for powers of ten: --column exponent)")
                if factor.value < 0:
                    self._report.note("A negative factor changes the sign (--column exponent).")
                is_divisor = direction == "divides" and not factor.is_fraction
                scales.append(1 / factor.value if is_divisor else factor.value)
                units = units or factor.units
            elif scales == [1]:
                self._report.note("A row that gives no factor is not scaled.")
        scale, *others = {_tidy(each) for each in scales if each != 1} or {1}
        if others or (scale != 1 and exponent_point(record)):
            raise Unusable("it gives two different scales; leave one column out (--column ROLE=)")
        wording = f"{record.get('name')} {record.get('description')}"
        if scale == 1 and (hint := _HINT.search(wording)):
            self._report.note(f"Line {record.line}: {quoted(hint[0])} is not taken for a scale.")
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
            if exponent_point(record):
                self._report.note(
                    f"Line {record.line}: raw limits are left out, as its scale varies."
                )
                return None
            ends = sorted(each * scale + offset for each in ends)
        return tuple(map(_tidy, ends))
