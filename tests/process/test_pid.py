"""The PID, alone and in a loop."""

import math

import numpy as np
import pytest
from scipy import signal

from softplc import Program
from softplc.blocks import PID
from softplc.testing import Response, Sim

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
