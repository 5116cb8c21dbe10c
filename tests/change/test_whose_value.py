"""No value goes to another machine: lists, programs, and what goes by their positions."""

import re

import pytest

from softplc import Program
from softplc._state.programs import Identity, pair_programs
from softplc.blocks import CTU, TON
from softplc.testing import Sim
from support.project import PUMPS, PUMPS_AND_HOURS, Project, either_way


@either_way
@pytest.mark.parametrize(
    ("units", "running"), [("(3, 1, 2)", {1}), ("(2, 1)", {1}), ("(2, 3, 4)", set())]
)
def test_a_pump_in_hand_is_known_by_its_marks(project, change, units, running):
    plant = project(PUMPS)
    plant.main.pumps[0].hand = True
    change(plant, "(1, 2)", units)
    assert plant.running_units == running


def test_a_second_list_of_the_same_length_makes_the_move_a_question(project):
    plant = project(PUMPS_AND_HOURS)
    plant.main.hours[:] = 11, 22
    with pytest.raises(Exception, match=r"softplc reload --move 'Main.hours\[0\]=Main.hours\[1\]'"):
        plant.reload("(1, 2)", "(3, 1, 2)")
    assert plant.main.hours == [11, 22]


@pytest.mark.parametrize(
    ("leader", "follower"),
    [
        ("{unit: Pump(unit=unit) for unit in (1, 2)}", "[0 for _ in self.pumps]"),
        ("dict.fromkeys((1, 2), 'pump')", "[0 for _ in self.pumps]"),
        ("[Pump(unit=unit) for unit in (1, 2)]", "[0] * 8"),
        ("[Pump(unit=unit) for unit in (1, 2)]", "dict.fromkeys(range(8), 0)"),
    ],
)
def test_what_goes_by_the_order_of_machines_is_a_question(project, leader, follower):
    plant = project(f"""
        class Main(Program):
            def setup(self):
                self.pumps = {leader}
                self.scans = {follower}
            def scan(self):
                for position, _ in enumerate(self.pumps):
                    self.scans[position] += position + 1
    """)
    with pytest.raises(Exception, match=r"question: Main\.scans"):
        plant.reload("(1, 2)", "(3, 1, 2)")
    assert plant.reload("(3, 1, 2)", "(1, 2, 3)").scans[0] > 12


def test_a_list_that_goes_by_the_order_of_an_enum_is_in_doubt(project):
    plant = project("""
        import enum
        Silo = enum.Enum("Silo", "WHEAT RYE")
        class Main(Program):
            retained = ("tonnes",)
            def setup(self):
                self.tonnes = [0] * len(Silo)
    """)
    plant.main.tonnes[0] = 40
    assert plant.restart("WHEAT", "OATS WHEAT").tonnes == [0, 0, 0]
    assert "state in doubt" in plant.sim._plc.alarms


@either_way
def test_a_rotated_order_is_not_cut_at_its_end(project, change):
    plant = project("""
        class Main(Program):
            retained = ("order",)
            def setup(self):
                self.order = ["P1", "P2", "P3"]
    """)
    plant.main.order[:] = "P3", "P1", "P2"
    assert change(plant, ', "P3"', "").order == ["P1", "P2"]
    assert "had reordered it" in plant.log


def test_a_pump_that_returns_to_its_list_gets_its_saved_state(project):
    plant = project(PUMPS)
    plant.main.pumps[0].hand = True
    plant.restart("(1, 2)", "(2,)")
    assert not plant.running_units
    plant.restart("(2,)", "(2, 1)")
    assert plant.running_units == {1}


