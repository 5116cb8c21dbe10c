"""A project with no hardware: a simulated device for each that its programs declare."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

from softplc._analysis.statements import PORT_PINS
from softplc._devices.dupline import DuplineDevice
from softplc._devices.modbus import ModbusDevice
from softplc._devices.points import DevicePoints
from softplc._language.variables import Channel, Variable
from softplc._memory.tables import Area
from softplc._ports.simulated import SimulatedLine
from softplc._protocols.device import Device
from softplc._runtime.plc import Plc
from softplc._runtime.stock import StockBlock
from softplc.blocks import Dupline, Station


def ports_in_use(plc: Plc) -> set[int]:
    blocks = [each for each in plc.made if isinstance(each, StockBlock)]
    return {getattr(each, pin) for each in blocks for pin in each._inputs & PORT_PINS}


class _Power(Channel):
    """Writing a station's `online` switches its device."""

    def __init__(self, device: ModbusDevice) -> None:
        self._device = device

    def write(self, value: Any) -> str:
        self._device.online = bool(value)
        return "in the simulated device"


class Simulation:
    """What a person writes to a value that is read from a device goes into that device."""

    def __init__(
        self, plc: Plc, lines: dict[int, SimulatedLine], given: Mapping[int, list[Device]]
    ) -> None:
        """`given` are the devices that a plant's model has put on the lines."""
        self._plc, self._lines = plc, lines
        self._devices: dict[Station, ModbusDevice] = {}
        self._units: dict[tuple[int, int], Any] = {
            (number, each.unit): each
            for number, devices in given.items()
            for each in devices
            if hasattr(each, "unit")
        }
        self._make_devices()
        for number, line in lines.items():
            text = "is simulated" if line.has_devices else "is simulated, with no device on it"
            plc.log.record(logging.WARNING, f"port {number}", text)
        plc.hooks.written.append(self._pass_on)
        plc.hooks.changed.append(self._make_devices)

    def _make_devices(self) -> None:
        """Those that there are stay, with their values."""
        lines, self._devices = self._lines, {}
        for block in self._plc.made:
            line = lines.get(block.port) if isinstance(block, Station | Dupline) else None
            if line and (block.unit or line.is_tcp):
                key = block.port, block.unit or 255
                if key not in self._units:
                    kind = ModbusDevice if isinstance(block, Station) else DuplineDevice
                    self._units[key] = kind(key[1])
                    line.attach(self._units[key])
                if isinstance(block, Station):
                    self._connect(block, self._units[key])

    def _connect(self, station: Station, device: ModbusDevice) -> None:
        """The device has every address, since several classes, or a later edit, may describe it."""
        self._devices[station] = device
        station._plc_channels["online"] = _Power(device)
        if station._points:
            points = DevicePoints(station, device.memory)
            for name, point in station._points.by_name.items():
                point.simulate = partial(points.set, name)

    def _pass_on(self, variable: Variable) -> None:
        if variable.place is None:
            return
        written = Area(self._plc.memory, variable.place.first, variable.place.type.size)
        for station, device in self._devices.items():
            for job in station._transfers:
                if not job.writes and job.area.overlaps(written):
                    start, count = job.area.first.address, len(job.area.array)
                    low = max(written.first.address - start, 0)
                    high = min(written.first.address + len(written.array) - start, count)
                    remote = Area(device.memory, job.remote.plus(low), high - low)
                    remote.array[:] = job.area.array[low:high]
