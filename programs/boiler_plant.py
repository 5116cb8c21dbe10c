"""The plant of `boiler_room`, simulated: for its tests, and for `softplc run --simulate`."""

from softplc.programs.boiler_room import HeatMeter, Relays, Temperatures
from softplc.testing import ModbusDevice, Response

BURNER_KW = 60
BOILER_KJ_PER_K = 1500
CIRCUIT_KW_PER_K = 0.6  # that its rooms take, for each degree of the flow above theirs
ROOM = 20.0


class Mixer:
    """One circuit's valve and water."""

    def __init__(self) -> None:
        self.position = 0.5  # from 0 to 1; wherever it was left
        self.stroke = 130_000  # ms; a little slower than the program believes
        self.flow = Response(lag=20_000, dead_time=5000, value=ROOM)
        self.is_pump_blocked = False

    def step(self, ms: float, direction: int, pump_runs: bool, boiler: float) -> float:
        """Returns the kW that it takes from the boiler."""
        self.position += direction * ms / self.stroke
        self.position = min(max(self.position, 0), 1)
        share = self.position if pump_runs else 0
        flow = self.flow(ROOM + share * (boiler - ROOM), ms)
        return CIRCUIT_KW_PER_K * (flow - ROOM)


class BoilerPlant:
    """Put each of its `ports` on that port, the second as TCP, and hand it to `Sim.plant`."""

    def __init__(self) -> None:
        self.temperatures = ModbusDevice(1, points=Temperatures)
        self.relays = ModbusDevice(2, points=Relays)
        self.meter = ModbusDevice(1, points=HeatMeter)
        self.ports = {1: [self.temperatures, self.relays], 2: [self.meter]}
        self.mixers = [Mixer(), Mixer()]
        self.outside = -5.0
        self.boiler = 40.0
        self.energy = 0.0
        self.broken: set[str] = set()  # the names of sensors whose wires are cut

    def __call__(self, ms: float) -> None:
        relays, seconds = self.relays, ms / 1000
        kilowatts = 0.0
        for n, mixer in enumerate(self.mixers):
            pump_runs = relays[f"pump[{n}]"] and not mixer.is_pump_blocked
            relays[f"pump_runs[{n}]"] = pump_runs
            direction = relays[f"valve_{n}[0]"] - relays[f"valve_{n}[1]"]
            kilowatts += mixer.step(ms, direction, pump_runs, self.boiler)
            self._measure(f"flow[{n}]", mixer.flow.value)
        fired = BURNER_KW if relays["burner"] else 0
        self.boiler += (fired - kilowatts) * seconds / BOILER_KJ_PER_K
        self.energy += kilowatts * seconds / 3600
        self._measure("outside", self.outside)
        self._measure("boiler", self.boiler)
        self.meter["power"] = kilowatts
        self.meter["energy"] = self.energy

    def _measure(self, name: str, degrees: float) -> None:
        self.temperatures[name] = None if name in self.broken else round(degrees, 1)