def test_a_duty_that_counts_by_position_is_a_question(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.drives, self.duty = [Drive(unit=unit) for unit in (1, 2)], DutyStandby()
            def scan(self):
                self.duty(demand=1, available=[True] * len(self.drives))
                for drive, runs in zip(self.drives, self.duty.run):
                    drive.speed = 25 * runs
    """)
    with pytest.raises(Exception, match=r"question: Main\.duty"):
        plant.reload("(1, 2)", "(3, 1, 2)")
    plant.sim.run(500)
    assert plant.running_units == {1}


FORCED = """
    class Main(Program):
        def setup(self):
            self.drives = [Drive(unit=unit) for unit in (1, 2)]
        def scan(self):
            for drive in self.drives:
                drive.speed = 0
"""


def test_a_force_follows_its_unit(project):
    plant = project(FORCED)
    plant.ask("force", name="Main.drives[0].speed", value="30", by="a test")
    plant.reload("(1, 2)", "(3, 1, 2)")
    assert plant.running_units == {1}


@pytest.mark.parametrize(("option", "running"), [("reset", set()), ("keep", {3})])
def test_a_force_on_a_station_that_gets_another_unit_is_a_question(project, option, running):
    plant = project(FORCED)
    plant.ask("force", name="Main.drives[0].speed", value="30", by="a test")
    with pytest.raises(Exception, match=r"Main\.drives\[0\]\.speed is forced"):
        plant.reload("(1, 2)", "(3, 2)")
    plant.reload(**{option: ["Main.drives[0].speed"]})
    assert plant.running_units == running


# Programs


def test_programs_of_one_name_are_known_by_their_files(tmp_path):
    for name in "east", "west":
        (tmp_path / f"{name}.py").write_text(
            "from softplc import Program\nclass Line(Program):\n    retained = ('made',)\n"
            f"    def setup(self):\n        self.made, self.side = 0, {name!r}\n"
        )
    config = '[tasks.main]\nprograms = ["{}.py", "{}.py"]\n[retain]\nfile = "r.db"\n'
    (toml := tmp_path / "plc.toml").write_text(config.format("east", "west"))
    sim, made = Sim.from_config(toml), {"east": 5, "west": 9}
    for line in sim.programs.values():
        line.made = made[line.side]
    sim.scan()
    toml.write_text(config.format("west", "east"))
    assert {line.side: line.made for line in sim.reload()} == made
    assert {line.side: line.made for line in sim.power_cycle()} == made


def test_another_program_does_not_inherit_the_step_of_the_one_that_it_replaces(sim):
    class Kiln(Program):
        def setup(self):
            self.step, self.purge = 0, TON(PT=5)

    class Belt(Program):
        def setup(self):
            self.step, self.parcels = 0, CTU()

    sim.load(Kiln).step = 4
    sim.scan()
    assert sim.reload(Belt)[0].step == 0


@either_way
def test_a_renamed_variable_is_a_reported_loss_unless_it_is_moved(project, change):
    plant = project("""
        class Main(Program):
            retained = ("hours",)
            def setup(self):
                self.hours = 0
    """)
    plant.main.hours = 700
    assert change(plant, "hours", "wear", move={"Main.hours": "Main.wear"}).wear == 700
    assert change(plant, "wear", "age").age == 0
    assert re.search(r"(dropped|^warning): .*Main\.wear", plant.log, re.M)


# Constants, and objects of the program's own


HELPER = """
    class Door:
        def __init__(self):
            self.state, self.scans = self.shut, 0
        def shut(self):
            self.state = self.ajar
        def ajar(self):
            self.scans += 1
    class Main(Program):
        def setup(self):
            self.door = Door()
        def scan(self):
            self.door.state()
"""


def test_a_method_of_a_helper_stays_bound_to_the_new_helper(project):
    plant = project(HELPER)
    old, door = plant.main.door, plant.reload().door
    assert door.state.__self__ is door is not old
    assert door.scans > old.scans


def test_an_undo_brings_back_the_very_same_objects(project):
    plant = project(HELPER)
    old = plant.main
    assert plant.reload("self.scans += 1", "self.scans += 1 / 0") is old
    assert plant.sim.running
    assert old.door.state.__self__ is old.door


def test_an_undo_stands_though_the_old_programs_cannot_take_the_new_state(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.mode = "slow"
            def scan(self):
                self.rate = {"slow": 1}[self.mode]
    """)
    edit = "assert self.mode == 'slow'; self.mode = 'fast'"
    main = plant.reload('self.rate = {"slow": 1}[self.mode]', edit)
    assert (plant.sim.running, main.mode) == (True, "slow")


