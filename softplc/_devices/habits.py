"""What a real Modbus device does with what is written to it, other than keep it.

Each entry that a master writes has a power-up value: what it held before the first such write.
A restart and a communication time-out put those values back. Entries that no master has written
are the plant's, such as measurements, and are left to the test.
"""

from collections.abc import Callable

from softplc._clock import MS, Timer
from softplc._memory.references import Table
from softplc._memory.tables import Memory
from softplc._protocols.bus.transfers import scratch_area
from softplc._protocols.failures import Refusal
from softplc._protocols.link import Link
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.slave import Slave

Entry = tuple[Table, int]  # with its address


class SlaveWithHabits(Slave):
    """It needs its `link` for the clock, and has that before any request can come."""

    link: Link | None = None

    def __init__(self, memory: Memory, unit: int) -> None:
        super().__init__(memory, unit)
        self.after_a_write: list[tuple[set[Entry], Callable[[], None]]] = []
        self.write_only: dict[Entry, int | None] = {}  # with what a read gives, if it is answered
        self.time_out = 0  # in ns, and 0 for none
        self._power_up_values: dict[Entry, int] = {}
        self._watchdog: Timer | None = None

    def forget(self) -> None:
        for (table, address), value in self._power_up_values.items():
            self.memory._arrays[table][address] = value

    def later(self, ms: float, action: Callable[[], None]) -> None:
        assert self.link is not None
        if ms:
            Timer(self.link.clock, action).set(self.link.now() + int(ms * MS))
        else:
            action()

    def execute(self, pdu: bytes) -> bytes | None:
        if self.time_out and self.link:
            self._watchdog = self._watchdog or Timer(self.link.clock, self.forget)
            self._watchdog.set(self.link.now() + self.time_out)
        if pdu[0] in requests.READS:
            return self._read_all_but_write_only(pdu) if self.write_only else super().execute(pdu)
        if not (places := requests.touched(pdu)):
            return super().execute(pdu)
        return self._write(pdu, *places[-1])

    def _write(self, pdu: bytes, table: Table, addresses: range) -> bytes | None:
        before = self.memory._arrays[table][addresses.start : addresses.stop].tolist()
        reply = super().execute(pdu)
        written = [(table, address) for address in addresses]
        for entry, value in zip(written, before, strict=True):
            self._power_up_values.setdefault(entry, value)
        for entries, action in self.after_a_write:
            if not entries.isdisjoint(written):
                action()
        return reply

    def _read_all_but_write_only(self, pdu: bytes) -> bytes | None:
        reply = super().execute(pdu)
        ((table, addresses),) = requests.touched(pdu)
        shown = scratch_area(table, len(addresses))
        shown.array[:] = self.memory._arrays[table][addresses.start : addresses.stop]
        for position, address in enumerate(addresses):
            if (table, address) in self.write_only:
                stand_in = self.write_only[table, address]
                if stand_in is None:
                    raise Refusal(requests.ILLEGAL_ADDRESS)
                shown.array[position] = stand_in
        return reply and reply[:2] + shown.pack()
