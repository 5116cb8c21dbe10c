"""The writes of points. Each is off until it is given a value."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area
from softplc._protocols.bus.transfers import Remote
from softplc._protocols.bus.work import Work
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Failure, Refusal
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.requests import Request


class PointWrite(Write):
    """Its `area` is its own, and whoever changes that tells the bus."""

    def __init__(
        self, peer: Remote, function: int, remote: Reference, area: Area, every: int | None
    ) -> None:
        self.names: list[str] = []
        self.on_written: Callable[[PointWrite], None] = lambda write: None
        self.version = self._version_sent = self.version_held = 0  # they count its values
        self.was_given_in_a_stop = False
        super().__init__(peer, function, remote, area, every, on_change=True)
        self.is_watched = self.is_enabled = False

    def __str__(self) -> str:
        return f"write of {', '.join(self.names)} at {self.remote}"

    @property
    def has_a_safe_value(self) -> bool:
        return self._stop is not None and self.was_given_in_a_stop

    @property
    def is_left_out(self) -> bool:
        return False

    def give(self, data: bytes, mask: int | None) -> None:
        self.area.unpack(data)
        self.version += 1

    def doubt(self) -> None:
        """Its station may no longer hold what it acknowledged."""
        self._sent = self._held = None

    def sending(self) -> bool:
        if not self._piece:
            self._version_sent = self.version
        return super().sending()

    def take_back(self, mask: int | None) -> bool:
        """The device is to keep what it has. True if nothing is left to write."""
        return True

    def _finish(self) -> None:
        super()._finish()
        self.version_held = self._version_sent
        self.on_written(self)


class BitsWrite(PointWrite):
    """Some bits of a word. The others are read just before, or kept by a mask write."""

    def __init__(
        self,
        peer: Remote,
        function: int,
        remote: Reference,
        area: Area,
        every: int | None,
        may_mask: bool,
    ) -> None:
        self.declared = self._mask = 0  # the bits of its points, and of those that have a value
        self._size = area.array.nbytes
        self._may_mask = may_mask and self._size == 2
        self._is_disturbed = False
        self._unanswered = 0  # writes in a row, though the read before each was answered
        super().__init__(peer, function, remote, area, every)

    @property
    def value(self) -> bytes:
        return self.area.pack() + self._mask.to_bytes(self._size)

    def give(self, data: bytes, mask: int | None) -> None:
        assert mask is not None
        bits = int.from_bytes(self.area.pack()) & ~mask | int.from_bytes(data) & mask
        self._mask |= mask
        super().give(bits.to_bytes(self._size), None)

    def take_back(self, mask: int | None) -> bool:
        assert mask is not None
        was_held = self.is_written
        self.give(bytes(self._size), mask)
        self._mask &= ~mask
        if was_held:
            self._sent = self._held = self.value
        return not self._mask

    def plan(self) -> list[Request]:
        unit, address, count = self.peer.unit, self.remote.address, len(self.area.array)
        if self._mask == (1 << 8 * self._size) - 1:
            return super().plan()
        if self._may_mask:
            return [requests.write_masked(unit, address, self._mask, int(self.area.array[0]))]
        return [requests.read(unit, 3, address, count), *super().plan()]

    def request(self) -> Request:
        if self.misses or self._is_disturbed:  # the neighbours may have changed since the read
            self.is_midway = self._is_disturbed = False
        return super().request()

    def sending(self) -> bool:
        if self._piece:
            self.misses, self._unanswered = self._unanswered, self._unanswered + 1
        return super().sending()

    def accept(self, data: bytes, asked_at: int) -> bool:
        if self.has_pieces and not self._piece and self._sample:
            bits, mask = (int.from_bytes(self._sample[at:][: self._size]) for at in (0, self._size))
            word = (int.from_bytes(data) & ~mask | bits).to_bytes(self._size)
            self._requests[1] = requests.write_data(
                self.peer.unit, self.function, self.remote.address, self._size // 2, word
            )
        return super().accept(data, asked_at)

    def overwritten(
        self, by: Work, table: Table, addresses: range, values: Callable[[], tuple[list[int], int]]
    ) -> None:
        first = self.remote.address
        is_near = addresses.start < first + len(self.area.array) and first < addresses.stop
        self._is_disturbed |= is_near and table is self.remote.table
        super().overwritten(by, table, addresses, values)

    def fail(self, failure: Failure) -> None:
        self.is_midway = False
        if isinstance(failure, Refusal) and failure.code not in requests.GATEWAY_EXCEPTIONS:
            self._unanswered = 0
        super().fail(failure)

    def _finish(self) -> None:
        self._unanswered = 0
        super()._finish()

    def _stores(self, value: bytes) -> tuple[NDArray[Any], NDArray[Any]]:
        bits, masks = np.frombuffer(value, ">u2").reshape(2, -1)
        return bits, masks
