"""What pins take: numpy's numbers, fractions and durations."""

from datetime import timedelta

import numpy as np
import pytest

from softplc import Block, Input, Output, Program, T, blocks
from softplc.testing import Sim
from support.control import client_of

NEEDED = {
    "Sequence": lambda: {"steps": ["a", "b"]},
    "AlarmGroup": lambda: {"alarms": [blocks.Alarm()]},
    **dict.fromkeys(("TON", "TP"), lambda: {"IN": True}),
    "TOF": lambda: {"IN": False},
}
CALLED = [
    name
    for name in blocks.__all__
    if isinstance(kind := getattr(blocks, name), type) and issubclass(kind, Block)
    if not kind._is_fixed and name not in ("Calendar", "Schedule", "Job")
]


class Doubler(Block):
    value: float = Input(21.0)
    share: float = Input(1)
    count: int = Input(1)
    delay: int = Input(T("2s"), time=True)
    below: float = Output(0.0)

    def scan(self):
        self.below = self.value - 100


@pytest.mark.parametrize("name", CALLED)
def test_no_number_of_numpys_reaches_the_arithmetic_of_a_stock_block(name):
    class Main(Program):
        def setup(self):
            self.block = getattr(blocks, name)(**NEEDED.get(name, dict)())

        def scan(self):
            if name == "TOF":
                self.block(IN=True)
            self.block(**({"IN": False} if name == "TOF" else {}))

    sim = Sim()
    sim.port(1)
    block = sim.load(Main).block
    numbers = [pin for pin in block._inputs if type(getattr(block, pin)) in (int, float)]
    for pin in numbers:
        setattr(block, pin, np.float32(getattr(block, pin)) if pin != "PV" else np.uint16(3))
        if float(getattr(block, pin)).is_integer() and 0 <= getattr(block, pin) < 65_536:
            setattr(block, pin, np.uint16(getattr(block, pin)))
    sim.scan(2)
    assert [pin for pin in block._pins if isinstance(getattr(block, pin), np.generic)] == []


@pytest.mark.parametrize("way", ["made", "assigned", "called"])
def test_a_register_on_a_pin_of_a_users_block_does_not_wrap_around(sim, way):
    word = sim.memory.holding[0]
    block = sim.add(Doubler, value=word if way == "made" else 5)
    if way == "assigned":
        block.value = word
    block(**({"value": word} if way == "called" else {}))
    assert block.below == -100


def test_hours_may_be_a_range_of_registers(sim):
    hours = sim.memory.words("400001", 2)
    duty = sim.add(blocks.DutyStandby, demand=1, hours=hours, change_at=10)
    for hours[:], run in (
        ((5, 3), (False, True)),
        ((5, 14), (False, True)),
        ((5, 15), (True, False)),
    ):
        sim.scan()
        assert duty.run == run


@pytest.mark.parametrize(
    ("duration", "ms"),
    [
        ("1h30m", 5_400_000),
        ("T#250ms", 250),
        ("time#1d_2h", 93_600_000),
        (" 1.5 s ", 1500),
        ("5min", 300_000),
        ("2m 10s", 130_000),
        ("0", 0),
        (timedelta(minutes=5), 300_000),
    ],
)
def test_t_gives_whole_milliseconds(duration, ms):
    assert (T(duration), type(T(duration))) == (ms, int)


@pytest.mark.parametrize(
    "duration",
    ["", "5", "-1s", "1s1h", "1s1s", "1h30", "0.2ms", "5 weeks", "1s" * 9999, 500, timedelta(-1)],
    ids=lambda each: str(each)[:10],
)
def test_t_refuses_what_it_would_have_to_guess(duration):
    with pytest.raises((ValueError, TypeError), match=r"5s|1 ms"):
        T(duration)


@pytest.mark.parametrize("value", [timedelta(seconds=5), "5s"])
@pytest.mark.parametrize(("name", "pin"), [("TON", "PT"), ("PID", "ti"), ("Motor", "run_on")])
def test_a_duration_on_a_time_pin_gets_a_message_that_names_t(sim, name, pin, value):
    with pytest.raises((ValueError, TypeError), match=r"write T\("):
        sim.add(getattr(blocks, name), **{pin: value})


def test_so_does_one_that_a_scan_gives_to_a_timer(sim):
    timer = sim.add(blocks.TON, IN=True)
    with pytest.raises(TypeError, match=r"write T\("):
        timer(PT=timedelta(seconds=5))


@pytest.mark.parametrize(
    ("pin", "text", "value"),
    [
        ("value", "21.5", 21.5),
        ("share", "0.5", 0.5),
        ("delay", "5min", 300_000),
        ("delay", "70", 70),
    ],
)
def test_a_person_writes_to_a_pin_by_its_declared_type(sim, pin, text, value):
    block = sim.add(Doubler, value=21)
    client_of(sim).ask("write", name=f"Doubler.block.{pin}", value=text, by="a test")
    assert getattr(block, pin) == value


@pytest.mark.parametrize(("pin", "text"), [("count", "1.5"), ("value", "5m"), ("delay", "5 weeks")])
def test_five_metres_are_not_taken_for_five_minutes(sim, pin, text):
    sim.add(Doubler)
    with pytest.raises(Exception, match=r"takes a|not a duration"):
        client_of(sim).ask("write", name=f"Doubler.block.{pin}", value=text, by="a test")
