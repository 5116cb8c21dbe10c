"""The PID, alone and in a loop."""

import math

import numpy as np
import pytest
from scipy import signal

from softplc import Program
from softplc.blocks import PID
from softplc.testing import Response, Sim
from support.bus import scans

KP, TI, TD, N, LAGS = 2.0, 8.0, 1.0, 10, (10.0, 3.0)  # seconds


def scipys(times, is_disturbance):
    """The continuous loop. Its derivative acts on the measurement alone."""
    s = np.poly1d([1, 0])
    plant, filtered = (LAGS[0] * s + 1) * (LAGS[1] * s + 1), TD / N * s + 1
    on_setpoint = KP * (TI * s + 1) * filtered
    poles = plant * TI * s * filtered + on_setpoint + KP * TD * TI * s * s
    zeros = TI * s * filtered if is_disturbance else on_setpoint
    return signal.step((zeros.coeffs, poles.coeffs), T=times)[1]


@pytest.mark.parametrize("period", [10, 50, 100])
@pytest.mark.parametrize("is_disturbance", [False, True])
def test_its_responses_agree_with_scipys_within_one_percent(period, is_disturbance):
    sim, seen = Sim(period), []
    loop = sim.add(
        PID, kp=KP, ti=1000 * TI, td=1000 * TD, low=-100, setpoint=float(not is_disturbance)
    )
    first, second = (Response(1000 * each) for each in LAGS)

    @sim.plant
    def plant(ms):
        before = first.value
        loop.measured = second((before + first(loop.output + is_disturbance, ms)) / 2, ms)
        seen.append(loop.measured)

    sim.run(50_000)
    wanted = scipys(np.arange(len(seen)) * period / 1000, is_disturbance)
    assert np.abs(seen - wanted).max() < 0.01 * wanted.max()


def test_it_follows_its_formula_by_real_time_in_either_direction(sim):
    loops = [
        sim.add(PID, kp=2, ti=8000, low=-100, setpoint=5, measured=2, feed_forward=10, direct=d)
        for d in (False, True)
    ]
    sim.scan()
    assert [each.output for each in loops] == [16, 4]
    sim._task.period *= 10
    sim.run(4100)
    assert [each.output for each in loops] == pytest.approx([19, 1], abs=0.1)


def test_a_new_set_point_gives_no_derivative_kick_and_a_step_is_filtered(sim):
    loop = sim.add(PID, kp=1, td=1000, low=-100)
    sim.scan()
    loop.setpoint = 1
    sim.scan()
    assert loop.output == 1
    loop.measured = 1
    sim.scan()
    assert -10 < loop.output < -9


@pytest.mark.parametrize("sign", [1, -1])
def test_it_leaves_a_limit_as_soon_as_the_error_turns(sim, sign):
    loop = sim.add(PID, kp=1, ti=100, low=-10, high=10, setpoint=sign)
    sim.run(10_000)
    assert (loop.output, loop.limited) == (10 * sign, True)
    loop.low, loop.high = -5, 5
    sim.scan()
    loop.measured = 1.1 * sign
    sim.scan()
    assert 4.8 < sign * loop.output < 5


def test_manual_automatic_and_new_gains_are_bumpless(sim):
    loop = sim.add(PID, kp=5, ti=10_000, td=500, setpoint=6, measured=2)
    sim.plant(lambda ms: setattr(loop, "measured", loop.measured + ms / 5000))
    sim.run(1000)
    for change in (
        {"manual": True},
        {"manual": False},
        {"kp": 20},
        {"ti": 5000},
        {"td": 3000},
        {"direct": True},
    ):
        before = loop.output
        for name, value in change.items():
            setattr(loop, name, value)
        sim.scan()
        assert loop.output == pytest.approx(before, abs=0.2)
        sim.run(200)
    loop.manual, loop.manual_value = True, 70
    sim.scan()
    loop.manual = False
    sim.scan()
    assert loop.output == pytest.approx(70)


