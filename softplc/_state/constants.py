"""The lists, dicts and objects that a project's modules and classes hold before any ``setup()``."""

import sys
from collections.abc import Iterable
from enum import Enum, EnumType
from types import FunctionType, ModuleType
from typing import Any

from softplc._language.program import Logic
from softplc._language.walk import is_changeable, is_users


def constants_of(classes: Iterable[type]) -> dict[str, Any]:
    """Of these classes, of their modules, and of the user's own that those have imported."""
    found: dict[str, Any] = {}
    waiting: list[Any] = list(dict.fromkeys(classes))
    seen = set(map(id, waiting))
    for holder in waiting:
        is_a_class = isinstance(holder, type)
        leads = [*holder.__bases__, sys.modules.get(holder.__module__)] if is_a_class else []
        for name, value in list(vars(holder).items()):
            if name.startswith("__") or (is_a_class and _is_ours(holder, name)):
                continue
            if isinstance(value, FunctionType):
                leads.append(sys.modules.get(value.__module__))
            elif isinstance(value, EnumType) and is_users(value.__module__):
                found[name] = tuple(value.__members__)  # a list may go by their order
            elif isinstance(value, type | ModuleType):
                leads.append(value)
            elif isinstance(value, tuple) or is_changeable(value):
                # A module's name is left out if it can be, since a mended file may have another.
                is_ambiguous = is_a_class or found.get(name, value) is not value
                found[f"{holder.__name__}:{name}" if is_ambiguous else name] = value
        for each in leads:
            if id(each) not in seen and _is_the_users(each):
                seen.add(id(each))
                waiting.append(each)
    return found


def _is_the_users(holder: object) -> bool:
    if isinstance(holder, ModuleType):
        return is_users(holder.__name__)
    return isinstance(holder, type) and is_users(holder.__module__) and not issubclass(holder, Enum)


def _is_ours(cls: type, name: str) -> bool:
    """We give a user's program or block some attributes of our own."""
    ours = (base for base in cls.__mro__ if not is_users(base.__module__))
    return issubclass(cls, Logic) and any(name in vars(base) for base in ours)
