"""The plan says what happens, and nothing stays on unasked once its writer is gone."""

import pytest

from softplc import Program
from softplc._state.plan import Entry, news_in
from softplc.blocks import PID, XXMIT, Command, terminated_by
from support.versions import told

TWO_DRIVES = """
    class Main(Program):
        def setup(self):
            self.duty, self.spare = Drive(unit=1), Drive(unit=2)
        def scan(self):
            self.duty.speed = 25
            self.spare.speed = 25
"""


@pytest.mark.parametrize(("option", "running"), [("reset", {1}), ("keep", {1, 2})])
def test_an_output_that_has_lost_its_assignment_is_a_question(project, option, running):
    plant = project(TWO_DRIVES)
    with pytest.raises(Exception, match=r"softplc reload --reset Main\.spare\.speed"):
        plant.reload("self.spare.speed = 25", "pass")
    plant.reload(**{option: ["Main.spare.speed"]})
    assert plant.running_units == running


def test_what_a_removed_program_set_in_globals_is_a_question(project):
    plant = project("""
        class Shared(Globals):
            demand = 0
        class Main(Program):
            def setup(self):
                self.shared, self.drive = Shared(), Drive()
            def scan(self):
                self.drive.speed = self.shared.demand
        class Trial(Program):
            def setup(self):
                self.shared = Shared()
            def scan(self):
                self.shared.demand = 25
    """)
    with pytest.raises(Exception, match=r"question: Shared\.demand"):
        plant.reload("class Trial(Program)", "class Trial")
    plant.reload(reset=["Shared.demand"])
    assert not plant.running_units


def test_the_bit_that_an_alarm_group_leaves_is_cleared(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.low, self.high = Alarm(), Alarm()
                self.panel = AlarmGroup(alarms=[self.low, self.high], active_at="100001")
            def scan(self):
                self.low()
                self.high(condition=True)
                self.panel()
    """)
    plant.reload("[self.low, self.high]", "[self.high]")
    assert (plant.sim.memory["100001"], plant.sim.memory["100002"]) == (True, False)


def test_a_deleted_pin_is_reset_when_a_test_reloads_a_class(sim):
    class Oven(Program):
        def setup(self):
            self.loop = PID()

        def scan(self):
            self.loop(manual=True)

    sim.load(Oven)
    sim.scan()

    class Oven(Program):
        def setup(self):
            self.loop = PID()

        def scan(self):
            self.loop()

    assert not sim.reload(Oven)[0].loop.manual


def test_a_first_value_from_the_clock_is_no_edit(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.rinsed_at = self.now
    """)
    assert plant.reload().rinsed_at == 0


def test_a_container_that_an_edit_extends_keeps_what_it_held(project):
    plant = project("""
        class Tally(NamedTuple):
            passed: int = 0
        @dataclass
        class Room:
            name: str
            degrees: int = 19
        class Main(Program):
            def setup(self):
                self.tally, self.recent = Tally(), deque(maxlen=3)
                self.rooms = [Room("store"), Room("shop")]
    """)
    plant.main.tally = plant.main.tally._replace(passed=40)
    plant.main.recent.extend("ab")
    plant.main.rooms[1].degrees = 22
    main = plant.reload(
        *("passed: int = 0", "passed: int = 0\n    failed: int = 0"),
        *("maxlen=3", "maxlen=6", 'Room("shop")', 'Room("yard"), Room("shop")'),
    )
    assert (main.tally, list(main.recent)) == ((40, 0), ["a", "b"])
    assert [each.degrees for each in main.rooms] == [19, 19, 22]


def test_the_report_of_a_point_with_a_new_scale_agrees_with_its_value(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.drive = Drive()
            def scan(self):
                if self.first_scan:
                    self.drive.speed = 25
    """)
    assert plant.reload("write=True", "scale=0.5, write=True").drive.speed == 25
    assert plant.drives[1].memory["400001"] == 50
    assert "reset" not in plant.log


def test_a_cached_property_is_worked_out_again(project):
    plant = project("""
        class Main(Program):
            @cached_property
            def limit(self):
                return 95
            def scan(self):
                self.is_over = self.limit < 90
    """)
    assert plant.reload("95", "85").is_over


def test_a_preset_that_is_added_reaches_a_running_meter(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.meter = HourMeter()
            def scan(self):
                self.meter()
    """)
    assert plant.reload("HourMeter()", "HourMeter(); self.meter.hours = 300.0").meter.hours == 300
    assert "set: Main.meter.hours" in plant.log


def test_an_edit_of_a_waiting_input_is_said_to_reach_its_next_operation(sim):
    def version(end):
        class Main(Program):
            def setup(self):
                command = Command.TERMINATED_INPUT | Command.FIFO
                self.input = XXMIT(Command=command, MsgOut=terminated_by(end), MsgLen=5)

            def scan(self):
                self.input(Start=True)

        return Main

    sim.port(1)
    sim.load(version("#"))
    sim.run(100)
    sim.reload(version("*"))
    assert "in its next operation" in "".join(told(sim))