def test_the_rate_limit_does_not_wind_the_integral_up(sim):
    loop = sim.add(PID, kp=1, ti=10, rate=10, setpoint=1)
    sim.run(1010)
    assert loop.output == pytest.approx(10)
    loop.measured = 1
    sim.run(1000)
    assert loop.output < 10


@pytest.mark.parametrize(
    ("pin", "value", "words"),
    [
        ("measured", math.nan, "not a number"),
        ("valid", False, "not valid"),
        ("setpoint", None, "must be numbers"),
        ("ti", -1, "ti must be 0 or more"),
        ("low", 200, "above high"),
    ],
)
def test_trouble_holds_the_output_and_says_so_and_it_resumes_from_there(sim, pin, value, words):
    loop = sim.add(PID, kp=2, ti=1000, td=1000, setpoint=5)
    sim.run(1000)
    held, before = loop.output, getattr(loop, pin)
    setattr(loop, pin, value)
    sim.run(1000)
    assert (loop.output, loop.holding, words in loop.trouble) == (held, True, True)
    setattr(loop, pin, before)
    loop.measured = 3
    sim.scan()
    assert (loop.output, loop.holding, loop.trouble) == (pytest.approx(held), False, "")


def test_a_stop_of_the_plc_adds_nothing_to_the_integral(sim):
    loop = sim.add(PID, ti=1000, setpoint=1)
    sim.run(1000)
    before = loop.output
    sim._plc.request_stop("the test", stay_up=True)
    sim.run(60_000)
    sim._plc.resume()
    sim.scan()
    assert loop.output == before


def test_a_bad_setting_is_refused_in_setup(sim):
    with pytest.raises(ValueError, match="PID: kp must be 0 or more"):
        sim.add(PID, kp=-1)


def test_without_an_integral_it_comes_back_to_its_formula(sim):
    loop = sim.add(PID, kp=10, setpoint=60)
    for loop.valid in True, False, True:
        sim.scan()
    loop.measured = 55
    sim._task.period *= 100
    sim.run(60_000)
    assert loop.output == pytest.approx(50, abs=0.01)


def test_a_pulse_of_feed_forward_leaves_the_integral(sim):
    loop = sim.add(PID, ti=1000, manual=True, manual_value=50)
    for loop.manual, loop.feed_forward in (True, 0), (False, 0), (False, 100), (False, 0):
        sim.scan()
    assert loop.output == 50


@pytest.mark.parametrize(("manual", "output"), [(True, 59), (False, 59), (False, 0)])
def test_a_retained_loop_resumes_where_it_was(sim, manual, output):
    class Main(Program):
        retained = ("loop",)

        def setup(self):
            self.loop = PID(ti=100_000, setpoint=60, manual=manual)

        def scan(self):
            self.loop()

    loop = sim.load(Main).loop
    loop.manual, loop.manual_value = True, output
    sim.scan()
    (main,) = sim.power_cycle()
    sim.scan(3)
    assert main.loop.output == pytest.approx(output, abs=0.1)


def test_one_bad_sample_at_a_limit_leaves_no_trace(sim):
    loops = [sim.add(PID, kp=10, ti=600_000, setpoint=60, measured=100) for _ in range(2)]
    for loops[0].valid in True, False, True:
        sim.scan()
    for degrees in range(100, 55, -1):
        loops[0].measured = loops[1].measured = degrees
        sim.scan()
        assert loops[0].output == loops[1].output


def test_a_heater_that_is_too_hot_after_a_long_hold_goes_off_within_seconds(sim):
    loop = sim.add(PID, kp=10, ti=600_000, setpoint=60, measured=20)
    for loop.valid in True, False:
        sim.run(1000)
    loop.valid, loop.measured = True, 90
    sim.scan()
    assert loop.output == 100
    sim.run(3000)
    assert loop.output == 0
    sim.run(30_000)
    loop.measured = 65
    assert not any(scans(sim, lambda: loop.output, 1000))


def test_a_new_gain_at_a_limit_winds_nothing_up(sim):
    loop = sim.add(PID, kp=10, ti=600_000, setpoint=60, measured=100)
    for loop.kp, loop.measured in (10, 100), (20, 100), (20, 61):
        sim.scan()
    assert loop.output == 0


