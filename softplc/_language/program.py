"""The base class of users' programs."""

from typing import TYPE_CHECKING, ClassVar

from softplc._language.context import Runtime
from softplc._memory.tables import Memory


class Logic:
    """What programs and blocks can both see of their PLC."""

    if not TYPE_CHECKING:  # a type checker cannot see the slots that pins become
        __slots__ = ("_plc",)

    _plc: Runtime

    retained: ClassVar[tuple[str, ...]] = ()
    """Names of attributes, and ranges of references, that survive a restart."""

    @property
    def memory(self) -> Memory:
        return self._plc.memory

    @property
    def now(self) -> int:
        """Milliseconds since the PLC started. It holds still during a scan."""
        return self._plc.now

    @property
    def first_scan(self) -> bool:
        return self._plc.first_scan

    def setup(self) -> None:
        """Make blocks and give variables their first values. Runs once, before any scan."""

    def scan(self) -> None:
        """Runs once in each cycle. It must never wait: use a timer, not ``time.sleep``."""


class Program(Logic):
    """Subclass this, and write `setup` and `scan`."""

    @property
    def warm_start(self) -> bool:
        """This program has retained state to get back. It is put back after `setup`."""
        return id(self) in self._plc.warm

    @property
    def retain_failing(self) -> bool:
        """Retained state cannot be saved just now, as on a full disk."""
        return self._plc.is_retain_failing

    def safe_stop(self) -> bool:
        """Runs in place of `scan` when the PLC stops, until it returns True or time is up.

        Write safe values to remote outputs here. Transmit blocks have been reset beforehand, so
        their ports are free. After a fault, `scan` may have been cut off at any line.
        """
        return True

    def stop(self) -> None:
        """Stop the PLC, without a fault, at the end of this scan."""
        self._plc.request_stop(f"{type(self).__name__} called stop()")
