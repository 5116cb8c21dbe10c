"""The motor, the three-point valve, the PWM, the limits on switching, and the curve."""

import math
import random
from itertools import groupby

import numpy as np
import pytest

from softplc import Program, T
from softplc.blocks import PWM, Curve, MinOnOff, Motor, Station, ThreePoint, point
from softplc.testing import ModbusDevice, Sim
from support.blocks import logged


def scans(sim, look, ms):
    """What `look` gives after each scan, at any period."""
    end, seen = sim.now + ms, []
    while sim.now < end:
        sim.scan()
        seen.append(look())
    return seen


def retained(kind, sim, **pins):
    class Main(Program):
        retained = ("block",)

        def setup(self):
            self.block = kind(**pins)

        def scan(self):
            self.block()

    return sim.load(Main).block


def stop_for(sim, ms):
    sim._plc.request_stop("the test", stay_up=True)
    sim.run(ms)
    sim._plc.resume()


def spells(values, period=10):
    """Each value, with the ms for which it lasted."""
    return [(value, period * len(list(run))) for value, run in groupby(values)]


# Motor


@pytest.mark.parametrize("demand", [False, True])
@pytest.mark.parametrize("permit", [False, True])
@pytest.mark.parametrize("mode", [Motor.OFF, Motor.HAND, Motor.AUTO])
def test_a_motor_follows_its_switch_and_its_interlock(sim, mode, permit, demand):
    motor = sim.add(Motor, mode=int(mode), permit=permit, demand=demand)
    sim.scan()
    assert motor.run == (permit and (mode == Motor.HAND or (mode == Motor.AUTO and demand)))
    assert motor.available == (permit and mode == Motor.AUTO)


@pytest.mark.parametrize(
    ("pin", "value", "ms"), [("demand", False, 500), ("permit", False, 0), ("mode", Motor.OFF, 0)]
)
def test_only_the_end_of_a_demand_has_a_run_on(sim, pin, value, ms):
    motor = sim.add(Motor, demand=True, run_on=500)
    sim.run(100)
    setattr(motor, pin, value)
    assert 10 * sum(scans(sim, lambda: motor.run, 2000)) == ms


def test_a_start_of_the_plc_begins_no_run_on(sim):
    motor = sim.add(Motor, demand=True, run_on=5000)
    sim.run(100)
    motor.demand = False
    stop_for(sim, 60_000)
    assert not any(scans(sim, lambda: motor.run, 1000))


@pytest.mark.parametrize("mode", [Motor.HAND, Motor.AUTO])
def test_a_motor_that_does_not_run_trips_until_it_is_reset(mode):
    sim = Sim(retain_interval=10_000)
    motor = retained(Motor, sim, mode=mode, demand=True, running=False, timeout=1000, reset=True)
    assert spells(scans(sim, lambda: motor.run, 2000))[0] == (True, 1010)
    assert motor.trouble == "tripped: it does not run, although it is switched on"
    motor = sim.power_cycle()[0].block
    assert not any(scans(sim, lambda: motor.run, 1000))
    for motor.reset in False, True:
        sim.scan()
    assert (motor.run, motor.tripped) == (True, False)


def test_a_fault_that_stands_cannot_be_reset(sim):
    motor = sim.add(Motor, demand=True, fault=True)
    for motor.reset in False, True, False:
        sim.scan()
        assert (motor.run, motor.tripped) == (False, True)


def test_feedback_that_is_not_valid_neither_trips_a_motor_nor_stops_it(sim):
    motor = sim.add(Motor, demand=True, running=False, fault=True, valid=False)
    assert all(scans(sim, lambda: motor.run, 10_000))


def test_a_motor_that_runs_on_by_itself_is_named(sim):
    motor = sim.add(Motor, running=True)
    sim.run(5100)
    assert (motor.tripped, "it runs, although it is switched off" in logged(sim)) == (False, True)


