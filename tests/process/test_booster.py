"""The booster station, in closed loop with its plant."""

import inspect

import pytest

from softplc import REAL
from softplc.programs import booster_station
from support.booster import booster


def running(**options):
    sim, plant, station = booster(**options)
    sim.run(25_000)
    return sim, plant, station


def pumps(plant):
    return [each > 0 for each in plant.hertz]


@pytest.mark.parametrize("ideal", [True, False])
def test_it_holds_the_pressure_when_the_draw_changes(ideal):
    sim, plant, station = running(ideal=ideal)
    assert (station.chart.step, pumps(plant)) == ("running", [True, False])
    assert plant.pressure.value == pytest.approx(4.5, abs=0.03)
    plant.draw = 0.8
    lowest = min((sim.scan(), plant.pressure.value)[1] for _ in range(150))
    assert (3.5 < lowest < 4.3, plant.pressure.value) == (True, pytest.approx(4.5, abs=0.03))
    assert bool(sim.far(1).received[1000:]) != ideal


@pytest.mark.parametrize("how", ["trips", "dies"])
def test_the_standby_takes_over_and_keeps_the_duty(how):
    sim, plant, station = running()
    plant.drives[0]["tripped"], plant.drives[0].online = how == "trips", how != "dies"
    sim.run(25_000)
    assert (pumps(plant), station.alarms.first) == ([False, True], "Pump 1 is tripped or silent")
    assert plant.pressure.value == pytest.approx(4.5, abs=0.05)
    plant.drives[0]["tripped"], plant.drives[0].online = False, True
    sim.run(15_000)
    assert (pumps(plant), station.trips[0].active) == ([False, True], False)


@pytest.mark.parametrize("how", ["silence", "broken wire"])
def test_stale_data_stops_it(how):
    sim, plant, station = running()
    plant.inputs.online = how != "silence"
    if how == "broken wire":
        sim.plant(lambda _: plant.inputs.__setitem__("pressure", 0))
    sim.run_until(lambda: not plant.drives[0]["run"], ms=1500)
    sim.run(3000)
    assert (pumps(plant), station.blind.active) == ([False, False], True)


def test_a_dry_run_stops_it_until_an_hmi_acknowledges_even_after_a_power_cut():
    sim, plant, station = running()
    plant.level, plant.has_supply = 0.2, False
    sim.run(6000)
    assert (pumps(plant), sim.memory["300005"], sim.memory["300006"]) == ([False, False], 1, 1)
    plant.level = 2
    (station,) = sim.power_cycle()
    sim.run(8000)
    assert (pumps(plant), station.dry.state.name) == ([False, False], "LATCHED")
    sim.memory["400005"] = 1
    sim.run_until(lambda: any(pumps(plant)))
    assert sim.memory["400005"] == sim.memory["300005"] == 0


def test_a_power_cut_keeps_its_hours_and_set_point_and_the_other_pump_starts():
    sim, plant, station = running()
    sim.memory.write("400001", 5.0, REAL)
    sim.scan()
    hours = station.hours[0].hours
    (station,) = sim.power_cycle()
    assert station.hours[0].hours == hours == pytest.approx(21 / 3600, rel=0.1)
    sim.run(30_000)
    assert (pumps(plant), plant.pressure.value) == ([False, True], pytest.approx(5, abs=0.05))


@pytest.mark.parametrize("month", [1, 7])
def test_the_set_back_follows_the_local_clock_and_the_hour_is_logged(month):
    sim, plant, _ = running(start=(2026, month, 5, 21, 59, 30))
    assert plant.pressure.value == pytest.approx(4.5, abs=0.03)
    sim.run(25_000)
    assert plant.pressure.value == pytest.approx(3.5, abs=0.03)
    (row,) = sim.rows("booster")
    assert (f"{row['time']:%H:%M:%S}", row["bar"]) == ("22:00:00", pytest.approx(4.5, abs=0.03))


def test_a_set_point_that_is_no_number_does_not_stop_it():
    sim, plant, station = running()
    sim.memory.write("400001", float("nan"), REAL)
    sim.run(3000)
    assert (plant.pressure.value, station.setpoint.trouble) == (
        pytest.approx(4.5, abs=0.03),
        "its input is not a number",
    )


def test_it_fits_in_120_lines():
    lines = inspect.getsource(booster_station).splitlines()
    assert len([each for each in lines if each.strip()]) <= 120


def test_the_demo_runs_it_on_a_pty_and_its_alarms_reach_the_commands(processes):
    demo = processes.softplc("demo", "booster").says("running BoosterStation")
    processes.control("force", "BoosterStation.inputs.level", "4.5")
    processes.control("write", "BoosterStation.dry.on_delay", "0")
    demo.says("Dry run: the tank is empty: ALARM, priority 1, first out")
    line = (
        "ALARM: Dry run: the tank is empty (BoosterStation.dry, priority 1, unacknowledged, came 20"
    )
    assert line in processes.control("status").stdout
    assert processes.control("acknowledge").stdout == "acknowledged BoosterStation.dry\n"
    assert "for 480 min" in processes.control("shelve", "BoosterStation.dry", "2d").stdout
    assert "shelved for 480 min more" in processes.control("status").stdout
    assert "did you mean" in processes.control("acknowledge", "BoosterStation.dri").stderr
    assert "BoosterStation.chart: at stopped" in processes.control("status").stdout
    demo.stop()


def test_a_drive_that_answers_but_does_not_run_is_replaced():
    sim, plant, station = running()
    sim.plant(lambda _: plant.drives[0].__setitem__("run", 0))
    sim.run(15_000)
    assert (pumps(plant), station.alarms.first) == ([False, True], "Pump 1 does not run")


def test_it_starts_under_a_heavy_draw_and_says_so_if_it_cannot_start():
    sim, plant, station = booster()
    plant.draw = 0.9
    sim.run(20_000)
    assert station.chart.step == "running"
    sim.plant(lambda _: setattr(plant.inputs, "online", sim.now % 3500 > 1000))
    sim.run(55_000)
    assert station.low.active
