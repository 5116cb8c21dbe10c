"""The job that carries outputs to one place in a unit.

It keeps no record of what the unit holds, and does not decide when it goes: the unit's image does
both. The scheduler still gives it its period, its retries and its share of the line.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from softplc._clock import SECOND
from softplc._memory.references import Reference
from softplc._memory.tables import Area
from softplc._protocols.bus.transfers import Remote, Transfer
from softplc._protocols.failures import Failure, Fault
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import RETRIED, Policy
from softplc._protocols.modbus.requests import Request
from softplc._protocols.outputs.image import Image
from softplc._protocols.outputs.output import ACKNOWLEDGED, Change, Output, State


class Write(Transfer):
    """Of its `area`, only the size counts. `label` names its outputs."""

    writes = on_change = True
    may_mask = False  # its unit has function 22
    is_withheld = False  # this stop must not send it

    def __init__(
        self,
        peer: Remote,
        function: int,
        remote: Reference,
        area: Area,
        every: int | None,
        label: str,
        parts: Sequence[range] = (),
    ) -> None:
        self.outputs: list[Output] = []
        self.masks: dict[Output, int] = {}  # of those that are only some bits
        self.image: Image | None = None  # while it is on a bus
        self.sharers: Sequence[Write] = ()  # all that write its first address, itself among them
        self.label = label
        self._changes: list[Change] = []  # that its latest run carries
        self._payload = b""  # that `_requests` carry
        self._missed_piece, self._misses_of_it = 0, 0  # though the pieces before it were answered
        super().__init__(peer, function, remote, area, every, parts)

    def __str__(self) -> str:
        return f"write of {self.label} at {self.remote}"

    def give(
        self, output: Output, value: bytes | None, is_safe: bool = False, in_place: bool = False
    ) -> None:
        """With None, the unit is left with whatever it has."""
        output.wanted, output.wanted_is_safe = value, is_safe
        if self.image and in_place and output.waiting and value is not None:
            self.image.revise(output)
        elif self.image:
            self.image.want(output)

    def doubt(self, output: Output) -> None:
        """Its unit may not hold what it acknowledged, so what is wanted is sent again."""
        if self.image:
            self.image.forget(output)
            self.image.want(output)

    # What is known

    @property
    def is_in_use(self) -> bool:
        return self.is_enabled and any(each.wanted is not None for each in self.outputs)

    @property
    def is_declared_safe(self) -> bool:
        """It has a safe value that takes no program to give."""
        return any(each.safe is not None for each in self.outputs)

    @property
    def has_a_safe_value(self) -> bool:
        return any(each.wanted_is_safe for each in self.outputs)

    @property
    def is_outstanding(self) -> bool:
        """It has a value for its unit that the unit is not known to hold."""
        if any(each.is_unfit_for_the_stop for each in self.outputs) or self.is_unverified:
            return True
        owed = (each for each in self.outputs if each.wanted is not None)
        return not (self.is_withheld or all(each.holds(each.wanted) for each in owed))

    @property
    def is_unverified(self) -> bool:
        """In a stop: a safe value that must be read back is acknowledged, but not seen to hold."""
        return bool(self.image and self.image.is_stopping) and any(
            each.is_verified and each.wanted_is_safe and each.state is not State.HELD
            for each in self.outputs
            if each.wanted is not None and each.acknowledged == each.wanted
        )

    @property
    def has_one_to_refresh(self) -> bool:
        """An output that its period would send again, since no change of it is waiting."""
        return any(o.is_refreshed and o.wanted is not None and not o.waiting for o in self.outputs)

    @property
    def is_hopeless(self) -> bool:
        """It has failed, and not only because its unit is busy."""
        return self.failure is not None and not requests.is_busy(self.failure)

    def remark_on_the_stop(self) -> str:
        """Why it was not sent although its unit may hold something else, or what went with it."""
        return ""

    def leftover(self, peer: Remote) -> "Write | None":
        """After a stop: a write of its own for the safe values that are still owed, if any are."""
        if self.is_unverified:
            return None  # another acknowledgement would prove nothing
        kind = type(self) if self.masks else Write
        parts = [range(first, first + len(area.array)) for first, area in self.pieces]
        copy = kind(peer, self.function, self.remote, self.area, None, self.label, parts)
        copy.may_mask = self.may_mask
        for output in self.outputs:
            if self._is_owed_for_safety(output):
                twin = Output(wanted=output.wanted, wanted_is_safe=True, attempts=output.attempts)
                copy.outputs.append(twin)
                if self.masks:
                    twin.word, copy.masks[twin] = copy, self.masks[output]
        return copy if copy.outputs else None

    def is_late(self, output: Output, now: int) -> bool:
        """Its change has waited too long, or its period has passed long ago."""
        if output.waiting and not self.is_one_off:
            return now - output.waiting[0].since > self.allowance + self.cost
        return output.wanted is not None and output.is_refreshed and super().is_overdue(now)

    def is_overdue(self, now: int) -> bool:
        return any(self.is_late(each, now) for each in self.outputs)

    # On the bus

    def start(self, policy: Policy) -> None:
        super().start(policy)
        self.is_held_back = True

    def begin_stop(self, writes: Sequence[Transfer]) -> None:
        for output in self.outputs:
            output.tried = None
            for change in output.waiting:  # it has its attempts anew
                change.has_left, change.misses = False, 0
            if self.is_withheld:
                self.give(output, None)

    def take_turn(self, now: int) -> bool:
        image = self.image
        assert image is not None
        is_due = self.every is not None and self.due <= now and not image.is_stopping
        if is_due and not (self.is_wanted and any(each.waiting for each in self.outputs)):
            for output in self.outputs:
                if output.is_refreshed:
                    image.repeat(output, now)
        for output in self.outputs:
            image.prepare_a_retry(output, now)
        mine = [each for each in image.next(now) if each.output in self.outputs]
        if not mine:
            return False
        is_unchanged = all(each in each.output.waiting for each in self._changes)
        if not (self.is_midway and is_unchanged and self._changes[0] in mine):
            # Failed changes take turns, so that one bit's refusal is not another's.
            first = min(mine, key=lambda each: (each.has_failed, each in self._changes))
            self._begin_run(image.request_for(first, now))
        return True

    def sending(self) -> bool:
        assert self.image is not None
        if not self._piece:
            self.image.sending(self._changes)
        elif self._piece == self._missed_piece:
            self.misses = self._misses_of_it
        return self.is_one_off or any(each.output.state is State.SENT for each in self._changes)

    def ended(self, failure: Failure | None, is_whole: bool, now: int) -> None:
        image = self.image
        assert image is not None
        if is_whole:
            self._missed_piece = 0
            image.acknowledged(self._changes, now)
        elif failure is None:
            return
        elif not requests.is_an_answer(failure):
            image.unanswered(self._changes)
            self.is_midway = False  # the unit may have restarted, and lost the earlier pieces
            if self._piece:
                self._missed_piece, self._misses_of_it = self._piece, self.misses + 1
        elif requests.is_busy(failure):
            image.busy(self._changes)
        else:
            image.refused(self._changes)

    def backed_off(self, now: int) -> None:
        # Each try stores the earlier parts again, or what a start needs. That wears out an EEPROM.
        if len(self.parts) > 1 and self._piece and self.code not in requests.BUSY_EXCEPTIONS:
            self.rest_until = max(self.rest_until, now + (SECOND << min(self.failures - 1, 6)))
        elif any(each.has_unverified_needs for each in self.outputs) and not self.has_a_safe_value:
            self.rest_until = max(self.rest_until, now + (SECOND << min(self.failures - 1, 3)))

    def fail(self, failure: Failure) -> None:
        if self.is_in_use or self.is_one_off:
            super().fail(failure)
        # A port that has failed speaks for every value, so a stop need not wait to try each.
        if isinstance(failure, Fault) and failure.cause not in RETRIED:
            for output in self.outputs:
                output.tried = output.wanted

    def overwritten(
        self, theirs: Mapping[int, int], mask: int, by: Transfer | None
    ) -> dict[Output, State]:
        """Another job, or else a block, is storing these values by address, in these bits.

        Returns the outputs that this alters, each with the state that it had.
        """
        assert self.image is not None
        altered = {}
        for output in self.outputs:
            is_ours = output.state is State.SENT or output.state in ACKNOWLEDGED
            was_held = output.holds(output.wanted)
            if is_ours and self._differs(output, output.sent, theirs, mask):
                altered[output] = output.state
                self.image.overwritten(output)
            if self.image.is_stopping and self._differs(output, output.wanted, theirs, mask):
                self._contest(output, was_held, by)
        return altered

    def plan(self) -> list[Request]:
        width = 1 if self.remote.table.holds_bits else 2
        rest = self._payload or bytes(width * len(self.area.array))
        planned = []
        for address, area in self.pieces:
            count = len(area.array)
            data, rest = rest[: width * count], rest[width * count :]
            if width == 1:
                data = np.packbits(np.frombuffer(data, np.uint8), bitorder="little").tobytes()
            planned.append(requests.write_data(self.peer.unit, self.function, address, count, data))
        return planned

    def _begin_run(self, changes: list[Change]) -> None:
        # The same request is kept for a retry, since a late reply to it will do.
        is_new_command = self.is_one_off and changes != self._changes
        self._changes, self.is_midway = changes, False
        if changes[0].value != self._payload or is_new_command:
            self._payload = changes[0].value
            self.planned = self.plan()

    def _is_owed_for_safety(self, output: Output) -> bool:
        is_the_last_word = output.wanted_is_safe and output.safe in (None, output.wanted)
        return bool(output.wanted) and is_the_last_word and not output.holds(output.wanted)

    def _contest(self, output: Output, was_held: bool, by: Transfer | None) -> None:
        """What the stop writes is not undone with a running value, nor its command with any."""
        if by is None or by.is_one_off:
            gives_way = was_held or not output.wanted_is_safe
        else:
            gives_way = by.has_a_safe_value and not output.wanted_is_safe
        self.give(output, None if gives_way else output.wanted, output.wanted_is_safe)

    def _differs(
        self, output: Output, value: bytes | None, theirs: Mapping[int, int], mask: int
    ) -> bool:
        if not value:
            return False
        kind = ">u1" if self.remote.table.holds_bits else ">u2"
        own_bits = self.masks.get(output, -1).to_bytes(len(value) + 1, signed=True)[1:]
        entries = (np.frombuffer(each, kind).tolist() for each in (value, own_bits))
        return any(
            (ours ^ theirs[address]) & bits & mask
            for address, ours, bits in zip(self.addresses(), *entries, strict=True)
            if address in theirs
        )
