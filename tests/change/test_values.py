"""Edits of a file, and the values that come of them."""

import pytest

from softplc.testing import ModbusDevice, Sim
from support.control import client_of

PROGRAM = """
import enum, functools, struct
from dataclasses import dataclass
import numpy as np

@dataclass
class Recipe:
    heat: int

Mode = enum.Enum("Mode", "IDLE RUN")

class Meter(Station):
    flow = point("30001")

class Main(Program):
    valve = at("000001")
    level = at("400001", REAL)

    def setup(self):
        {}

    def scan(self):
        pass

    def above(self, limit):
        return self.n > limit
"""


@pytest.fixture
def edited(processes):
    def run(setup, running, old, new, scan="pass"):
        source = PROGRAM.format(setup).replace("pass", scan)
        sim = Sim.from_config(processes.write(source))
        sim.port(1, device=ModbusDevice(1))
        sim.run(200)
        client = client_of(sim)
        exec(running, {"self": sim.programs["Main"], "ask": client.ask})
        processes.write(source.replace(old, new))
        (main,) = sim.reload()
        sim.scan()
        return main, client

    return run


@pytest.mark.parametrize(
    ("setup", "running", "old", "new", "value", "expected"),
    [
        (
            "self.a, self.b = Recipe(60), Recipe(90); self.use = self.a", "self.use = self.b",
            "60", "65", "self.a.heat, self.use is self.b", (65, True),
        ),
        (
            "self.a, self.b = Recipe(60), Recipe(90); self.use = self.a", "",
            "use = self.a", "use = self.b", "self.use is self.b", True,
        ),
        (
            "self.mode = Mode.IDLE", "self.mode = type(self.mode).RUN",
            '"IDLE', '"OFF IDLE', "self.mode.name", "RUN",
        ),
        (
            "self.n = 0; self.is_high = functools.partial(self.above, 50)", "",
            "n = 0", "n = 75", "self.is_high()", True,
        ),
        ("self.f = struct.Struct('>h')", "", "'>h'", "'<h'", "self.f.format", "<h"),
        (
            "import re; self.p = re.compile('x' * 600 + '[ab]')", "",
            "[ab]", "[ac]", "self.p.pattern[600:]", "[ac]",
        ),
        ("self.k = np.array([1., 2])", "self.k[0] = 7", ", 2]", ", 3]", "list(self.k)", [7, 3]),
        ("self.k = (1, 2)", "self.k = 7, 2", ", 2)", ", 3)", "self.k", (7, 3)),
        ("self.k = [0] * 2", "self.k[1] = 7", "* 2", "* 3", "self.k", [0, 7, 0]),
        (
            "self.k = [Alarm(text=each) for each in 'ab']", "self.k[0].shelve(9000)",
            "'ab'", "'b'", "self.k[0].state.name", "NORMAL",
        ),
        (
            "self.k = [CTU(PV=each) for each in (1, 2)]", "self.k[1].CV = 5",
            "(1, 2)", "(3, 1, 2)", "[each.CV for each in self.k]", [0, 0, 5],
        ),
        ("...", "self.level = 7", "REAL)", "REAL, word_order='low-first')", "self.level", 7),
        ("...", "self.level = 7", "REAL)", "DINT)", "self.level", 7),
        ("...", "self.level = 7.5", "REAL)", "DINT)", "self.level", 0),
        (
            "...", "self.valve = True",
            "000001", "000002", "self.memory.coils[:2].tolist()", [False, True],
        ),
        (
            "self.m = Meter(); self.m.mirror('flow', into='300001', good='100001')",
            "assert self.memory['100001']",
            "good='100001'", "good='100002'",
            "self.memory.discrete_inputs[:2].tolist()", [False, True],
        ),
    ],
)  # fmt: skip
def test_only_what_the_edit_changed_is_changed(edited, setup, running, old, new, value, expected):
    main, _ = edited(setup, running, old, new)
    assert eval(value, {"self": main}) == expected


def test_a_pin_that_is_no_longer_given_goes_back_to_what_setup_gives(edited):
    scan = "self.loop(setpoint=5, manual=True)"
    main, _ = edited("self.loop = PID()", "", ", manual=True", "", scan)
    assert (main.loop.manual, main.loop.setpoint) == (False, 5)


def test_a_force_follows_its_variable_and_is_never_lost(edited):
    force = "ask('force', name='Main.valve', value='true', by='me')"
    main, client = edited("...", force, "000001", "000002", "self.valve = False")
    assert main.memory.coils[:2].tolist() == [False, True]
    assert (main.valve, client.ask("release", name="Main.valve", by="me")) == (
        True,
        ["Main.valve"],
    )
    with pytest.raises(Exception, match=r"Main\.valve is forced, and the edit removes it"):
        edited("...", force, "valve", "tap")
