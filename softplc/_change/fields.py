"""Rule 6 for an object that a scan has made, and whose class now has more fields.

No ``setup()`` gives it those, so the program would fault when it came to use one, which may be long
after the trial.
"""

import dataclasses
from collections.abc import Iterator
from functools import cache
from typing import Any

from softplc._analysis.sources import attributes_of_self, function_of
from softplc._change.generation import Generation
from softplc._language.walk import PLAIN, everything_in, is_data, names_in
from softplc._state.addresses import text_of
from softplc._state.plan import Answers, Plan, Question
from softplc._state.thawing import function_named


def ask_about_new_fields(old: Generation, new: Generation, plan: Plan) -> Iterator[Question]:
    @cache
    def fields_now(module: str, name: str) -> set[str]:
        return _fields_given_by(function_named(module, name), new)

    def lacking(each: Any) -> set[str]:
        cls: type = type(each)
        if not is_data(cls) or old.origin.home_of(each) is not None:
            return set()
        added = fields_now(cls.__module__, cls.__qualname__).difference(names_in(each))
        return added and added - _fields_given_by(cls, old)

    for path, owner in old.owners.items():
        for name in () if path in old.origin.stock else names_in(owner):
            value = getattr(owner, name)
            if type(value) in PLAIN:
                continue
            to = plan.succession.of((*old.origin.addresses.owners[path], f".{name}"))
            missing = next(filter(None, map(lacking, everything_in(value))), None)
            if missing and to and new.origin.path_at(to[:-1]) and not plan.is_answered(to):
                yield _question(text_of(to), missing)


def _fields_given_by(cls: Any, generation: Generation) -> set[str]:
    """By its ``__init__``, but for those that have a default in the class."""
    if not isinstance(cls, type):
        return set()
    names = (
        {each.name for each in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    )
    for base in cls.__mro__[:-1]:
        if method := function_of(vars(base).get("__init__"), generation.sources):
            names |= {each.attr for each in attributes_of_self(method.node)}
    return {name for name in names if not hasattr(cls, name)}


def _question(name: str, missing: set[str]) -> Question:
    choices = [
        (Answers(reset=(name,)), "it starts afresh"),
        (Answers(keep=(name,)), "it stays as it is, and the program must cope"),
    ]
    text = f"it holds an object that a scan has made, which lacks {', '.join(sorted(missing))}"
    return Question(name, text, choices)
