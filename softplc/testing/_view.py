"""What a test can see of a PLC, whether it is simulated or replayed."""

from typing import Any

from softplc._clock import MS
from softplc._memory.tables import Memory
from softplc._runtime.plc import Plc


class View:
    _plc: Plc

    @property
    def programs(self) -> dict[str, Any]:
        """By the names of their classes. A second of the same name ends in ``_2``."""
        return dict(self._plc.programs)

    @property
    def memory(self) -> Memory:
        return self._plc.memory

    @property
    def now(self) -> int:
        """Milliseconds since the start."""
        return self._plc.clock.now() // MS
