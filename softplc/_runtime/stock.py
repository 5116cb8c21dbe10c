"""The base class of our own blocks, which may use all of the runtime."""

from typing import TYPE_CHECKING

from softplc._language.block import Block
from softplc._runtime.plc import Plc
from softplc._runtime.task import Task


class StockBlock(Block):
    __slots__ = ()

    if TYPE_CHECKING:  # as annotations, type checkers would take them for pins

        @property
        def _plc(self) -> Plc: ...  # type: ignore[override]
        @property
        def _task(self) -> Task: ...  # type: ignore[override]
