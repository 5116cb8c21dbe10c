"""Retained state beside edits of the program, stops and failing disks."""

import collections
import copy
import enum
import shutil
import sqlite3
from collections import deque
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softplc import DINT, Program, at
from softplc._control.service import Service
from softplc._host.retain_file import Damaged, RetainFile, Unusable, peek
from softplc._protocols.modbus.slave import Slave
from softplc.blocks import CTU
from softplc.testing import Sim
from support.blocks import logged
from support.processes import wait_for

FIXTURES = Path(__file__).parents[1] / "fixtures"

Before = enum.IntEnum("Mode", "IDLE RUN PURGE")
After = enum.IntEnum("Mode", "IDLE FLUSH RUN")
Alarms = enum.Flag("Alarms", "DRY HOT")
Pair, Triple = (
    collections.namedtuple("Pair", "low high"),
    collections.namedtuple("Pair", "low mid high"),
)


def version(default, name="Main", **body):
    def setup(self):
        self.value = copy.deepcopy(default)

    return type(name, (Program,), {"retained": ("value",), "setup": setup, **body})


def after_edit(old, saved, new):
    sim = Sim()
    sim.load(version(old)).value = saved
    sim.scan()
    sim.power_cycle(version(new))
    warned = any(event[1:3] == ("warning", "retain") for event in sim.events)
    first = repr(sim.programs["Main"].value)
    sim.scan()
    assert repr(sim.power_cycle()[0].value) == first  # what an edit has made of it then stays
    return sim.programs["Main"].value, warned


@pytest.mark.parametrize(
    ("default", "saved"),
    [
        (0, 2.5),
        (False, 37),
        (None, Alarms.DRY | Alarms.HOT),
        (None, [Alarms(0), {Alarms.HOT: 1}]),
        (None, deque([1], 3)),
        (None, bytearray(b"a")),
        (0, None),
        (0, np.uint16(9)),
        (None, np.ones(2, [("level", "<f4"), ("on", "?")])),
        ({"a": 1, "b": 2}, {"c": 3}),
        ([0, 0, 0], [1]),
        (np.zeros(2), np.arange(3, dtype=np.uint16)),
    ],
    ids=repr,
)
def test_with_no_edit_it_comes_back_exactly(default, saved):
    value, warned = after_edit(default, saved, default)
    assert (repr(value), warned) == (repr(saved), False)


@pytest.mark.parametrize(
    ("old", "saved", "new", "expected", "is_warned"),
    [
        ({"a": 0}, {"a": 5}, {"a": 0, "b": 1}, {"a": 5, "b": 1}, False),
        (
            {"a": 0, "x": 0},
            {"a": 5, "y": 6},
            {"a": 0, "x": 0, "b": 1},
            {"a": 5, "y": 6, "b": 1},
            False,
        ),
        ({"a": {"n": 0}}, {"a": {"n": 5}}, {"a": {"n": 0, "m": 1}}, {"a": {"n": 5, "m": 1}}, False),
        ({"a": 0, "b": 0}, {"a": 5, "b": 6}, {"a": 0}, {"a": 5}, True),
        (Before.IDLE, Before.RUN, After.IDLE, After.RUN, False),
        ([Before.IDLE], [Before.RUN], [After.IDLE], [After.RUN], False),
        (Before.IDLE, Before.PURGE, After.IDLE, After.IDLE, True),
        (0.0, 2.5, 0, 0, True),
        (0, 37, False, False, True),
        (0, 3, 0.0, 3.0, False),
        ([0, 0], [5, 6], [1, 1, 1], [5, 6, 1], False),
        ([0, 0], [5, 6], [1], [5], True),
        (bytearray(1), bytearray(b"a"), bytearray(2), bytearray(b"a\0"), False),
        (deque([0, 0], 2), deque([1, 2], 2), deque([0], 1), deque([2], 1), True),
        (Pair(0, 0), Pair(1, 9), Triple(0, 4, 0), Triple(1, 4, 9), False),
        (np.zeros(1), np.array([2.5]), np.zeros(1, int), np.zeros(1, int), True),
    ],
    ids=repr,
)
def test_after_an_edit(old, saved, new, expected, is_warned):
    value, warned = after_edit(old, saved, new)
    assert (repr(value), warned) == (repr(expected), is_warned)


SCALARS = st.sampled_from([0, 1, 37, 0.0, 2.0, 2.5, True, False, "", "a", b"a", None, *Alarms])
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.dictionaries(st.sampled_from("abc"), inner)
    ),
    max_leaves=5,
)


