"""Alarms that belong together: one button, one horn, the first out, and their bits for an HMI."""

from collections.abc import Sequence
from typing import Any

from softplc._language.block import Input, Output
from softplc._memory.references import parse_reference
from softplc._memory.tables import Cell, Place
from softplc.blocks._process.alarm import Alarm, AlarmState
from softplc.blocks._process.base import ProcessBlock

_AT_REST = AlarmState.NORMAL, AlarmState.SUPPRESSED


class AlarmGroup(ProcessBlock):
    """Call it after its alarms. From each `_at` reference on, every alarm has a bit, in order.

    In registers that is 16 to each, from bit 0. An HMI sets a bit at `acknowledge_at`, and the
    group clears it.
    """

    _plc_wiring = (*ProcessBlock._plc_wiring, "_alarms", "_active", "_unacknowledged", "_requests")

    alarms: Sequence[Alarm] = Input(())
    acknowledge: bool = Input(False)  # its rising edge
    active_at: str | None = Input(None)
    unacknowledged_at: str | None = Input(None)
    acknowledge_at: str | None = Input(None)

    active: bool = Output(False)
    unacknowledged: bool = Output(False)
    first: str = Output("")  # the text of the first out

    def _start(self) -> None:
        self._alarms = alarms = list(self.alarms)
        if not alarms or not all(isinstance(each, Alarm) for each in alarms):
            raise TypeError("an AlarmGroup takes a list of alarms, as in alarms=[self.dry]")
        self._first: Alarm | None = None
        self._was_acknowledging = True
        self._active, self._unacknowledged, self._requests = (
            self._places(each)
            for each in (self.active_at, self.unacknowledged_at, self.acknowledge_at)
        )
        places = [
            place.first for _, place in (*self._active, *self._unacknowledged, *self._requests)
        ]
        if len(set(places)) < len(places):
            raise ValueError(
                f"the references of an AlarmGroup overlap: {len(alarms)} alarms need more room"
            )
        for each in alarms:
            each._groups.append(self._one_came)

    def scan(self) -> None:
        alarms, memory = self._alarms, self.memory
        if self.first_scan:  # the first out may have been retained
            marked = [each for each in alarms if each.first_out]
            if marked:  # some may be the first of other groups
                self._first = min(marked, key=lambda each: each.since)
                self.first = self._first.text or self._first._name
        if self.acknowledge and not self._was_acknowledging:
            self._take_acknowledgements(-1, "the program")
        self._was_acknowledging = bool(self.acknowledge)
        for shift, place in self._requests:
            if bits := place.read(memory):
                place.write(memory, 0)
                self._take_acknowledgements(bits << shift, "an HMI")
        active = unacknowledged = 0
        for n, each in enumerate(alarms):
            if each.state not in _AT_REST:
                active |= (each.active and not each._is_hidden) << n
                unacknowledged |= each.unacknowledged << n
        self.active, self.unacknowledged = bool(active), bool(unacknowledged)
        if self._first is not None and not (unacknowledged or active or self._first.active):
            self._first.first_out, self._first, self.first = False, None, ""
        for places, bits in (self._active, active), (self._unacknowledged, unacknowledged):
            for shift, place in places:
                value = bits >> shift & (1 if place.first.table.holds_bits else 0xFFFF)
                if place.read(memory) != value:
                    place.write(memory, value)

    def _plc_shows_in(self) -> list[Cell]:
        places = *self._active, *self._unacknowledged, *self._requests
        return [cell for _, place in places for cell in place.cells]

    def _plc_changed(self) -> str:
        if self._first is None or self._first not in self._alarms:
            self._first, self.first = None, ""
        return ""

    def _take_acknowledgements(self, bits: int, by: str) -> None:
        """One that is hidden, or has come in this very scan, cannot have been seen."""
        for n, each in enumerate(self._alarms):
            if bits >> n & 1 and each.unacknowledged and each._came_at != self.now:
                each._acknowledge(by)

    def _one_came(self, alarm: Alarm) -> None:
        others = (each for each in self._alarms if each is not alarm and not each._is_hidden)
        is_shown = not (alarm._is_hidden or alarm.out_of_service)
        if is_shown and not any(each.active for each in others):
            for each in self._alarms:
                each.first_out = False
            self._first, self.first, alarm.first_out = alarm, alarm.text or alarm._name, True

    def _places(self, reference: str | None) -> list[tuple[int, Place[Any]]]:
        """Each with the number of the first alarm in it."""
        if reference is None:
            return []
        first = parse_reference(reference)
        shifts = range(0, len(self._alarms), 1 if first.table.holds_bits else 16)
        places = [Place[Any](str(first.plus(n)), None, "high-first") for n in range(len(shifts))]
        places[-1].check(self.memory)
        return list(zip(shifts, places, strict=True))
