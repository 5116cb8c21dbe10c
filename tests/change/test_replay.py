import gzip
import json
import math
import random
import re
import time
from pathlib import Path

import pytest

from softplc import Program
from softplc._recording import file as recording_file
from softplc.blocks import FrameReader
from softplc.testing import ModbusDevice, Replay, Sim
from support.every_block import EveryBlock, busy
from support.recording import recording

FIXTURE = Path(__file__).parents[1] / "fixtures" / "recording-1.rec"
FLOW = """
    class Meter(Station):
        flow = point("30001")

    class Main(Program):
        def setup(self):
            self.meter, self.ratio, self.late = Meter(unit=1, every=50), 0.0, TON(PT=100)

        def scan(self):
            self.late(IN=self.meter.good())
            if self.late.Q:
                self.ratio = 100 / self.meter.flow
"""


def record_a_fault(program, file):
    sim, meter = Sim.from_config(program), ModbusDevice(1)
    sim.port(1, device=meter)
    saved = recording(sim, file)
    meter.memory["300001"] = 25
    sim.run(500)
    meter.memory["300001"] = 0
    with pytest.raises(ZeroDivisionError):
        sim.run(500)
    return saved()


@pytest.fixture
def replay(processes):
    def run(source, file=FIXTURE, *options):
        done = processes.control("replay", str(file), str(processes.write(source)), *options)
        return done.exit_code, done.output

    return run


@pytest.mark.parametrize("seed", range(2))
def test_every_stock_block_replays_the_same_after_the_ring_has_wrapped(tmp_path, seed):
    sim = busy(seed)
    saved = recording(sim, tmp_path / "a.rec", length=1000)
    sim.run(1700 + 130 * seed)
    played = Replay(saved(), EveryBlock)
    played.run()
    ran, again = sim.programs["EveryBlock"], played.programs["EveryBlock"]
    assert played.difference is None
    assert 100 <= played.scans <= 115
    assert (again.pid.output, again.batch, again.heard) == (ran.pid.output, ran.batch, ran.heard)


def test_it_stays_within_its_memory(tmp_path):
    sim = busy(0)
    saved = recording(sim, tmp_path / "a.rec", memory=500_000)
    sim.run(2500)
    assert sum(map(len, sim._plc.tape.contents()[1:])) < 500_000
    assert 20 < Replay(saved(), EveryBlock)._recording.scan_count < 250


@pytest.mark.parametrize("is_fresh", [False, True], ids=["format 1", "made now"])
def test_the_same_program_comes_to_the_same_fault(replay, processes, is_fresh):
    made = processes.folder / "a.rec"
    file = record_a_fault(processes.write(FLOW), made) if is_fresh else FIXTURE
    status, text = replay(FLOW, file, "--trace")
    assert status == 0
    assert all(each in text for each in ("the same in all", "ZeroDivisionError", "unit 1")), text


def test_a_changed_program_is_told_where_it_differs(replay):
    status, text = replay(FLOW.replace("100 /", "200 /"))
    assert status == 1
    assert "Main.ratio was 4.0, and is now 8.0" in text


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ('"30001", scale=2)', "Main.meter.flow was scale=1"),
        ('"30001"); volts = point("30002")', "Main.meter.volts was absent"),
    ],
)
def test_a_point_that_is_declared_otherwise_is_a_difference(replay, new, expected):
    status, text = replay(FLOW.replace('"30001")', new))
    assert (status, expected in text) == (1, True), text


READERS = """
    import queue

    class Main(Program):
        def setup(self):
            self.one, self.two = FrameReader(port=1, end=b"\\n"), FrameReader(port=2, end=b"\\n")
            self.jobs = queue.Queue()

        def scan(self):
            self.one()
            self.one.send(b"SI")
            assert self.now < 30
            self.two()
"""


def test_what_a_replay_cannot_give_is_said(replay, processes):
    sim = Sim.from_config(processes.write(READERS))
    sim.port(1), sim.port(2)
    saved = recording(sim, processes.folder / "a.rec")
    with pytest.raises(AssertionError):
        sim.run(100)
    assert "Main.jobs holds a Queue" in replay(READERS, saved())[1]
    assert "was [b'SI'], and is now [b'Z']" in replay(READERS.replace("SI", "Z"), saved())[1]
    assert "Main.two.scan() was not called" in replay(READERS.replace("30", "99"), saved())[1]


