"""What is taken back when the new programs fail on trial."""

import pytest

from softplc import at
from softplc.blocks import Alarm, DataLog, FrameReader, Sequence, Station, point
from softplc.testing import ModbusDevice
from support.versions import told, version


def charting(second, fails_in=None):
    def setup(self):
        self.chart = Sequence(steps=["idle", second])

    def scan(self):
        self.chart()
        self.chart.move("idle", second)
        assert self.chart.step != fails_in

    return version(setup, scan)


def test_a_step_that_the_edit_had_lost_comes_back_if_no_new_scan_was_whole(sim):
    old = sim.load(charting("fill"))
    sim.run(1000)
    sim.reload(charting("filling", fails_in="idle"))
    sim.scan(2)
    assert (old.chart.step, old.chart.elapsed >= 1000) == ("fill", True)


def test_a_step_that_the_old_programs_lack_is_said_to_be_lost(sim):
    def purging(self):
        self.chart()
        self.chart.move("idle", "purge")
        assert self.chart.elapsed < 100

    sim.load(charting("fill"))
    sim.reload(version(charting("purge").setup, purging))
    sim.run(200)
    assert "reset: Main.chart: its step purge is gone, so it is at idle" in told(sim)


def test_a_dropped_variable_that_was_made_safe_gets_its_value_back(sim):
    def safe_stop(self):
        self.speed = 0
        return True

    members = {"speed": at("400001"), "retained": ("speed",), "safe_stop": safe_stop}
    old = sim.load(version(lambda self: None, **members))
    old.speed = 77
    sim.scan(2)
    sim.reload(version(lambda self: None, lambda self: 1 / 0))
    assert sim.memory["400001"] == 0
    sim.scan(3)
    assert (old.speed, sim.power_cycle()[0].speed) == (77, 77)


@pytest.mark.parametrize(
    ("pins", "got", "dropped"), [({}, b"A\nB\n", 0), ({"limit": 9}, b"A\n", 1)]
)
def test_a_frame_that_the_failed_scan_took_comes_again_or_is_counted(sim, pins, got, dropped):
    def reading(fails, **pins):
        def setup(self):
            self.scale, self.got = FrameReader(end="\n", **pins), b""

        def scan(self):
            self.scale()
            self.got += b"".join(self.scale.frames)
            assert not (fails and self.scale.frames)

        return version(setup, scan)

    far, old = sim.port(1), sim.load(reading(False))
    sim.run(100)
    far.send("A\n")
    sim.run(5000)
    sim.reload(reading(True, **pins))
    sim.run(100)
    far.send("B\n")
    sim.run(100)
    assert (old.got, old.scale.dropped) == (got, dropped)
    assert old.scale.age == pytest.approx(5200 if dropped else 100, abs=30)


def test_the_failed_scan_leaves_no_row_and_no_alarm_in_the_logs(sim):
    def logging(fails_in):
        def setup(self):
            self.log, self.hot, self.scans = DataLog(), Alarm(text="Hot"), 0

        def scan(self):
            self.scans += 1
            self.log.write(scan=self.scans)
            self.hot(condition=self.scans == fails_in)
            assert self.scans != fails_in

        return version(setup, scan)

    old = sim.load(logging(None))
    sim.scan()
    sim.reload(logging(3))
    sim.scan(5)
    assert [row["scan"] for row in sim.rows()] == [*range(1, old.scans + 1)]
    assert told(sim, "Main.hot")[-1] == "taken back with its scan: Hot: ALARM, priority 2"


def test_an_output_whose_first_value_was_edited_gets_the_operators_back(sim):
    class Drive(Station):
        speed = point("40001", write=True)

    def driving(first, divisor):
        def setup(self):
            self.drive = Drive()
            self.drive.speed = first

        return version(setup, lambda self: 1 / divisor)

    device = sim.port(1).attach(ModbusDevice(points=Drive))
    sim.load(driving(3, 1)).drive.speed = 50
    sim.run(500)
    sim.reload(driving(4, 0))
    sim.run(500)
    assert device["speed"] == 50
    for first in 4, 3:  # an edit back to the old value is no undoing
        sim.reload(driving(first, 1), trial=0)
        sim.run(500)
        assert device["speed"] == first


@pytest.mark.parametrize("speed_before", [None, 10])
def test_an_undo_takes_back_what_only_the_failed_programs_set(project, speed_before):
    plant = project("""
        class Main(Program):
            lamp = at("000001")
            def setup(self):
                self.fan, self.pump, self.scans = Drive(unit=2), Pump(unit=1), 0
            def scan(self):
                self.pump()
                self.scans += 1
    """)
    if speed_before:
        plant.main.fan.speed = speed_before
    added = "self.fan.speed, self.lamp, self.horn = 40, True, True; self.pump(hand=True)"
    main = plant.reload(
        *("self.pump()", f"{added}; assert self.now < 900"),
        *("lamp = ", 'horn = at("000002"); lamp = '),
    )
    plant.sim.run(1000)
    assert [each.memory["400001"] for each in plant.drives.values()] == [0, speed_before or 0, 0, 0]
    assert (main.lamp, plant.sim.memory["000002"], main.scans > 40) == (False, False, True)
    assert "reset: Main.fan.speed: only the programs that failed have set it" in plant.log


def test_an_undo_takes_back_an_output_that_only_the_failed_setup_set(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.fan = Drive(unit=2)
            def scan(self):
                pass
    """)
    plant.reload("unit=2)", "unit=2); self.fan.speed = 40", "pass", "assert self.now < 900")
    assert (plant.running_units, "reset: Main.fan.speed: only the" in plant.log) == (set(), True)
