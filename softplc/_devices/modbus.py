"""A simulated Modbus slave.

It runs the same slave engine as the PLC's own slave role. `SlaveDevice` adds the ways in which a
request can fail: no power, exceptions, ignored addresses and busy spells. `ModbusDevice` adds
points by name, and the `habits` by which a device changes what it was given.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from softplc._clock import MS
from softplc._devices.habits import Entry, SlaveWithHabits
from softplc._devices.points import DevicePoints
from softplc._memory.references import Table, parse_range
from softplc._memory.tables import Area, Memory
from softplc._memory.types import INT, UINT
from softplc._protocols.device import Device
from softplc._protocols.failures import Refusal
from softplc._protocols.line import Line
from softplc._protocols.link import Link
from softplc._protocols.modbus.listener import listen
from softplc._protocols.modbus.requests import ILLEGAL_ADDRESS, SLAVE_BUSY, touched
from softplc._protocols.modbus.slave import Slave


class SlaveDevice(Device):
    """A device around a slave engine. Clear `online` to switch it off."""

    _waits_for_frames = True

    def __init__(self, slave: Slave, line: str | Line | None, delay: float) -> None:
        if not 1 <= slave.unit <= 255:
            raise ValueError(f"a slave's unit is 1 to 255, not {slave.unit}")
        super().__init__(line)
        self.online = True
        self.delay = delay
        self._slave = slave
        self._exception: int | None = None
        self._objections: list[tuple[Table, range, int | None]] = []  # no code means no reply
        self._busy_until = self._silent_until = 0
        slave.admits = self._admits

    @property
    def unit(self) -> int:
        return self._slave.unit

    @property
    def memory(self) -> Memory:
        return self._slave.memory

    @property
    def exception(self) -> int | None:
        """Set it to a code, and the device answers every request with that."""
        return self._exception

    @exception.setter
    def exception(self, code: int | None) -> None:
        self._exception = code

    def refuse(self, addresses: str, code: int = ILLEGAL_ADDRESS) -> None:
        """Answer with an exception whatever touches a reference, or a range of them."""
        if not 1 <= code <= 255:
            raise ValueError(f"an exception code is 1 to 255, not {code}")
        self._objections.append((*_span(addresses), code))

    def ignore(self, addresses: str) -> None:
        """Give no answer to whatever touches a reference, or a range of them."""
        self._objections.append((*_span(addresses), None))

    def accept_all(self) -> None:
        """Undo every `refuse` and `ignore`."""
        self._objections.clear()

    def be_busy(self, ms: float) -> None:
        """Answer every request with exception 6 for so long."""
        self._busy_until = self._now() + int(ms * MS)

    def _admits(self, pdu: bytes) -> bool:
        if self._exception is not None:
            raise Refusal(self._exception)
        if self._now() < self._busy_until:
            raise Refusal(SLAVE_BUSY)
        for table, span, code in self._objections:
            for kind, asked in touched(pdu):
                if kind is table and asked.start < span.stop and span.start < asked.stop:
                    if code is None:
                        return False
                    raise Refusal(code)
        return True

    async def _serve(self, link: Link) -> None:
        await listen(link, [self._slave], lambda: int(self.delay * MS), self._is_listening)

    def _is_listening(self) -> bool:
        return self.online and self._now() >= self._silent_until

    def _now(self) -> int:
        return self._link.now() if self._link else 0


def _span(addresses: str) -> tuple[Table, range]:
    first, count = parse_range(addresses)
    return first.table, range(first.address, first.address + count)


def _entries(addresses: str) -> set[Entry]:
    table, span = _span(addresses)
    return {(table, address) for address in span}


class ModbusDevice(SlaveDevice):
    """Answers every function that the PLC's own slave role does, from a memory of its own.

    It speaks RTU at 8 data bits and ASCII at 7, and replies after `delay` ms. Given the `points`
    of a station or of its class, it has only those, and ``device["volts"]`` is the value of one.
    """

    _slave: SlaveWithHabits

    def __init__(
        self,
        unit: int = 1,
        *,
        memory: Memory | None = None,
        line: str | Line | None = None,
        delay: float = 0,
        points: object = None,
    ) -> None:
        if not isinstance(memory, Memory | None):
            raise TypeError(
                'memory takes a softplc.Memory; for values, set device.memory["400001"]'
            )
        super().__init__(SlaveWithHabits(memory or Memory(), unit), line, delay)
        self._points = None if points is None else DevicePoints(points, self.memory)

    def __getitem__(self, name: str) -> Any:
        return (self._points or _no_points()).get(name)

    def __setitem__(self, name: str, value: Any) -> None:
        """None stands for the point's mark for no value."""
        (self._points or _no_points()).set(name, value)

    def restart(self, ms: float = 0) -> None:
        """Be silent for so long. All that a master has written goes back to its power-up value.

        That is what it held before a master first wrote it.
        """
        self._slave.forget()
        self._silent_until = self._now() + int(ms * MS)

    def time_out(self, ms: float) -> None:
        """Go back to the power-up values whenever no request has come for so long."""
        self._slave.time_out = int(ms * MS)

    def clamp(self, register: str, lowest: int, highest: int) -> None:
        """Acknowledge any value for a register, and keep the nearest within these raw limits."""
        if _span(register)[0] is not Table.HOLDING or len(_entries(register)) > 1:
            raise ValueError(f'only one holding register can be clamped, as "40002": {register}')

        def limit() -> None:
            value = self.memory.read(register, INT if lowest < 0 else UINT)
            self.memory[register] = min(max(value, lowest), highest) & 0xFFFF

        self._slave.after_a_write.append((_entries(register), limit))

    def clear_command(self, addresses: str, ms: float = 0) -> None:
        """Set a reference, or a range of them, back to 0 so long after each write."""
        area = Area(self.memory, *parse_range(addresses))
        clear = partial(self._slave.later, ms, area.clear)
        self._slave.after_a_write.append((_entries(addresses), clear))

    def write_only(self, addresses: str, reads_as: int | None = None) -> None:
        """Refuse to read a reference or a range of them, or else always give `reads_as`."""
        self._slave.write_only.update(dict.fromkeys(_entries(addresses), reads_as))

    def _attach(self, link: Link) -> None:
        super()._attach(link)
        self._slave.link = link

    def _short_cut(self, unit: int) -> tuple[Callable[[bytes], bytes | None], int] | None:
        is_there = unit == self._slave.unit and self._is_listening()
        return (self._slave.answer, int(self.delay * MS)) if is_there else None

    def _admits(self, pdu: bytes) -> bool:
        is_admitted = super()._admits(pdu)
        if is_admitted and self._points:
            self._points.check(pdu)
        return is_admitted


def _no_points() -> NoReturn:
    raise TypeError('this device has no points; give it points=, or use .memory["400001"]')
