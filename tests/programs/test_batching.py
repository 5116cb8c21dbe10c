import pytest

from softplc.programs.batching import Batching
from softplc.programs.batching_plant import BatchingPlant
from softplc.testing import Sim
from support.control import client_of


class Dosing:
    """A batch that has reached its coarse dose."""

    def __init__(self):
        self.sim = sim = Sim(period=50, strict=True)
        self.plant = sim.plant(BatchingPlant())
        for number, devices in self.plant.ports.items():
            sim.port(number, device=devices)
        self.plc = sim.load(Batching)
        sim.run(500)
        self.plc.start = True
        sim.run_until(lambda: self.opened == [100, 0])

    @property
    def opened(self):
        return [each["demand"] for each in self.plant.valves]


@pytest.fixture
def dosing():
    return Dosing()


def test_a_batch_keeps_its_recipe_through_an_edit_and_a_reload_and_has_one_ticket(dosing):
    dosing.plc.recipe_a = 5
    dosing.sim.reload(Batching)
    dosing.sim.run(60_000)
    assert dosing.plant.scale.weight == pytest.approx(33_000, abs=200)
    assert dosing.plant.printer.printed == b"Batch 1, 2026-01-05 12:00: A 20.0 kg, B 10.0 kg\r\n"
    dosing.plant.scale.weight = 3000
    dosing.sim.run(1000)
    (plc,) = dosing.sim.power_cycle()
    assert (plc.number, plc.recipe_a) == (1, 5)


@pytest.mark.parametrize(
    ("alarm", "spoil"),
    [
        ("blind", lambda dosing: dosing.sim.far(2).unplug()),
        ("stuck", lambda dosing: setattr(dosing.plant.valves[1], "online", False)),
        ("slow", lambda dosing: setattr(dosing.plant, "flow", 0)),
    ],
)
def test_a_trouble_shuts_the_valves(dosing, alarm, spoil):
    spoil(dosing)
    dosing.sim.run_until(lambda: getattr(dosing.plc, alarm).active, ms=61_000)
    dosing.sim.run(1000)
    assert (dosing.opened, dosing.plc.chart.step) == ([0, 0], "idle")


def test_a_stop_shuts_the_valves_and_a_start_does_not_open_them(dosing):
    client = client_of(dosing.sim)
    client.ask("stop", by="an operator")
    dosing.sim.run(0)
    assert dosing.opened == [0, 0]
    client.ask("start", by="an operator")
    dosing.sim.run(5000)
    assert dosing.opened == [0, 0]


def test_a_ticket_that_is_lost_is_an_alarm(dosing):
    dosing.sim.far(3).unplug()
    dosing.sim.run_until(lambda: dosing.plc.unprinted.active, ms=60_000)
    assert dosing.plc.number == 1


@pytest.mark.parametrize("kg", [-5, 51, float("nan")])
def test_a_recipe_out_of_range_starts_nothing(dosing, kg):
    (plc,), dosing.plant.scale.weight = dosing.sim.power_cycle(), 3000
    dosing.sim.run(500)
    plc.recipe_b, plc.start = kg, True
    dosing.sim.run(5000)
    assert (plc.refused.active, dosing.opened) == (True, [0, 0])


def test_after_a_power_cut_in_mid_dose_the_vessel_must_be_emptied_first(dosing):
    dosing.sim.run(3000)
    (plc,) = dosing.sim.power_cycle()
    dosing.sim.run(1000)
    plc.start = True
    dosing.sim.run(5000)
    assert (plc.chart.step, dosing.opened) == ("idle", [0, 0])


def test_a_dose_that_overshoots_is_an_alarm_and_is_rejected_on_its_ticket(dosing):
    dosing.plant.scale.weight += 22_000
    dosing.sim.run(60_000)
    assert dosing.plc.missed.active
    assert dosing.plant.printer.printed.endswith(b"REJECT\r\n")
