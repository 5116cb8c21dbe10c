"""Rule 4 through a restart, for a retained variable that the program has pointed at a constant.

With ``self.recipe = RECIPES[n]``, the row has the constant's address beside its value. A start then
names the new constant. A copy would miss every later edit of that recipe.
"""

import json
from typing import Any

from softplc._memory.tables import Memory
from softplc._retention.values import encode
from softplc._state.addresses import CONSTANTS, Address, may_have_a_position
from softplc._state.freezing import Freezer
from softplc._state.frozen import ABSENT, is_same
from softplc._state.origin import Origin

_BEGINNING = b'{"new": {"constant": '


def row_for(address: Address, data: bytes) -> bytes:
    return b"%s[%s, %s]}}" % (_BEGINNING, json.dumps(address).encode(), data)


def address_of(value: object, origin: Origin, memory: Memory) -> Address | None:
    """If it is a constant that the program has not changed."""
    home = origin.home_of(value)
    if home is None or home[0] != CONSTANTS:
        return None
    return home if is_same(Freezer(memory, {}).freeze(value), origin.first_value(home)) else None


def constant_in(row: bytes, origin: Origin) -> Any:
    """The constant that a row names. ABSENT if it names none, and None if that is gone."""
    if not row.startswith(_BEGINNING):
        return ABSENT
    steps, saved = json.loads(row)["new"]["constant"]
    address = tuple(steps)
    if not may_have_a_position(address):
        found = origin.object_at(address)
        return None if found is ABSENT else found
    # In a list, it is known by its value, or else by the texts in it.
    homes = (each for each in origin.addresses.objects.values() if each[:-1] == address[:-1])
    items = {home: origin.object_at(home) for home in homes}
    for trait in _itself, _texts_in:
        alike = [home for home, item in items.items() if trait(_plain(item)) == trait(saved)]
        if address in alike or len(alike) == 1:
            return items[address if address in alike else alike[0]]
    return None


def _plain(value: object) -> object:
    try:
        return json.loads(encode(value))
    except TypeError:
        return None


def _itself(plain: object) -> object:
    return plain


def _texts_in(plain: Any) -> object:
    """Those that are its values. One that has none is like no other."""
    pairs = plain.get("dict", ()) if isinstance(plain, dict) else enumerate(plain or ())
    return [(key, value) for key, value in pairs if isinstance(value, str)] or object()
