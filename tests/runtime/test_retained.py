import collections
import enum
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from softplc import REAL, Program, at
from softplc._host.retain_file import Damaged, RetainFile, Unusable
from softplc.blocks import CTU, SR, TON
from softplc.testing import Sim
from support.blocks import logged
from support.processes import wait_for

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "retain-format-1.db"


class Phase(enum.Enum):
    IDLE = "idle"
    FILL = "fill"


class Plant(Program):
    setpoint = at("400011", REAL)
    retained = (
        "setpoint",
        "starts",
        "latches",
        "recipe",
        "history",
        "table",
        "phase",
        "400101-400700",
        "%M1-%M9",
    )

    def setup(self):
        self.setpoint = 1.0
        self.starts, self.latches = CTU(), [SR(), SR()]
        self.recipe, self.history = {}, collections.deque(maxlen=3)
        self.table, self.phase = np.zeros(3, np.uint16), Phase.IDLE
        self.forgotten = 0

    def work(self):
        self.setpoint, self.forgotten, self.phase = 2.5, 9, Phase.FILL
        self.starts(CU=True)
        self.latches[1](S1=True)
        self.recipe = {
            1: ("Öl", None),
            "raw": b"\x00\xff",
            "big": 2**70,
            "nan": float("inf"),
            "set": {1},
        }
        self.history.extend([np.uint16(1), 2.5])
        self.table[1] = 65535
        self.memory["400700"], self.memory["400701"], self.memory["%M9"] = 7, 7, True

    def check(self):
        assert (self.setpoint, self.forgotten, self.phase) == (2.5, 0, Phase.FILL)
        self.starts(CU=True)  # the same edge must not count again
        assert (self.starts.CV, [latch.Q1 for latch in self.latches]) == (1, [False, True])
        assert self.recipe == {
            1: ("Öl", None),
            "raw": b"\x00\xff",
            "big": 2**70,
            "nan": float("inf"),
            "set": {1},
        }
        assert (list(self.history), self.history.maxlen, self.table.tolist()) == (
            [1, 2.5],
            3,
            [0, 65535, 0],
        )
        assert [self.memory[each] for each in ("400700", "400701", "%M9")] == [7, 0, True]
        assert self.warm_start


def test_a_warm_start_restores_what_is_retained_and_a_cold_one_nothing(sim):
    sim.load(Plant).work()
    sim.scan()
    sim.power_cycle()[0].check()
    (plant,) = sim.power_cycle(cold=True)
    assert (plant.setpoint, plant.starts.CV, plant.warm_start) == (1.0, 0, False)


@pytest.mark.parametrize("number", [1, 2])
def test_a_file_of_each_format_opens_whole(sim, tmp_path, number):
    fixture = FORMAT_1.with_name(f"retain-format-{number}.db")
    with closing(RetainFile(Path(shutil.copy(fixture, tmp_path)), print)) as file:
        sim._saved.update(file.load())
    sim.power_cycle(Plant)[0].check()


def test_state_survives_edits_to_the_program():
    def version(retained, **values):
        return type(
            "Main",
            (Program,),
            {"retained": retained, "setup": lambda self: vars(self).update(values)},
        )

    sim = Sim()
    first = sim.load(version(("a", "b", "c", "400001-400010"), a=0, b=0, c=0))
    first.a, first.b, first.c, sim.memory.holding[:10] = 1, 2, 3, range(10)
    sim.scan()
    (second,) = sim.power_cycle(version(("new", "c", "b", "400006-400020"), new=5, c=0.0, b="text"))
    assert (second.new, second.c, second.b) == (5, 3, "text")
    assert sim.memory.holding[3:8].tolist() == [0, 0, 5, 6, 7]
    assert "Main.b was 2, but starts afresh" in logged(sim)
    sim.scan()
    assert sim.power_cycle(version(("a",), a=0))[0].a == 1


class Pair(Program):
    retained = ("first", "second")

    def setup(self):
        self.first = self.second = 0
        self.fails = False

    def scan(self):
        self.first += 1
        assert not self.fails
        self.second += 1


