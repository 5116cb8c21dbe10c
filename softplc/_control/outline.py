"""How the programs are put together, so that the monitor can follow a name in the source."""

import sys
from itertools import islice
from typing import Any

from softplc._language.block import Block
from softplc._language.program import Logic
from softplc._runtime.plc import Plc

_ITEMS = 64  # of a list of blocks
_LINKS = 1000


def outline_of(plc: Plc, path: str) -> dict[str, Any]:
    """`links` lead from an attribute to the owner that it holds, or to several by their keys.

    Among those, the empty key has their number.
    """
    owner = plc.variables.owners[path]
    names = plc.variables.paths
    links: dict[str, object] = {}
    for name, value in islice(getattr(owner, "__dict__", {}).items(), 10 * _LINKS):
        if isinstance(value, Logic):
            links[name] = names.get(id(value))
        elif type(value) in (list, tuple, dict) and value:
            items = value.items() if isinstance(value, dict) else enumerate(value)
            found = {str(key): names.get(id(item)) for key, item in islice(items, _ITEMS)}
            links[name] = found | {"": len(value)} if any(found.values()) else None
    pins = owner._pins if isinstance(owner, Block) else {}
    classes = [(_file_of(each), each.__qualname__) for each in type(owner).__mro__]
    return {
        "path": path,
        "kind": type(owner).__name__,
        "classes": [each for each in classes if each[0] in plc.sources],
        "links": {name: to for name, to in links.items() if to and name[0] != "_"},
        "outputs": [name for name, pin in pins.items() if not pin.is_input],
    }


def _file_of(cls: type) -> str:
    return getattr(sys.modules.get(cls.__module__), "__file__", None) or ""


class Links:
    """Tells when a program has pointed a variable at another block, as from lead to lag."""

    def __init__(self, plc: Plc) -> None:
        owners = (vars(each) for each in plc.variables.owners.values() if hasattr(each, "__dict__"))
        self._places = [
            (own, name)
            for own in owners
            for name, value in own.items()
            if name[0] != "_" and _leads(value)
        ][:_LINKS]

    def stamp(self) -> int:
        return hash(tuple(_ids(own.get(name)) for own, name in self._places))


def _leads(value: object) -> bool:
    return (
        value is None
        or isinstance(value, Logic)
        or (type(value) in (list, tuple, dict) and _ids(value) != ())
    )


def _ids(value: Any) -> object:
    if type(value) not in (list, tuple, dict):
        return id(value) if isinstance(value, Logic) else 0
    items = islice(value.values() if type(value) is dict else value, _ITEMS)
    return tuple(id(each) for each in items if isinstance(each, Logic))
