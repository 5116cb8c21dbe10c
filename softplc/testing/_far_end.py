"""The test's hold on a simulated line."""

from typing import TypeVar

from softplc._memory.types import line_bytes
from softplc._ports.simulated import Impairments, SimulatedLine
from softplc._protocols.device import Device
from softplc._protocols.line import PortOptions
from softplc._protocols.link import Surroundings

D = TypeVar("D", bound=Device)


class FarEnd(Impairments):
    """The other end of a port's line, from `Sim.port`.

    To make the line misbehave, set `drop`, `corrupt`, `split` or `noise` to the chance that a
    frame meets with it, `delay` to milliseconds, or `echo`, `stalled` or `two_wire` to True.
    For a long test, set `ideal`: an exchange with a sound `ModbusDevice` then skips the wire.
    """

    __slots__ = ("_line", "_received")

    def __init__(
        self, name: str, options: PortOptions, surroundings: Surroundings, seed: str, is_tcp: bool
    ) -> None:
        super().__init__()
        self._line = SimulatedLine(name, options, surroundings, seed, self, is_tcp)
        self._line.received = self._received = bytearray()

    def send(self, data: bytes | str) -> None:
        """Send to the PLC. Each character takes its wire time, so let some time pass."""
        self._line.transmit(None, line_bytes(data))

    def attach(self, device: D) -> D:
        """Put another device on the line."""
        if not isinstance(device, Device):
            raise TypeError(f"attach a device such as ModbusDevice(unit=1), not {device!r}")
        self._line.attach(device)
        return device

    def unplug(self) -> None:
        """Pull out the adapter, so that the port itself is gone."""
        self._line.near.stuck.clear()
        self._line.cut_output()
        self._line.near.lost("the adapter is unplugged")

    def plug_in(self) -> None:
        self._line.near.found()

    @property
    def received(self) -> bytes:
        """All that the PLC has sent so far."""
        return bytes(self._received)

    @property
    def stalled(self) -> bool:
        """The adapter takes no output. What it holds flows when this is cleared."""
        return self._stalled

    @stalled.setter
    def stalled(self, on: bool) -> None:
        self._stalled = bool(on)
        if not on:
            self._line.unstall()

    @property
    def collisions(self) -> int:
        """How often one began to send while another was. With `two_wire`, that garbles both."""
        return self._line.collisions

    @property
    def rts(self) -> bool:
        return self._line.near.signals.rts

    @property
    def dtr(self) -> bool:
        return self._line.near.signals.dtr

    @property
    def cts(self) -> bool:
        return self._line.near.signals.cts

    @cts.setter
    def cts(self, on: bool) -> None:
        self._line.near.signals.sense(bool(on), self.dcd)

    @property
    def dcd(self) -> bool:
        return self._line.near.signals.dcd

    @dcd.setter
    def dcd(self, on: bool) -> None:
        self._line.near.signals.sense(self.cts, bool(on))
