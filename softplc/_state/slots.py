"""The four values that meet at an address in `carrying`, and the notes on what came of them."""

from typing import Any, NamedTuple

from softplc._state.addresses import CONSTANTS, Address, text_of
from softplc._state.frozen import ABSENT, Frozen


class Slot(NamedTuple):
    """A variable, or a part of one. With neither `was` nor `first`, it has had no edit."""

    at: Address  # the old one
    held: Frozen
    now: Any = ABSENT
    was: Frozen = ABSENT
    first: Frozen = ABSENT


class Notes:
    """What has become of the parts of one variable."""

    def __init__(self, at: Address = ()) -> None:
        self.is_set = False  # an edited first value has taken effect
        self.is_replaced = False  # in place of the whole of a value that had changed
        self.names_a_constant = False  # the edit is in a constant that it names
        self.losses: list[str] = []
        self.changes: list[str] = []
        self.at = at

    def name_of(self, at: Address) -> str:
        if at[: len(self.at)] != self.at:
            return text_of(at).removeprefix(f"{CONSTANTS}.")
        return text_of(at[len(self.at) :]).removeprefix(".") or "it"