def test_a_block_within_a_dataclass_can_be_read_by_its_name(project):
    plant = project("""
        @dataclass
        class Lane:
            cars: CTU
        class Main(Program):
            def setup(self):
                self.lane = Lane(CTU(PV=3))
            def scan(self):
                self.lane.cars(CU=True)
    """)
    plant.reload()
    assert plant.sim._plc.variables.find("Main.lane.cars.CV").read(plant.sim.memory) == 1


# Located variables


def test_a_namesake_whose_file_is_renamed_is_known_by_its_task():
    east, west = Identity("Line", "east.py", "fast"), Identity("Line", "west.py", "slow")
    renamed = {"a": east._replace(file="north.py"), "b": west}
    assert pair_programs({"A": east, "B": west}, renamed) == {"A": "a", "B": "b"}
    in_one_task = {key: each._replace(task="fast") for key, each in renamed.items()}
    assert pair_programs({"A": east, "B": west._replace(task="fast")}, in_one_task) == {"B": "b"}


def test_a_power_cycle_takes_the_programs_that_the_configuration_has_now(project):
    plant = project(PUMPS)
    plant.main.pumps[1].hand = True
    plant.file = plant.file.rename(plant.file.with_name("pumps.py"))
    plant.config.write_text(plant.config.read_text().replace("main.py", "pumps.py"))
    plant.restart()
    assert plant.running_units == {2}


def test_an_edited_value_in_the_class_takes_effect_like_any_first_value(project):
    plant = project("class Main(Program):\n    limit = 80\n")
    plant.main.limit = 85
    assert plant.reload("limit = 80", "limit = 90").limit == 90
    assert "it was 85" in plant.log


@either_way
@pytest.mark.parametrize(("option", "running"), [("reset", set()), ("keep", {3})])
def test_a_pump_with_a_new_tag_and_a_new_unit_is_a_question(project, change, option, running):
    plant = project("""
        class Main(Program):
            retained = ("pumps",)
            def setup(self):
                self.pumps = [Pump(tag="P1", unit=1), Pump(tag="P2", unit=2)]
            def scan(self):
                for each in self.pumps: each()
    """)
    plant.main.pumps[1].hand = True
    edit = 'tag="P2", unit=2', 'tag="P3", unit=3'
    if change is Project.reload:
        with pytest.raises(Exception, match=r"question: Main\.pumps\[1\]: it has none of the"):
            plant.reload(*edit)
    else:
        plant.restart(*edit)
        assert (plant.running_units, "state in doubt" in plant.sim._plc.alarms) == (set(), True)
    change(plant, **{option: ["Main.pumps[1]"]})
    assert plant.running_units == running


def test_a_failed_scan_is_taken_back_though_it_has_changed_the_shape_of_a_value(project):
    plant = project("""
        import numpy as np
        class Notes: pass
        class Main(Program):
            def setup(self):
                self.totals, self.notes = np.ones(2), Notes()
            def scan(self):
                pass  # to be edited
    """)
    broken = "self.totals.resize(3, refcheck=False); self.notes.new = 1; 1 / 0"
    main = plant.reload("pass  # to be edited", broken)
    assert (main.totals.tolist(), vars(main.notes)) == ([1, 1], {})


