"""Prints how many times faster than real time a plant's test runs: ``booster ideal``, say.

It is a script that uses only public names, so that an earlier release can run it too.
"""

import math
import sys
import time
from datetime import datetime
from zoneinfo import ZoneInfo

from softplc.testing import Sim

SECONDS = 200


def booster(sim, is_ideal):
    """The town's draw swings all the while, so that the drive's reference keeps changing."""
    from softplc.programs.booster_plant import BoosterPlant
    from softplc.programs.booster_station import BoosterStation

    plant = sim.plant(BoosterPlant())
    sim.port(1, device=plant.devices, line="19200").ideal = is_ideal
    station = sim.load(BoosterStation)
    sim.plant(lambda _: setattr(plant, "draw", 0.5 + 0.3 * math.sin(sim.now / 60_000)))
    return lambda: abs(station.pressure.value - 4.5) < 0.1


def boiler(sim, is_ideal):
    from softplc.programs.boiler_plant import BoilerPlant
    from softplc.programs.boiler_room import BoilerRoom

    plant = sim.plant(BoilerPlant())
    sim.port(1, device=plant.ports[1]).ideal = is_ideal
    sim.port(2, device=plant.ports[2], tcp=True).ideal = is_ideal
    sim.load(BoilerRoom)
    return lambda: plant.relays["burner"]


def main(name, line):
    start = datetime(2026, 1, 5, 12, tzinfo=ZoneInfo("Europe/Berlin"))
    sim = Sim(100, start=start, retain_interval=10_000)
    is_working = {"booster": booster, "boiler": boiler}[name](sim, line == "ideal")
    sim.run(30_000)
    began = time.process_time()
    sim.run(1000 * SECONDS)
    took = time.process_time() - began
    assert is_working()
    print(SECONDS / took, sys.modules["softplc"].__file__)


if __name__ == "__main__":
    main(*sys.argv[1:])