def test_a_mode_that_is_none_leaves_the_last_and_the_interlock_in_force(sim):
    motor = sim.add(Motor, mode=Motor.HAND)
    motor.mode = 7
    sim.scan()
    assert (motor.run, motor.trouble) == (True, "mode must be OFF, HAND or AUTO")
    motor.permit = False
    sim.scan()
    assert not motor.run


# ThreePoint


def actuator(sim, valve, stroke, position):
    """The true position, in a list."""
    found = [position]

    @sim.plant
    def move(ms):
        found[0] = min(max(found[0] + (valve.opens - valve.closes) * 100 * ms / stroke, 0), 100)

    return found


def test_a_valve_finds_an_end_before_it_goes_to_its_target(sim):
    valve = sim.add(ThreePoint, target=40, stroke=10_000)
    true = actuator(sim, valve, 10_000, 70)
    sim.run(12_000)
    assert not valve.known
    sim.run(8000)
    assert (valve.known, true[0]) == (True, pytest.approx(40, abs=0.2))


def test_a_target_that_wavers_at_an_end_does_not_keep_the_valve_from_finding_it(sim):
    valve = sim.add(ThreePoint, target=100, stroke=10_000)
    sim.run(1500)
    for valve.target in [99, 100] * 13:
        sim.run(500)
    assert (valve.known, valve.position > 90) == (True, True)


@pytest.mark.parametrize("end", [0, 100])
def test_a_valve_that_has_drifted_finds_its_end_again(sim, end):
    valve = sim.add(ThreePoint, target=50, stroke=10_000)
    true = actuator(sim, valve, 11_000, 0)
    sim.run(20_000)
    valve.target = abs(end - 10)
    sim.run(10_000)
    true[0], valve.target = 100 - end, end  # someone has turned it by hand
    sim.run(20_000)
    assert (true[0], valve.opens, valve.closes) == (end, False, False)


@pytest.mark.parametrize("seed", range(3))
def test_a_valve_keeps_its_pulses_and_pauses_and_comes_to_rest(seed):
    sim, pick, seen = Sim(50), random.Random(seed), []
    valve = sim.add(ThreePoint, stroke=5000, pause=400, shortest=200)
    for _ in range(150):
        valve.target = pick.choice([0, 100, pick.uniform(0, 100), valve.target + 0.5])
        seen += scans(sim, lambda: valve.opens - valve.closes, pick.choice([50, 300, 2000]))
    found = spells(seen, 50)
    assert all(ms >= 200 for direction, ms in found[:-1] if direction)
    for (before, _), (direction, ms), (after, _) in zip(found, found[1:], found[2:], strict=False):
        assert before * direction == 0
        assert direction or before == after or ms >= 400
    valve.target = 33.3
    sim.run(10_000)
    assert not any(scans(sim, lambda: valve.opens or valve.closes, 3000))
    assert valve.position == pytest.approx(33.3, abs=4)


def test_a_retained_valve_does_not_shut_at_a_restart(sim):
    retained(ThreePoint, sim, target=60, stroke=5000)
    sim.run(12_000)
    sim.stop()
    valve = sim.power_cycle()[0].block
    assert not any(scans(sim, lambda: valve.opens or valve.closes, 3000))


def test_a_valve_that_has_moved_since_its_last_save_finds_an_end_after_a_power_cut():
    sim = Sim(retain_interval=60_000)
    retained(ThreePoint, sim, target=0, stroke=5000)
    sim.run(8000)
    sim.stop()
    sim.power_cycle()[0].block.target = 60
    sim.run(3000)
    valve = sim.power_cycle()[0].block
    sim.scan()
    assert not valve.known


@pytest.mark.parametrize(
    ("kind", "pins", "output"),
    [
        (Motor, {"demand": math.nan}, "run"),
        (Motor, {"demand": True, "permit": math.nan}, "run"),
        (Motor, {"demand": True, "running": math.nan, "timeout": 100}, "run"),
        (MinOnOff, {"demand": math.nan}, "output"),
    ],
)
def test_nan_on_a_flag_runs_no_machine(sim, kind, pins, output):
    block = sim.add(kind, **pins)
    sim.run(500)
    assert "is NaN, and counts as False" in logged(sim)
    assert not getattr(block, output)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("options", [{}, {"group": "valve"}, {"keep": True}])
