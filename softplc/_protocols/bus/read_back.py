"""The reads that are made for outputs: to see what a unit holds, and whether it is there at all.

A `ReadBack` only fetches the values. The unit's image judges them, and says when one cannot wait
for its period. A `Probe` is sent only to ask whether a unit that is in doubt answers.
"""

from collections.abc import Callable, Sequence

from softplc._clock import SECOND
from softplc._memory.references import Reference
from softplc._protocols.bus.bits_write import BitsWrite
from softplc._protocols.bus.transfers import Remote, Transfer, scratch_area
from softplc._protocols.bus.work import Work
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Failure
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.requests import Request
from softplc._protocols.outputs.image import Image
from softplc._protocols.outputs.output import Holding, Output

_NAMES_SHOWN = 3
_MOST_BUSY_REPLIES = 8  # some five seconds, for which it may hold up the unit's changes
_LONGEST_REST = 600 * SECOND
_NOT_READABLE = requests.ILLEGAL_FUNCTION, requests.ILLEGAL_ADDRESS, requests.ILLEGAL_VALUE


class ReadBack(Transfer):
    """Reads the places of some writes that lie side by side. It covers no other address.

    It is a trial until it has been answered once, since the places may be write-only. A trial that
    fails is no fault of its station. One that cannot be read is split in two, until only the
    places that are to blame are left to fail.
    """

    is_trial = is_elastic = True

    def __init__(self, places: "Sequence[tuple[Write, list[Output]]]", period: int) -> None:
        self.places, self.least_period = places, period
        self.outputs = [output for _, outputs in places for output in outputs]
        self.image: Image | None = None  # while it is on a bus
        self.split: Callable[[ReadBack], None] = lambda job: None
        self._data = b""
        first, last = places[0][0], places[-1][0]
        parts = first.parts if first is last else [range(first.parts[0].start, last.parts[0].stop)]
        table = first.remote.table
        area = scratch_area(table, sum(map(len, parts)))
        remote = Reference(table, parts[0].start)
        super().__init__(first.peer, requests.READ_OF[table], remote, area, period, parts)

    def __str__(self) -> str:
        names = ", ".join(write.label for write, _ in self.places[:_NAMES_SHOWN])
        if len(self.places) > _NAMES_SHOWN:
            names += f" and {len(self.places) - _NAMES_SHOWN} more"
        return f"read-back of {names} at {self.remote}"

    def sending(self) -> bool:
        return False

    def accept(self, data: bytes, asked_at: int) -> bool:
        self._data = self._data + data if self._piece else data
        return super().accept(data, asked_at)

    def ended(self, failure: Failure | None, is_whole: bool, now: int) -> None:
        assert self.image is not None
        if is_whole:
            self._report(self.image, now)
        elif failure and requests.is_busy(failure):
            if self.is_trial or self.failures >= _MOST_BUSY_REPLIES:
                self._give_up(self.image, now)
            elif any(each in self.image.to_check for each in self.outputs):
                self.image.busy(())
        elif failure and (requests.is_an_answer(failure) or self.is_trial or self.failures):
            self._give_up(self.image, now)

    def backed_off(self, now: int) -> None:
        # Each time that it is ignored, its unit can be asked nothing else for a while.
        is_expected = any(each.holding is Holding.EXPECTED for each in self.outputs)
        if self.is_trial and self.code is None and not is_expected:
            self.rest_until = now + min(SECOND << min(3 * (self.failures - 1), 12), _LONGEST_REST)
        if self.is_unreadable and len(self.places) > 1:
            self.split(self)
        elif self.is_unreadable:
            for output in self.outputs:
                output.changed()

    def fail(self, failure: Failure) -> None:
        if self.is_trial:
            self.failure = failure
        else:
            super().fail(failure)

    @property
    def is_unreadable(self) -> bool:
        """Its unit says that it cannot be read, or has ignored it twice."""
        if self.code is None:
            return self.failures > 1
        return self.failures > 0 and self.code in _NOT_READABLE

    def _give_up(self, image: Image, now: int) -> None:
        if image.unreadable(self.outputs, now):
            text = (
                f"unit {self.peer.unit} may have restarted, since it has missed a reply and the "
                f"{self} fails; {_what_follows(image)}"
            )
            self.peer.log.warning(self.peer.name(), text)

    def _report(self, image: Image, now: int) -> None:
        self.is_trial = False
        data = requests.unpacked(self.remote.table, self._data)
        width = 1 if self.remote.table.holds_bits else 2
        found = {}
        for write, outputs in self.places:
            start = width * (write.remote.address - self.remote.address)
            value = data[start : start + width * len(write.area.array)]
            if isinstance(write, BitsWrite):
                write.note_read(value)
            for output in outputs:
                output.is_readable = True
                bits = int.from_bytes(value) & write.masks.get(output, -1)
                found[output] = bits.to_bytes(len(value))
        if image.read(found, now):
            text = f"unit {self.peer.unit} has restarted, by the {self}; {_what_follows(image)}"
            self.peer.log.warning(self.peer.name(), text)


def _what_follows(image: Image) -> str:
    if image.is_stopping:
        return "its safe values are sent again"
    return "its outputs are sent again"


class Probe(Work):
    """Asks a silent station for anything, so that no write has to go out of its order for that.

    It reads where one of the station's writes goes, and takes an exception for an answer too.
    """

    def __init__(self, peer: Remote, writes: dict[Write, None]) -> None:
        """`writes` are those of the whole unit."""
        super().__init__(peer, every=None, attempts=peer.attempts)
        self._writes = writes
        self._choice = 0

    @property
    def is_spare(self) -> bool:
        """A lone write cannot be out of order, so its own retries will do."""
        return len(self._writes) > 1 or len(self.peer.jobs) > 2

    def request(self) -> Request:
        writes = [each for each in self._writes if not each.misses] or list(self._writes)
        place = writes[self._choice % len(writes)].remote
        return requests.read(self.peer.unit, requests.READ_OF[place.table], place.address, 1)

    def sending(self) -> bool:
        return False

    def accept(self, data: bytes, asked_at: int) -> bool:
        return True

    def is_content_with(self, failure: Failure) -> bool:
        return requests.is_an_answer(failure) and not requests.is_busy(failure)

    def ended(self, failure: Failure | None, is_whole: bool, now: int) -> None:
        if failure:
            self._choice -= 1  # the station may ignore that address
