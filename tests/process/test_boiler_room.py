"""The boiler room against its plant, in virtual time and under `softplc run --simulate`."""

import inspect
from itertools import groupby

import pytest

from softplc import T
from softplc.programs import boiler_room
from support.blocks import logged
from support.boiler import boiler
from support.processes import wait_for


def flows(plant):
    return [each.flow.value for each in plant.mixers]


def test_both_circuits_follow_their_curves_and_the_burner_keeps_its_limits():
    sim, plant, room = boiler()
    sim.run(T("25m"))
    assert [each.setpoint for each in room.circuits] == pytest.approx([52.7, 34.9], abs=0.1)
    assert flows(plant) == pytest.approx([52.7, 34.9], abs=3)
    assert 1 <= room.burner.starts <= 6
    assert room.meter.energy == pytest.approx(plant.energy, abs=0.2)
    assert logged(sim) == ""


@pytest.mark.parametrize(("outside", "setpoint"), [(-5, 25), (8, 0)])
def test_on_a_holiday_the_radiators_are_only_kept_from_freezing(outside, setpoint):
    sim, plant, room = boiler(start=(2026, 12, 28, 12))
    plant.outside = outside
    sim.run(T("6m"))
    assert (room.circuits[0].setpoint, plant.relays["pump[0]"]) == (setpoint, bool(setpoint))
    assert room.circuits[1].setpoint > 25


def test_with_no_outside_sensor_it_heats_as_for_frost_and_says_so():
    sim, plant, room = boiler(start=(2026, 7, 5, 23))
    plant.outside = 20
    plant.broken.add("outside")
    sim.run(T("70s"))
    assert (plant.relays["pump[0]"], plant.relays["lamp"], room.blind.active) == (True, True, True)


def test_a_restart_in_summer_starts_nothing():
    sim, plant, _ = boiler(start=(2026, 7, 6, 12))
    plant.outside = 16
    for step in lambda: None, sim.power_cycle:
        step()
        for _ in range(20):
            sim.scan()
            assert not plant.relays.memory.coils[[0, 2, 3]].any()


def test_with_no_boiler_sensor_the_burner_stops_at_once():
    sim, plant, _ = boiler()
    sim.run_until(lambda: plant.relays["burner"], ms=T("5m"))
    plant.broken.add("boiler")
    sim.run(T("4s"))
    assert not plant.relays["burner"]


def test_a_blocked_pump_trips_alone_stays_off_through_a_power_cut_and_is_reset():
    sim, plant, _ = boiler()
    plant.mixers[1].is_pump_blocked = True
    sim.run(T("20s"))
    plant.mixers[1].is_pump_blocked = False
    (room,) = sim.power_cycle()
    for _ in range(40):
        sim.scan()
        assert not plant.relays["pump[1]"]
    assert (plant.relays["pump[0]"], room.alarms.first) == (True, "Floor: the pump has tripped")
    sim.memory["000001"] = True
    sim.run(T("20s"))
    assert (plant.relays["pump[1]"], room.alarms.active) == (True, False)


@pytest.mark.parametrize("ms", [300, 20_000])
def test_the_relay_module_gets_its_outputs_back_after_a_restart_and_nothing_trips(ms):
    sim, plant, room = boiler()
    sim.run(T("30s"))
    plant.relays.restart(ms)
    sim.run(T("1m"))
    assert [plant.relays[f"pump[{n}]"] for n in (0, 1)] == [True, True]
    assert not room.alarms.active


def test_a_stop_leaves_only_the_lamp_on():
    sim, plant, _ = boiler()
    sim.run_until(lambda: plant.relays["burner"], ms=T("5m"))
    sim.stop()
    assert plant.relays.memory.coils[:8].tolist() == [0, 1, 0, 0, 0, 0, 0, 0]


def test_its_logic_fits_in_120_lines():
    source = inspect.getsource(boiler_room.Circuit) + inspect.getsource(boiler_room.BoilerRoom)
    assert len([each for each in source.splitlines() if each.strip()]) <= 120


PROJECT = """
[tasks.main]
programs = ["room.py"]
period = "50ms"
[ports.1]
device = "absent"
[ports.2]
device = "modbus-tcp://127.0.0.1:1"
[simulate]
plant = "plant.py:Plant"
"""
ROOM = "from softplc.programs import boiler_room\nclass Room(boiler_room.BoilerRoom): pass\n"
PLANT = "from softplc.programs.boiler_plant import *\nclass Plant(BoilerPlant):\n    {}\n"