def leaves(value, path=()):
    if not isinstance(value, dict | list | tuple):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, (*path, key)).items()}


def number(leaf):
    return getattr(leaf, "value", leaf)


@settings(max_examples=3 * settings.default.max_examples)
@given(VALUES, VALUES, VALUES, st.booleans())
def test_any_pair_of_versions_gives_the_value_or_a_default_and_a_warning(old, saved, new, is_same):
    new = old if is_same else new
    value, warned = after_edit(old, saved, new)
    if repr(old) == repr(new):
        assert (repr(value), warned) == (repr(saved), False)
    were, were_given, given_now = leaves(saved), leaves(old), leaves(new)
    for path, leaf in leaves(value).items():
        is_default = path in given_now and repr(leaf) == repr(given_now[path])
        assert is_default or number(leaf) == number(were[path])
        is_retyped = path in were_given and type(were_given[path]) is not type(given_now.get(path))
        if is_retyped and given_now.get(path) is not None:
            assert type(leaf) is type(given_now[path])
    kept = {path: number(leaf) for path, leaf in leaves(value).items()}
    assert warned or all(kept[path] == number(leaf) for path, leaf in were.items())


MAIN = """
from softplc import Program
class Main(Program):
    retained = ("runs",)
    runs = {}
    def scan(self):
        self.runs += 1
        print(self.runs, self.warm_start)
"""


def test_programs_of_one_name_never_get_each_others_values(processes):
    def run(*files):
        tasks = (f'tasks.t{n}.programs = "{name}.py"\n' for n, name in enumerate(files))
        (processes.folder / "plc.toml").write_text("".join(tasks) + 'retain.file = "r.db"')
        return processes.softplc("run", "--for", "1ms").ends().out.splitlines()

    for name, first in ("a", 100), ("b", 200), ("c", 300):
        (processes.folder / f"{name}.py").write_text(MAIN.format(first))
    assert run("a", "b") == ["101 False", "201 False"]
    assert run("b", "a") == ["202 True", "102 True"]
    assert run("c", "b") == ["301 False", "203 True"]


