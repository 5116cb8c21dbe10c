"""Scaling, filters, meters, duty and standby, and the sequence."""

import contextlib
import json
import math
import random

import pytest

from softplc import Program, blocks
from softplc._control.service import Service
from softplc.blocks import (
    AnalogInput,
    Blinker,
    DutyStandby,
    HourMeter,
    Hysteresis,
    Lag,
    MovingAverage,
    Ramp,
    Sequence,
    Totaliser,
)
from softplc.testing import Response, Sim
from support.bus import scans


def test_an_analogue_input_scales_and_holds_at_the_limits_of_namur(sim):
    level = sim.add(AnalogInput, raw_low=5530, raw_high=27650, low=-10, high=90, units="m")
    for milliamps, value, good in (
        (12, 40, 1),
        (3.6, 40, 0),
        (3.8, -11.25, 1),
        (20.5, 93.125, 1),
        (21, 93.125, 0),
    ):
        level.raw = milliamps * 1382.5
        sim.scan()
        assert (level.value, level.good) == (pytest.approx(value), good)
    (reading,) = Service(sim._plc).read(["AnalogInput.block.value"])
    assert (reading["units"], reading["quality"]) == ("m", "its signal is at or above 21 mA")


def test_a_ramp_rises_and_falls_at_its_rates(sim):
    ramp = sim.add(Ramp, target=5, rise=2, fall=10, start=1)
    sim.run(1010)
    assert (ramp.output, ramp.done) == (pytest.approx(3), False)
    sim.run(1000)
    assert (ramp.output, ramp.done) == (5, True)
    ramp.target = 0
    sim.run(200)
    assert ramp.output == pytest.approx(3)


