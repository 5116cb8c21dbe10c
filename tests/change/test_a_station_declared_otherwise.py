"""An edit of one point connects its station anew. The other outputs must not notice."""

import pytest

from support.points import stored

PROGRAM = """
    class Doser(Station):
        level = point("30001", units="m")
        speed = point("40002", write=True, safe=0, limits=(0, 50))
        run = point("00001", write=True, safe=False, needs=speed)
        dose = point("00002", write=True, {})
    class Main(Program):
        def setup(self):
            self.io, self.speed, self.run = Doser(unit=1, every=500), 30, True
        def scan(self):
            if self.speed:
                self.io.speed, self.speed = self.speed, 0
            self.io.run, self.io.dose = self.run, True
"""
EDIT = 'units="m"', 'units="cm"'


@pytest.mark.parametrize("options", ["", "safe=False", "verify=False"])
def test_a_command_is_not_repeated(project, options):
    plant = project(PROGRAM.format(options))
    device = plant.drives[1]
    device.clear_command("00002", 50)
    plant.sim.run(3000)
    plant.edit(*EDIT)
    plant.sim.reload()
    for _ in range(100):
        plant.sim.run(20)
        assert not device.memory["00002"]
    assert plant.main.io.written


@pytest.mark.parametrize("ms", [0, 3000])
def test_a_stop_at_the_keypad_stands_whether_or_not_it_has_been_seen(project, ms):
    plant = project(PROGRAM.format(""))
    plant.sim.run(3200)
    plant.drives[1].memory["00001"] = False
    plant.sim.run(ms)
    plant.edit(*EDIT)
    plant.sim.reload()
    plant.sim.run(3000)
    assert not plant.drives[1].memory["00001"]
    assert "output Main.io.run" in plant.sim._plc.alarms
    assert "cleared" not in plant.log


def test_a_start_goes_on_waiting_for_a_speed_that_was_refused(project):
    plant = project(PROGRAM.format("").replace("30, True", "30, False"))
    plant.sim.run(2000)
    plant.main.speed, plant.main.run = 60, True
    plant.reload(*EDIT)
    plant.sim.run(3000)
    assert (plant.drives[1].memory["00001"], plant.main.io.written) == (False, False)


def test_a_value_that_new_limits_exclude_stands_and_is_named(project):
    plant = project(PROGRAM.format(""))
    plant.reload("(0, 50)", "(0, 25)")
    assert plant.drives[1].memory["40002"] == 30
    assert "speed: its new value is not sent: 30 is outside its limits" in plant.log


def test_a_triggered_write_that_is_cut_short_fails(project):
    plant = project("""
        class Main(Program):
            command, level = at("400002"), at("300001")
            def setup(self):
                self.bus = PollList()
                station = self.bus.station(1)
                station.read("300001", into=Main.level, every=500)
                self.job = station.write("400002", source=Main.command, every=None)
    """)
    plant.sim.run(1000)
    plant.drives[1].be_busy(2000)
    plant.main.job.trigger()
    assert plant.reload("every=500", "every=600").job.fault
    assert "write of 1 at 400002: the programs have changed" in plant.log


RUN, AUX = 'point("00001", write=True, safe=False', 'point("00002", write=True, safe=False'
TWO_COILS = f"""
    class Fan(Station):
        run = {RUN})
        aux = {AUX})
    class Main(Program):
        def setup(self):
            self.io, self.scans = Fan(unit=1), 0
        def scan(self):
            if self.first_scan:
                self.io.run, self.io.aux = True, False
            self.scans += 1
"""


@pytest.mark.parametrize(
    "edit",
    [
        (RUN, RUN + ', group="g"', AUX, AUX + ', group="g"'),
        (RUN, RUN + ", read=True"),
        (AUX, AUX + ", keep=True", "+= 1", "+= 1; setattr(self, str('x'), 1 / (self.now < 7000))"),
    ],
)
def test_a_stop_at_the_keypad_outlasts_an_edit_of_that_output_and_the_way_back(project, edit):
    plant = project(TWO_COILS)
    plant.sim.run(3000)
    plant.drives[1].memory["00001"] = False
    plant.sim.run(3000)
    for pairs in edit, edit[::-1]:
        plant.reload(*pairs)
        plant.sim.run(3000)
        assert not plant.drives[1].memory["00001"]


BITS = "run = point('40001', bit=0, write=True, safe=False)", "self.io.run = True"
WORD = "word = point('40001', write=True, safe=0)", "self.io.word = 1"


@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.parametrize(("old", "new"), [(BITS, WORD), (WORD, BITS)])
def test_a_word_and_its_bits_replace_each_other_without_a_pulse(project, old, new, fails):
    plant = project(f"""
        class Fan(Station):
            {old[0]}
        class Main(Program):
            def setup(self):
                self.io = Fan(unit=1)
            def scan(self):
                {old[1]}
    """)
    plant.sim.run(2000)
    seen = set()
    plant.sim.plant(lambda _: seen.add(plant.drives[1].memory["40001"]))
    plant.reload(old[0], new[0], old[1], f"{new[1]}; assert self.now < 2900 or not {fails}")
    plant.sim.run(2000)
    assert (seen, plant.main.io.written, "failed" in plant.log) == ({1}, True, fails)


def test_a_value_that_another_unit_does_not_get_is_named(project):
    plant = project(PROGRAM.format(""))
    plant.reload("unit=1, every", "unit=2, every")
    assert "reset: Main.io.speed: it was 30" in plant.log


def test_a_setting_that_waits_to_be_written_again_is_not_dropped(project):
    plant = project(PROGRAM.format("read=True").replace(", self.io.dose = self.run, True", " = 0"))
    device = plant.drives[1]
    for is_online in True, False:
        device.online, device.memory["00002"], plant.main.io.dose = is_online, False, True
        plant.sim.run(2000)
        device.memory["00002"] = False
        plant.sim.run(2000)
    plant.reload(*EDIT)
    device.online = True
    plant.sim.run(12_000)
    assert device.memory["00002"]


def test_a_value_is_not_sent_with_a_new_scale_before_the_new_programs_have_scanned(project):
    plant = project("""
        class Fan(Station):
            speed = point("40001", write=True, safe=0, scale=1)
        class Main(Program):
            def setup(self):
                self.io = Fan(unit=1)
            def scan(self):
                self.io.speed = 300
    """)
    plant.sim.run(2010)
    written = stored(plant.drives[1])
    plant.reload("scale=1", "scale=0.1", "= 300", "= 30")
    assert (written, plant.main.io.written) == ([], True)


def test_the_advice_to_declare_verify_false_ends_the_alarm_and_sends_nothing(project):
    plant = project(PROGRAM.format("safe=False"))
    plant.sim.run(3000)
    plant.drives[1].memory["00002"] = False
    plant.sim.run(3000)
    plant.reload("write=True, safe=False)", "write=True, safe=False, verify=False)")
    assert (plant.main.io.written, plant.drives[1].memory["00002"]) == (True, False)
    assert not plant.sim._plc.alarms


def test_only_the_bits_that_a_word_leaves_are_made_safe(project):
    plant = project(f"""
        class Fan(Station):
            {WORD[0]}
        class Main(Program):
            def setup(self):
                self.io = Fan(unit=1)
            def scan(self):
                self.io.word = 5
    """)
    plant.sim.run(2000)
    written = stored(plant.drives[1])
    plant.reload(WORD[0], BITS[0], "self.io.word = 5", BITS[1])
    assert {value for _, value in written} == {1}
