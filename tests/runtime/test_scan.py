import pytest

from softplc import Block, Input, Output, Program, at
from softplc.blocks import TON, XXMIT
from softplc.testing import Sim
from support.blocks import logged


class Recorder(Program):
    cost = 0

    def setup(self):
        self.seen = []

    def scan(self):
        self.seen.append((self.now, self.first_scan))
        self._plc.clock._now += self.cost * 1_000_000  # as if the scan took this many ms


def test_scans_stay_on_the_grid_however_long_each_takes(sim):
    recorder = sim.load(Recorder)
    recorder.cost = 7
    sim.scan(3)
    assert recorder.seen == [(0, True), (10, False), (20, False)]
    assert sim.now == 30


def test_an_overrun_drops_scans_and_never_bursts(sim):
    recorder = sim.load(Recorder)
    recorder.cost = 35
    sim.scan()
    recorder.cost = 0
    sim.run(ms=30)
    assert [now for now, _ in recorder.seen] == [0, 40, 50, 60]
    assert sim._task.statistics() | {"overruns": 3, "scan_max": 35} == sim._task.statistics()
    assert "overran" in logged(sim)


def test_programs_run_in_order_and_stop_ends_the_scan_first(sim):
    class First(Program):
        def scan(self):
            self.memory["400001"] += 1
            self.stop()

    class Second(Program):
        def scan(self):
            self.memory["400002"] = self.memory["400001"] * 10

    sim.load(First)
    sim.load(Second)
    sim.run(ms=100)
    assert sim.memory.holding[:2].tolist() == [1, 10]
    assert (sim.running, sim.now) == (False, 100)


def test_an_exception_stops_the_plc_and_logs_the_users_line(sim):
    class Broken(Program):
        level = at("400001")

        def scan(self):
            self.level = -1

    sim.load(Broken)
    with pytest.raises(ValueError, match="out of range"):
        sim.scan()
    assert f"{__file__}:{Broken.scan.__code__.co_firstlineno + 1}: ValueError" in logged(sim)
    with pytest.raises(RuntimeError, match="does not run again"):
        sim.scan()


def test_a_block_made_in_scan_says_what_to_do(sim):
    class Beginner(Program):
        def scan(self):
            TON(PT=100)

    sim.load(Beginner)
    with pytest.raises(RuntimeError, match=r"TON must be made in setup\(\)"):
        sim.scan()


class Debounce(Block):
    Raw = Input(False)
    Time = Input(30)
    Q = Output(False)

    def setup(self):
        self.timer = TON()

    def scan(self):
        self.timer(IN=self.Raw, PT=self.Time)
        self.Q = self.timer.Q


class BothButtons(Block):
    Left = Input(False)
    Right = Input(False)
    Q = Output(False)

    def setup(self):
        self.buttons = [Debounce(), Debounce(Time=50)]

    def scan(self):
        for button, raw in zip(self.buttons, (self.Left, self.Right), strict=True):
            button(Raw=raw)
        self.Q = all(button.Q for button in self.buttons)


def test_users_blocks_nest_and_keep_their_pins(sim):
    press = sim.add(BothButtons, Left=True, Right=True)
    sim.run_until(lambda: press.Q)
    assert sim.now == 60
    assert "block.buttons[1].timer = TON(IN=True, PT=50" in sim.report()


def test_a_subclass_can_change_a_pins_default(sim):
    class Slow(Debounce):
        Time = 500

    assert sim.add(Slow).Time == 500
    assert sim.add(Slow, Time=7).Time == 7


@pytest.mark.parametrize(("kind", "typo"), [(TON, "In"), (XXMIT, "start"), (Debounce, "raw")])
def test_a_misspelt_pin_never_passes(sim, kind, typo):
    block = sim.add(kind)
    with pytest.raises(AttributeError, match=typo):
        (setattr(block, typo, True), sim.scan())
    with pytest.raises(TypeError, match=typo):
        block(**{typo: True})
    with pytest.raises(TypeError, match="did you mean"):
        sim.add(kind, **{typo: True})


def test_an_output_cannot_be_given_and_a_block_is_no_condition(sim):
    with pytest.raises(TypeError, match="Q is an output"):
        sim.add(TON, Q=True)
    with pytest.raises(TypeError, match=r"test \.Q"):
        bool(sim.add(TON))


def test_blocks_belong_to_their_own_plc():
    one, other = Sim(), Sim()
    timers = one.add(TON, IN=True, PT=50), other.add(TON, IN=True, PT=50)
    one.run(ms=100)
    other.scan()
    assert [timer.Q for timer in timers] == [True, False]


def test_a_repeated_event_is_logged_once_a_minute(sim):
    sim.add(XXMIT, Start=True)
    sim.run(ms=61_000)
    assert [event.time for event in sim.events] == [0, 60_000]
    assert sim.events[1].text.endswith("(5999 more times)")