def test_the_module_never_has_both_relays_of_a_valve_on(seed, options):
    class Relays(Station):
        opens = point("00001", write=True, safe=False, **options)
        closes = point("00002", write=True, safe=False, **options)

    class Main(Program):
        def setup(self):
            self.relays = Relays(timeout=100)
            self.valve = ThreePoint(stroke=1000, pause=0, shortest=0)

        def scan(self):
            self.valve()
            self.relays.opens, self.relays.closes = self.valve.opens, self.valve.closes

    sim, pick, held = Sim(20, seed=seed), random.Random(seed), set()
    module = ModbusDevice(points=Relays)
    line, execute = sim.port(1, device=module), module._slave.execute

    def execute_and_look(pdu):
        reply = execute(pdu)
        held.add((module["opens"], module["closes"]))
        return reply

    module._slave.execute = execute_and_look
    sim.load(Main)
    for _ in range(60):
        line.drop = pick.choice([0, 0.2, 0.5])
        if pick.random() < 0.1:
            module.restart(pick.choice([0, 50, 1000]))
        if pick.random() < 0.1:
            sim.power_cycle()
        sim.programs["Main"].valve.target = pick.choice([0, 100, pick.uniform(0, 100)])
        sim.run(pick.choice([40, 300, 1500]))
    assert held == {(False, False), (True, False), (False, True)}


# PWM


@pytest.mark.parametrize("percent", [0, 2, 7, 33.3, 50, 95, 99, 100])
def test_the_mean_of_a_pwm_is_its_input_and_no_pulse_or_gap_is_too_short(percent):
    sim = Sim(50)
    pwm = sim.add(PWM, input=percent, period=2000, shortest=300)
    seen = scans(sim, lambda: pwm.output, 200_000)
    assert 100 * np.mean(seen) == pytest.approx(percent, abs=0.3)
    assert min(ms for _, ms in spells(seen, 50)[:-1] or [(0, 300)]) >= 300


def test_a_pwm_has_one_pulse_in_a_period_and_ends_it_when_it_is_not_wanted(sim):
    pwm = sim.add(PWM, input=50, period=T("10m"), shortest=1000)
    sim.run(1100)
    pwm.input = 0
    assert spells(scans(sim, lambda: pwm.output, 2000))[0] == (True, 900)
    pwm.input = 50
    assert not any(scans(sim, lambda: pwm.output, 5000))


@pytest.mark.parametrize(("pin", "value"), [("input", math.nan), ("valid", False), ("period", 0)])
def test_a_pwm_with_a_trouble_goes_on_pulsing(sim, pin, value):
    pwm = sim.add(PWM, input=25, period=1000)
    sim.run(100)
    setattr(pwm, pin, value)
    assert np.mean(scans(sim, lambda: pwm.output, 10_000)) == pytest.approx(0.25)
    assert pwm.trouble


# MinOnOff


def test_a_machine_keeps_its_shortest_times_unless_it_trips(sim):
    limiter = sim.add(MinOnOff, demand=True, min_on=1000, min_off=500)

    def follow():
        limiter.demand = not limiter.output
        return limiter.output

    assert spells(scans(sim, follow, 2500)) == [
        (False, 500),
        (True, 1000),
        (False, 500),
        (True, 500),
    ]
    limiter.trip = True
    sim.scan()
    limiter.trip, limiter.demand = False, True
    assert spells(scans(sim, lambda: limiter.output, 1000))[0] == (False, 490)


