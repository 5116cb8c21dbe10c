"""The standard blocks of IEC 61131-3. Times are milliseconds.

Programs call these by the hundred, so each spells its call out instead of using the general one.
"""

# mypy: disable-error-code="override"
from typing import ClassVar

from softplc._language.block import Block, Input, Output
from softplc._language.calls import KEEP, PLAIN_NUMBERS, plain_number
from softplc._language.durations import advice_on

_INT_MIN, _INT_MAX = -(2**31), 2**31 - 1


class _Timer(Block):
    __slots__ = ("_since",)

    IN: bool = Input(False)
    PT: float = Input(0, time=True)
    Q: bool = Output(False)
    ET: float = Output(0)

    def setup(self) -> None:
        self._since: int | None = None
        self._take_preset()
        if self.PT < 0:
            raise ValueError(f"PT is a time in milliseconds, and cannot be {self.PT}")

    def _take_preset(self) -> None:
        """Called if it is no plain number."""
        self.PT = plain_number(self.PT)
        if advice := advice_on(self.PT):
            raise TypeError(f"PT is a number{advice}")


class TON(_Timer):
    """On-delay: Q comes on once IN has been on for PT, and then holds until IN goes off."""

    __slots__ = ()

    def __call__(self, IN: object = KEEP, PT: float = KEEP) -> None:
        if PT is not KEEP:
            self.PT = PT
        if IN is KEEP:
            IN = self.IN
        if not IN:
            self.IN = self.Q = False
            self.ET = 0
            self._since = None
            return
        self.IN = True
        if self._since is None:
            self._since, self.Q = self._plc.now, False
        elif self.Q:
            return
        if type(self.PT) not in PLAIN_NUMBERS:
            self._take_preset()
        elapsed = self._plc.now - self._since
        if elapsed >= self.PT:
            self.Q, self.ET = True, self.PT
        else:
            self.ET = elapsed


class TOF(_Timer):
    """Off-delay: Q follows IN on, and stays on for PT after IN goes off."""

    __slots__ = ()

    def __call__(self, IN: object = KEEP, PT: float = KEEP) -> None:
        if PT is not KEEP:
            self.PT = PT
        if IN is not KEEP:
            self.IN = bool(IN)
        if self.IN:
            self.Q, self.ET, self._since = True, 0, None
        elif self.Q:
            if self._since is None:
                self._since = self._plc.now
            if type(self.PT) not in PLAIN_NUMBERS:
                self._take_preset()
            self.ET = min(self._plc.now - self._since, self.PT)
            self.Q = self.ET < self.PT


class TP(_Timer):
    """Pulse: a rising edge of IN turns Q on for PT, whatever IN does meanwhile."""

    __slots__ = ("_was_on",)

    def setup(self) -> None:
        super().setup()
        self._was_on = False

    def __call__(self, IN: object = KEEP, PT: float = KEEP) -> None:
        if PT is not KEEP:
            self.PT = PT
        if IN is not KEEP:
            self.IN = bool(IN)
        if self.IN and not self._was_on and self._since is None:
            self._since = self._plc.now
        self._was_on = self.IN
        if self._since is not None:
            if type(self.PT) not in PLAIN_NUMBERS:
                self._take_preset()
            self.ET = min(self._plc.now - self._since, self.PT)
            self.Q = self.ET < self.PT
        if not self.Q:
            self._since = None
            if not self.IN:
                self.ET = 0


class _Counter(Block):
    """CV is a DINT, and stops at its ends. An edge counts once, across restarts too."""

    __slots__ = ("_down", "_up")

    retained: ClassVar[tuple[str, ...]] = ("CV", "_up", "_down")

    PV: int = Input(0)
    CV: int = Output(0)

    def setup(self) -> None:
        self._up = self._down = False


class CTU(_Counter):
    """Counts rising edges of CU. Q is on at PV and above. R sets CV to 0."""

    __slots__ = ()

    CU: bool = Input(False)
    R: bool = Input(False)
    Q: bool = Output(False)

    def __call__(self, CU: object = KEEP, R: object = KEEP, PV: int = KEEP) -> None:
        if CU is not KEEP:
            self.CU = True if CU else False  # noqa: SIM210 - quicker than a call of bool
        if R is not KEEP:
            self.R = True if R else False  # noqa: SIM210
        if PV is not KEEP:
            self.PV = PV
        if type(self.PV) is not int:
            self.PV = plain_number(self.PV)
        if self.R:
            self.CV = 0
        elif self.CU and not self._up and self.CV < _INT_MAX:
            self.CV += 1
        self._up = self.CU
        self.Q = self.CV >= self.PV


class CTD(_Counter):
    """Counts down on rising edges of CD. Q is on at 0 and below. LD sets CV to PV."""

    __slots__ = ()

    CD: bool = Input(False)
    LD: bool = Input(False)
    Q: bool = Output(False)

    def scan(self) -> None:
        if self.LD:
            self.CV = self.PV
        elif self.CD and not self._down and self.CV > _INT_MIN:
            self.CV -= 1
        self._down = bool(self.CD)
        self.Q = self.CV <= 0


class CTUD(_Counter):
    """Counts both ways. R wins over LD, and two edges at once cancel out."""

    __slots__ = ()

    CU: bool = Input(False)
    CD: bool = Input(False)
    R: bool = Input(False)
    LD: bool = Input(False)
    QU: bool = Output(False)
    QD: bool = Output(False)

    def scan(self) -> None:
        up, down = bool(self.CU), bool(self.CD)
        step = (up and not self._up) - (down and not self._down)
        self._up, self._down = up, down
        if self.R:
            self.CV = 0
        elif self.LD:
            self.CV = self.PV
        elif _INT_MIN <= self.CV + step <= _INT_MAX:
            self.CV += step
        self.QU, self.QD = self.CV >= self.PV, self.CV <= 0


class _Trigger(Block):
    __slots__ = ("_was_on",)

    CLK: bool = Input(False)
    Q: bool = Output(False)

    def setup(self) -> None:
        self._was_on = False


class R_TRIG(_Trigger):
    """Q is on for the one call in which CLK is first seen on."""

    __slots__ = ()

    def __call__(self, CLK: object = KEEP) -> None:
        if CLK is not KEEP:
            self.CLK = bool(CLK)
        self.Q, self._was_on = bool(self.CLK) and not self._was_on, bool(self.CLK)


class F_TRIG(_Trigger):
    """Q is on for the one call in which CLK has gone off. A CLK that starts off is no edge."""

    __slots__ = ()

    def __call__(self, CLK: object = KEEP) -> None:
        if CLK is not KEEP:
            self.CLK = bool(CLK)
        self.Q, self._was_on = self._was_on and not self.CLK, bool(self.CLK)


class SR(Block):
    """A latch in which set wins."""

    __slots__ = ()

    retained = ("Q1",)

    S1: bool = Input(False)
    R: bool = Input(False)
    Q1: bool = Output(False)

    def scan(self) -> None:
        self.Q1 = bool(self.S1 or (self.Q1 and not self.R))


class RS(Block):
    """A latch in which reset wins."""

    __slots__ = ()

    retained = ("Q1",)

    S: bool = Input(False)
    R1: bool = Input(False)
    Q1: bool = Output(False)

    def scan(self) -> None:
        self.Q1 = bool(not self.R1 and (self.S or self.Q1))
