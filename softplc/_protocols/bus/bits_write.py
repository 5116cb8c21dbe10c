"""A write of some bits of a word, which leaves the other bits as they are.

It takes the first of these ways that is open:

1. If the PLC has a value for every bit, the word is written whole.
2. A unit that has function 22 is sent the bits with a mask.
3. The word is read, and then written with our bits changed.

A write-only word may answer that read with all zeros or all ones. Until a read has shown anything
else, the bits that the unit last acknowledged are sent again, whichever station gave them.
"""

from collections.abc import Mapping

from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Failure
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.requests import Request
from softplc._protocols.outputs.output import ACKNOWLEDGED, Change, Output, State


class BitsWrite(Write):
    _mask = 0  # the bits of `_payload` that are to be stored
    _is_readable = False  # a read has given something other than all zeros or all ones
    _is_read_refused = False

    def plan(self) -> list[Request]:
        unit, address, count = self.peer.unit, self.remote.address, len(self.area.array)
        if self._mask == self._all_bits:
            return super().plan()
        if self.may_mask and count == 1:
            return [requests.write_masked(unit, address, self._mask, int.from_bytes(self._payload))]
        return [requests.read(unit, 3, address, count), *super().plan()]

    def accept(self, data: bytes, asked_at: int) -> bool:
        if self.has_pieces and not self._piece:
            word = int.from_bytes(data)
            self._is_readable |= word not in (0, self._all_bits)
            others = self._neighbours(even_if_withdrawn=True)
            if word == self._all_bits and not self._is_readable:  # that must start nothing
                unsent = (each for each in self._known_bits() if each.state not in ACKNOWLEDGED)
                others = {each: each.safe for each in unsent if each.safe is not None}
                others |= self._last_acknowledged()
            word = word & ~self._mask_of(others) | self._bits_of(others)
            word = word & ~self._mask | int.from_bytes(self._payload)
            self.planned[1] = requests.write_data(
                self.peer.unit,
                self.function,
                self.remote.address,
                len(self.area.array),
                word.to_bytes(len(data)),
            )
        return super().accept(data, asked_at)

    def ended(self, failure: Failure | None, is_whole: bool, now: int) -> None:
        super().ended(failure, is_whole, now)
        if failure and self.has_pieces and not self._piece and requests.is_an_answer(failure):
            self._is_read_refused = not requests.is_busy(failure)
        if failure:
            self.is_midway = False  # the other bits may have changed since they were read

    def overwritten(
        self, theirs: Mapping[int, int], mask: int, by: Transfer | None
    ) -> dict[Output, State]:
        self.is_midway = False
        return super().overwritten(theirs, mask, by)

    @property
    def _all_bits(self) -> int:
        return (1 << 16 * len(self.area.array)) - 1

    def _begin_run(self, changes: list[Change]) -> None:
        new = {each.output: each.value for each in changes}
        if self._is_read_refused:
            whole = {each: each.sent for each in self._known_bits() if each.sent is not None} | new
        else:
            whole = self._neighbours(even_if_withdrawn=False) | new
        values = whole if self._mask_of(whole) == self._all_bits else new
        mask, bits = self._mask_of(values), self._bits_of(values)
        payload = bits.to_bytes(2 * len(self.area.array))
        self._changes, self.is_midway = changes, False
        if (payload, mask) != (self._payload, self._mask):
            self._payload, self._mask = payload, mask
            self.planned = self.plan()

    def _neighbours(self, even_if_withdrawn: bool) -> dict[Output, bytes]:
        """The values that go again, since the word may be write-only."""
        is_held = any(each.found.has_held for each in self._known_bits())
        if self._is_readable or self.may_mask or is_held:
            return {}
        known = self._last_acknowledged().items()
        return {
            each: value for each, value in known if even_if_withdrawn or each.wanted is not None
        }

    def _last_acknowledged(self) -> dict[Output, bytes]:
        sent = {each: each.sent for each in self._known_bits() if each.sent is not None}
        return {each: value for each, value in sent.items() if value == each.acknowledged}

    def _known_bits(self) -> dict[Output, int]:
        """The mask of each output in this word: its own, and then those of other stations."""
        masks = dict(self.masks)
        for other in self.sharers:
            if other.parts == self.parts:
                taken = sum(masks.values())
                masks |= {each: mask for each, mask in other.masks.items() if not mask & taken}
        return masks

    def _mask_of(self, values: Mapping[Output, bytes]) -> int:
        masks = self._known_bits()
        return sum(masks[each] for each in values)  # no two have a bit in common

    def _bits_of(self, values: Mapping[Output, bytes]) -> int:
        return sum(map(int.from_bytes, values.values()))
