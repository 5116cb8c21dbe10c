"""A write whose source is a range of the PLC's memory: one output, kept up or triggered.

Nobody sees a program assign to memory, so the source is sampled: after a scan that has changed it,
at the job's own turn if it only has a period, and when a command of its unit is triggered.

At a stop, a source that changes counts as a safe value. One that does not is still owed, since
``safe_stop()`` may have assigned what it held already. But if the unit once acknowledged that
value, and it is not all zeros, it is a running value, and a stop does not bring it back. A range
goes only as a whole, so the stop warns if running values have gone along with safe ones.
"""

from collections.abc import Sequence

from softplc._memory.references import Reference
from softplc._memory.tables import Area
from softplc._protocols.bus.transfers import Remote, Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Failure
from softplc._protocols.modbus.master import Policy
from softplc._protocols.outputs.output import Output, State


class RangeWrite(Write):
    def __init__(
        self,
        peer: Remote,
        function: int,
        remote: Reference,
        area: Area,
        every: int | None,
        on_change: bool,
    ) -> None:
        self.on_change = self.is_watched = on_change
        super().__init__(peer, function, remote, area, every, label=str(len(area.array)))
        self.output = Output(attempts=peer.attempts, is_command=self.is_one_off)
        self.output.is_refreshed = every is not None
        self.output.changed = self._tell_of_merged_triggers
        if not self.is_one_off:
            self.output.sample = self._sample
        self.outputs.append(self.output)
        self._sampled: bytes | None = None
        self._is_stopping = False
        self._running_value = b""  # of its source, when the stop began
        self._triggered_in_the_stop: bytes | None = None

    @property
    def value(self) -> bytes:
        """Of its source."""
        array = self.area.array
        return (array if array.itemsize == 1 else array.astype(">u2")).tobytes()

    @property
    def is_written(self) -> bool:
        return self.output.holds(self.value)

    @property
    def is_in_use(self) -> bool:
        return self.is_enabled  # memory always has a value

    @property
    def is_pending(self) -> bool:
        return self.is_one_off and (self.is_triggered or bool(self.output.waiting))

    @property
    def is_outstanding(self) -> bool:
        if self.is_withheld:
            return False
        if self.is_one_off:
            return self.is_pending or bool(self._triggered_in_the_stop and self.failure)
        return self.is_enabled and not (self.is_written or self._is_left_alone)

    def remark_on_the_stop(self) -> str:
        if self._has_sent_running_values:
            return (
                "was sent whole, with running values that safe_stop() left in its source; set "
                "those too, or give them a write of their own"
            )
        if self.is_withheld or self.is_one_off or self.is_written:
            return ""
        if not self.is_enabled and self.done_at >= 0:
            return "is disabled, so the stop did not send it"
        if self.is_enabled and self._is_left_alone and self.output.state is not State.ALTERED:
            return "still has its running value, so the stop did not send it again"
        return ""

    def is_good(self, now: int) -> bool:
        is_lost = self.output.state in (State.ALTERED, State.UNKNOWN) and not self.is_one_off
        return super().is_good(now) and not is_lost

    def start(self, policy: Policy) -> None:
        super().start(policy)
        self.is_held_back = self.every is None
        self.output.wanted = self._sampled = self._triggered_in_the_stop = None
        self._is_stopping = False

    def begin_stop(self, writes: Sequence[Transfer]) -> None:
        super().begin_stop(writes)
        self._is_stopping = True
        if self.is_one_off or self.is_withheld:
            return
        output, value = self.output, self.value
        is_running = value == output.acknowledged and any(value)
        self._sampled = self._running_value = value
        self.give(output, None if is_running and output.state is not State.ALTERED else value)
        if self.is_enabled and not any(value):
            self.doubt(output)  # nothing reads it back, and all zeros start nothing

    def trigger(self) -> None:
        if self._is_stopping:  # safe_stop() is called again and again, but means it once
            before, self._triggered_in_the_stop = self._triggered_in_the_stop, self.value
            if before == self.value and not self.failure:
                return
        super().trigger()

    def review(self) -> None:
        if self.is_withheld:
            return
        if self.is_triggered:
            self.is_triggered = False
            # A command must not overtake a set point that is waiting for its period.
            for other in self.image.outputs if self.image else ():
                other.sample()
            self.give(self.output, self.value, self._is_stopping)
        elif not self.is_one_off and (self.on_change or self._is_stopping):
            self._sample()

    def take_turn(self, now: int) -> bool:
        assert self.image is not None
        if not (self.is_one_off or self.is_midway or self._is_stopping):
            self._sample()
            if self.output.waiting and not self.on_change:  # an older sample is of no use
                self.image.revise(self.output)
            self.image.end_scan(now)
        return super().take_turn(now)

    def fail(self, failure: Failure) -> None:
        super().fail(failure)
        if self.is_one_off:
            self.give(self.output, None)

    @property
    def _is_left_alone(self) -> bool:
        return self._is_stopping and self.output.wanted is None and self.value == self._sampled

    @property
    def _has_sent_running_values(self) -> bool:
        """The stop has changed some of its entries, and others that are not 0 have gone along."""
        before, sent = self._running_value, self.output.tried
        if self.is_one_off or not (self._is_stopping and before and sent) or sent == before:
            return False
        width = self.area.array.itemsize
        entries = (slice(start, start + width) for start in range(0, len(sent), width))
        return any(any(sent[each]) and sent[each] == before[each] for each in entries)

    def _is_owed_for_safety(self, output: Output) -> bool:
        if self.is_one_off or output.wanted is None:
            return False
        return output.wanted_is_safe or not any(output.wanted)

    def _tell_of_merged_triggers(self) -> None:
        if self.is_one_off and any(each.has_superseded for each in self.output.waiting):
            text = f"the {self} is triggered faster than the line can follow; some are left out"
            self.peer.log.warning(self.peer.name(), text)

    def _sample(self) -> None:
        if (value := self.value) != self._sampled and not self.is_withheld:
            self._sampled = value
            self.give(self.output, value, self._is_stopping)