def test_a_mended_program_runs_to_the_end(processes):
    played = Replay(
        FIXTURE, processes.write(FLOW.replace("late.Q:", "late.Q and self.meter.flow:"))
    )
    played.run()
    assert (played.programs["Main"].meter.flow, played.programs["Main"].ratio) == (0, 4)
    assert played.difference.variable == "the fault"


@pytest.mark.parametrize(
    "reading", ["random.random() > 2", "time.time() < 0", "numpy.random.rand() > 2"]
)
def test_a_program_that_reads_the_outside_is_never_the_same(replay, reading):
    source = FLOW.replace(
        "if self", f"import numpy, random, time\n            if {reading} or self"
    )
    status, text = replay(source)
    assert (status, "which no recording holds" in text) == (1, True)


def test_a_bad_file_gets_a_message(replay, tmp_path, monkeypatch):
    def says(data):
        (tmp_path / "bad.rec").write_bytes(data)
        status, text = replay(FLOW, tmp_path / "bad.rec")
        assert status == 2
        return text

    whole = FIXTURE.read_bytes()
    assert "is not a recording" in says(b"import os\n")
    assert "is damaged" in says(whole[:-40])
    assert "has format 3" in says(gzip.compress(gzip.decompress(whole).replace(b":1,", b":3,", 1)))
    assert "scans of" in says(gzip.compress(gzip.decompress(whole).rsplit(b"\n", 2)[0] + b"\n"))
    monkeypatch.setattr(recording_file, "LARGEST", 1_000_000)
    assert "is larger than" in says(whole + gzip.compress(bytes(2_000_000)))


def test_whatever_a_file_holds_the_end_is_a_verdict_or_a_message(replay, tmp_path):
    def spoil(value):
        if isinstance(value, list | dict) and value and pick.random() < 0.85:
            key = pick.choice(list(value) if isinstance(value, dict) else range(len(value)))
            value[key] = spoil(value[key])
            return value
        code = ["code", 1, ["os", "system"], []]
        return pick.choice([None, -1, 10**30, 0.5, "x", [], {}, [[]], ["object", *code[1:]], code])

    pick, endings = random.Random(1), set()
    for _ in range(60):
        lines = [json.loads(each) for each in gzip.decompress(FIXTURE.read_bytes()).splitlines()]
        at = pick.choice([1, 2, pick.randrange(3, 12)])
        lines[at] = spoil(lines[at])
        lines[0]["scans"] = 11
        text = "".join(json.dumps(each) + "\n" for each in lines[:14])
        (tmp_path / "bad.rec").write_bytes(gzip.compress(text.encode()))
        endings.add(replay(FLOW, tmp_path / "bad.rec")[0])
    assert endings == {0, 1, 2}


def test_a_replay_says_that_a_readers_new_pins_have_no_effect(sim, tmp_path):
    def reading(**pins):
        class Main(Program):
            def setup(self):
                self.scale = FrameReader(end="\n", **pins)

            def scan(self):
                self.scale()

        return Main

    sim.port(1)
    sim.load(reading())
    save = recording(sim, tmp_path / "run.rec")
    sim.run(50)
    assert Replay(save(), reading()).events == []
    (warning,) = Replay(save(), reading(check="xor")).events
    assert "Main.scale.check is given otherwise" in warning.text


def test_a_replay_tells_one_pattern_from_another(sim, tmp_path):
    def reading(pattern):
        class Main(Program):
            def setup(self):
                self.scale = FrameReader(end="\n", check=re.compile(pattern).fullmatch)

            def scan(self):
                self.scale()

        return Main

    sim.port(1)
    sim.load(reading(b"ST.*"))
    save = recording(sim, tmp_path / "run.rec")
    sim.run(50)
    assert Replay(save(), reading(b"ST.*")).events == []
    (warning,) = Replay(save(), reading(b"US.*")).events
    assert "Main.scale.check is given otherwise" in warning.text


def test_a_method_of_a_built_in_object_is_the_same_in_a_replay(sim, tmp_path):
    class Main(Program):
        def setup(self):
            self.times = []
            self.note = self.times.append

        def scan(self):
            self.note(self.now)

    sim.load(Main)
    sim.scan(2)
    (main,) = sim.reload(Main)
    save = recording(sim, tmp_path / "run.rec")
    sim.scan(2)
    replay = Replay(save(), Main)
    replay.run()
    assert replay.difference is None
    assert replay.programs["Main"].times == main.times == [0, 10, 20, 30]


