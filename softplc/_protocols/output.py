"""Following output until its last character has left the wire."""

from collections.abc import Callable

from softplc._clock import MS, NEVER, SECOND, Clock, Timer

_STALL_LIMIT = 10 * SECOND


class Output:
    """Goes by wire time, and then asks the device whether anything is `unsent`."""

    def __init__(
        self,
        clock: Clock,
        unsent: Callable[[], int],
        on_sent: Callable[[], None],
        on_stall: Callable[[], None],
    ) -> None:
        self.sending = False
        self.sent_at = -SECOND  # when the last character leaves the wire, or left it
        self._now = clock.now
        self._unsent, self._on_sent, self._on_stall = unsent, on_sent, on_stall
        self._each = 0
        self._stalled_at = NEVER
        self._timer = Timer(clock, self.check)

    def add(self, count: int, character_time: int) -> None:
        self._each = character_time
        self.sending = True
        self.postpone(max(self._now(), self.sent_at) + count * character_time)

    def postpone(self, until: int) -> None:
        self.sent_at = max(self.sent_at, until)
        self._stalled_at = self.sent_at + _STALL_LIMIT
        self._timer.set(self.sent_at + 1)  # just after the last character has arrived

    def mark_sent(self) -> None:
        """Nothing is left to send, whatever the wire time says: it was answered or discarded."""
        self._timer.cancel()
        self.sent_at = min(self.sent_at, self._now())
        if self.sending:
            self.sending = False
            self._on_sent()

    def check(self) -> None:
        now, unsent = self._now(), self._unsent()
        if not unsent:
            self.mark_sent()
        elif now >= self._stalled_at:
            self._on_stall()
        else:
            self.sent_at = now + min(max(unsent * self._each, MS), 100 * MS)
            self._timer.set(self.sent_at - 1)  # look again before any reply is overdue
