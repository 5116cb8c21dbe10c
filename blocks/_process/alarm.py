"""The alarm of ISA-18.2.

Shelving, and taking out of service, hide an alarm from the operator. They do not change `active`,
so an interlock that uses it still works. Beneath them, the table below goes on.
"""

import logging
from collections.abc import Callable
from enum import Enum, auto
from operator import attrgetter
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import NOT_NEGATIVE, NOT_VALID, ProcessBlock, Rule, number


class AlarmState(Enum):
    NORMAL = auto()
    UNACKNOWLEDGED = auto()
    ACKNOWLEDGED = auto()
    RETURNED = auto()  # to normal, and not yet acknowledged
    LATCHED = auto()  # the same, but still active
    SHELVED = auto()
    SUPPRESSED = auto()
    OUT_OF_SERVICE = auto()


class _Event(Enum):
    COMES = auto()
    GOES = auto()
    GOES_LATCHED = auto()
    ACKNOWLEDGE = auto()
    SUPPRESS = auto()
    SHOW_AGAIN = auto()


S, E = AlarmState, _Event
_TRANSITIONS = {
    (S.NORMAL, E.COMES): S.UNACKNOWLEDGED,
    (S.UNACKNOWLEDGED, E.GOES): S.RETURNED,
    (S.UNACKNOWLEDGED, E.GOES_LATCHED): S.LATCHED,
    (S.UNACKNOWLEDGED, E.ACKNOWLEDGE): S.ACKNOWLEDGED,
    (S.ACKNOWLEDGED, E.GOES): S.NORMAL,
    (S.ACKNOWLEDGED, E.GOES_LATCHED): S.NORMAL,
    (S.ACKNOWLEDGED, E.SHOW_AGAIN): S.UNACKNOWLEDGED,
    (S.RETURNED, E.COMES): S.UNACKNOWLEDGED,
    (S.RETURNED, E.ACKNOWLEDGE): S.NORMAL,
    (S.RETURNED, E.SUPPRESS): S.NORMAL,
    (S.RETURNED, E.SHOW_AGAIN): S.NORMAL,
    (S.LATCHED, E.COMES): S.UNACKNOWLEDGED,
    (S.LATCHED, E.ACKNOWLEDGE): S.NORMAL,
}
_ON = S.UNACKNOWLEDGED, S.ACKNOWLEDGED
_ACTIVE = *_ON, S.LATCHED
_AWAITING = S.UNACKNOWLEDGED, S.RETURNED, S.LATCHED
_WORDS = {
    S.NORMAL: "normal",
    S.UNACKNOWLEDGED: "ALARM",
    S.ACKNOWLEDGED: "acknowledged",
    S.RETURNED: "returned to normal",
    S.LATCHED: "latched",
    S.SHELVED: "shelved",
    S.SUPPRESSED: "suppressed",
    S.OUT_OF_SERVICE: "out of service",
}