@pytest.mark.parametrize("interruption", ["none", "stop", "power cut"])
def test_no_hour_has_more_starts_than_the_limit(interruption):
    sim, starts = Sim(1000, retain_interval=T("10m")), []
    retained(MinOnOff, sim, min_off=T("10s"), starts_per_hour=4)
    while sim.now < T("2h10m"):
        limiter = sim.programs["Main"].block
        limiter.demand = True
        sim.run_until(lambda: limiter.output, ms=T("2h"))  # noqa: B023
        starts.append(sim.now)
        limiter.demand = False
        if interruption == "stop":
            stop_for(sim, 2000)
        if interruption == "power cut":
            sim.power_cycle()
        sim.scan()
    assert len(starts) > 8
    assert all(later - first >= T("1h") for first, later in zip(starts, starts[4:], strict=False))


@pytest.mark.parametrize(("was_on", "wait"), [(True, 3000), (False, 0)])
def test_a_restart_begins_the_time_off_anew_unless_that_had_passed(sim, was_on, wait):
    limiter = retained(MinOnOff, sim, min_off=3000, demand=True)
    limiter.demand = was_on
    sim.run(4000)
    limiter = sim.power_cycle()[0].block
    assert 10 * scans(sim, lambda: limiter.output, 4000).count(False) == wait


# Curve


@pytest.mark.parametrize("form", [tuple, list, np.array, lambda points: points[::-1]])
def test_a_curve_agrees_with_numpy_and_is_level_beyond_its_ends(sim, form):
    points = (-15, 70), (0, 55), (20, 22)
    curve = sim.add(Curve, points=form(points))
    for curve.input in range(-30, 30, 5):
        sim.scan()
        assert curve.output == pytest.approx(np.interp(curve.input, *zip(*points, strict=True)))


@pytest.mark.parametrize(
    "points", [[(0, 1)], [(0, 1), (0, 2)], [(0, 1), (9, 2), (5, 3)], [(0, 1), (1, None)], "ab", 5]
)
def test_bad_points_are_refused_in_setup_and_later_hold_the_output(sim, points):
    curve = sim.add(Curve, input=30)
    sim.scan()
    curve.points, curve.input = points, 60
    sim.scan()
    assert (curve.output, "points" in curve.trouble) == (30, True)
    with pytest.raises(ValueError, match=r"Curve: .*points"):
        sim.add(Curve, points=points)


def test_a_curve_sees_a_point_that_is_changed_in_place(sim):
    curve = sim.add(Curve, input=10, points=[[0, 0], [10, 50]])
    sim.scan()
    curve.points[1][1] = 80
    sim.scan()
    assert curve.output == 80


def test_a_valve_that_is_told_to_find_its_end_shuts_though_it_last_opened(sim):
    valve = sim.add(ThreePoint, target=70, stroke=2000, pause=100)
    sim.run(5000)
    valve.find_end = True
    assert not any(scans(sim, lambda: valve.opens, 2400))
    sim.run(2000)
    assert (valve.known, round(valve.position)) == (True, 70)


def test_a_slip_in_a_setting_neither_ends_a_run_on_nor_shortens_a_rest(sim):
    motor = sim.add(Motor, demand=True, run_on=5000)
    limiter = sim.add(MinOnOff, min_off=100)
    sim.run(200)
    motor.demand, motor.run_on, limiter.min_off, limiter.demand = False, -1, 5000, True
    sim.run(1000)
    assert (motor.run, limiter.output) == (True, False)


def test_an_input_of_0_switches_a_pwm_off_although_it_is_not_valid(sim):
    pwm = sim.add(PWM, input=80, period=1000)
    sim.run(3000)
    pwm.input, pwm.valid = 0, False
    assert not any(scans(sim, lambda: pwm.output, 3000))


def test_a_power_cut_does_not_undo_a_change_to_off():
    sim = Sim(retain_interval=60_000)
    motor = retained(Motor, sim, demand=True)
    sim.run(1000)
    motor.mode = Motor.OFF
    sim.run(100)
    motor = sim.power_cycle()[0].block
    sim.scan()
    assert not motor.run


def test_the_rest_begins_when_the_machine_has_really_stopped(sim):
    burner = sim.add(MinOnOff, min_off=1000, running=True)
    sim.run(5000)
    burner.demand, burner.running = True, False
    assert not any(scans(sim, lambda: burner.output, 900))
    sim.run(200)
    assert burner.output
