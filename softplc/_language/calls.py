"""A block's call, written out for its own pins, since a loop over keywords costs twice as much.

The call is also where numpy's numbers become plain ones. An item of a register table is an unsigned
16-bit number, which would wrap around in a block's arithmetic. It may have been assigned to its pin
at any time, so each pin that takes a number or a flag is looked at in every call.
"""

import keyword
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

KEEP: Any = object()  # for a pin that a call leaves out; None would swallow `IN=x and y`
PLAIN_NUMBERS = frozenset({bool, int, float, type(None)})  # None is an optional pin with no value

_CALL = """\
def __call__(_self_, /, {pins} **_others_):
    if _others_:
        _self_._give(_others_)
    {lines}
    _self_.scan()
"""
_STORE = "if {0} is not _KEEP_: _self_.{0} = {0}"
_MAKE_PLAIN = "if _type_(_self_.{0}) not in _NUMBERS_: _self_.{0} = _plain_(_self_.{0})"
_SEE_TO_FLAG = "if _type_(_self_.{0}) is not _bool_: _self_._plc_see_to_flag('{0}')"


def plain_number(value: Any) -> Any:
    """Whatever is not one of numpy's numbers is returned as it is."""
    return value.item() if isinstance(value, np.number | np.bool_) else value


def generate_call(
    inputs: Iterable[str], numbers: Iterable[str], flags: Iterable[str]
) -> Callable[..., None]:
    """`numbers` are the inputs that may take one. The block looks at its `flags` itself."""
    pins = [name for name in inputs if not keyword.iskeyword(name)]
    parameters = "".join(f"{name}=_KEEP_, " for name in pins)
    lines = [_STORE.format(name) for name in pins]
    lines += [_MAKE_PLAIN.format(name) for name in numbers if name in pins]
    lines += [_SEE_TO_FLAG.format(name) for name in flags]
    source = _CALL.format(pins=f"*, {parameters}" if pins else "", lines="\n    ".join(lines))
    made: dict[str, Any] = {
        "_KEEP_": KEEP,
        "_NUMBERS_": PLAIN_NUMBERS,
        "_bool_": bool,
        "_plain_": plain_number,
        "_type_": type,  # a pin may be called "type"
    }
    exec(compile(source, f"{__file__}:generated", "exec"), made)
    call: Callable[..., None] = made["__call__"]
    return call
