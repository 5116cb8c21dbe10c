"""Runs a conversation on a line, written top to bottom as a coroutine, without an event loop.

A dialogue has one way to wait, ``await link.wait(until)``. It resumes when anything happens on
its link or the time comes, whichever is first, and so always waits in a loop on its own condition.
It runs only from the clock, between scans: starting one inside a scan merely schedules it.
"""

from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from softplc._clock import Clock, Timer
from softplc._protocols.failures import Failure

T = TypeVar("T")


class Dialogue(Generic[T]):
    __slots__ = ("_begin", "_coroutine", "_peers", "_timer", "done", "failure", "result")

    result: T

    def __init__(
        self,
        clock: Clock,
        peers: "list[Dialogue[Any]]",
        begin: Callable[[], Coroutine[Any, Any, T]],
    ) -> None:
        self.done = False
        self.failure: Failure | None = None
        self._begin = begin
        self._coroutine: Coroutine[Any, Any, T] | None = None
        self._peers = peers
        self._timer = Timer(clock, self.resume)
        peers.append(self)
        self.nudge()

    def nudge(self) -> None:
        """Resume as soon as the clock is served."""
        if not self.done:
            self._timer.set(0)

    def resume(self, failure: Failure | None = None) -> None:
        """Run to the next wait. A failure is raised at the point where the dialogue waits."""
        if self.done:
            return
        if self._coroutine is None:
            self._coroutine = self._begin()
            failure = None  # it has yet to touch the link, and will find out for itself
        try:
            until = self._coroutine.throw(failure) if failure else self._coroutine.send(None)
        except StopIteration as stop:
            self.result = stop.value
            self._finish()
        except Failure as error:
            self.failure = error.with_traceback(None)
            self._finish()
        except BaseException:
            self._finish()
            raise
        else:
            self._timer.set(until)

    def cancel(self) -> None:
        """Stop where it waits. Its ``finally`` clauses run."""
        if not self.done:
            if self._coroutine:
                self._coroutine.close()
            self._finish()

    def _finish(self) -> None:
        self.done = True
        self._timer.cancel()
        del self._timer, self._begin, self._coroutine  # no cycle is left for the collector
        self._peers.remove(self)
        for peer in self._peers:
            peer.nudge()
