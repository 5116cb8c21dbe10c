"""Forty edits to the two example plants, each with what an engineer expects of it.

Each plant runs, and has been operated. Its `watch` gives the values that matter, by the machine
that they belong to. After an edit all of them must be as before, but for those that the edit lists.
A restart is held to that only for what is retained.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from softplc.programs import batching, booster_station
from softplc.programs.batching_plant import BatchingPlant
from softplc.programs.booster_plant import BoosterPlant
from softplc.testing import ModbusDevice, Sim

CONFIG = '[tasks.main]\nprograms = ["main.py"]\nperiod = "100ms"\n[retain]\nfile = "r.db"\n'


class Edit(NamedTuple):
    texts: tuple  # each old one, and then its new one
    reload: dict = {}  # noqa: RUF012
    restart: dict = {}  # noqa: RUF012
    asks: bool = False  # in both, unless `restart` has "asks"


def first_of(program, *names):
    return next((getattr(program, each) for each in names if hasattr(program, each)), None)


class Booster:
    module, ports = booster_station, (1,)
    retained = "day", "night", "hours 2", "hours 3", "hours 5"

    def operate(self, sim):
        for device in *sim.plant(BoosterPlant()).devices, ModbusDevice(5):
            sim.far(1).attach(device)
        (main,) = sim.programs.values()
        main.day_bar, main.night_bar, main.loop.kp = 4.25, 3.25, 6
        main.hours[0].hours, main.hours[1].hours = 220.0, 330.0
        sim.run_until(lambda: main.chart.at("running"), ms=30_000)

    def watch(self, main):
        meters = first_of(main, "hours", "wear")
        hours = {
            f"hours {drive.unit}": int(meter.hours)
            for drive, meter in zip(main.drives, meters, strict=True)
        }
        return (
            dict.fromkeys(self.retained, 0)
            | hours
            | {
                "day": first_of(main, "day_bar", "high_bar"),
                "night": main.night_bar,
                "kp": first_of(main, "loop", "control").kp,
                "step": main.chart.step,
                "running": [each.unit for each in main.drives if each.run],
            }
        )


class Batching:
    module, ports = batching, (1, 2, 3)
    retained = "a", "b", "number"

    def operate(self, sim):
        for number, devices in sim.plant(BatchingPlant()).ports.items():
            for device in devices:
                sim.far(number).attach(device)
        sim.far(1).attach(ModbusDevice(3))
        (main,) = sim.programs.values()
        main.recipe_a, main.recipe_b, main.number = 24, 12, 41
        sim.run(500)
        main.start = True
        sim.run_until(lambda: main.a.demand == 100)

    def watch(self, main):
        valves = main.a, main.b
        return {
            "a": main.recipe_a,
            "b": main.recipe_b,
            "number": first_of(main, "number", "batches"),
            "step": main.chart.step,
            "tare": main.tare,
            "wanted": main.wanted_a,
            "open": [each.unit for each in valves if each.demand],
        }


THREE = "for n in (1, 2)", "for n in (1, 2, 3)", "[HourMeter(), ", "[HourMeter(), HourMeter(), "
DAY = '    day_bar = at("400001", REAL)'
OF_THE_BOOSTER = {
    "nothing": Edit(()),
    "a gain": Edit(("kp=4", "kp=5"), {"kp": 5}),
    "another setting of the loop": Edit(("ti=2000", "ti=3000")),
    "a default set point": Edit(("4.5, 3.5", "5.0, 3.5"), {"day": 5.0}),
    "a limit in the logic": Edit(("bar < 1.5", "bar < 1.2")),
    "a poll period": Edit(("every=1000", "every=500")),
    "a new point": Edit(("    running = ", '    warm = point("40011", bit=5)\n    running = ')),
    "a new alarm": Edit(
        (
            *("        self.alarms = ", "        self.hot = Alarm()\n        self.alarms = "),
            *("alarms=[self.dry", "alarms=[self.hot, self.dry"),
        )
    ),
    "an alarm leaves the group": Edit(("self.blind, self.low, *", "self.blind, *")),
    # The program gives the duty to the pump with the fewest hours.
    "a third pump at the end": Edit(("in (2, 3)", "in (2, 3, 5)", *THREE), {"running": [5]}),
    "a third pump in front": Edit(("in (2, 3)", "in (5, 2, 3)", *THREE), asks=True),
    "the pumps change places": Edit(("in (2, 3)", "in (3, 2)"), asks=True),
    "the standby's drive gets another unit": Edit(
        ("in (2, 3)", "in (2, 5)"), {"hours 3": 0, "hours 5": 330}, {"hours 3": 0, "hours 5": 330}
    ),
    "the set points change registers": Edit(
        (DAY, DAY.replace("01", "03"), 'night_bar = at("400003"', 'night_bar = at("400001"')
    ),
    "a set point is put before them": Edit(
        (
            *('"400003", REAL', '"400007", REAL'),
            *(DAY, '    fire_bar = at("400001", REAL)\n' + DAY.replace("01", "03")),
        )
    ),
    "a set point is renamed": Edit(("day_bar", "high_bar"), {"day": 4.5}, {"day": 4.5}),
    "the meters are renamed": Edit(
        ("self.hours", "self.wear", '"hours"', '"wear"'),
        {"hours 2": 0, "hours 3": 0},
        {"hours 2": 0, "hours 3": 0},
    ),
    "the loop is renamed": Edit(("self.loop", "self.control"), {"kp": 4}),
    "the class is renamed": Edit(("class BoosterStation", "class Booster")),
    "a step is added": Edit(('"filling", "running"]', '"filling", "testing", "running"]')),
    "a name for the lead pump": Edit(
        ("        self.meter = ", "        self.lead = self.drives[0]\n        self.meter = ")
    ),
    "more is retained": Edit(('"no_pressure")', '"no_pressure", "stalls")')),
}
RECIPE = "= 20, 10, 0"
OF_THE_BATCHING = {
    "nothing": Edit(()),
    "a constant": Edit(("1.0, 0.3, 3.5", "1.5, 0.2, 3.5")),
    "a default recipe": Edit((RECIPE, "= 25, 10, 0"), {"a": 25}),
    "the count starts at 1000": Edit((RECIPE, "= 20, 10, 1000"), {"number": 1000}),
    "the defaults are written as floats": Edit((RECIPE, "= 20.0, 10.0, 0")),
    "a time-out": Edit(("STEPS[1:-1], 60_000", "STEPS[1:-1], 90_000")),
    "a step is put in front": Edit(('"idle", "tare", "c', '"idle", "rinse", "tare", "c')),
    "the running step is renamed": Edit(("coarse A", "fast A"), {"step": "idle", "open": []}),
    "another step is renamed": Edit(("settle B", "rest B")),
    "a new variable": Edit(("self.is_steady = False", "self.is_steady, self.lot = False, ''")),
    "a third valve": Edit(("self.scale = F", "self.c = Valve(unit=3)\n        self.scale = F")),
    "the valves are also put in a list": Edit(
        ("self.scale = F", "self.valves = [self.b, self.a]\n        self.scale = F")
    ),
    "the shut valve gets another unit": Edit(("in (1, 2)", "in (1, 3)")),
    "the recipe moves up a register": Edit(("400003", "400004", "400001", "400002")),
    "a recipe becomes a whole number": Edit(('at("400003", REAL)', 'at("400003")')),
    "the count is renamed": Edit(
        ("self.number", "self.batches", '"number"', '"batches"'), {"number": 0}, {"number": 0}
    ),
    "the count gets a register": Edit(("    retained", '    number = at("400010")\n    retained')),
    "the open valve loses its assignment": Edit(
        ("self.a.demand = percent", "percent"), restart={"asks": False}, asks=True
    ),
}
each_edit = pytest.mark.parametrize(
    ("plant", "edit"),
    [
        pytest.param(plant, edit, id=f"{type(plant).__name__}: {name}")
        for plant, edits in ((Booster(), OF_THE_BOOSTER), (Batching(), OF_THE_BATCHING))
        for name, edit in edits.items()
    ],
)


def operated_and_edited(folder, plant, edit):
    """The Sim, and what it watched before the edit."""
    text = Path(plant.module.__file__).read_text()
    (folder / "main.py").write_text(text)
    ports = "".join(f'[ports.{n}]\ndevice = "absent{n}"\n' for n in plant.ports)
    (folder / "plc.toml").write_text(CONFIG + ports)
    sim = Sim.from_config(folder / "plc.toml")
    plant.operate(sim)
    for old, new in zip(edit.texts[::2], edit.texts[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    (folder / "main.py").write_text(text)
    return sim, plant.watch(*sim.programs.values())


@pytest.fixture(autouse=True)
def _without_bytecode(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


@each_edit
def test_by_a_reload(tmp_path, plant, edit):
    sim, before = operated_and_edited(tmp_path, plant, edit)
    if edit.asks:
        with pytest.raises(Exception, match="question: "):
            sim.reload()
    else:
        sim.reload()
    sim.run(300)
    assert plant.watch(*sim.programs.values()) == before | edit.reload
    assert "online change" not in sim._plc.alarms


@each_edit
def test_by_a_restart(tmp_path, plant, edit):
    sim, before = operated_and_edited(tmp_path, plant, edit)
    sim.stop()
    after, expected = plant.watch(*sim.power_cycle()), before | edit.restart
    asks = edit.restart.get("asks", edit.asks)
    assert ("state in doubt" in sim._plc.alarms) == asks
    for name in plant.retained:
        assert after[name] == (0 if asks and name.startswith("hours") else expected[name])