def simulating(processes, plant):
    for name, text in ("plc.toml", PROJECT), ("room.py", ROOM), ("plant.py", PLANT.format(plant)):
        (processes.folder / name).write_text(text)
    return processes.softplc("run", "--simulate")


def test_the_model_closes_the_loop_under_simulate_and_outlasts_a_reload(processes):
    def reads(name):
        return processes.control("read", name).stdout

    simulating(processes, "pass").says("running Room")
    wait_for(lambda: "true" in reads("Room.relays.pump_runs[0]").lower())
    (processes.folder / "room.py").write_text(ROOM + "# edited\n")
    processes.control("reload", "--trial", "100ms")
    processes.control("force", "Room.relays.pump[0]", "false")
    wait_for(lambda: "false" in reads("Room.relays.pump_runs[0]").lower())
    assert "-5" in reads("Room.temperatures.outside")


def test_a_model_that_fails_is_an_alarm_and_no_fault_of_the_plc(processes):
    simulating(processes, "def __call__(self, ms): 1 / 0").says("the plant's model has stopped")
    assert "running" in processes.control("start").stdout


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ("def __init__(self): pass", "needs its devices"),
        ("def __init__(self): self.ports = {7: []}", "port 7, which is not configured"),
        ("def __init__(self): self.ports = {1: [5]}", "takes devices such as"),
        ("__call__ = None\ndel Plant", "has no class Plant"),
    ],
)
def test_a_model_that_cannot_work_is_refused(processes, plant, words):
    assert words in simulating(processes, plant).ends(2).err


@pytest.mark.parametrize("ms", [0, 8000])
def test_a_module_that_keeps_restarting_neither_cycles_the_burner_nor_trips_a_pump(ms):
    sim, plant, room = boiler()
    sim.run_until(lambda: plant.relays["burner"], ms=T("5m"))
    seen = []
    sim.plant(lambda _: seen.append(plant.relays["burner"]))
    for _ in range(10):
        plant.relays.restart(ms)
        sim.run(T("40.3s"))
    runs = [len(list(each)) / 2 for is_on, each in groupby(seen) if is_on]
    assert len([seconds for seconds in runs if seconds > 2]) <= 2
    assert not any(each.pump.tripped for each in room.circuits)


def test_a_start_that_takes_several_scans_to_reach_the_relay_does_not_trip_the_burner():
    sim, plant, room = boiler(ideal=False, period=20)
    sim.run_until(lambda: room.burner.output, ms=T("4m"))
    sim.run(T("20s"))
    assert (plant.relays["burner"], room.burner.starts) == (True, 1)


def test_a_short_restart_of_the_relay_module_does_not_fire_the_burner_again():
    sim, plant, room = boiler()
    sim.run_until(lambda: plant.relays["burner"], T("5m"))
    sim.run(T("10s"))
    plant.relays.restart(1500)
    for _ in range(120):
        sim.run(500)
        assert not plant.relays["burner"]
    assert not room.burner.output


def test_a_valve_whose_relays_refuse_their_orders_finds_its_end_again():
    sim, plant, room = boiler()
    sim.run(T("5m"))
    for address in "00005", "00006", "00007", "00008":
        plant.relays.refuse(address)
    plant.outside = -15
    sim.run(T("1m"))
    assert not room.circuits[0].valve.known


def test_a_circuit_whose_sensor_is_dead_from_the_start_still_gets_some_heat():
    sim, plant, _ = boiler()
    plant.broken.add("flow[0]")
    sim.run(T("15m"))
    assert 21 < plant.mixers[0].flow.value < 50


def test_a_burner_relay_that_stays_on_lights_the_lamp():
    sim, plant, room = boiler(start=(2026, 7, 5, 12))
    plant.outside = 25
    sim.plant(lambda _: plant.relays.memory.coils.put(0, True))
    sim.run(T("1m"))
    assert room.blind.active


def test_a_pump_whose_relay_cannot_be_read_back_lights_the_lamp():
    sim, plant, room = boiler()
    sim.run(T("2m"))
    plant.relays.refuse("00003")
    sim.run(T("1m"))
    assert room.blind.active


def test_a_dead_valve_relay_lights_the_lamp_and_leaves_the_other_circuit_alone():
    sim, plant, room = boiler()
    plant.relays.clear_command("00005")
    sim.run(T("15m"))
    lit = 0
    for _ in range(120):
        sim.run(1000)
        lit += plant.relays["lamp"]
    assert lit == 120
    assert flows(plant)[1] == pytest.approx(room.circuits[1].setpoint, abs=4)
