"""The base class of our own blocks, which may use all of the runtime."""

from typing import TYPE_CHECKING, Any, ClassVar

from softplc._language.block import Block
from softplc._memory.tables import Cell
from softplc._runtime.plc import Plc
from softplc._runtime.task import Task


class StockBlock(Block):
    __slots__ = ()

    # For an online change and the recorder:
    _plc_wiring: ClassVar[tuple[str, ...]] = ()  # attributes that tie it in, and are no state
    _plc_asked: ClassVar[tuple[str, ...]] = ()  # methods and properties that look outside
    _plc_called: ClassVar[tuple[str, ...]] = ()  # methods that set its outputs from outside
    _plc_runs_on: ClassVar[bool] = False  # no edit of its pins resets its outputs and its inside
    _plc_goes_by_position: ClassVar[bool] = False  # it knows its machines by their numbers

    def _plc_may_write_anywhere(self) -> bool:
        """In this call, it may write to memory that is on none of its pins, and not as a reply."""
        return False

    def _plc_shows_in(self) -> list[Cell]:
        """The bits of memory that it keeps up to date, and that must not outlast it."""
        return []

    def _plc_is_busy(self) -> bool:
        """It has begun an operation, which an edit of its pins does not reach."""
        return False

    def _plc_changed(self) -> str:
        """It has been given the state of its predecessor. Returns what it could not keep."""
        return ""

    def _plc_replaces(self, old: Any) -> None:
        """After a fault, it starts afresh under the name of that block of its class."""

    if TYPE_CHECKING:  # as annotations, type checkers would take them for pins

        @property
        def _plc(self) -> Plc: ...  # type: ignore[override]
        @property
        def _task(self) -> Task: ...  # type: ignore[override]
