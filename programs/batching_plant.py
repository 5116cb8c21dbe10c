"""The plant of `batching`, simulated."""

from softplc.programs.batching import Valve
from softplc.testing import ModbusDevice, Printer, Scale


class BatchingPlant:
    """Put each of its `ports` on that port, and hand it to `Sim.plant`."""

    def __init__(self) -> None:
        self.valves = [ModbusDevice(unit, points=Valve) for unit in (1, 2)]
        self.scale, self.printer = Scale(weight=3000, every=100), Printer()
        self.ports = {1: self.valves, 2: [self.scale], 3: [self.printer]}
        self.flow = 2.0  # kg/s through an open valve

    def __call__(self, ms: float) -> None:
        for valve in self.valves:
            valve["position"] = valve["demand"]
            self.scale.weight += valve["position"] / 100 * self.flow * ms
