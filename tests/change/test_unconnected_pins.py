"""A pin that the edited file no longer sets is reset, and no other."""

import pytest

from softplc.testing import Sim
from support.versions import told

SOURCE = """
    class Oven(Program):
        def setup(self):
            self.loops = {{key: PID() for key in "ab"}}

        def scan(self):
            {}

    class Tank(Program):
        def setup(self):
            self.loops = {{"c": PID()}}

    def by_hand(plant):
        {}
"""


@pytest.mark.parametrize(
    ("scan", "function", "expected"),
    [
        ("for each in self.loops.values(): each(manual=True)", "pass", [False, False]),
        ("for _, each in self.loops.items(): each.manual = True", "pass", [False, False]),
        ("[self.loops[key](manual=True) for key in 'ab']", "pass", [False, False]),
        ("self.loops['a'](manual=1); self.loops['b'](manual=True)", "pass", [True, False]),
        ("loop = self.loops['a']; loop(manual=True)", "pass", [False, True]),
        ("for each in reversed(self.loops.values()): each(manual=True)", "pass", [False, False]),
        ("a, b = self.loops['a'], self.loops['b']; b(manual=True)", "pass", [True, False]),
        ("self.loops.get('b')(manual=True)", "pass", [True, False]),
        ("by_hand(self)", "plant.loops['a'](manual=True)", [False, True]),
    ],
)
def test_only_the_blocks_that_lose_the_pin_are_reset(processes, scan, function, expected):
    def loops():
        return [each for program in sim.programs.values() for each in program.loops.values()]

    source = SOURCE.format(scan, function)
    sim = Sim.from_config(processes.write(source))
    sim.scan()
    for each in loops():
        each.manual = True
    processes.write(source.replace("manual=True", "").replace("manual = True", "kp = 1.0"))
    sim.reload()
    assert [each.manual for each in loops()] == [*expected, True]


OVEN = """
    class Oven(Program):
        def setup(self):
            self.loops = [PID(kp=1.0), PID(kp=2.0)]

        def scan(self):
            if self.first_scan:
                {}

        def load(self, loop):
            {}
"""
EACH = "for loop in self.loops: loop.setpoint = 60.0"


def after_an_edit(processes, old, new):
    sim = Sim.from_config(processes.write(old))
    sim.scan()
    processes.write(new)
    (oven,) = sim.reload()
    return [each.setpoint for each in oven.loops], [each for each in told(sim) if "setp" in each]


@pytest.mark.parametrize(
    ("scan", "method"),
    [
        ("for loop in sorted(self.loops, key=id): loop.setpoint = 60.0", "pass"),
        ("for loop in [e for e in self.loops + [] if e.kp]: loop.setpoint = 60.0", "pass"),
        ("for loop in self.loops: self.load(loop)", "loop.setpoint = 60.0"),
        ("for loop in self.loops: loop(**dict(setpoint=60.0))", "pass"),
        ("for loop in self.loops: setattr(loop, 'setpoint', 60.0)", "pass"),
        ("a, b = self.loops; a.setpoint = b.setpoint = 60.0", "pass"),
        ("ls = []; ls.extend(self.loops); [e(setpoint=60.0) for e in ls]", "pass"),
        ("self.loops[-2].setpoint = self.loops[-1].setpoint = 60.0", "pass"),
    ],
)
def test_a_pin_that_is_set_in_another_way_is_kept(processes, scan, method):
    old, new = OVEN.format(EACH, "pass"), OVEN.format(scan, method)
    assert after_an_edit(processes, old, new) == ([60, 60], [])


def test_an_index_is_read_against_the_list_of_its_own_version(processes):
    old = OVEN.format("self.loops[0].setpoint = 60.0", "pass")
    new = old.replace("[0]", "[1]").replace("[PID", "[PID(kp=9.0), PID")
    assert after_an_edit(processes, old, new) == ([0, 60, 0], [])


def test_a_pin_that_a_helper_no_longer_sets_is_reset(processes):
    old = OVEN.format("self.load(self.loops[0])", "loop.setpoint = 60.0")
    found, lines = after_an_edit(processes, old, old.replace("loop.setpoint = 60.0", "pass"))
    assert found == [0, 0]
    assert lines[0].startswith("reset: Oven.loops[0].setpoint: the program no longer sets it")


def test_a_pin_of_a_block_that_the_source_does_not_name_is_pointed_out(processes):
    old = OVEN.format("self.load(*self.loops[:1])", "loop.setpoint = 60.0")
    found, lines = after_an_edit(processes, old, old.replace("loop.setpoint = 60.0", "pass"))
    assert found == [60, 0]
    assert lines[0].startswith("kept: Oven.loops[0].setpoint: the program may have stopped")


@pytest.mark.parametrize("method", ["loop(**RECIPE)", "[setattr(loop, k, 60.0) for k in RECIPE]"])
def test_a_pin_that_a_helper_may_set_by_any_name_is_kept(processes, method):
    new = OVEN.format("for loop in self.loops: self.load(loop)", method)
    new += "\n    RECIPE = dict(setpoint=60.0)\n"
    assert after_an_edit(processes, OVEN.format(EACH, "pass"), new)[0] == [60, 60]


def test_a_constant_as_an_index_tells_the_block(processes):
    scan = "self.loops[FLOW].setpoint = 60.0; self.loops[LEVEL].setpoint = 70.0"
    old = OVEN.format(scan, "pass") + "\n    FLOW, LEVEL = 0, 1\n"
    found, lines = after_an_edit(processes, old, old.replace("].setpoint = 70.0", "].kp = 2.0"))
    assert found == [60, 0]
    assert lines == ["reset: Oven.loops[1].setpoint: the program no longer sets it"]


def test_a_pin_that_went_through_keywords_is_pointed_out(processes):
    old = OVEN.format("self.loops[0](**dict(setpoint=60.0))", "pass")
    found, lines = after_an_edit(processes, old, old.replace("setpoint=60.0", ""))
    assert found == [60, 0]
    assert [each.split(": the program")[0] for each in lines] == ["kept: Oven.loops[0].setpoint"]