@pytest.mark.parametrize(
    ("first", "value", "line"),
    [
        ("0", 1, "RECIPES[self.x]"),
        ("0", 1, "pick(self.pumps, self.x)"),
        ("0", 2, "[self.x & 1 << n for n, _ in enumerate(self.pumps)]"),
        ('{"h": [0] * 8}', {"h": [5] * 8}, '[self.x["h"][n] for n, _ in enumerate(self.pumps)]'),
        ("{}", {1: True}, "[self.x.get(n) for n, _ in enumerate(self.pumps)]"),
        ("[0] * 8", [0, 1] * 4, "[self.x[n + 1] for n, _ in enumerate(self.pumps)]"),
        ("1", 2, "[n + 1 == self.x for n, _ in enumerate(self.pumps)]"),
        ("[]", [1], "for n in self.x: self.pumps[n]()"),
        ("list(range(len(self.pumps)))", [1, 0], "pass"),
    ],
)
def test_a_number_that_stands_for_a_position_is_a_question(project, first, value, line):
    plant = project(f"""
        RECIPES = [dict(name=f"R{{n}}") for n in (1, 2)]
        def pick(machines, number):
            return machines[number % len(machines)]
        class Main(Program):
            def setup(self):
                self.pumps = [Pump(unit=unit) for unit in (1, 2)]
                self.x = {first}
            def scan(self):
                {line}
    """)
    plant.main.x = value
    with pytest.raises(Exception, match=r"right:\n  softplc reload --reset Main\.x$"):
        plant.reload("(1, 2)", "(3, 1, 2)")


def test_the_end_of_a_force_on_a_pump_that_is_removed_does_not_reach_the_next(project):
    plant = project(PUMPS)
    plant.main.pumps[1].hand = True
    for n in 0, 1:
        plant.ask("force", name=f"Main.pumps[{n}].drive.speed", value="0", by="a test")
    with pytest.raises(Exception, match=r"reload --reset 'Main\.pumps\[0\]\.drive\.speed'$"):
        plant.reload("(1, 2)", "(2, 3)")
    plant.reload(reset=["Main.pumps[0].drive.speed"])
    assert (plant.running_units, len(plant.sim._plc.forced)) == (set(), 1)


