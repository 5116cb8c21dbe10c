"""What the language needs of a PLC, and which PLC a program or block that is made belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Protocol

from softplc._language.guard import NameGuard
from softplc._memory.tables import Memory

if TYPE_CHECKING:
    from softplc._language.naming import Naming


class Runtime(Protocol):
    memory: Memory
    now: int
    first_scan: bool
    made: list[Any]
    guard: NameGuard
    naming: "Naming"
    warm: set[int]  # the ids of the programs that got retained state back

    @property
    def is_retain_failing(self) -> bool: ...

    def request_stop(self, reason: str) -> None: ...

    def share(self, cls: type[Any]) -> Any:
        """The one instance of a subclass of `Globals`."""


_being_set_up: ContextVar[tuple[Runtime, object]] = ContextVar("being_set_up")


@contextmanager
def setting_up(plc: Runtime, task: object) -> Iterator[None]:
    token = _being_set_up.set((plc, task))
    try:
        yield
    finally:
        _being_set_up.reset(token)


def owner_of_new(
    kind: str,
    reason: str = ". One made in scan() would start afresh in every scan, and so never finish",
) -> tuple[Runtime, object]:
    """The PLC and the task."""
    try:
        return _being_set_up.get()
    except LookupError:
        raise RuntimeError(
            f"{kind} must be made in setup(), and kept in an attribute for scan() to use{reason}"
        ) from None