@pytest.mark.parametrize("period", [1, 250])
def test_a_lag_and_a_response_are_exact_at_any_period(period):
    sim, model = Sim(period), Response(lag=1000, dead_time=130, value=2)
    lag = sim.add(Lag, input=2, time_constant=1000)
    sim.scan()
    lag.input = 3
    sim.run(1000)
    assert lag.output == pytest.approx(3 - 1 / math.e)
    assert [model(3, period) for _ in range(1000 // period)][-1] == pytest.approx(
        3 - math.exp(-0.87)
    )


@pytest.mark.parametrize("window", [35, 5000])
def test_a_moving_average_is_the_mean_of_its_window_and_forgets_a_spike(sim, window):
    average, pick, seen = sim.add(MovingAverage, window=window), random.Random(1), []
    for n in range(1200):
        average.input = 1e30 if n == 5 else pick.random()
        seen += [average.input] * 10
        sim.scan()
    assert (average.output, average.full) == (
        pytest.approx(sum(seen[-window:]) / window, rel=0.01),
        True,
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_hysteresis_is_a_high_or_a_low_switch_and_stays_what_it_is(sim, sign):
    switch = sim.add(Hysteresis, on=8 * sign, off=2 * sign)
    for value, output in (5, 0), (8, 1), (3, 1), (math.nan, 1), (2, 0), (7, 0):
        switch.input = value * sign
        sim.scan()
        assert switch.output == output
    switch.off = 9 * sign
    sim.scan()
    assert (switch.output, "on must stay" in switch.trouble) == (False, True)


def test_a_blinker_does_not_drift(sim):
    lamp = sim.add(Blinker, on_time=25, off_time=50)
    seen = scans(sim, lambda: lamp.output, 3000)
    assert (seen[:8], seen[-15:]) == ([1, 1, 1, 0, 0, 0, 0, 0], seen[:15])


def test_meters_count_real_time_and_are_retained():
    class Main(Program):
        retained = ("water", "motor")

        def setup(self):
            self.water, self.motor = Totaliser(cutoff=1), HourMeter()

        def scan(self):
            second = self.now // 1000
            self.water(rate=360 if second <= 100 else 0.5, valid=not 10 <= second < 20)
            self.motor(running=second % 100 < 36)

    sim = Sim(1000)
    sim.load(Main)
    sim.run(200_000)
    (main,) = sim.power_cycle()
    assert (main.water.total, main.water.missed) == (pytest.approx(9), 10_000)
    assert (main.motor.hours, main.motor.starts) == (pytest.approx(0.02), 2)


def test_duty_alternates_and_a_standby_takes_over_for_good(sim):
    duty = sim.add(DutyStandby, available=[1, 1, 1])
    for duty.demand, duty.available, run in (
        (1, (1, 1, 1), (1, 0, 0)),
        (0, (1, 1, 1), (0, 0, 0)),
        (1, (1, 1, 1), (0, 1, 0)),
        (1, (1, 0, 1), (0, 0, 1)),
        (1, (1, 1, 1), (0, 0, 1)),
        (2, (1, 1, 1), (1, 0, 1)),
        (2, (0, 0, 1), (0, 0, 1)),
    ):
        sim.scan()
        assert (duty.run, duty.short) == (run, sum(run) < duty.demand)


def test_duty_goes_to_the_fewest_hours_and_changes_over_while_running(sim):
    duty = sim.add(DutyStandby, demand=1, change_at=24)
    for duty.hours, run in (
        ([50, 40], (0, 1)),
        ([50, 73.9], (0, 1)),
        ([50, 74], (1, 0)),
        ([51, 74], (1, 0)),
    ):
        sim.scan()
        assert duty.run == run


class Batch(Program):
    retained = ("chart",)

    def setup(self):
        self.chart = Sequence(steps=["idle", "fill", "mix", "failed"], timeouts={"fill": 100})
        self.start = self.full = False
        self.story = []

    def scan(self):
        chart = self.chart
        chart()
        chart.move("idle", "fill", when=self.start)
        chart.move("fill", "mix", when=self.full)
        chart.move(("fill", "mix"), "failed", when=chart.timed_out)
        chart.move("mix", "idle", after=50)
        self.story += [f"{self.now} -{step}" for step in chart.steps if chart.left(step)]
        self.story += [f"{self.now} +{step}" for step in chart.steps if chart.entered(step)]


def test_a_sequence_makes_one_move_a_scan_with_entries_and_exits(sim):
    batch = sim.load(Batch)
    batch.start = batch.full = True
    sim.run(90)
    assert batch.story == [
        "0 +idle",
        "10 -idle",
        "10 +fill",
        "20 -fill",
        "20 +mix",
        "80 -mix",
        "80 +idle",
    ]


def test_a_hold_stops_the_time_of_a_step_and_a_reset_ends_the_step(sim):
    batch = sim.load(Batch)
    batch.start = True
    sim.run(60)
    batch.chart.hold = True
    sim.run(500)
    assert (batch.chart.step, batch.chart.elapsed) == ("fill", 40)
    batch.chart.hold = False
    sim.run(60)
    assert (batch.chart.timed_out, batch.chart.trouble) == (True, "the step fill has timed out")
    sim.scan()
    batch.chart.reset = True
    sim.run(50)
    assert batch.story[-3:] == ["620 +failed", "630 -failed", "630 +idle"]


@pytest.mark.parametrize(("still_holds", "step"), [(False, "idle"), (True, "fill")])
def test_a_move_that_was_decided_before_a_hold_is_judged_afresh(sim, still_holds, step):
    batch = sim.load(Batch)
    for batch.start, batch.chart.hold in (
        (True, False),
        (False, True),
        (False, True),
        (still_holds, False),
        (False, False),
    ):
        assert batch.chart.step == "idle"
        sim.scan()
    assert batch.chart.step == step


def test_a_retained_sequence_goes_on_and_an_operator_can_move_it(sim):
    sim.load(Batch).start = True
    sim.run(60)
    (batch,) = sim.power_cycle()
    sim.scan()
    assert (batch.story, batch.chart.elapsed) == (["60 +fill"], 40)
    for typed, step in ("nonsense", "fill"), ("mix", "mix"):
        Service(sim._plc).write("Batch.chart.step", typed, "me")
        sim.scan()
        assert batch.chart.step == step


def test_check_finds_a_misspelt_step():
    class Main(Batch):
        def scan(self):
            self.chart()
            self.chart.move(("idle", "fil"), "mix")

    with pytest.raises(Exception, match=r"no step 'fil'(.|\n)*did you mean fill"):
        Sim(strict=True).load(Main)


NUMBERS = "0", "-1", "1", "2.5", "1e-99", "1e99", "-1e99", "9" * 400, "-" + "9" * 400
TEXTS = "", "a", "../x", "\0", "25:00-1:00", "=1+1"
FLOATS = math.nan, math.inf, -math.inf, 1.7e308, -1.7e308, 5e-324  # as from an HMI


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in blocks.__all__
        if "_process" in getattr(blocks, n).__module__ and n != "AlarmState"
    ],
)
def test_nothing_that_an_operator_writes_makes_a_block_raise(name):
    class Main(Program):
        def setup(self):
            pins = {"Sequence": {"steps": ["a", "b"]}, "AlarmGroup": {"alarms": [blocks.Alarm()]}}
            self.block = getattr(blocks, name)(**pins.get(name, {}))

        def scan(self):
            self.block()
            if name == "DataLog":
                self.block.write(a=1)

    sim, pick = Sim(), random.Random(name)
    block, service = sim.load(Main).block, Service(sim._plc)
    sound = {pin: getattr(block, pin) for pin in block._pins}
    for _ in range(500):
        pin = pick.choice(list(sound))
        if pick.random() < 0.5:
            setattr(block, pin, sound[pin])
        elif type(sound[pin]) is float and pick.random() < 0.4:
            setattr(block, pin, pick.choice(FLOATS))
        else:
            with contextlib.suppress(ValueError):
                service.write(
                    f"Main.block.{pin}", pick.choice(NUMBERS + TEXTS + ("true",) * 5), "me"
                )
        sim.scan()
        json.dumps([service.variables(), service.alarms(), service.troubles()], allow_nan=False)
    assert sim._task.scans == 500


