"""The demo's plant: a tank that drains, a level meter, and a pump on a drive."""

from softplc._clock import MS, SECOND
from softplc._devices.modbus import ModbusDevice
from softplc._protocols.device import Device
from softplc._protocols.link import Link

_STEP = 100 * MS
_OUTFLOW, _FULL_SPEED_INFLOW, _HEIGHT = 40, 160, 2000  # mm/s, mm/s, mm
_CYCLE, _OUTAGE = 20 * SECOND, range(5 * SECOND, 9 * SECOND)


class TankPlant(Device):
    """Put it on a line together with its `meter` and `drive`.

    The meter, unit 1, has the level in mm at 300001. The drive, unit 2, takes a speed in percent at
    400001. With `outages`, the meter is off for 4 s in every 20.
    """

    def __init__(self, outages: bool = True) -> None:
        super().__init__()
        self.meter = ModbusDevice(unit=1)
        self.drive = ModbusDevice(unit=2)
        self.level = 560.0
        self._outages = outages

    @property
    def devices(self) -> list[Device]:
        return [self, self.meter, self.drive]

    @property
    def speed(self) -> int:
        return min(int(self.drive.memory.holding[0]), 100)

    async def _serve(self, link: Link) -> None:
        while True:
            rate = _FULL_SPEED_INFLOW * self.speed / 100 - _OUTFLOW
            self.level = min(max(self.level + rate * _STEP / SECOND, 0), _HEIGHT)
            self.meter.memory.input_registers[0] = round(self.level)
            if self._outages:
                self.meter.online = link.now() % _CYCLE not in _OUTAGE
            await link.sleep(_STEP)