def test_the_plan_shows_the_value_that_an_edited_first_value_replaces(project):
    plant = project("""
        class Main(Program):
            retained = ("limit",)
            def setup(self):
                self.limit = 70
    """)
    plant.main.limit = 73
    assert plant.restart("70", "71").limit == 73
    assert plant.reload("71", "72", keep=["Main.limit"]).limit == 73
    assert plant.reload("72", "75").limit == 75
    assert "it was 73" in plant.log


def test_a_first_value_that_only_changes_its_type_is_not_called_reset(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.total = 33
    """)
    plant.main.total = 777
    assert plant.reload("33", "33.0").total == 777
    assert "reset" not in plant.log


def test_losses_come_before_changes_and_what_is_kept_is_left_out():
    kept, new, lost = Entry("kept", "a"), Entry("added", "b"), Entry("dropped", "c", is_loss=True)
    assert news_in([kept, new, lost]) == [lost, new]


# What is not retained, though it may seem so

ROOMS = """
    class Room(Block):
        target: float = Input(19.0)
        retained = ("target",)
    class Base(Program):
        retained = ("hall",)
        def setup(self):
            self.hall, self.loft, self.loop = Room(), Room(), PID(kp=1.0)
        def scan(self):
            self.loop()
    class Main(Base):
        retained = {}
"""


def test_a_block_with_a_retained_of_its_own_that_is_not_listed_gets_a_warning(project):
    assert "Main.loft" in project(ROOMS.format(("hall",))).log


def test_a_retained_that_hides_its_parents_gets_a_warning(project):
    assert "Base" in project(ROOMS.format(("loft",))).log


def test_a_dotted_name_retains_one_variable_of_a_block(project):
    plant = project(ROOMS.format(("hall", "loft", "loop.kp")))
    plant.main.loop.kp, plant.main.loop.setpoint = 2.5, 7.0
    loop = plant.restart().loop
    assert (loop.kp, loop.setpoint) == (2.5, 0)


# Outputs that lose their writers in other ways


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        (("self.pump(hand=True)", "pass"), r"pump\.drive"),
        (("self.ventilate()", "pass"), "fan"),
        (("self.fan.speed = 25", "pass", "self.fan", "self.blower"), "blower"),
        (("Drive(unit=2), Drive(unit=3)", "Drive(unit=3), Drive(unit=2)"), "spare"),
    ],
)
def test_an_output_that_nothing_reaches_any_more_is_a_question(project, edit, name):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.pump, self.fan, self.spare = Pump(unit=1), Drive(unit=2), Drive(unit=3)
            def scan(self):
                self.pump(hand=True)
                self.ventilate()
            def ventilate(self):
                self.fan.speed = 25
    """)
    with pytest.raises(Exception, match=rf"--reset Main\.{name}\.speed$") as refusal:
        plant.reload(*edit)
    plant.reload(reset=[str(refusal.value).split()[-1]])
    assert plant.running_units == {r"pump\.drive": {2}, "spare": {1, 3}}.get(name, {1})


def test_a_removed_output_waits_for_a_device_that_is_busy(project):
    plant = project(TWO_DRIVES)
    plant.sim.run(500)
    plant.edit("self.spare.speed = 25", "", "Drive(unit=2)", "None")
    plant.drives[2].be_busy(300)
    plant.sim.reload()
    assert plant.running_units == {1}


def test_an_object_from_a_scan_that_lacks_a_new_field_is_a_question(project):
    plant = project("""
        class Lot:
            def __init__(self):
                self.kg = 0
        class Main(Program):
            def setup(self):
                self.lots = []
            def scan(self):
                if self.first_scan:
                    self.lots.append(Lot())
    """)
    with pytest.raises(Exception, match=r"Main\.lots: .* lacks water"):
        plant.reload("self.kg = 0", "self.kg = self.water = 0")
    assert len(plant.reload("class Lot:", "class Lot:\n    water = 0").lots) == 1


def test_a_member_of_an_enum_that_is_renamed_is_carried_or_reported(project):
    plant = project("""
        import enum
        Switch = enum.Enum("Switch", "OFF HAND")
        class Main(Program):
            def setup(self):
                self.mode, self.last = Switch.OFF, None
    """)
    plant.main.mode = plant.main.last = type(plant.main.mode).HAND
    main = plant.reload("Switch", "Choice")
    assert (str(main.mode), main.last) == ("Choice.HAND", None)
    assert ("Main.mode" in plant.log, "reset: Main.last" in plant.log) == (False, True)


@pytest.mark.parametrize("first", ["self.word = 1", "pass"])
def test_an_undo_brings_back_what_an_operator_had_set(project, first):
    plant = project(f"""
        class Main(Program):
            word = at("400001")
            def setup(self):
                self.limit, self.scans = 70, 0
                {first}
            def scan(self):
                self.scans += 0
    """)
    plant.main.limit, plant.main.word = 73, 9
    fault = "self.scans += 1; assert self.scans < 3"
    main = plant.reload("70", "71", first, "self.word = 2", "self.scans += 0", fault)
    assert (main.limit, main.word, main.scans) == (73, 9, 2)


def test_an_array_that_is_lost_is_shown_by_its_numbers(project):
    plant = project("""
        import numpy as np
        class Main(Program):
            def setup(self):
                self.totals = np.zeros(2)
    """)
    plant.main.totals[1] = 7.5
    plant.reload("zeros(2)", "zeros(3)")
    assert "it was [0.0, 7.5]" in plant.log
