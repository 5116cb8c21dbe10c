"""A block's call, written out for its own pins, since a loop over keywords costs twice as much."""

import keyword
from collections.abc import Callable, Iterable
from typing import Any

KEEP: Any = object()  # for a pin that a call leaves out; None would swallow `IN=x and y`

_CALL = """\
def __call__(_self_, /, {pins} **_others_):
    if _others_:
        _self_._give(_others_)
    {stores}
    _self_.scan()
"""


def generate_call(inputs: Iterable[str]) -> Callable[..., None]:
    pins = [name for name in inputs if not keyword.iskeyword(name)]
    parameters = "".join(f"{name}=_KEEP_, " for name in pins)
    stores = (f"if {name} is not _KEEP_: _self_.{name} = {name}" for name in pins)
    source = _CALL.format(pins=f"*, {parameters}" if pins else "", stores="\n    ".join(stores))
    made: dict[str, Any] = {"_KEEP_": KEEP}
    exec(compile(source, f"{__file__}:generated", "exec"), made)
    call: Callable[..., None] = made["__call__"]
    return call