def test_a_manual_value_from_setup_holds_for_each_time_in_manual(sim):
    loop = sim.add(PID, kp=2, ti=1000, setpoint=50, manual_value=0)
    for loop.manual, output in (False, 100), (True, 0), (False, 100), (True, 0):
        sim.run(2000)
        assert loop.output == output


@pytest.mark.parametrize("value", [0, 30.0])
def test_a_manual_value_that_is_given_in_automatic_waits_for_the_next_time(sim, value):
    loop = sim.add(PID, kp=2, ti=1000, setpoint=50)
    loop.manual_value = value
    for loop.manual, output in (False, 100), (True, value), (False, 100), (True, 100):
        sim.run(2000)
        assert loop.output == output


def continuous_pi(integral, error, kp, ti, low, high, tracking=None):
    """The textbook's controller, whose integral stops at a limit. Its output, and its slope."""
    wanted = kp * error + integral
    output = min(max(wanted, low), high)
    slope = (kp * error + (0 if tracking is None else tracking - output)) / ti
    is_stopped = (wanted >= high and slope > 0) or (wanted <= low and slope < 0)
    return output, 0 if is_stopped else slope


def integrated(slopes, state, seconds):
    """By Euler's rule, in steps of a ms. One state for each 20 ms."""
    state, found = np.array(state, float), []
    for step in range(1000 * seconds):
        if step % 20 == 0:
            found.append(state)
        state = state + 0.001 * np.array(slopes(step / 1000, *state))
    return np.array(found)


def setpoint_at(seconds):
    """Out of the heater's reach, then easy, and then below what it can cool to."""
    return 150 if seconds < 15 else 40 if seconds < 35 else -20 if seconds < 45 else 30


def test_it_agrees_with_a_continuous_model_through_both_limits():
    def slopes(seconds, degrees, integral):
        output, slope = continuous_pi(integral, setpoint_at(seconds) - degrees, 3, 2, 0, 100)
        return (output - degrees) / 4, slope

    sim, water, seen, outputs = Sim(20), Response(4000), [], set()
    loop = sim.add(PID, kp=3, ti=2000)

    @sim.plant
    def heater(ms):
        loop.measured, loop.setpoint = water(loop.output, ms), setpoint_at(sim.now / 1000)
        seen.append(loop.measured)
        outputs.add(loop.output)

    sim.run(59_990)
    assert {0, 100} <= outputs
    assert np.abs(seen - integrated(slopes, [0, 0], 60)[:, 0]).max() < 0.5


@pytest.mark.parametrize("tracks", [False, True])
def test_a_cascade_agrees_with_a_continuous_model_and_tracking_ends_its_windup(tracks):
    def wanted_at(seconds):
        return 60 if seconds < 35 else 30

    def slopes(seconds, room, flow, outer, inner):
        tracking = flow if tracks else None
        error = wanted_at(seconds) - room
        demand, outer_slope = continuous_pi(outer, error, 1, 5, 0, 200, tracking)
        valve, inner_slope = continuous_pi(inner, demand - flow, 2, 1, 0, 50)
        return (flow - room) / 5, valve - flow, outer_slope, inner_slope

    class Cascade(Program):
        def setup(self):
            self.outer, self.inner = PID(kp=1, ti=5000, high=200), PID(kp=2, ti=1000, high=50)

        def scan(self):
            tracking = flow.value if tracks else None
            self.outer(setpoint=wanted_at(self.now / 1000), measured=room.value, tracking=tracking)
            self.inner(setpoint=self.outer.output, measured=flow.value)

    sim, flow, room, seen = Sim(20), Response(1000), Response(5000), []
    cascade = sim.load(Cascade)
    sim.plant(lambda ms: seen.append(room(flow(cascade.inner.output, ms), ms)))
    sim.run(59_990)
    assert np.abs(seen - integrated(slopes, [0, 0, 0, 0], 60)[:, 0]).max() < 0.5
    assert (seen[2250] < 40) == tracks  # ten seconds after the set point has come within reach


