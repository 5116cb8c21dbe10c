"""A motor with a hand-off-auto switch.

`run` is decided by the first of these that applies:

    tripped, or no `permit`     off, at once and in every mode
    OFF                         off
    HAND                        on
    AUTO                        on while there is `demand`, and for `run_on` afterwards

It trips if `fault` is on, or if `running` stays away for `timeout` while `run` is on. A trip stands
until a rising edge of `reset`. Without `valid`, those two signals are not believed: the motor goes
on following its orders, nothing trips it, and the time-out stands still.
"""

from enum import IntEnum
from typing import ClassVar

from softplc._language.block import Input, Output
from softplc.blocks._process.base import (
    NOT_NEGATIVE,
    NOT_VALID,
    POSITIVE,
    ProcessBlock,
    Rule,
)


class MotorMode(IntEnum):
    """The numbers are for an HMI's register."""

    OFF = 0
    HAND = 1
    AUTO = 2


_MODES = tuple(MotorMode)


class Motor(ProcessBlock):
    """Call it in every scan, and give `run` to the contactor or the drive."""

    OFF: ClassVar = MotorMode.OFF
    HAND: ClassVar = MotorMode.HAND
    AUTO: ClassVar = MotorMode.AUTO

    retained: ClassVar[tuple[str, ...]] = ("mode", "tripped", "_sound_mode", "_cause")

    _plc_flags = ("running",)  # beside those that are True or False at first

    demand: bool = Input(False)
    mode: int = Input(MotorMode.AUTO)
    permit: bool = Input(True)  # the interlock
    running: bool | None = Input(None)  # the feedback; None if there is none
    fault: bool = Input(False)  # as from an overload relay
    valid: bool = Input(True)
    reset: bool = Input(False)  # its rising edge
    timeout: float = Input(5000.0, time=True)
    run_on: float = Input(0.0, time=True)

    run: bool = Output(False)
    tripped: bool = Output(False)
    available: bool = Output(False)  # it would follow a demand

    _rules: ClassVar[dict[str, Rule]] = {
        "mode": Rule("OFF, HAND or AUTO", lambda value: value in _MODES),
        "timeout": POSITIVE,
        "run_on": NOT_NEGATIVE,
    }

    def _start(self) -> None:
        self._sound_mode = MotorMode(self.mode)
        self._timeout, self._run_on = self.timeout, self.run_on  # the last sound ones
        self._cause = ""  # of the trip
        self._was_resetting = True  # a button that is stuck at the start resets nothing
        self._idle_for: int | None = None  # since the demand ended; None unless it may run on
        self._was_demanded = False
        self._differs_for: int | None = None  # the feedback, from `run`

    def scan(self) -> None:
        if self._has_been_stopped:  # the stop has switched it off, and a start begins no run-on
            self.run = self._was_demanded = False
            self._idle_for = self._differs_for = None
        elapsed, trouble = self._elapsed(), self._unfit()
        if not trouble:
            self._timeout, self._run_on = self.timeout, self.run_on
        if self.mode in _MODES and self.mode != self._sound_mode:
            self._sound_mode = _MODES[int(self.mode)]
            self._plc.is_save_due |= not self.mode  # a power cut must not undo an OFF
        if self.reset and not (self._was_resetting or self.fault):
            self.tripped = False
        self._was_resetting = bool(self.reset)
        finding = self._supervise(elapsed) if self.valid else NOT_VALID
        is_free = bool(self.permit) and not self.tripped
        self.available = is_free and self._sound_mode is MotorMode.AUTO
        is_wanted = self._is_wanted_in_auto(elapsed) or self._sound_mode is MotorMode.HAND
        run = is_free and is_wanted
        if run != self.run:
            self.run, self._differs_for = run, None
        if not self.tripped:
            self._cause = ""
        self._say(f"tripped{self._cause}" if self.tripped else trouble or finding)

    def _is_wanted_in_auto(self, elapsed: int) -> bool:
        is_demanded = self.available and bool(self.demand)
        if is_demanded or not self.available:
            self._idle_for = None
        elif self._was_demanded:
            self._idle_for = 0
        elif self._idle_for is not None:
            self._idle_for += elapsed
        self._was_demanded = is_demanded
        if self._idle_for is not None and self._idle_for >= self._run_on:
            self._idle_for = None
        return is_demanded or self._idle_for is not None

    def _supervise(self, elapsed: int) -> str:
        """Returns what is wrong, if that is no reason for a trip."""
        if self.fault:
            self._trip("its fault input has come")
        if self.running is None or bool(self.running) == self.run:
            self._differs_for = None
            return ""
        self._differs_for = 0 if self._differs_for is None else self._differs_for + elapsed
        if self._differs_for < self._timeout:
            return ""
        if not self.run:  # a trip would not stop it
            return "it runs, although it is switched off"
        self._trip("it does not run, although it is switched on")
        return ""

    def _trip(self, cause: str) -> None:
        if not self.tripped:
            self._plc.is_save_due |= not self._cause  # a trip may be what cuts the power
            self.tripped, self._cause = True, f": {cause}"
