"""A block's call, written out for its own pins, and how it avoids the cost of guarding names.

A block that may have variables of its own refuses new names in a ``__setattr__``, which makes each
assignment ten times dearer. So for the length of a call it is an instance of a twin class without
that guard, and its variables are counted afterwards. A block keeps its guard if it assigns to a
name that it lacks, or if it uses ``self`` for more than attributes, and so might show the twin.
"""

import dis
import keyword
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import pairwise
from types import CodeType, FunctionType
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
_STOCK = "softplc._", "softplc.blocks."
_TELLTALES = {"__class__", "__dict__", "__setattr__"}
_ON_AN_ATTRIBUTE = {"LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "COPY", "EXTENDED_ARG"}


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
    bases = (base for base in cls.__mro__[:-1] if not base.__module__.startswith(_STOCK))
    assigned: set[str] = set()
    for member in (each for base in bases for each in vars(base).values()):
        for method in (member.fget, member.fset) if type(member) is property else [member]:
            if not _keeps_to_itself(method, assigned):
                return cls, set()
    body = {
        "__slots__": (),
        "__setattr__": object.__setattr__,
        "__module__": cls.__module__,
        "__qualname__": cls.__qualname__,
        "__doc__": cls.__doc__,
        "_plc_is_twin": True,
    }
    return type.__new__(type(cls), cls.__name__, (cls,), body), assigned


def _keeps_to_itself(member: object, assigned: set[str]) -> bool:
    """Adds to `assigned`."""
    if not isinstance(member, FunctionType):
        may_get_self = callable(member) or hasattr(member, "func") or type(member) is classmethod
        return isinstance(member, type | staticmethod) or not may_get_self
    if is_ours(member.__code__.co_filename):
        return True
    if not member.__code__.co_argcount:  # a decorator's wrapper
        return False
    self_ = member.__code__.co_varnames[0]
    for code in _code_within(member.__code__):
        if _TELLTALES.intersection(code.co_names):
            return False
        for step, after in pairwise(dis.get_instructions(code)):
            names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            if ("LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF") and self_ in names:
                if names[-1] != self_ or after.opname not in _ON_AN_ATTRIBUTE:
                    return False
                if after.opname == "STORE_ATTR":
                    assigned.add(after.argval)
    return True


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)