def test_a_start_is_warm_only_for_a_program_that_got_something_back(sim):
    sim.load(version(0, scan=lambda self: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        sim.scan()
    assert not sim.power_cycle(version(0))[0].warm_start
    sim.scan()
    assert [p.warm_start for p in sim.power_cycle(version(0), version(0, "New"))] == [True, False]


class Ranged(Program):
    retained = ("%R1-%R3", "%M1-%M3")

    def scan(self):
        self.memory["%R1"], self.memory["%M1"] = 1500, True

    def safe_stop(self):
        self.memory["%R1"], self.memory["%M1"] = 0, False
        return True


def test_a_write_to_a_stopped_plc_saves_only_that_write(sim):
    sim.load(Ranged)
    sim.scan()
    sim.stop()
    sim.memory["%R2"], sim.memory["%M2"] = 7, True
    sim.run(ms=2000)
    sim.power_cycle()
    assert [sim.memory[each] for each in ("%R1", "%R2", "%M1", "%M2")] == [1500, 7, True, True]


def test_a_write_of_what_the_safe_stop_left_is_a_write_too(sim):
    class Main(Program):
        retained = ("%R1-%R4", "mode", "speed")
        total, speed, mode = at("%R1", DINT), at("%R9"), 0

        def scan(self):
            self.total, self.mode, self.speed, self.memory.holding[2:4] = 100_000, 1, 1, 1

        def safe_stop(self):
            self.total = self.mode = self.speed = self.memory.holding[2:4] = 0
            return True

    sim.load(Main)
    sim.scan()
    sim.stop()
    Service(sim._plc).write("Main.total", "5", "a test")
    Service(sim._plc).write("Main.mode", "0", "a test")
    for request in "06 0002 0000", "10 0008 0001 02 0000":
        Slave(sim.memory, 1, None).answer(bytes.fromhex(request))
    (main,) = sim.power_cycle()
    assert (main.total, main.mode, main.speed, *sim.memory.holding[2:4]) == (5, 0, 0, 0, 1)


def test_a_container_is_filled_in_place_only_if_the_program_had_kept_it(sim):
    recipes = {"A": {"dose": 5}, "B": {"dose": 90}}

    class Main(Program):
        retained = ("recipe", "table")

        def setup(self):
            self.recipe = recipes["A"]
            self.table = self.held_by_a_block = [0]

    main = sim.load(Main)
    main.recipe, main.table[0] = recipes["B"], 7
    for _ in range(2):
        sim.scan()
        (main,) = sim.power_cycle()
        assert (main.recipe, recipes["A"], main.held_by_a_block) == ({"dose": 90}, {"dose": 5}, [7])


def test_counters_under_the_members_of_an_enum_go_by_name(sim):
    def counting(modes):
        return version(0, setup=lambda self: setattr(self, "value", {m: CTU() for m in modes}))

    sim.load(counting(Before)).value[Before.RUN].CV = 9
    sim.scan()
    assert [each.CV for each in sim.power_cycle(counting(After))[0].value.values()] == [0, 0, 9]


def test_a_range_that_is_edited_back_is_the_latest_though_its_row_is_the_same(tmp_path):
    for rows in {"400001-400001": b"11"}, {"400001-400002": b"7777"}, {"400001-400001": b"11"}:
        with closing(RetainFile(tmp_path / "r.db", print)) as file:
            file.load()
            file.save(rows)
    assert list(peek(tmp_path / "r.db"))[-1] == "400001-400001"


def test_a_write_between_slow_scans_is_saved_within_the_interval():
    sim = Sim(period=60_000, retain_interval=1000)
    sim.load(Ranged)
    sim.run(ms=5500)
    sim.memory["%R2"] = 7
    sim.run(ms=1001)
    sim.power_cycle()
    assert sim.memory["%R2"] == 7


def test_only_what_has_changed_is_encoded(sim, monkeypatch):
    main, encoded = sim.load(version([0.5] * 1000)), []
    monkeypatch.setattr("softplc._retention.rows.encode", lambda v: encoded.append(v) or b"1")
    sim.scan(5)
    main.value[999] = 1.5
    sim.scan(5)
    assert len(encoded) == 1


def test_format_1_is_migrated_and_kept(tmp_path):
    path = Path(shutil.copy(FIXTURES / "retain-format-1.db", tmp_path))
    with closing(RetainFile(path, print)) as file:
        before = file.load()
        file.save({"New.value": b"1"})
    assert Path(f"{path}.format1").read_bytes() == (FIXTURES / path.name).read_bytes()
    with closing(RetainFile(path, print)) as file, closing(sqlite3.connect(path)) as database:
        assert file.load() == before | {"New.value": b"1"}
        assert database.execute("PRAGMA user_version").fetchone() == (2,)


def test_a_dict_from_format_1_gains_its_new_key(sim):
    sim._saved["Main.value"] = b'{"dict": [["a", 5]]}'
    assert sim.power_cycle(version({"a": 0, "b": 1}))[0].value == {"a": 5, "b": 1}
    assert "'b' was not saved" in logged(sim)


def test_an_io_error_is_not_damage(tmp_path, monkeypatch):
    def fail(_):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorcode = sqlite3.SQLITE_IOERR
        raise error

    path = Path(shutil.copy(FIXTURES / "retain-format-1.db", tmp_path))
    monkeypatch.setattr(sqlite3, "connect", fail)
    with closing(RetainFile(path, print)) as file, pytest.raises(Unusable) as refusal:
        file.load()
    assert not isinstance(refusal.value, Damaged)


def test_an_error_after_a_commit_leaves_a_file_that_loads(tmp_path, monkeypatch):
    class FailsAtLast(sqlite3.Connection):
        def close(self):
            super().close()
            raise sqlite3.OperationalError("disk I/O error")

    path, reports, connect = tmp_path / "r.db", [], sqlite3.connect
    with closing(RetainFile(path, reports.append)) as file:
        file.save({"a": b"1", "b": b"1"})
        wait_for(lambda: reports)
        monkeypatch.setattr(sqlite3, "connect", lambda at: connect(at, factory=FailsAtLast))
        file.save({"a": b"2"})
        wait_for(lambda: reports[-1])
        monkeypatch.undo()
        file.save({"a": b"1", "b": b"2"})
    with closing(RetainFile(path, print)) as file:
        assert file.load() == {"a": b"1", "b": b"2"}


def test_a_symbolic_link_is_followed(tmp_path):
    link, target = tmp_path / "link.db", tmp_path / "real.db"
    link.symlink_to(target)
    with closing(RetainFile(link, print)) as file:
        file.save({"a": b"1"})
        with pytest.raises(Unusable, match="in use"):
            RetainFile(target, print)
    assert link.is_symlink()
    assert target.exists()
