"""A block's call, written out for its own pins, and how it avoids the cost of guarding names.

A block that may have variables of its own refuses new names in a ``__setattr__``, which makes each
assignment ten times dearer. So for the length of a call it is an instance of a twin class without
that guard, and its variables are counted afterwards. A block whose code could tell, or which
assigns to a name that it lacks, keeps its guard.
"""

import dis
import keyword
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from types import CodeType
from typing import Any

from softplc._language.source import is_ours

KEEP: Any = object()  # for a pin that a call leaves out; None would swallow `IN=x and y`

_PLAIN = """\
def __call__(_self_, /, {pins} **_others_):
    if _others_:
        _self_._give(_others_)
    {stores}
    _self_.scan()
"""
_UNGUARDED = """\
def __call__(_self_, /, {pins} **_others_):
    if _others_:
        _self_._give(_others_)
    _class_ = _type_(_self_)
    _become_(_self_, _self_._plc_twin)
    try:
        {stores}
        _self_.scan()
    finally:
        _self_.__class__ = _class_
    if _len_(_self_.__dict__) != _self_._plc_size:
        _self_._refuse_newcomers()
"""
_NAMES = {
    "_KEEP_": KEEP,
    "_type_": type,
    "_len_": len,
    "_become_": vars(object)["__class__"].__set__,
}
_TELLTALES = {"type", "__class__", "setattr", "__setattr__"}


def generate_call(inputs: Iterable[str], is_guarded: bool) -> Callable[..., None]:
    pins = [name for name in inputs if not keyword.iskeyword(name)]
    stores = (f"if {name} is not _KEEP_: _self_.{name} = {name}" for name in pins)
    source = (_UNGUARDED if is_guarded else _PLAIN).format(
        pins="".join(["*, " * bool(pins), *(f"{name}=_KEEP_, " for name in pins)]),
        stores=("\n" + " " * (8 if is_guarded else 4)).join(stores),
    )
    made: dict[str, Any] = dict(_NAMES)
    exec(compile(source, f"{__file__}:generated", "exec"), made)
    call: Callable[..., None] = made["__call__"]
    return call


def twin_for(block: object) -> type:
    """Its class without the guard, or else its class."""
    cls = type(block)
    twin, assigned = _study(cls)  # type: ignore[arg-type]
    own = vars(block)
    return twin if all(name in own or hasattr(cls, name) for name in assigned) else cls


@cache
def _study(cls: type) -> tuple[type, set[str]]:
    """The twin, and the names that the methods assign to on ``self``."""
    members = [each for base in cls.__mro__[:-1] for each in vars(base).values()]
    codes = [code for each in members for code in _code_of(each)]
    if any(isinstance(each, classmethod) for each in members) or any(
        _TELLTALES.intersection(code.co_names) for code in codes
    ):
        return cls, set()
    assigned = set()
    for code in codes:
        on = None
        for step in dis.get_instructions(code):
            if step.opname == "STORE_ATTR" and on == "self":
                assigned.add(step.argval)
            on = step.argval[-1] if isinstance(step.argval, tuple) and step.argval else step.argval
    body = {
        "__slots__": (),
        "__setattr__": object.__setattr__,
        "__module__": cls.__module__,
        "__qualname__": cls.__qualname__,
        "__doc__": cls.__doc__,
    }
    return type.__new__(type(cls), cls.__name__, (cls,), body), assigned


def _code_of(member: object) -> Iterator[CodeType]:
    if isinstance(member, property):
        yield from (*_code_of(member.fget), *_code_of(member.fset))
    code = getattr(member, "__code__", member)
    if isinstance(code, CodeType) and not is_ours(code.co_filename):
        yield code
        for constant in code.co_consts:
            yield from _code_of(constant)