def test_a_power_cut_loses_no_more_than_the_interval_and_a_stop_nothing():
    sim = Sim(retain_interval=1000)
    sim.load(Pair)
    sim.scan(250)
    (pair,) = sim.power_cycle()
    assert 150 <= pair.first == pair.second < 250
    sim.scan(7)
    sim.stop()
    assert sim.power_cycle()[0].first == pair.first


def test_half_a_scan_is_never_saved_and_the_next_run_hears_of_the_fault(sim):
    pair = sim.load(Pair)
    sim.scan(3)
    pair.fails = True
    with pytest.raises(AssertionError):
        sim.scan()
    (pair,) = sim.power_cycle()
    assert (pair.first, pair.second) == (3, 3)
    assert "the last run ended in a fault" in logged(sim)


def test_a_value_that_cannot_be_saved_is_an_alarm_and_control_goes_on(sim):
    class Odd(Program):
        retained = ("value",)
        value = 1

    odd = sim.load(Odd)
    for odd.value, failing in (object(), True), (2, False):
        sim.scan()
        assert odd.retain_failing is failing


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (("totl",), "did you mean total"),
        ("total", "a tuple of names"),
        (("timer",), "retains nothing"),
        (("file",), "cannot be retained"),
    ],
)
def test_a_bad_declaration_fails_at_load(sim, names, cause):
    class Wrong(Program):
        retained = names

        def setup(self):
            self.total, self.timer, self.file = 0, TON(), Path()

    with pytest.raises((TypeError, ValueError), match=cause):
        sim.load(Wrong)


def test_the_file_is_written_only_on_change_and_held_by_one_plc(tmp_path):
    path, reports = tmp_path / "retain.db", []
    with closing(RetainFile(path, reports.append)) as file:
        file.save({"a": b"1"})
        wait_for(lambda: reports)
        written = path.read_bytes()
        file.save({"a": b"1"})
        with pytest.raises(Unusable, match="in use by another"):
            RetainFile(path, print)
    assert path.read_bytes() == written


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: b"not a database" * 100,
        lambda data: data.replace(b"2.5", b"2.6"),
        lambda data: data[:4096] + bytes(len(data) - 4096),
    ],
)
def test_a_damaged_file_is_noticed_and_left_as_it_is(tmp_path, damage):
    path, damaged = tmp_path / "retain.db", damage(FORMAT_1.read_bytes())
    path.write_bytes(damaged)
    with closing(RetainFile(path, print)) as file, pytest.raises(Damaged):
        file.load()
    assert path.read_bytes() == damaged


def test_a_later_format_is_refused(tmp_path):
    path = Path(shutil.copy(FORMAT_1, tmp_path))
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 3")
    with closing(RetainFile(path, print)) as file, pytest.raises(Unusable, match="has format 3"):
        file.load()


Limits = collections.namedtuple("Limits", "low high")


def test_containers_come_back_as_the_types_that_setup_gives(sim):
    class Main(Program):
        retained = ("tally", "limits")

        def setup(self):
            self.tally, self.limits = collections.Counter(), Limits(0, 0)

    main = sim.load(Main)
    main.tally["a"], main.limits = 2, Limits(1, 9)
    sim.scan()
    (main,) = sim.power_cycle()
    assert (main.tally["a"], main.tally["b"], main.limits.high) == (2, 0, 9)


def test_an_inner_value_that_would_come_back_as_another_type_is_refused(sim):
    class Main(Program):
        retained = ("trends",)

        def setup(self):
            self.trends = {"level": collections.deque(maxlen=3)}

    with pytest.raises(TypeError, match=r"Main\.trends: a deque inside another value"):
        sim.load(Main)


def test_the_latest_values_win_when_a_range_is_edited_and_edited_back(sim):
    first, second = (type("Main", (Program,), {"retained": (r,)}) for r in ("%R1-%R2", "%R1-%R3"))
    sim.load(first)
    for value, program in enumerate((second, first, first), 1):
        sim.memory["%R1"] = value
        sim.scan()
        sim.power_cycle(program)
        assert sim.memory["%R1"] == value