def test_a_move_that_is_logged_late_says_so_and_comes_before_a_fault(sim):
    class Main(Program):
        def setup(self):
            self.chart = Sequence(steps=["a", "b"])

        def scan(self):
            self.chart()
            self.chart.move("a", "b", when=self.now < 630)
            self.chart.move("b", "a")
            assert self.now < 2630

    sim.load(Main)
    with pytest.raises(AssertionError):
        sim.run(3000)
    *on_time, late, fault = sim.events
    assert [each.time for each in on_time] == list(range(10, 610, 10))
    assert (late.text, fault.source) == ("b -> a (2.0 s ago; 3 before it were left out)", "fault")


def test_a_move_that_is_asked_for_under_reset_is_not_made_after_it(sim):
    chart = sim.add(Sequence, steps=["idle", "run"], reset=True)
    sim.scan()
    chart.move("idle", "run")
    chart.reset = False
    sim.scan(2)
    assert chart.step == "idle"


def test_a_move_that_was_decided_before_a_stop_is_judged_afresh(sim):
    batch = sim.load(Batch)
    batch.start = True
    sim.scan()
    sim._plc.request_stop("the test", stay_up=True)
    sim.run(60_000)
    batch.start = False
    sim._plc.resume()
    sim.scan(3)
    assert batch.chart.step == "idle"


@pytest.mark.parametrize("is_restarted", [False, True])
def test_a_totaliser_misses_the_time_for_which_the_plc_was_stopped(sim, is_restarted):
    class Main(Program):
        retained = ("water",)

        def setup(self):
            self.water = Totaliser(rate=1)

        def scan(self):
            self.water()

    sim.load(Main)
    sim.run(1000)
    sim._plc.request_stop("the test", stay_up=True)
    sim.run(60_000)
    (sim.power_cycle if is_restarted else sim._plc.resume)()
    sim.scan()
    assert sim.programs["Main"].water.missed == 60_010


def test_an_analogue_input_rides_through_a_fault_that_is_shorter_than_its_delay(sim):
    level = sim.add(AnalogInput, raw=12, fault_delay=100)
    for level.raw, ms, good in (12, 10, True), (22, 90, True), (12, 10, True), (22, 110, False):
        sim.run(ms)
        assert (level.value, level.good) == (50, good)


def test_an_hour_meter_and_a_ramp_hold_while_they_are_not_valid(sim):
    meter, ramp = sim.add(HourMeter, running=True), sim.add(Ramp, target=100)
    sim.run(1000)
    before = meter.hours, meter.starts, ramp.output
    meter.valid = ramp.valid = meter.running = False
    sim.run(1000)
    assert (meter.hours, meter.starts, ramp.output) == before
    meter.valid = meter.running = True
    sim.scan()
    assert meter.starts == 1


def test_a_retained_sequence_is_at_its_step_before_its_first_call(sim):
    sim.load(Batch).start = True
    sim.run(60)
    (batch,) = sim.power_cycle()
    assert (batch.chart.at("idle"), batch.chart.at(batch.chart.step)) == (False, True)


def test_a_hysteresis_that_is_given_the_default_limits_stays_a_high_switch(sim):
    switch = sim.add(Hysteresis, on=1, off=0)
    switch.off = 2
    sim.scan()
    assert (switch.output, switch.trouble) == (False, "on must stay above off")


def test_duty_goes_to_the_machine_that_stopped_first_and_a_nan_changes_nothing(sim):
    duty = sim.add(DutyStandby)
    for duty.demand, duty.available in (2, (1, 1)), (2, (1, 0)), (0, (1, 1)), (1, (1, 1)):
        sim.scan()
    assert duty.run == (False, True)
    duty.change_at, duty.hours = 24, [1, math.nan]
    sim.scan()
    assert (duty.run, duty.trouble) == ((False, True), "hours must be numbers")


@pytest.mark.parametrize("limit", [-1, math.nan])
def test_a_time_out_that_makes_no_sense_is_a_trouble(sim, limit):
    chart = sim.add(Sequence, steps=["a", "b"])
    chart.timeouts = {"a": limit}
    sim.scan(2)
    assert (chart.timed_out, chart.trouble) == (False, "the timeout of a must be above 0 ms")


def test_a_step_that_is_written_while_stopped_has_its_whole_time_after_a_restart(sim):
    class Main(Program):
        retained = ("chart",)

        def setup(self):
            self.chart = Sequence(steps=["wait", "purge", "fire"])

        def scan(self):
            self.chart()
            self.chart.move("purge", "fire", after=30_000)

    chart = sim.load(Main).chart
    sim.run(60_000)
    sim.stop()
    chart.step = "purge"
    chart = sim.power_cycle()[0].chart
    sim.run(29_000)
    assert chart.step == "purge"
