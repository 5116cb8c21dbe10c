"""Python takes NaN for true. On a flag of a process block, it counts as the safe value."""

import math

import pytest

from softplc import blocks
from softplc.blocks._process.base import ProcessBlock
from support.blocks import logged

NEEDS = {"Sequence": {"steps": ["idle"]}, "Alarm": {"text": "Hot"}, "DataLog": {"name": "log"}}
KINDS = [getattr(blocks, name) for name in blocks.__all__]
FLAGS = [
    (kind, pin)
    for kind in KINDS
    if isinstance(kind, type) and issubclass(kind, ProcessBlock)
    if kind is not blocks.AlarmGroup  # it takes alarms, which only a program can make
    for pin in sorted(kind._inputs)
    if type(kind._pins[pin].default) is bool and pin != "direct"
]


@pytest.mark.parametrize(("kind", "pin"), FLAGS)
def test_nan_becomes_the_safe_value_and_is_logged(sim, kind, pin):
    block = sim.add(kind, **NEEDS.get(kind.__name__, {}))
    setattr(block, pin, math.nan)
    sim.scan()
    assert getattr(block, pin) is (pin in ("fault", "trip", "condition", "latch", "hold"))
    assert f"{pin} is NaN" in logged(sim)


def test_nan_does_not_reverse_the_action_of_a_loop(sim):
    loop = sim.add(blocks.PID, setpoint=10)
    sim.scan()
    loop.direct = math.nan
    sim.scan()
    assert (loop.output, loop.trouble) == (10, "direct must be a number")


@pytest.mark.parametrize("argument", ["when", "after"])
def test_nan_makes_no_move(sim, argument):
    chart = sim.add(blocks.Sequence, steps=["idle", "fill"])
    sim.scan()
    chart.move("idle", "fill", **{argument: math.nan})
    sim.scan()
    assert chart.step == "idle"
    assert f"since {argument} is NaN" in logged(sim)
