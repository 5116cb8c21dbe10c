"""Where the Dupline G34960005 keeps its 128 channels, A1 to P8."""

import re
from functools import lru_cache

DIGITAL_REGISTERS = 8
REGISTERS = DIGITAL_REGISTERS + 64


@lru_cache(maxsize=512)
def channel_number(name: str) -> int:
    """A1 is 0, B1 is 8, and P8 is 127."""
    match = re.fullmatch(r"([A-P])([1-8])", "".join(name.upper().split()))
    if not match:
        raise ValueError(f"{name!r} is not a Dupline channel; they run from A1 to P8")
    return (ord(match[1]) - ord("A")) * 8 + int(match[2]) - 1


def digital_place(name: str) -> tuple[int, int]:
    """The register, and the channel's mask in it."""
    register, bit = divmod(channel_number(name), 16)
    return register, 1 << bit


def analink_place(name: str) -> tuple[int, int]:
    """The register, and how far up in it the channel's byte lies."""
    register, half = divmod(channel_number(name), 2)
    return DIGITAL_REGISTERS + register, 8 * half


def with_bits(word: int, mask: int, on: object) -> int:
    return int(word) | mask if on else int(word) & ~mask