def test_pumps_that_change_places_between_two_lists_are_a_question(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.east = [Pump(unit=unit) for unit in (1, 2)]
                self.west = [Pump(unit=unit) for unit in (3, 4)]
    """)
    with pytest.raises(Exception, match=r"question: Main\.east\[1\]"):
        plant.reload("(1, 2)", "(1, 4)", "(3, 4)", "(3, 2)")


@either_way
@pytest.mark.parametrize(
    ("first", "line", "name"),
    [
        ("Plant()", "self.x.lead = int(n == self.x.lead or 1)", "Plant.lead"),
        ("{n: SR() for n in range(len(self.pumps))}", "self.x[n](S1=n == 1)", "Main.x"),
        ("[SR() for _ in range(8)]", "self.x[n](S1=n == 1)", "Main.x"),
    ],
)
def test_an_index_in_globals_and_latches_by_position_are_questions(
    project, change, first, line, name
):
    plant = project(f"""
        class Plant(Globals):
            lead = 0
            retained = ("lead",)
        class Main(Program):
            retained = ("pumps",) + {("x",) if name == "Main.x" else ()}
            def setup(self):
                self.pumps = [Pump(unit=unit) for unit in (1, 2)]
                self.x = {first}
            def scan(self):
                for n, pump in enumerate(self.pumps):
                    {line}
    """)
    try:
        change(plant, "(1, 2)", "(3, 1, 2)")
        told = plant.log
    except Exception as refusal:
        told = str(refusal)
    assert f"question: {name}: it seems to go by the positions in Main.pumps" in told


LEAD = PUMPS.replace("        def scan", "            self.lead = self.pumps[0]\n        def scan")


def test_a_command_reaches_the_pump_that_a_variable_holds_just_then(project):
    plant = project(LEAD)
    plant.main.lead = plant.main.pumps[1]
    plant.ask("write", name="Main.lead.hand", value="true", by="a test")
    plant.ask("force", name="Main.pumps[0].drive.speed", value="0", by="a test")
    plant.ask("force", name="Main.lead.drive.speed", value="9", by="a test")
    assert [each.hand for each in plant.main.pumps] == [False, True]
    assert list(plant.sim._plc.forced) == [f"Main.pumps[{n}].drive.speed" for n in (0, 1)]


@pytest.mark.parametrize("position", [0, 1])
@pytest.mark.parametrize("option", ["keep", "reset"])
def test_a_pump_that_is_added_in_front_does_not_take_the_lead_unasked(project, position, option):
    plant = project(LEAD)
    plant.main.lead = plant.main.pumps[position]
    with pytest.raises(Exception, match=r"question: Main\.lead: setup"):
        plant.reload("(1, 2)", "(3, 1, 2)")
    main = plant.reload(**{option: ["Main.lead"]})
    assert main.lead.unit == (position + 1 if option == "keep" else 3)


@pytest.mark.parametrize(
    ("tags", "order"), [("'ABD'", ["A", "B", "D"]), ("'ABCD'", ["B", "C", "A", "D"])]
)
def test_a_rotated_order_is_not_edited_item_by_item(project, tags, order):
    plant = project("class Main(Program):\n    def setup(self): self.order = list('ABC')\n")
    plant.main.order[:] = "BCA"
    assert plant.reload("'ABC'", tags).order == order


def test_a_start_gives_no_advice_that_would_move_another_pumps_value(project):
    plant = project(PUMPS)
    plant.main.pumps[0].hand = True
    plant.restart("(1, 2)", "(2, 3)")
    assert "given to nothing" in plant.log
    assert "start with --move" not in plant.log


def test_a_start_after_a_power_cut_names_an_output_that_it_can_no_longer_reach(project):
    plant = project(PUMPS)
    plant.main.pumps[1].hand = True
    plant.sim.run(1000)
    plant.edit("(1, 2)", "(1,)")
    plant.sim.power_cycle()
    plant.sim.run(1000)
    assert "no program does now: 400001 of unit 2" in plant.log


NUMBERED = PUMPS.replace(
    '[Pump(tag=f"P{unit}", unit=unit) for unit in (1, 2)]',
    "{n: Pump(unit=unit) for n, unit in enumerate((1, 2), 1)}",
).replace("in self.pumps:", "in self.pumps.values():")


@either_way
@pytest.mark.parametrize("units", ["(3, 1, 2)", "(2, 1)", "(2,)"])
def test_a_key_that_is_only_a_position_gives_no_pump_the_state_of_another(project, change, units):
    plant = project(NUMBERED)
    plant.main.pumps[2 if units == "(2,)" else 1].hand = True
    before = {2} if units == "(2,)" else {1}
    if change is Project.reload:
        with pytest.raises(Exception, match="the unit or tag that item") as refusal:
            plant.reload("(1, 2)", units)
        told = str(refusal.value)
    else:
        plant.restart("(1, 2)", units)
        told = plant.log
        assert not plant.running_units
    change(plant, move=dict(re.findall(r"--move '([^=]+)=([^']+)'", told)))
    assert plant.running_units == before


def test_a_pump_that_is_added_under_a_new_number_raises_no_question(project):
    plant = project(NUMBERED)
    plant.main.pumps[1].hand = True
    plant.reload("(1, 2)", "(1, 2, 3)")
    assert plant.running_units == {1}


DUTY = """
    class Main(Program):
        def setup(self):
            self.a, self.b, self.c = Drive(unit=1), Drive(unit=2), Drive(unit=3)
            self.duty = DutyStandby()
        def scan(self):
            drives = [self.a, self.b]
            self.duty(demand=1, available=[True for _ in drives])
            for drive, run in zip(drives, self.duty.run):
                drive.speed = 25 * run
"""


def test_a_machine_that_a_scan_lists_in_front_for_a_duty_is_a_question(project):
    with pytest.raises(Exception, match=r"Main.duty: it knows its machines by their positions"):
        project(DUTY).reload("[self.a,", "[self.c, self.a,")


def test_one_that_it_lists_at_the_end_is_none(project):
    plant = project(DUTY)
    plant.reload("self.b]", "self.b, self.c]")
    assert plant.running_units == {1}
