"""Every program and block of a PLC, and what each of them holds."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from softplc._language.program import Logic
from softplc._language.variables import VariableTable

_OF_THE_RUNTIME = {"__dict__", "__weakref__", "_is_set_up", "_name", "_task"}


def owners_of(table: VariableTable, made: Iterable[Logic]) -> dict[str, Logic]:
    """Each once, by its path. A block that no variable holds goes by its class and its number."""
    found = {id(owner): (path, owner) for path, owner in reversed(table.everything.items())}
    owners, counts = dict(reversed(found.values())), Counter[str]()
    for block in made:
        if id(block) not in found:
            counts[kind := type(block).__name__] += 1
            owners[f"({kind} {counts[kind]})"] = block
    return owners


def names_in(owner: object) -> list[str]:
    """Pins and attributes, private ones too, but not what ties a block to its PLC."""
    wiring = getattr(owner, "_plc_wiring", ())
    slots = (name for cls in type(owner).__mro__ for name in _slots_of(cls))
    return [
        name
        for name in dict.fromkeys([*slots, *getattr(owner, "__dict__", ())])
        if not (name in _OF_THE_RUNTIME or name in wiring or name.startswith("_plc"))
        if hasattr(owner, name)
    ]


def put(owner: object, name: str, value: Any) -> None:
    """As it is, with no guard or descriptor in between."""
    own = getattr(owner, "__dict__", None)
    if own is not None and name in own:
        own[name] = value
    else:
        object.__setattr__(owner, name, value)


def _slots_of(cls: type) -> Iterable[str]:
    slots = vars(cls).get("__slots__", ())
    return [slots] if isinstance(slots, str) else slots
