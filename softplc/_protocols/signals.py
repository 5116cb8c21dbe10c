"""The modem lines of a port: what is asked of RTS and DTR, and what CTS and DCD say."""

from collections.abc import Callable

from softplc._clock import Clock, Timer
from softplc._protocols.output import Output


class Signals:
    """`rts` and `dtr` are what the device is told. `changed` hears of each change, by name.

    On an RS-485 line RTS switches the driver, so it is on for all output and otherwise off.
    """

    def __init__(
        self, clock: Clock, output: Output, hold_rts: bool, changed: Callable[[str, bool], None]
    ) -> None:
        self.rts = False
        self.cts = self.dcd = self.dtr = True
        self.is_rs485 = False
        self.is_held = False  # a block has RTS on
        self.tail = 0  # how long after the output it stays on, once it is let go
        self._now, self._output, self._changed = clock.now, output, changed
        self._idle_level = hold_rts
        self._asked: bool | None = None
        self._is_letting_go = False
        self._tail_timer = Timer(clock, self.update)

    def set_rts(self, on: bool | None) -> None:
        """Drive RTS, or with None leave it to the port's options."""
        self._asked, self._is_letting_go = on, False
        self.update()

    def let_go_of_rts(self, tail: int = 0) -> None:
        """As ``set_rts(None)``, but not before what has been written is out, and `tail` after."""
        if self._asked and not self._is_letting_go:
            self._is_letting_go, self.tail = True, tail
            self.update()

    def set_dtr(self, on: bool) -> None:
        if on != self.dtr:
            self.dtr = on
            self._changed("DTR", on)

    def sense(self, cts: bool, dcd: bool) -> None:
        before, self.cts, self.dcd = (self.cts, self.dcd), cts, dcd
        for name, was, now in zip(("CTS", "DCD"), before, (cts, dcd), strict=True):
            if was != now:
                self._changed(name, now)

    def update(self) -> None:
        output = self._output
        if self._is_letting_go and not output.sending:
            if self._now() < output.sent_at + self.tail:
                self._tail_timer.set(output.sent_at + self.tail)
            else:
                self._asked, self._is_letting_go = None, False
        if self.is_rs485:
            on = output.sending or bool(self._asked)
        else:
            on = self._idle_level if self._asked is None else self._asked
        is_held = bool(self._asked) and not self._is_letting_go
        if is_held != self.is_held:
            self.is_held, self.tail = is_held, self.tail * self._is_letting_go
            self._changed("hold", is_held)
        if on != self.rts:
            self.rts = on
            self._changed("RTS", on)
