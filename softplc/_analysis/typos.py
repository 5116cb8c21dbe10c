"""Whether one name is a slip for another."""

import re
from functools import lru_cache

_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+|[^_]")


@lru_cache(maxsize=10_000)
def is_slip(typed: str, meant: str, in_short_words: bool = False) -> bool:
    """One letter is wrong, missing, extra or swapped.

    Siblings are no slips: pump_a and pump_b, level1 and level2, or sump and pump.
    """
    if typed.lstrip("_") == meant.lstrip("_"):
        return False
    if typed.lower().replace("_", "") == meant.lower().replace("_", ""):
        return True
    these, those = _WORD.findall(typed), _WORD.findall(meant)
    if len(these) != len(those):
        return False
    differing = [(a.lower(), b.lower()) for a, b in zip(these, those, strict=True) if a != b]
    if len(differing) != 1 or differing[0][0].isdigit():
        return False
    short, long = sorted(differing[0], key=len)
    same = next((n for n, letter in enumerate(short) if letter != long[n]), len(short))
    a, b, size = short[same:], long[same:], len(short) + 2 * in_short_words
    if len(a) == len(b) > 1 and a[:2] == b[1::-1] and a[2:] == b[2:]:
        return size >= 3
    return same > 0 and (
        size >= 3 and a == b[1:] if len(a) < len(b) else size >= 4 and a[1:] == b[1:]
    )
