"""A write of some bits of a word, which leaves the other bits as they are.

It takes the first of these ways that is open:

1. If every bit changes, or the word cannot be read and every bit has a value, it is written whole.
2. A unit that has function 22 is sent the bits with a mask.
3. The word is read, and then written with our bits changed.

A write-only word may answer that read with all zeros or all ones. Until a read has shown anything
else, the bits that the unit last acknowledged are sent again, whichever station gave them.

A unit may show a new value late. So the word is read again while it disagrees with a bit that has
just been acknowledged, for the settling time at most.
"""

from collections.abc import Mapping

from softplc._clock import MS
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Failure
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.requests import Request
from softplc._protocols.outputs.output import ACKNOWLEDGED, SETTLING_TIME, Change, Output, State

_REREAD_AFTER = 50 * MS


class BitsWrite(Write):
    _mask = 0  # the bits of `_payload` that are to be stored
    _is_readable = False  # a read has given something other than all zeros or all ones
    _has_read_ones = _is_read_refused = False
    _is_changing_ways = False  # its read has just been refused, and it will go whole instead

    @property
    def is_indivisible(self) -> bool:  # type: ignore[override]
        """Whatever changed the word between the read and the write would be undone."""
        return bool(self._piece)

    def plan(self) -> list[Request]:
        unit, address, count = self.peer.unit, self.remote.address, len(self.area.array)
        if self._mask == self._all_bits:
            return super().plan()
        if self.may_mask and count == 1:
            return [requests.write_masked(unit, address, self._mask, int.from_bytes(self._payload))]
        return [requests.read(unit, 3, address, count), *super().plan()]

    def note_read(self, data: bytes) -> None:
        """Its word has been read, by this job or for a point."""
        self._has_read_ones |= int.from_bytes(data) == self._all_bits
        self._is_readable |= int.from_bytes(data) not in (0, self._all_bits)

    @property
    def reads_as_all_ones(self) -> bool:
        """In every read so far, as a write-only word may. Its other bits were then written as 1."""
        return self._has_read_ones and not self._is_readable

    def accept(self, data: bytes, asked_at: int) -> bool:
        if self.has_pieces and not self._piece:
            word = int.from_bytes(data)
            self.note_read(data)
            if self._has_been_read and self._may_be_stale(word, asked_at):
                self.rest_until = asked_at + _REREAD_AFTER
                return False
            others = {} if self._has_been_read else self._last_acknowledged()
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
        is_of_the_read = self.has_pieces and not self._piece
        is_unreadable = is_of_the_read and requests.is_illegal(failure)
        self._is_changing_ways = is_unreadable and self._is_known_with({})
        if not self._is_changing_ways:
            super().ended(failure, is_whole, now)
        if failure and is_of_the_read:
            is_ignored = not requests.is_an_answer(failure) and self._changes[0].has_failed
            self._is_read_refused = is_ignored or requests.is_illegal(failure)
        if failure:
            self.is_midway = False  # the other bits may have changed since they were read

    def fail(self, failure: Failure) -> None:
        if not self._is_changing_ways:
            super().fail(failure)
        self._is_changing_ways = False

    def overwritten(
        self, theirs: Mapping[int, int], mask: int, by: Transfer | None
    ) -> dict[Output, State]:
        self.is_midway = False
        return super().overwritten(theirs, mask, by)

    @property
    def _all_bits(self) -> int:
        return (1 << 16 * len(self.area.array)) - 1

    def _may_be_stale(self, word: int, asked_at: int) -> bool:
        masks = self._known_bits()
        return any(
            word & masks[output] != int.from_bytes(value)
            for output, value in self._last_acknowledged().items()
            if not masks[output] & self._mask and asked_at < output.acknowledged_at + SETTLING_TIME
        )

    def _begin_run(self, changes: list[Change]) -> None:
        assert self.image is not None
        if self.is_midway:  # only the read has left
            self.image.abandoned(self._changes)
        new = {each.output: each.value for each in changes}
        values = new
        if self._is_read_refused and self._is_known_with(new):
            values = self._last_sent() | new
        mask, bits = self._mask_of(values), self._bits_of(values)
        payload = bits.to_bytes(2 * len(self.area.array))
        self._changes, self.is_midway = changes, False
        if (payload, mask) != (self._payload, self._mask):
            self._payload, self._mask = payload, mask
            self.planned = self.plan()

    @property
    def _has_been_read(self) -> bool:
        """A read has shown that the word is not write-only."""
        return self._is_readable or any(each.found.has_held for each in self._known_bits())

    def _is_known_with(self, new: Mapping[Output, bytes]) -> bool:
        """It may be written unread, since every bit has a value and no read has ever worked."""
        values = {**self._last_sent(), **new}
        return self._mask_of(values) == self._all_bits and not self._has_been_read

    def _last_sent(self) -> dict[Output, bytes]:
        return {each: _to_send_along(each) for each in self._known_bits() if each.sent is not None}

    def _last_acknowledged(self) -> dict[Output, bytes]:
        return {
            each: value for each, value in self._last_sent().items() if value == each.acknowledged
        }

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


def _to_send_along(output: Output) -> bytes:
    """With another bit of its word. A start that is not seen to hold must not pass its needs."""
    lacks_a_need = any(each.state in (State.ALTERED, State.UNKNOWN) for each in output.needs)
    value = output.safe if lacks_a_need and output.state is State.ALTERED else output.sent
    return value or b""
