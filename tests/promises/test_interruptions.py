"""After a short interruption, a block goes on as if only that time had been lost.

Each block runs twice on the same signals, and one run is interrupted. Afterwards, each output must
lie among the values that its twin has within the lost time of that moment. A block that adds up may
also lack what it could have added in that time. Where a block's page says that it loses more, its
entry gives that as more lost time.

A new block joins by getting an entry in BLOCKS.
"""

import math
import random
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pytest

from softplc import Block, Program, blocks
from softplc.testing import Sim

PERIOD, END, COPIES = 100, 24_000, 25
LOST = 4 * PERIOD  # at most, by the longest interruption
FASTEST = 0.02  # that an analogue signal changes in a ms, as a share of its span, in percent


def analogue(pick, low=0.0, high=100.0):
    """It ramps and rests, and spends much of its time at either end."""
    times, values = [0], [pick.uniform(low, high)]
    while times[-1] < END:
        value = pick.choice([low, high, values[-1], pick.uniform(low, high)])
        percent = 100 * abs(value - values[-1]) / (high - low)
        times.append(times[-1] + max(percent / FASTEST, pick.uniform(1000, 4000)))
        values.append(value)
    return lambda now: float(np.interp(now, times, values))


def digital(pick, share=0.5):
    """No pulse is as short as an interruption."""
    levels = [pick.random() < share for _ in range(END // 1500 + 2)]
    offset = pick.randrange(1500)
    return lambda now: levels[(now + offset) // 1500]


class Entry(NamedTuple):
    settings: Callable = lambda pick: {}
    signals: Callable = lambda pick: {}
    gains: Mapping = MappingProxyType({})  # by output, what it can add up in a ms
    loses: Mapping = MappingProxyType(
        {}
    )  # by interruption, the ms that its page says are lost as well
    skips: tuple = ("trouble",)  # outputs that are about the interruption itself
    needs_a_stop: bool = False  # its page says that a power cut loses its state


def flags(*names):
    return lambda pick: {name: digital(pick) for name in names}


def measured(name, low=0.0, high=100.0):
    return lambda pick: {name: analogue(pick, low, high)}


def pid_settings(pick):
    return {
        "kp": pick.choice([0.5, 3.0, 10.0]),
        "ti": pick.choice([0, 20_000, 600_000]),
        "td": pick.choice([0, 0, 100]),
        "rate": pick.choice([math.inf, math.inf, 10.0]),
        "direct": pick.random() < 0.5,
        "setpoint": pick.uniform(20, 80),
    }


TIMER = Entry(lambda pick: {"PT": pick.choice([1000, 2200])}, flags("IN"), {"ET": 1})
COUNT = {"settings": lambda pick: {"PV": 2}}
BLOCKS = {
    "TON": TIMER,
    "TOF": TIMER,
    "TP": TIMER._replace(settings=lambda pick: {"PT": 1000}),
    "CTU": Entry(**COUNT, signals=flags("CU")),
    "CTD": Entry(**COUNT, signals=flags("CD")),
    "CTUD": Entry(**COUNT, signals=flags("CU")),
    "R_TRIG": Entry(signals=flags("CLK")),
    "F_TRIG": Entry(signals=flags("CLK")),
    "SR": Entry(signals=lambda pick: {"S1": digital(pick, 0.2)}),
    "RS": Entry(signals=lambda pick: {"S": digital(pick, 0.2)}),
    # The gain of 10 makes 0.2 of each ms of the signal, which a bumpless return leaves out.
    "PID": Entry(
        pid_settings,
        measured("measured"),
        {"output": 10 * FASTEST / 2},
        skips=("trouble", "holding", "limited"),
    ),
    # A signal that is not valid ends a `fault_delay`.
    "AnalogInput": Entry(
        lambda pick: {"fault_delay": 1000},
        measured("raw", 2, 22),
        {"value": FASTEST},
        {"invalid": 1000, "NaN": 1000},
    ),
    "Ramp": Entry(
        lambda pick: {"rise": 10, "fall": 30}, measured("target"), {"output": 0.03}, skips=("done",)
    ),
    "Lag": Entry(signals=measured("input"), gains={"output": FASTEST}),
    "MovingAverage": Entry(lambda pick: {"window": 3000}, measured("input"), {"output": FASTEST}),
    "Hysteresis": Entry(lambda pick: {"on": 99, "off": 1}, measured("input")),
    "Blinker": Entry(lambda pick: {"on_time": 2000, "off_time": 1000}, flags("enable")),
    # While its total stands still, it notes the time only once a minute, so its rate is never 0.
    "Totaliser": Entry(
        lambda pick: {"per": 1000}, measured("rate", 1, 100), {"total": 0.1, "missed": 1}
    ),
    # A machine that is running after a restart counts as started.
    "HourMeter": Entry(signals=flags("running"), gains={"hours": 1 / 3.6e6, "starts": 1 / LOST}),
    "Curve": Entry(lambda pick: {"points": [(10, 5), (50, 80), (90, 20)]}, measured("input")),
    "DutyStandby": Entry(lambda pick: {"hours": [5, 3]}, flags("demand")),
    # A delay begins anew after a restart.
    "Alarm": Entry(
        lambda pick: {"on_delay": 500, "off_delay": 500, "latch": pick.random() < 0.5},
        flags("condition"),
        {"since": 1e-3 * 3},
        {"restart": 500},
    ),
    # A stop or a restart ends a run-on.
    "Motor": Entry(
        lambda pick: {"run_on": 700, "mode": pick.choice([1, 2, 2])},
        lambda pick: {"demand": digital(pick), "permit": digital(pick, 0.8)},
        loses={"stop": 700, "restart": 700},
    ),
    # Its relays are pulses towards its position. It pauses after a stop or a restart.
    "ThreePoint": Entry(
        lambda pick: {"stroke": 2000, "pause": 200, "shortest": 100},
        measured("target"),
        {"position": 0.02},
        {"stop": 200, "restart": 200},
        ("opens", "closes", "known"),
        needs_a_stop=True,
    ),
    # The gap that a stop makes is no shorter than any other.
    "PWM": Entry(
        lambda pick: {"period": 3000, "input": pick.uniform(20, 80), "shortest": 200},
        loses={"stop": 200},
    ),
    # A stop or a restart switches it off, for `min_off`. That is one more start.
    "MinOnOff": Entry(
        lambda pick: {"min_on": 600, "min_off": 600},
        flags("demand"),
        {"starts": 1 / LOST},
        {"stop": 1200, "restart": 1200},
        ("wait",),
    ),
    "Sequence": Entry(lambda pick: {"steps": ["a", "b"]}, flags("hold"), {"elapsed": 1}),
    "AlarmGroup": Entry(lambda pick: {"alarms": [blocks.Alarm()]}, flags("acknowledge")),
    "Schedule": Entry(lambda pick: {"times": "00:00:05-00:00:15"}),
    "Calendar": Entry(),
    "DataLog": Entry(lambda pick: {"name": f"log{pick.randrange(10**9)}"}),
}
# These talk on a line. What they do through a stop, a reload or a restart is checked against their
# devices, in test_a_life.py and in change/test_same_program.py.
ON_A_LINE = {
    *("XMIT", "XMIT_CFG", "XMIT_SET", "XXMIT", "RTXMIT", "FrameReader", "TextWriter"),
    *("Station", "PollList", "Job", "Dupline", "RTM705", "RTM705_01", "COM_REQ"),
}
ANALOGUE_PINS = {"measured", "raw", "target", "input", "rate"}
MEASURED = {*ANALOGUE_PINS, "condition", "running"}


def interruptions_of(name):
    kind, found = getattr(blocks, name), ["stop", "reload"]
    signals = BLOCKS[name].signals(random.Random(0))
    if "valid" in kind._inputs:
        found.append("invalid")
    if ANALOGUE_PINS & signals.keys():
        found.append("NaN")
    if "manual" in kind._inputs:
        found.append("manual")
    if kind.retained:
        found.append("restart")
    return found


def program_of(name, interruption, at):
    kind, entry = getattr(blocks, name), BLOCKS[name]
    signals = [entry.signals(random.Random(f"{name} {n}")) for n in range(COPIES)]

    def pins_now(signals, now):
        pins = {pin: signal(now) for pin, signal in signals.items()}
        is_now = now == at
        if interruption == "invalid":
            pins |= {"valid": not is_now} | {pin: 77 for pin in pins.keys() & MEASURED if is_now}
        elif interruption == "manual":
            pins["manual"] = is_now
        elif interruption == "NaN" and is_now:
            pins = dict.fromkeys(pins, math.nan)
        return pins

    class Main(Program):
        retained = ("copies",) if kind.retained else ()

        def setup(self):
            self.copies = [kind(**entry.settings(random.Random(n))) for n in range(COPIES)]

        def scan(self):
            for block, own in zip(self.copies, signals, strict=True):
                block(**pins_now(own, self.now))

    return Main


def course(name, interruption, at):
    """By the time of each scan, the outputs of every copy."""
    sim, program, seen = Sim(PERIOD), program_of(name, interruption, at), {}
    kind, skips = getattr(blocks, name), {"trouble", *BLOCKS[name].skips}
    outputs = [pin for pin in kind._pins if pin not in {*kind._inputs, *skips}]
    outputs += ["active"] if name == "Schedule" else []
    sim.load(program)
    while (now := sim.now) < END:
        if now == at and interruption == "stop":
            sim._plc.request_stop("the test", stay_up=True)
            sim.run(LOST - PERIOD)
            sim._plc.resume()
            continue
        if now == at and interruption == "reload":
            sim.reload(program, trial=0)
        if now == at and interruption == "restart":
            if BLOCKS[name].needs_a_stop:
                sim.stop()
            sim.power_cycle()
        sim.scan()
        copies = sim.programs["Main"].copies
        seen[now] = [{pin: getattr(each, pin) for pin in outputs} for each in copies]
    return seen


def differences(name, interruption, at):
    entry = BLOCKS[name]
    twin, found = course(name, None, at), course(name, interruption, at)
    lost = LOST + entry.loses.get(interruption, 0)
    for now in (each for each in found if at + lost < each < END - lost):
        near = [twin[each] for each in range(now - lost, now + lost + 1, PERIOD)]
        for copy, outputs in enumerate(found[now]):
            for pin, value in outputs.items():
                theirs = [each[copy][pin] for each in near]
                slack = entry.gains.get(pin, 0) * LOST + 1e-9
                if value in theirs:
                    continue
                if not (
                    type(value) in (int, float)
                    and min(theirs) - slack <= value <= max(theirs) + slack
                ):
                    yield f"copy {copy} at {now} ms: {pin} is {value}, and its twin's {theirs}"


def test_every_stock_block_is_listed():
    kinds = {name: getattr(blocks, name) for name in blocks.__all__}
    stock = {
        name for name, each in kinds.items() if isinstance(each, type) and issubclass(each, Block)
    }
    assert stock - ON_A_LINE == BLOCKS.keys()


@pytest.mark.parametrize(
    ("name", "interruption"), [(name, each) for name in BLOCKS for each in interruptions_of(name)]
)
def test_only_the_time_is_lost(name, interruption):
    at = PERIOD * random.Random(name + interruption).randrange(60, 120)
    assert next(differences(name, interruption, at), None) is None


@pytest.mark.parametrize("interruption", ["invalid", "NaN", "manual", "restart"])
def test_it_finds_a_pid_that_winds_up(monkeypatch, interruption):
    def plainly_bumpless(self, others):
        self._integral = self._output - others

    monkeypatch.setattr(blocks.PID, "_resume", plainly_bumpless)
    assert next(differences("PID", interruption, 8000), None)