def replayed(plant, *edits):
    """Two seconds of it, of which the recording keeps the last."""
    saved = recording(plant.sim, plant.file.with_name("a.rec"), length=1000)
    plant.sim.run(2000)
    file = saved()
    plant.edit(*edits)
    played = Replay(file, plant.config)
    played.run()
    return played


def test_the_start_of_a_replay_writes_to_no_constant(project):
    plant = project("""
        SLOW, FAST = {"rate": 1}, {"rate": 9}
        class Main(Program):
            def setup(self):
                self.mode = SLOW
            def scan(self):
                self.mode = SLOW if self.now > 1800 else FAST
    """)
    assert replayed(plant).difference is None


def test_a_time_stamp_in_the_systems_zone_replays_the_same(project, monkeypatch):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.calendar = Calendar()
            def scan(self):
                self.stamp = self.calendar.time
    """)
    clock = plant.sim._plc.clock
    offset = clock.zone_name()[1]
    monkeypatch.setenv("TZ", "UTC")
    clock.zone, clock.zone_name = None, lambda: ("UTC", offset)  # as the real clock has them
    time.tzset()
    try:
        assert replayed(plant).difference is None
    finally:
        monkeypatch.undo()
        time.tzset()


def test_a_mended_program_may_ask_for_the_quality_of_an_output(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.drive = Drive()
            def scan(self):
                self.drive.speed = 25
    """)
    played = replayed(plant, "speed = 25\n", "speed = 25; self.is_on = self.drive.good('speed')\n")
    assert played.programs["Main"].is_on is True


def test_an_average_does_not_depend_on_how_this_python_sums(project, monkeypatch):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.mean = MovingAverage(window=500)
            def scan(self):
                self.mean(input=self.now * 0.013 % 3.7)
    """)
    saved = recording(plant.sim, plant.file.with_name("a.rec"), length=1000)

    def another_sum(items, start=0, plain=sum):
        total = plain(items, start)
        return math.nextafter(total, math.inf) if type(total) is float else total

    with monkeypatch.context() as patched:
        patched.setattr("builtins.sum", another_sum)
        plant.sim.run(2000)
    played = Replay(saved(), plant.config)
    played.run()
    assert played.difference is None


def test_a_replay_asks_about_an_uncertain_move(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.pumps = [Pump(unit=unit) for unit in (1, 2)]
                self.scans = [0] * len(self.pumps)
            def scan(self):
                self.scans[0] += 1
    """)
    with pytest.raises(Exception, match=r"softplc replay \S+ --move"):
        replayed(plant, "(1, 2)", "(3, 1, 2)")
    played = Replay(plant.file.with_name("a.rec"), plant.config, reset=["Main.scans"])
    assert played.programs["Main"].scans == [0, 0, 0]


def test_a_line_past_the_limit_is_refused_unread(replay, tmp_path):
    first = gzip.decompress(FIXTURE.read_bytes()).partition(b"\n")[0]
    (file := tmp_path / "long.rec").write_bytes(gzip.compress(first + b"\n" + b"[" * 17_000_000, 1))
    status, output = replay(FLOW, file)
    assert (status, "longer than 16 MB" in output) == (2, True)


def test_a_recording_of_format_2_opens(replay):
    status, output = replay(FLOW, FIXTURE.with_name("recording-2.rec"))
    assert (status, "with the same fault" in output) == (0, True)


def test_a_located_variable_that_has_moved_is_a_question(project):
    plant = project('class Main(Program):\n    level = at("400001")\n')
    plant.main.level = 7
    with pytest.raises(Exception, match=r"(?s)at 400001, and has moved.* --keep Main\.level$"):
        replayed(plant, '"400001")', '"400005")')
    played = Replay(plant.file.with_name("a.rec"), plant.config, keep=["Main.level"])
    assert (played.programs["Main"].level, played.memory["400001"]) == (0, 7)


def test_an_index_into_a_constant_that_has_moved_is_a_question(project):
    plant = project("""
        UNITS = 2, 3
        class Main(Program):
            def setup(self):
                self.lead = 1
            def scan(self):
                self.unit = UNITS[self.lead]
    """)
    with pytest.raises(Exception, match=r"question: Main\.lead"):
        replayed(plant, "= 2, 3", "= 1, 2, 3")
