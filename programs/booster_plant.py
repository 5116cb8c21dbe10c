"""The plant of `booster_station`, simulated: for its tests, and for `softplc demo booster`."""

from softplc.programs.booster_station import Drive, Inputs, Meter
from softplc.testing import ModbusDevice, Response


class BoosterPlant:
    """Put its `devices` on port 1, and hand it to `Sim.plant`."""

    def __init__(self) -> None:
        self.inputs, self.meter = ModbusDevice(1, points=Inputs), ModbusDevice(4, points=Meter)
        self.drives = [ModbusDevice(unit, points=Drive) for unit in (2, 3)]
        self.devices = [self.inputs, *self.drives, self.meter]
        self.draw = 0.3  # what the town takes, from 0 to 1
        self.has_supply = True  # the mains keep the tank at 2 m
        self.level, self.energy = 2.0, 0.0
        self.hertz = [0.0, 0.0]
        self.pressure = Response(lag=2000, dead_time=300)

    def __call__(self, ms: float) -> None:
        seconds = ms / 1000
        for n, drive in enumerate(self.drives):
            is_running = drive.online and drive["run"] and not drive["tripped"]
            wanted = drive["speed"] if is_running else 0
            self.hertz[n] += min(max(wanted - self.hertz[n], -15 * seconds), 15 * seconds)
            drive["running"] = self.hertz[n] > 0
        speed = max(self.hertz) / 50 if self.level > 0 else 0
        bar = self.pressure(max(8 * speed**2 - 3 * self.draw**2, 0), ms)
        flow = 0.1 if self.has_supply else -0.4 * self.draw * speed  # m/s, in a very small tank
        self.level = min(max(self.level + flow * seconds, 0), 2)
        kilowatts = 7.5 * ((self.hertz[0] / 50) ** 3 + (self.hertz[1] / 50) ** 3)
        self.energy += kilowatts * seconds / 3600
        self.inputs["pressure"], self.inputs["level"] = 4 + 16 * bar / 10, 4 + 16 * self.level / 3
        self.meter["power"], self.meter["energy"] = kilowatts, self.energy
