"""What a frozen value only names: a class, a function, or an object of a library.

A reload has imported the user's modules anew, so each name is looked up again, and no value keeps
running the old code. What the new programs lack is taken from the old ones if they are in this
process, and is otherwise lost.
"""

import gc
from collections.abc import Callable, Iterator
from enum import Enum
from types import FunctionType, GeneratorType, MethodType
from typing import Any

from softplc._language.program import Logic
from softplc._language.walk import everything_in, is_data, is_users
from softplc._state import frozen as f
from softplc._state.frozen import ABSENT
from softplc._state.slots import Slot
from softplc._state.successors import Successors
from softplc._state.thawing import Lost, class_named, function_named


def class_of(slot: Slot, successors: Successors) -> Any:
    tag, number, (module, name, *_), _ = slot.held
    is_edited = slot.first is not ABSENT and f.tag_of(slot.first) == tag
    is_renamed = is_edited and f.kind_of(slot.was) == f.kind_of(slot.held)
    cls = type(slot.now) if is_renamed else class_named(module, name, slot.now)
    # One of a class that is gone would no longer equal the members of the renamed class.
    may_be_gone = is_users(module) and "<locals>" not in name
    if cls is None and successors.original(number) is not ABSENT and not may_be_gone:
        cls = type(successors.original(number))
    if cls is None and tag == "enum" and isinstance(slot.now, Enum):
        cls = type(slot.now)
    if cls is None:
        raise Lost(f"there is no class {name} now")
    is_fit = {"object": is_data(cls), "enum": issubclass(cls, Enum)}
    if not is_fit.get(tag, issubclass(cls, tuple) and hasattr(cls, "_fields")):
        raise Lost(f"{cls.__name__} is not one of the project's classes")
    return cls


def method_of(owner: object, name: str) -> MethodType:
    function = getattr(type(owner), name, None)
    if not isinstance(function, FunctionType):
        raise Lost(f"{type(owner).__name__} has no {name}() now")
    return MethodType(function, owner)


def code_of(slot: Slot, successors: Successors, carry: Callable[[Slot], Any]) -> Any:
    """A function, a class or a method, as it is now."""
    _, number, (module, path), items = slot.held
    name, now = path.rpartition(".")[2], slot.now
    found = function_named(module, path)
    if module and items and f.tag_of(items[0]) not in ("code", "opaque"):
        holder = Slot((*slot.at, ".__self__"), items[0], getattr(now, "__self__", ABSENT))
        return method_of(carry(holder), name)
    # A recording of format 1 does not say whose method it is.
    if isinstance(now, MethodType) and getattr(type(now.__self__), name, ABSENT) is found:
        return MethodType(found, now.__self__)
    if found is not None:
        is_of_a_class = isinstance(found, classmethod)
        return (
            getattr(function_named(module, path.rpartition(".")[0]), name)
            if is_of_a_class
            else found
        )
    if getattr(now, "__name__", None) == name:
        return now
    if successors.original(number) is not ABSENT:
        return successors.original(number)
    if now is ABSENT:
        raise Lost(f"there is no {name}() now")
    return now


def without_a_copy(slot: Slot, successors: Successors) -> Any:
    """For a value that cannot be made again from its frozen form, such as an open file."""
    tag, number = slot.held[:2]
    if tag == "generator" and isinstance(slot.now, GeneratorType):
        return slot.now  # the old one would go on working on the old programs
    if tag == "opaque" and successors.original(number) is not ABSENT:
        if _goes_through_blocks(successors.original(number)):
            raise Lost("it would go on giving the blocks of the old programs")
        return successors.original(number)
    if tag == "opaque" and slot.now is not ABSENT:
        return slot.now
    raise Lost(f"a {f.kind_of(slot.held)!s:.30} cannot be carried over")


def _goes_through_blocks(value: object, depth: int = 4) -> bool:
    """As ``itertools.cycle(self.pumps)`` does. Only the collector can look into an iterator."""
    if not (depth and isinstance(value, Iterator)):
        return False
    held = (each for part in gc.get_referents(value) for each in everything_in(part))
    return any(isinstance(each, Logic) or _goes_through_blocks(each, depth - 1) for each in held)
