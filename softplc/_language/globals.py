"""Variables that all the programs of one PLC share."""

import contextlib
import copy
import os
from typing import Any, ClassVar, Self, cast

from softplc._language.context import Runtime, owner_of_new
from softplc._language.program import Logic
from softplc._language.source import calling_spot, members_of
from softplc._spelling import suggest


class _GlobalsType(type):
    def __setattr__(cls, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(
                f"no program would see a value given to the class; write "
                f"self.shared = {cls.__name__}() in setup(), and assign to self.shared.{name}"
            )
        super().__setattr__(name, value)


class Globals(Logic, metaclass=_GlobalsType):
    """Subclass this, with a value or an ``at()`` for each variable.

    Calling the class in any `setup` gives this PLC's one instance. Its own `setup` runs once.
    """

    _plc_file: ClassVar[str]
    _plc_key: ClassVar[object]

    def __new__(cls) -> Self:
        return cast(Self, owner_of_new(cls.__name__, reason="")[0].share(cls))

    def __init_subclass__(cls) -> None:
        # A file that is imported under two names defines it twice, and must still share one.
        cls._plc_file, line = calling_spot()
        is_local = "<locals>" in cls.__qualname__
        cls._plc_key = (
            cls if is_local else (os.path.realpath(cls._plc_file), line, cls.__qualname__)
        )
        if hook := next((name for name in ("__init__", "scan") if name in vars(cls)), None):
            raise TypeError(f"{cls.__name__} holds variables, so it has a setup() but no {hook}()")


def make_globals(cls: type[Globals], plc: Runtime) -> Globals:
    """Each PLC gets a copy of the values in the class body."""
    made = object.__new__(cls)
    made._plc = plc
    for name, value in members_of(cls).items():
        if not (name.startswith("_") or name == "retained" or hasattr(value, "__get__")):
            vars(made)[name] = value
            with contextlib.suppress(TypeError):  # a lock or a file is shared as it is
                vars(made)[name] = copy.deepcopy(value)
    return made


def seal(shared: Globals) -> None:
    """From now on, a misspelt name is an error."""
    vars(shared)["_plc_is_sealed"] = True


def _refuse_new_names(shared: Globals, name: str, value: Any) -> None:
    own = vars(shared)
    if name not in own and "_plc_is_sealed" in own and not hasattr(type(shared), name):
        known = (each for each in dir(shared) if each[0] != "_" and not hasattr(Logic, each))
        raise AttributeError(f"{type(shared).__name__} has no {name!r}; {suggest(name, known)}")
    object.__setattr__(shared, name, value)


Globals.__setattr__ = _refuse_new_names  # type: ignore[assignment]  # hidden from type checkers