@pytest.mark.parametrize(
    "steps",
    [
        [{"manual": False}, {"setpoint": 60}],
        [{"manual": False, "kp": 50}, {"setpoint": 60, "kp": 4}],
    ],
)
def test_a_transfer_with_a_stale_set_point_leaves_no_integral_beyond_the_limits(sim, steps):
    loop = sim.add(PID, kp=4, ti=300_000, measured=60, manual=True, manual_value=40)
    for pins in {}, *steps, {"measured": 65}:
        for name, value in pins.items():
            setattr(loop, name, value)
        sim.run(100)
    assert loop.output <= 80


def test_a_measurement_that_is_valid_only_now_and_then_is_still_acted_on(sim):
    loop = sim.add(PID, kp=1, ti=100, setpoint=10)
    for loop.valid in [True, False, False] * 20:
        sim.scan()
    assert loop.output == pytest.approx(10 + 18)


@pytest.mark.parametrize("step", [{"setpoint": 48}, {"feed_forward": -20}])
def test_a_step_that_comes_with_a_bad_sample_is_not_lost(sim, step):
    loop, twin = (sim.add(PID, kp=2, ti=60_000, setpoint=60, measured=50) for _ in range(2))
    sim.run(60_000)
    for pin, value in step.items():
        setattr(loop, pin, value)
        setattr(twin, pin, value)
    loop.valid = False
    sim.scan()
    loop.valid = True
    sim.run(30_000)
    assert loop.output == pytest.approx(twin.output, abs=0.2)


@pytest.mark.parametrize("wild", [-200, 850])
def test_one_wild_sample_does_not_wind_it_up(wild):
    sim = Sim(1000)
    loop = sim.add(PID, kp=10, ti=30_000, setpoint=60, measured=59)
    sim.run(60_000)
    before, loop.measured = loop.output, wild
    sim.scan()
    loop.measured = 59
    sim.scan()
    assert loop.output == pytest.approx(before, abs=1)


@pytest.mark.parametrize("samples", [(0, math.nan), (25, math.nan), (math.nan, 0), (math.nan, 200)])
def test_a_wire_that_breaks_and_is_mended_leaves_the_integral_alone(samples):
    sim = Sim(100)
    loop = sim.add(PID, kp=2, ti=300_000, setpoint=60, measured=60, manual=True, manual_value=20)
    sim.scan()
    loop.manual = False
    sim.run(1000)
    for loop.measured in samples:
        sim.scan()
    loop.measured = 60
    sim.run(40_000)
    assert loop.output == pytest.approx(20, abs=0.5)


def test_a_limit_that_moves_in_a_hold_leaves_the_integral_alone(sim):
    loop = sim.add(PID, kp=2, ti=300_000, setpoint=60, measured=60, manual=True, manual_value=40)
    sim.scan()
    for pins in {"manual": False}, {}, {"measured": 0}, {"valid": False, "high": 99.9}:
        for pin, value in pins.items():
            setattr(loop, pin, value)
        sim.scan()
    loop.measured, loop.valid = 60, True
    sim.run(40_000)
    assert loop.output == pytest.approx(40, abs=0.5)


def test_in_manual_a_bad_rate_is_a_trouble_and_the_last_sound_one_holds(sim):
    loop = sim.add(PID, rate=1)
    sim.scan()
    loop.rate, loop.manual, loop.manual_value = 0, True, 100
    sim.run(2000)
    assert (round(loop.output), loop.trouble) == (2, "rate must be above 0")


@pytest.mark.parametrize("wild", [{"measured": 850}, {"measured": -3000}, {"tracking": 3276.7}])
def test_a_wild_first_sample_after_a_hold_leaves_no_mark(wild):
    sim = Sim(500)
    loop = sim.add(PID, kp=5, ti=20_000, setpoint=45, measured=45, manual=True, manual_value=45)
    sound = {"measured": 45, "tracking": None}
    for pins in {}, {"manual": False}, {}, {"valid": False}, {"valid": True} | wild, sound, {}:
        for pin, value in pins.items():
            setattr(loop, pin, value)
        sim.scan()
    assert loop.output == pytest.approx(45, abs=3)
