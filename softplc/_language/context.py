"""Which PLC a program or block that is being made belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from softplc._runtime.plc import Plc
    from softplc._runtime.task import Task

_being_set_up: ContextVar["tuple[Plc, Task]"] = ContextVar("being_set_up")


@contextmanager
def setting_up(plc: "Plc", task: "Task") -> Iterator[None]:
    token = _being_set_up.set((plc, task))
    try:
        yield
    finally:
        _being_set_up.reset(token)


def owner_of_new(kind: str) -> "tuple[Plc, Task]":
    try:
        return _being_set_up.get()
    except LookupError:
        raise RuntimeError(
            f"{kind} must be made in setup(), and kept in an attribute for scan() to use. "
            "One made in scan() would start afresh in every scan, and so never finish"
        ) from None
