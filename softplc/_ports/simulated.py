"""The simulated line: real character times, several devices, and the faults of a real one.

Each party has an `_End`, which is a link like a real port's. What it sends queues on a `_Wire`, and
arrives in small groups of characters, each at the time that the baud rate gives. A device that acts
only on whole frames hears them at their ends, which saves waking it for each group. `Impairments`
has the faults that a test may switch on.
"""

import random
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from softplc._clock import MS, US, Clock, Timer
from softplc._protocols.device import Device
from softplc._protocols.line import Line, Mode, PortOptions
from softplc._protocols.link import Link, Surroundings

# Characters arrive in groups, as from a UART's FIFO. A group is shorter than a Modbus silence.
_GROUP_TIME, _GROUP_SIZE = 1750 * US, 16
_LONGEST_SPLIT = 35 * MS
_NETWORK, _NETWORK_DELAY = Line(10_000_000, 8, "N", 1), MS  # a Modbus TCP connection, each way


class _Group(NamedTuple):
    arrives: int
    data: bytes
    sender: "_End | None"
    line: Line
    is_last: bool  # of what was sent in one piece


class _Transmission(NamedTuple):
    start: int
    end: int
    sender: "_End | None"


class _Wire:
    """One direction. Whoever shares it queues for it."""

    def __init__(self, clock: Clock, deliver: Callable[[_Group], None]) -> None:
        self.free_at = 0
        self._clock = clock
        self._deliver = deliver
        self._groups: deque[_Group] = deque()
        self._timer = Timer(clock, self._arrive)

    def carry(self, data: bytes, sender: "_End | None", line: Line, delay: int = 0) -> None:
        each = line.character_time
        size = min(max(_GROUP_TIME // each, 1), _GROUP_SIZE)
        self.occupy(delay)
        for start in range(0, len(data), size):
            group = data[start : start + size]
            self.free_at += len(group) * each
            is_last = start + size >= len(data)
            self._groups.append(_Group(self.free_at, group, sender, line, is_last))
        if self._groups:
            self._timer.set(self._groups[0].arrives)

    def occupy(self, duration: int) -> None:
        self.free_at = max(self.free_at, self._clock.now()) + duration

    def cut(self) -> None:
        self._groups.clear()
        self._timer.cancel()
        self.free_at = 0

    def _arrive(self) -> None:
        group = self._groups.popleft()
        if self._groups:
            self._timer.set(self._groups[0].arrives)
        self._deliver(group)


class _End(Link):
    def __init__(
        self, line: "SimulatedLine", name: str, options: PortOptions, surroundings: Surroundings
    ) -> None:
        self.mbap = line.is_tcp
        super().__init__(name, options, surroundings)
        self.follows = False  # takes whatever settings the PLC's end has
        self.stuck = bytearray()
        self.waits_for_frames = False  # so it hears all that was sent in one piece at its end
        self.unheard = bytearray()
        self._line = line
        self._rts_passed = self.signals.rts

    def hear(self, data: bytes, is_last: bool) -> None:
        if not self.waits_for_frames:
            self.arrived(data)
            return
        self.unheard += data
        if is_last and self.unheard:
            data, self.unheard = bytes(self.unheard), bytearray()
            self.arrived(data)

    def _transmit(self, data: bytes) -> None:
        self._line.transmit(self, data)

    def _unsent(self) -> int:
        return len(self.stuck)

    def short_cut(self, unit: int) -> tuple[Callable[[bytes], bytes | None], int] | None:
        return self._line.short_cut(unit) if self._line.impairments.ideal else None

    def _discard_output(self) -> None:
        self.stuck.clear()
        if self is self._line.near:
            self._line.cut_output()

    def _configure(self) -> None:
        self._line.follow_settings()

    def _drive_signals(self) -> None:
        self._line.pass_signals(self, rts_changed=self.signals.rts != self._rts_passed)
        self._rts_passed = self.signals.rts


class Impairments:
    """The chances are for each write, which for Modbus is each frame."""

    __slots__ = (
        "_stalled",
        "corrupt",
        "delay",
        "drop",
        "echo",
        "ideal",
        "noise",
        "split",
        "two_wire",
    )

    def __init__(self) -> None:
        self.drop = self.corrupt = self.split = self.noise = self.delay = 0.0
        self.echo = self._stalled = self.two_wire = self.ideal = False

    def _affects_frames(self) -> bool:
        by_chance = self.drop or self.corrupt or self.split or self.noise
        return bool(by_chance or self.delay or self.echo or self._stalled)


class SimulatedLine:
    """`near` is the PLC's end. The far side is a bus: devices hear the PLC and each other."""

    def __init__(
        self,
        name: str,
        options: PortOptions,
        surroundings: Surroundings,
        seed: str,
        impairments: Impairments | None = None,
        is_tcp: bool = False,
    ) -> None:
        self.is_tcp = is_tcp
        self.collisions = 0
        self.impairments = impairments or Impairments()
        self.received: bytearray | None = None  # all that reached the far side, if wanted
        self.near = _End(self, name, options, surroundings)
        self._echo = _Wire(surroundings.clock, self._reach_near_side)
        self._outward = _Wire(surroundings.clock, self._reach_far_side)
        self._inward = _Wire(surroundings.clock, self._reach_near_side)
        self._own_wires: dict[_End | None, _Wire] = {}  # on two wires, nobody waits for another
        self._sent: list[_Transmission] = []  # the latest
        self._ends: list[_End] = []
        self._devices: list[Device] = []
        self._far_surroundings = Surroundings.on(surroundings.clock)
        self._random = random.Random(seed)

    @property
    def has_devices(self) -> bool:
        return bool(self._ends)

    def attach(self, device: Device) -> None:
        line, is_ascii = device.line or self.near.mode.line, self.near.options.ascii
        options = PortOptions(line=line, ascii=is_ascii, hold_rts=True)
        end = _End(self, type(device).__name__, options, self._far_surroundings)
        end.follows, end.waits_for_frames = device.line is None, device._waits_for_frames
        end.signals.cts, end.signals.dcd = self.near.signals.rts, self.near.signals.dtr
        self._ends.append(end)
        device._attach(end)
        self._devices.append(device)

    def short_cut(self, unit: int) -> tuple[Callable[[bytes], bytes | None], int] | None:
        """Whatever could go wrong on the wire takes the wire."""
        near = self.near
        if near.down or self.impairments._affects_frames():
            return None
        found = [(way, each.line) for each in self._devices if (way := each._short_cut(unit))]
        is_sound = len(found) == 1 and found[0][1] in (None, near.mode.line)
        return found[0][0] if is_sound and not near.options.pause else None

    def close(self) -> None:
        for end in self.near, *self._ends:
            end.close()

    def cut_output(self) -> None:
        now = self.near.now()
        self._sent = [
            each._replace(end=min(each.end, now)) if each.sender is self.near else each
            for each in self._sent
        ]
        self._outward.cut()
        for end in self._ends:
            if end.unheard:
                end.hear(b"", is_last=True)
        self._echo.cut()

    def unstall(self) -> None:
        near, self.impairments._stalled = self.near, False
        if held := bytes(near.stuck):
            near.stuck.clear()
            near.output.sent_at = near.now()
            near.output.postpone(near.now() + len(held) * near.character_time)
            self.transmit(near, held)

    def follow_settings(self) -> None:
        for end in self._ends:
            if end.follows:
                end.adopt(Mode(self.near.mode.line, flow=end.mode.flow))

    def pass_signals(self, source: _End, rts_changed: bool) -> None:
        """Wired as a null modem: RTS to CTS, and DTR to DCD. A test may have set the other."""
        for end in self._ends if source is self.near else [self.near]:
            if rts_changed:
                end.signals.sense(source.signals.rts, end.signals.dcd)
            else:
                end.signals.sense(end.signals.cts, source.signals.dtr)

    def transmit(self, sender: _End | None, data: bytes) -> None:
        """No sender means the test itself, on the far side."""
        faults, chance = self.impairments, self._random.random
        line = _NETWORK if self.is_tcp else (sender or self.near).mode.line
        outward = sender is self.near
        wire = self._wire_of(sender)
        delay = _NETWORK_DELAY * self.is_tcp + (0 if outward else int(faults.delay * MS))
        if outward and faults._stalled:
            self.near.stuck += data
            return
        self._note_transmission(sender, delay, len(data) * line.character_time)
        if outward and faults.echo:
            self._echo.carry(data, sender, line)
        if faults.drop and chance() < faults.drop:
            wire.occupy(len(data) * line.character_time)
            return
        if data and faults.corrupt and chance() < faults.corrupt:
            damaged = bytearray(data)
            damaged[self._random.randrange(len(data))] ^= 1 << self._random.randrange(7)
            data = bytes(damaged)
        if outward:
            wire.carry(data, sender, line, delay)
            return
        if faults.noise and chance() < faults.noise:
            data = self._stray_bytes() + data + self._stray_bytes()
        cut = len(data)
        if cut > 1 and faults.split and chance() < faults.split:
            cut = self._random.randrange(1, cut)
        wire.carry(data[:cut], sender, line, delay)
        if cut < len(data):
            wire.carry(data[cut:], sender, line, self._random.randrange(_LONGEST_SPLIT))

    def _wire_of(self, sender: _End | None) -> _Wire:
        if sender is self.near:
            return self._outward
        if not self.impairments.two_wire:
            return self._inward
        if sender not in self._own_wires:
            self._own_wires[sender] = _Wire(self.near.clock, self._reach_near_side)
        return self._own_wires[sender]

    def _note_transmission(self, sender: _End | None, delay: int, duration: int) -> None:
        now = start = self.near.now()
        long_ago = now - max(self.near.character_time, _GROUP_TIME)
        self._sent = [each for each in self._sent[-64:] if each.end > long_ago]
        for each in self._sent:
            if each.sender is sender:
                start = max(start, each.end)
        start += delay
        self.collisions += not self.is_tcp and self._overlaps(start, start + duration, sender)
        self._sent.append(_Transmission(start, start + duration, sender))

    def _overlaps(self, start: int, end: int, sender: _End | None) -> bool:
        return any(
            each.sender is not sender and each.start < end and start < each.end
            for each in self._sent
        )

    def _after_collisions(self, group: _Group) -> _Group:
        if self.impairments.two_wire:
            began = group.arrives - len(group.data) * group.line.character_time
            if self._overlaps(began, group.arrives, group.sender):
                return group._replace(data=self._random.randbytes(len(group.data)))
        return group

    def _stray_bytes(self) -> bytes:
        pick = self._random
        return bytes(pick.choice((0, 0xFF, pick.randrange(256))) for _ in range(pick.randrange(4)))

    def _reach_far_side(self, group: _Group) -> None:
        group = self._after_collisions(group)
        if self.received is not None:
            self.received += _as_sent(group)
        for end in self._ends:
            self._hear(end, group)

    def _reach_near_side(self, group: _Group) -> None:
        group = self._after_collisions(group)
        if not self.near.down:
            self._hear(self.near, group)
        if group.sender is not self.near:
            for end in self._ends:
                if end is not group.sender:
                    self._hear(end, group)

    def _hear(self, end: _End, group: _Group) -> None:
        if group.sender is None or self.is_tcp or end.mode.line[:3] == group.line[:3]:
            end.hear(_as_sent(group), group.is_last)
        else:  # a UART at other settings makes nonsense of it
            end.counters["uart_errors"] += 1
            end.hear(self._random.randbytes(len(group.data)), group.is_last)


def _as_sent(group: _Group) -> bytes:
    return group.data if group.line.data_bits == 8 else bytes(byte & 0x7F for byte in group.data)
