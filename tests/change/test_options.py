"""The options that answer a question, and the values that a start in doubt sets aside."""

import re
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from softplc._host.retain_file import RetainFile
from support.project import FOLLOW, PUMPS, PUMPS_AND_HOURS, Project, either_way

PARTS = """
    import numpy as np
    class Main(Program):
        retained = ("hours", "starts")
        def setup(self):
            self.hours, self.starts = np.zeros(4), {"P1": 0, "P2": 0}
"""


@either_way
@pytest.mark.parametrize(
    ("answers", "hours"),
    [
        ({"move": FOLLOW}, [0, 11, 22]),
        ({"reset": ["Main.hours"]}, [0, 0, 0]),
        ({"keep": ["Main.hours"]}, [11, 22, 0]),
    ],
)
def test_each_option_settles_that_question(project, change, answers, hours):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:], plant.main.pumps[0].hand = (11, 22), True
    assert change(plant, "(1, 2)", "(3, 1, 2)", **answers).hours == hours
    assert plant.running_units == {1}


def test_a_start_in_doubt_begins_afresh_and_a_later_answer_brings_the_values_back(project):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:], plant.main.pumps[0].hand = (11, 22), True
    for edit in ("(1, 2)", "(3, 1, 2)"), ():
        assert plant.restart(*edit).hours == [0, 0, 0]
        assert not plant.running_units
        assert "state in doubt" in plant.sim._plc.alarms
    assert plant.restart(move=FOLLOW).hours == [0, 11, 22]
    assert plant.running_units == {1}
    assert "state in doubt" not in plant.sim._plc.alarms


@either_way
@pytest.mark.parametrize("between", [Project.reload, Project.restart, lambda plant: None])
def test_a_move_that_is_left_in_the_command_is_done_once(project, change, between):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:] = 11, 22
    change(plant, "(1, 2)", "(3, 1, 2)", move=FOLLOW)
    between(plant)
    assert plant.restart(move=FOLLOW).hours == [0, 11, 22]
    assert "is ignored, since it was used before" in plant.log


def test_a_move_that_is_left_in_the_command_answers_no_later_question(project):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:] = 11, 22
    plant.restart("(1, 2)", "(3, 1, 2)", move=FOLLOW)
    assert plant.restart("(3, 1", "(4, 3, 1", move=FOLLOW).hours == [0, 0, 0, 0]
    longer = FOLLOW | {"Main.hours[2]": "Main.hours[3]"}
    assert plant.restart(move=longer).hours == [0, 0, 11, 22]


def test_a_reset_or_a_rename_that_is_left_in_the_command_does_no_harm(project):
    plant = project(PUMPS_AND_HOURS)
    options = {"move": {"Main.hours": "Main.wear"}, "reset": ["Main.pumps"]}
    plant.restart("hours", "wear", **options)
    plant.main.wear[0], plant.main.pumps[0].hand = 5, True
    plant.reload()
    assert (plant.restart(**options).wear, plant.running_units) == ([5, 0], {1})


def test_a_reload_does_not_take_the_answer_to_a_start_in_doubt(project):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:] = 11, 22
    plant.restart("(1, 2)", "(3, 1, 2)").hours[:] = 1, 2, 3
    plant.reload()
    with pytest.raises(Exception, match="give the answer to softplc run"):
        plant.reload(move=FOLLOW)
    assert plant.restart(move=FOLLOW).hours[1:] == [11, 22]
    assert "Main.hours had become [1, 2, 3]" in plant.log.replace(",2,", ", 2, ")


def test_two_starts_in_doubt_are_settled_one_after_the_other(project):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:] = 11, 22
    plant.restart("(1, 2)", "(3, 1, 2)").hours[:] = 1, 2, 3
    plant.restart("(3, 1", "(4, 3, 1")
    for hours in [1, 2, 3], [11, 22]:
        command = plant.log.rpartition("softplc run")[2]
        main = plant.restart(move=dict(re.findall(r"--move '(.*?)=(.*?)'", command)))
        assert main.hours[-len(hours) :] == hours
    assert "state in doubt" not in plant.sim._plc.alarms


def test_a_variable_within_a_block_can_be_moved(project):
    plant = project(PUMPS)
    plant.main.pumps[0].hand = True
    plant.reload("hand", "manual", move={"Main.pumps[0].hand": "Main.pumps[0].manual"})
    assert plant.running_units == {1}


def test_a_file_with_outlines_and_values_set_aside_opens_whole(project, tmp_path):
    plant = project(PUMPS_AND_HOURS.replace("(1, 2)", "(3, 1, 2)"))
    fixture = Path(__file__).parents[1] / "fixtures" / "retain-format-2-outlines.db"
    plant.sim.stop()
    plant.sim._plc.close()
    with closing(RetainFile(Path(shutil.copy(fixture, tmp_path)), print)) as file:
        plant.sim._saved = file.load()
    (main,) = plant.sim.power_cycle(move=FOLLOW)
    assert (main.hours, [each.hand for each in main.pumps]) == ([0, 11, 22], [False, True, False])


@either_way
def test_a_move_that_cannot_be_made_is_refused(project, change):
    plant = project("""
        class Main(Program):
            retained = ("count",)
            def setup(self):
                self.count = 0
    """)
    with pytest.raises(Exception, match="the first is a variable, and the second is an item"):
        change(plant, "count = 0", "count = [0]", move={"Main.count": "Main.count[0]"})


def test_a_start_that_settles_a_doubt_also_takes_an_option_for_another_value(project):
    plant = project(PUMPS_AND_HOURS.replace('"hours")', '"hours", "level")') + "        level = 0")
    plant.main.hours[:], plant.main.level = (11, 22), 5
    plant.restart("(1, 2)", "(3, 1, 2)")
    main = plant.restart(move=FOLLOW, reset=["Main.level"])
    assert (main.hours, main.level) == ([0, 11, 22], 0)


@either_way
def test_a_key_may_be_written_as_in_python(project, change):
    plant = project(PARTS)
    plant.main.starts.update(P1=7, P2=8)
    assert change(plant, reset=["Main.starts['P1']"]).starts == {"P1": 0, "P2": 8}


@either_way
@pytest.mark.parametrize(
    ("name", "why"), [("Main.hours[1]", "only be named as a whole"), ("Main.starts[P3]", "have no")]
)
def test_an_option_that_could_do_nothing_is_refused(project, change, name, why):
    with pytest.raises(Exception, match=why):
        change(project(PARTS), reset=[name])


def test_globals_that_go_by_the_list_of_a_program_that_retains_nothing_are_in_doubt(project):
    plant = project("""
        class Plant(Globals):
            hours = [0] * 8
            retained = ("hours",)
        class Main(Program):
            def setup(self):
                self.plant, self.pumps = Plant(), [Pump(unit=unit) for unit in (1, 2)]
            def scan(self):
                for n, pump in enumerate(self.pumps):
                    self.plant.hours[n] += pump.hand
    """)
    plant.main.plant.hours[0] = 100
    assert plant.restart("(1, 2)", "(3, 1, 2)").plant.hours[0] == 0
    assert "--keep Plant.hours" in plant.log
    assert plant.restart(keep=["Plant.hours"]).plant.hours[0] == 100


def test_a_reload_takes_the_command_out_of_the_alarm_since_the_positions_may_have_changed(project):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:] = 11, 22
    plant.restart("(1, 2)", "(3, 1, 2)")
    plant.reload("(3, 1, 2)", "(4, 3, 1, 2)")
    assert "--move" not in plant.sim._plc.alarms["state in doubt"]
