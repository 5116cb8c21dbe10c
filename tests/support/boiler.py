"""The boiler room and its plant, in a Sim."""

from datetime import datetime
from zoneinfo import ZoneInfo

from softplc.programs.boiler_plant import BoilerPlant
from softplc.programs.boiler_room import ZONE, BoilerRoom
from softplc.testing import Sim


def boiler(start=(2027, 1, 12, 9), ideal=True, period=500):
    time = datetime(*start, tzinfo=ZoneInfo(ZONE))
    sim = Sim(period, start=time, strict=True, retain_interval=10_000)
    plant = sim.plant(BoilerPlant())
    sim.port(1, device=plant.ports[1]).ideal = ideal
    sim.port(2, device=plant.ports[2], tcp=True).ideal = ideal
    return sim, plant, sim.load(BoilerRoom)