class Alarm(ProcessBlock):
    """Call it in every scan. With `latch` it stays `active` until it is acknowledged, too."""

    retained: ClassVar[tuple[str, ...]] = ("_beneath", "_is_hidden", "active", "since", "first_out")

    _plc_wiring = (*ProcessBlock._plc_wiring, "_groups", "_at_rest_with")

    condition: bool = Input(False)
    valid: bool = Input(True)  # without it, the condition neither comes nor goes
    acknowledge: bool = Input(False)  # its rising edge
    suppress: bool = Input(False)  # the program knows that the condition means nothing now
    out_of_service: bool = Input(False)
    text: str = Input("")
    priority: int = Input(2)  # 1 is the most urgent
    on_delay: float = Input(0.0, time=True)
    off_delay: float = Input(0.0, time=True)
    latch: bool = Input(False)
    longest_shelving: float = Input(8 * 3_600_000.0, time=True)

    active: bool = Output(False)
    unacknowledged: bool = Output(False)
    first_out: bool = Output(False)
    state: AlarmState = Output(AlarmState.NORMAL)
    since: float = Output(0.0)  # when it last came, in seconds since 1970

    _rules: ClassVar[dict[str, Rule]] = {
        **dict.fromkeys(("on_delay", "off_delay", "longest_shelving"), NOT_NEGATIVE),
        "priority": Rule("1, 2, 3 or 4", lambda value: value in (1, 2, 3, 4)),
    }

    def _start(self) -> None:
        self._beneath, self._shown = S.NORMAL, (S.NORMAL, S.NORMAL)
        self._at_rest_with: object = None
        self._differs_for: int | None = None  # the condition, from what the state says of it
        self._was_acknowledging = True  # a button that is stuck at the start acknowledges nothing
        self._shelved_until: float | None = None
        self._is_hidden, self._came_at = False, -1
        self._groups: list[Callable[[Alarm], None]] = []  # told when it comes

    def scan(self) -> None:
        if _ALL_THAT_COUNTS(self) == self._at_rest_with:
            return  # most alarms, in most scans
        elapsed, trouble = self._elapsed(), self._unfit()
        if self.acknowledge and not self._was_acknowledging:
            self._acknowledge("the program")  # before it can come, so that none goes unseen
        self._was_acknowledging = bool(self.acknowledge)
        is_on = bool(self.condition) and not self.suppress
        if not (self.valid or self.suppress):
            trouble = trouble or NOT_VALID
        elif is_on == (self._beneath in _ON):
            self._differs_for = None
        else:
            self._differs_for = 0 if self._differs_for is None else self._differs_for + elapsed
            delay = number(self.on_delay if is_on else 0 if self.suppress else self.off_delay)
            if not self._differs_for < delay:  # a delay that is no number delays nothing
                self._change(is_on)
        if self.suppress:
            self._take(E.SUPPRESS)
        self._show()
        self._say(trouble)
        is_at_rest = self._differs_for is None and self._shelved_until is None and not self.active
        self._at_rest_with = _ALL_THAT_COUNTS(self) if is_at_rest else None
        if is_at_rest:
            self._called_at = -1  # so its state is the same whether or not a call is skipped

    def shelve(self, ms: float) -> None:
        """Hide it for so long, but for no more than `longest_shelving`. 0 ends the shelving."""
        self._shelve(ms, "the program")

    def _plc_changed(self) -> str:
        self._at_rest_with = None
        return ""

    def _plc_replaces(self, old: "Alarm") -> None:
        self._shown = old._shown  # so that the log is put right

    def _shelve(self, ms: float, by: str) -> float:
        """Returns for how long."""
        ms = min(ms, number(self.longest_shelving)) if ms > 0 else 0
        ms = ms if ms > 0 and number(self.longest_shelving) > 0 else 0
        self._shelved_until = self._plc.time() + ms if ms else None
        self._show(f", for {ms / 60_000:g} min by {by}" if ms else f", unshelved by {by}")
        return ms

    def _acknowledge(self, by: str) -> bool:
        """False if there was nothing to acknowledge."""
        is_awaiting = self._beneath in _AWAITING
        self._take(E.ACKNOWLEDGE)
        self._show(f", by {by}" if self._beneath in _ON else f", acknowledged by {by}")
        return is_awaiting

    def _shelving_left(self) -> float:
        return 0 if self._shelved_until is None else max(self._shelved_until - self._plc.time(), 0)

    def _change(self, is_on: bool) -> None:
        self._differs_for = None
        was_active = self._beneath in _ACTIVE
        self._take(E.COMES if is_on else E.GOES_LATCHED if self.latch else E.GOES)
        self._came_at = self._plc.now if is_on else self._came_at
        if is_on and not was_active:
            self.since = self._plc.clock_time() / 1000
            self._plc.is_save_due |= bool(self.latch)  # a trip may be what cuts the power
            for tell in self._groups:
                tell(self)

    def _take(self, event: _Event) -> None:
        self._beneath = _TRANSITIONS.get((self._beneath, event), self._beneath)

    def _show(self, cause: str = "") -> None:
        if self._shelved_until is not None and not self._shelving_left():
            self._shelved_until = None
        is_hidden = bool(self.out_of_service) or self._shelved_until is not None
        if self._is_hidden and not is_hidden:
            self._take(E.SHOW_AGAIN)
        self._is_hidden, state = is_hidden, self._beneath
        self.active, self.unacknowledged = state in _ACTIVE, state in _AWAITING and not is_hidden
        if is_hidden:
            state = S.OUT_OF_SERVICE if self.out_of_service else S.SHELVED
        elif self.suppress and state is S.NORMAL:
            state = S.SUPPRESSED
        self.state = state
        if (state, self._beneath) != self._shown:
            before, self._shown = self._shown[0], (state, self._beneath)
            if before is state:
                self._log(self._beneath, f"{cause}, while {_WORDS[state]}")
            elif {before, state} != {S.NORMAL, S.SUPPRESSED}:
                self._log(state, cause)

    def _log(self, state: AlarmState, cause: str) -> None:
        level = logging.ERROR if self.priority == 1 else logging.WARNING
        is_news = state is S.UNACKNOWLEDGED and not self._is_hidden
        text = f"{self.text or self._name}: {_WORDS[state]}{cause}"
        if is_news:
            text += f", priority {self.priority}"
        if is_news and self.first_out:
            text += ", first out"
        self._plc.log.happening(level if is_news else logging.INFO, self._name, text, "state")


_ALL_THAT_COUNTS = attrgetter(
    *("condition", "valid", "acknowledge", "suppress", "out_of_service"),
    *("active", "unacknowledged"),
    *("_beneath", "_shelved_until", *Alarm._rules),
)
