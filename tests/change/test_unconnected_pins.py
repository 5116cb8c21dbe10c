"""A pin that the edited file no longer sets is reset, and no other."""

import pytest

from softplc.testing import Sim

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
