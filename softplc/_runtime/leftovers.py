"""The safe values that a stop could not deliver. They are tried for as long as the PLC stays up.

Each goes in a copy of its write, so that nothing which is assigned to a stopped PLC can leave.
"""

import logging
from collections.abc import Callable, Iterable

from softplc._clock import MS, Clock, Timer
from softplc._protocols.bus.bus import Bus
from softplc._protocols.bus.transfers import Remote
from softplc._protocols.bus.write import Write

_LOOK_EVERY = 100 * MS


class Leftovers:
    """`delivered` is told of each write whose unit has at last acknowledged all that it owed."""

    def __init__(self, clock: Clock, delivered: Callable[[Write], None]) -> None:
        self._clock, self._delivered = clock, delivered
        self._copies: dict[Write, tuple[Write, Bus]] = {}
        self._timer = Timer(clock, self._look)

    def take(self, writes: Iterable[Write], buses: list[Bus]) -> None:
        """While the writes are still on their buses."""
        peers: dict[Remote, Remote] = {}
        for write in writes:
            old = write.peer
            if old not in peers:
                peers[old] = Remote(old.unit, old.attempts, old.log, old.name)
                peers[old].is_muted = True
            bus = next((each for each in buses if write in each.polled), None)
            if bus and (copy := write.leftover(peers[old])):
                self._copies[write] = copy, bus

    def begin(self) -> None:
        for write, (copy, bus) in self._copies.items():
            bus.attach([copy], write.policy)
        self._look()

    def end(self) -> None:
        self._timer.cancel()
        for write in list(self._copies):
            self._drop(write)

    def _look(self) -> None:
        for write, (copy, _) in list(self._copies.items()):
            if not copy.is_outstanding:
                self._drop(write)
                text = f"the {write} has been acknowledged, after the stop"
                write.peer.log.record(logging.INFO, write.peer.name(), text)
                self._delivered(write)
        if self._copies:
            self._timer.set(self._clock.now() + _LOOK_EVERY)

    def _drop(self, write: Write) -> None:
        copy, bus = self._copies.pop(write)
        if copy.is_polled:
            bus.detach([copy], "it is no longer needed")
