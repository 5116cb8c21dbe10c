"""An output that loses its writer in a way that the source does not show is not left in silence."""

import pytest

from softplc._project.model import ProgramError

FANS = """
    class Main(Program):
        def setup(self):
            self.fans = [Drive(unit=unit) for unit in (1, 2, 3)]
            self.speeds, self.lead, self.is_wanted = [10, 20, 30], 0, False
            self.registers = self.memory.words("400011", 2)
        def scan(self):
            for fan, speed in zip(self.fans, self.speeds):
                fan.speed = speed
            pass
"""
LOOP = "for fan, speed in zip(self.fans, self.speeds):"


@pytest.mark.parametrize(
    ("edit", "left"),
    [
        (("[10, 20, 30]", "[10, 20]"), "Main.fans[2].speed"),
        (
            (LOOP, "for fan, speed in [(self.fans[self.lead], 10)]:"),
            "Main.fans[1].speed, Main.fans[2].speed",
        ),
        (
            ("fan.speed = speed", "if self.is_wanted or speed > 10: fan.speed = speed"),
            "Main.fans[0].speed",
        ),
    ],
)
def test_a_point_that_no_scan_of_the_trial_sets_is_named(project, edit, left):
    plant = project(FANS)
    plant.reload(*edit)
    assert plant.sim._plc.alarms["unassigned output"].endswith(f"since: {left}")
    assert plant.running_units == {1, 2, 3}


def test_a_point_that_is_set_to_the_same_value_is_not_named(project):
    plant = project(FANS)
    plant.reload("pass", "self.lead = 1")
    assert not plant.sim._plc.alarms


def test_a_point_that_only_an_earlier_scan_had_set_is_not_named(project):
    plant = project(FANS.replace("fan.speed = speed", "if self.now < 100: fan.speed = speed"))
    plant.reload("pass", "self.lead = 1")
    assert (plant.running_units, plant.sim._plc.alarms) == ({1, 2, 3}, {})


def test_a_point_that_a_person_has_chosen_to_keep_is_not_named(project):
    plant = project(FANS)
    plant.reload("fan.speed = speed", "pass", keep=[f"Main.fans[{n}].speed" for n in range(3)])
    assert (plant.running_units, plant.sim._plc.alarms) == ({1, 2, 3}, {})


@pytest.mark.parametrize(
    ("line", "target"),
    [
        ('self.memory["00001"] = True', "memory['00001']"),
        ("self.memory.coils[4] = True", "memory.coils[4]"),
        ('self.memory.write("400001", 7)', "memory['400001']"),
        ("self.registers[1] = 7", "registers[1]"),
    ],
)
def test_a_deleted_line_that_set_memory_is_in_the_plan(project, line, target):
    plant = project(FANS.replace("pass", line))
    plant.reload("False", "True")
    assert "left" not in plant.log
    plant.reload(line, "pass")
    assert f"left: {target}: the line that set it is gone" in plant.log


def test_an_undo_gives_back_what_the_old_source_set_only_in_its_first_scan(project):
    plant = project(FANS.replace("fan.speed = speed", "if self.first_scan: fan.speed = speed"))
    plant.reload(
        *("if self.first_scan: fan.speed = speed", "fan.speed = 50"),
        *("pass", "assert self.now < 900"),
    )
    assert "online change" in plant.sim._plc.alarms
    assert [plant.drives[unit].memory["400001"] for unit in (1, 2, 3)] == [10, 20, 30]


def test_an_undo_makes_safe_what_only_the_failed_programs_switched_on(project):
    plant = project(FANS.replace("[10, 20, 30]", "[10, 20]"))
    plant.reload("[10, 20]", "[10, 20, 30]", "pass", "assert self.now < 900")
    assert "made safe: Main.fans[2].speed" in plant.log
    assert plant.running_units == {1, 2}


def test_a_line_for_the_first_scan_does_not_pass_for_a_writer(project):
    plant = project(FANS.replace("pass", "if self.first_scan: self.fans[0].speed = 0"))
    with pytest.raises(ProgramError, match=r"Main.fans\[0\].speed: it is 10"):
        plant.reload("fan.speed = speed", "pass")


HOLDERS = """
    @dataclass
    class Limits:
        top: int = 20

    class Main(Program):
        def setup(self):
            self.wanted, self.setups, self.limits = [0, 0], {"fan": {"hz": 20}}, Limits()
            self.hz = 20
        def scan(self):
            self.wanted[0] += 1
            pass
"""
FAILS = "; assert self.now < 900"


@pytest.mark.parametrize(
    "line",
    [
        "self.wanted[1] = 50",
        'self.setups["fan"]["hz"] = 50',
        'self.setups["pump"] = 50',
        "self.limits.top = 50",
    ],
)
def test_an_undo_gives_back_a_part_that_only_the_new_source_sets(project, line):
    plant = project(HOLDERS)
    main = plant.reload("pass", line + FAILS)
    assert (main.wanted[1], main.setups, main.limits.top) == (0, {"fan": {"hz": 20}}, 20)
    assert main.wanted[0] == plant.sim.now // 50


def test_an_undo_gives_back_a_renamed_variable_that_only_the_new_source_sets(project):
    plant = project(HOLDERS)
    edits = "self.hz", "self.speed", "pass", "self.speed = 50" + FAILS
    assert plant.reload(*edits, move={"Main.hz": "Main.speed"}).hz == 20


def test_an_undo_names_what_only_the_new_source_set_in_memory(project):
    plant = project(HOLDERS)
    plant.reload("pass", 'self.memory["00005"] = True' + FAILS)
    assert "left: memory['00005']: only the programs that failed" in plant.log


def test_an_undo_does_not_say_that_it_made_a_running_output_safe(project):
    plant = project(FANS)
    plant.reload("(1, 2, 3)", "(4, 1, 2)", "pass", "assert self.now < 900")
    assert "made safe: what the failed programs called Main.fans[0].speed" in plant.log
