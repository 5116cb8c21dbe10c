"""The booster station and its plant, in a Sim."""

from datetime import datetime
from zoneinfo import ZoneInfo

from softplc.programs.booster_plant import BoosterPlant
from softplc.programs.booster_station import ZONE, BoosterStation
from softplc.testing import Sim


def booster(start=(2026, 1, 5, 12), ideal=True, **options):
    sim = Sim(100, start=datetime(*start, tzinfo=ZoneInfo(ZONE)), strict=True, **options)
    plant = sim.plant(BoosterPlant())
    sim.port(1, device=plant.devices, line="19200").ideal = ideal
    return sim, plant, sim.load(BoosterStation)
