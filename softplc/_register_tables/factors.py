"""The ways in which a cell spells a factor, with or without units."""

import re
import unicodedata
from typing import NamedTuple

from softplc._register_tables.model import Record
from softplc._register_tables.numbers import NUMBER, Numbers

_RAISED = "⁰¹²³⁴-⁹"
_TIMES = r"[xX\u00d7*]"
_UNITS = rf"(?P<units>(?:[^\W\d{_RAISED}]|[%°\u2103])[^\s=:]*?)"
_FACTOR = (
    r"(?:10 ?\^ ?\(?(?P<power>[-+\u2212]?\d\d?)\)?"
    rf"|(?:1 ?/|/|÷) ?(?P<divisor>{NUMBER})|(?P<number>{NUMBER}))"
)
_FORMS = (
    re.compile(rf"(?P<times>{_TIMES})? ?{_FACTOR} ?{_UNITS}?"),  # x10, 0.1 V, 1/10 °C, 10^-1 V
    re.compile(rf"{_UNITS} ?(?:\(|(?=[/÷]|{_TIMES}))(?P<times>{_TIMES})? ?{_FACTOR}\)?"),  # Hz/100
)


class Factor(NamedTuple):
    value: float
    units: str
    is_fraction: bool  # 1/10, which says itself that it divides
    has_times: bool  # x10, which vendors write for either direction


def read_factor(text: str, record: Record, numbers: Numbers) -> Factor | None:
    if len(text) >= 40:
        return None
    text = re.sub(
        f"(?<=10)[⁺⁻]?[{_RAISED}]+", lambda up: "^" + unicodedata.normalize("NFKC", up[0]), text
    )
    if not (found := _FORMS[0].fullmatch(text) or _FORMS[1].fullmatch(text)):
        return None
    if found["power"]:
        value = 10.0 ** numbers.read(found["power"], record)
    elif found["divisor"]:
        divisor = numbers.read(found["divisor"], record)
        value = divisor and 1 / divisor
    else:
        value = numbers.read(found["number"], record)
    has_times = bool(found["times"] and found["number"])
    return Factor(value, found["units"] or "", bool(found["divisor"]), has_times)
