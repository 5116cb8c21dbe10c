"""Whether one name is a slip for another."""

import re


def is_slip(typed: str, meant: str) -> bool:
    """One letter is wrong, missing, extra or swapped. Siblings, as pump_a and pump2, are not."""
    if typed == meant or typed.lstrip("_") == meant.lstrip("_"):
        return False
    if typed.lower().replace("_", "") == meant.lower().replace("_", ""):
        return True
    these, those = (
        re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+|[^_]", n) for n in (typed, meant)
    )
    if len(these) != len(those):
        return False
    differing = [(a.lower(), b.lower()) for a, b in zip(these, those, strict=True) if a != b]
    if len(differing) != 1 or differing[0][0].isdigit():
        return False
    short, long = sorted(differing[0], key=len)
    same = next((n for n, letter in enumerate(short) if letter != long[n]), len(short))
    a, b = short[same:], long[same:]
    if len(short) < len(long):
        return len(short) >= 3 and a == b[1:]
    is_swap = a[:2] == b[:2][::-1] and a[2:] == b[2:]
    return (len(short) >= 3 and is_swap) or (len(short) >= 4 and a[1:] == b[1:])
