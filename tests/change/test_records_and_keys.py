"""Records that the program sorts, dicts whose keys are blocks, and iterators over blocks."""

import pytest

from softplc._project.model import ProgramError
from support.project import either_way

RECORDS = """
    class Main(Program):
        retained = ("zones",)
        def setup(self):
            self.zones = [dict(name="a", hours=0), dict(name="b", hours=0), dict(name="c", hours=0)]
        def scan(self):
            self.zones.sort(key=lambda zone: zone["hours"])
"""


def sorted_backwards(project):
    plant = project(RECORDS)
    for zone, hours in zip(plant.main.zones, (9, 5, 1), strict=True):
        zone["hours"] = hours
    return plant


@either_way
def test_a_new_field_goes_to_its_own_record(project, change):
    edits = [each for name in "abc" for each in (f'"{name}",', f'"{name}", bus="{name.upper()}",')]
    zones = change(sorted_backwards(project), *edits).zones
    assert [(each["name"], each["bus"], each["hours"]) for each in zones] == [
        ("c", "C", 1),
        ("b", "B", 5),
        ("a", "A", 9),
    ]


def test_a_restart_drops_the_record_that_the_edit_deletes(project):
    zones = sorted_backwards(project).restart(', dict(name="c", hours=0)', "").zones
    assert zones == [{"name": "b", "hours": 5}, {"name": "a", "hours": 9}]


KEYS = """
    class Main(Program):
        def setup(self):
            self.pumps = [Pump(unit=unit) for unit in (1, 2)]
            self.notes = {pump: [pump.unit] for pump in self.pumps}
        def scan(self):
            for pump in self.pumps:
                pump(hand=len(self.notes[pump]) > 1)
"""


@pytest.mark.parametrize("units", [(1, 2, 3), (3, 1, 2), (2, 1), (2,)])
@pytest.mark.parametrize("is_undone", [False, True])
def test_the_item_under_a_block_stays_with_that_block(project, units, is_undone):
    plant = project(KEYS)
    plant.main.notes[plant.main.pumps[1]].extend(["run", "now"])
    fault = ("> 1)", "> 1); assert self.now < 1000") if is_undone else ()
    main = plant.reload("(1, 2)", str(units), *fault)
    expected = {unit: [unit] for unit in ((1, 2) if is_undone else units)} | {2: [2, "run", "now"]}
    assert {pump.unit: notes for pump, notes in main.notes.items()} == expected
    assert plant.running_units == {2}
    assert "after an undone change" not in plant.log


def test_an_iterator_over_blocks_begins_again(project):
    plant = project("""
        import itertools
        class Main(Program):
            def setup(self):
                self.pumps = [Pump(unit=unit) for unit in (1, 2)]
                self.turns = itertools.cycle(self.pumps)
    """)
    main = plant.reload()
    assert next(main.turns) is main.pumps[0]
    assert "reset: Main.turns" in plant.log


TOTALS = """
    class Main(Program):
        retained = ("totals", "current")
        def setup(self):
            self.totals = {"A": {"kg": 0}, "B": {"kg": 0}}
            self.current = self.totals["A"]
"""


def test_a_second_name_that_setup_gives_to_a_part_still_names_it_after_a_restart(project):
    plant = project(TOTALS)
    plant.main.current["kg"] = 5
    main = plant.restart()
    assert main.current is main.totals["A"]
    assert main.current == {"kg": 5}


def test_one_that_a_scan_gives_is_warned_of(project):
    plant = project(TOTALS)
    plant.main.current = plant.main.totals["B"]
    plant.sim.run(11_000)
    assert "Main.current names something in Main.totals, but will come back" in plant.log


LISTED = """
    class Main(Program):
        def setup(self):
            self.a, self.b, self.c = Drive(unit=1), Drive(unit=2), Drive(unit=3)
            self.locked, self.lead = [False, False, False], 0
        def scan(self):
"""


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("for d, locked in zip([self.a, self.b], self.locked): d.speed = 1 - locked", "locked"),
        ("for n, d in enumerate([self.a, self.b]): d.speed = int(n == self.lead)", "lead"),
    ],
)
def test_what_goes_by_the_machines_that_a_scan_lists_is_a_question(project, line, name):
    plant = project(f"{LISTED}            {line}\n")
    plant.main.locked[0] = True
    plant.reload("self.b]", "self.b, self.c]")
    with pytest.raises(Exception, match=f"question: Main.{name}: it knows its machines by their"):
        plant.reload("[self.a, self.b, self.c]", "[self.c, self.a, self.b]")


@either_way
def test_a_variable_that_grows_into_a_retained_range_says_what_it_overwrites(project, change):
    plant = project("""
        class Main(Program):
            retained = ("count", "400002-400012")
            count = at("400001", INT)
    """)
    plant.main.count, plant.sim.memory["400002"] = 4, 77
    assert change(plant, "INT)", "DINT)").count == 4
    assert "it takes over 400002, which held 77" in plant.log


def test_an_undo_keeps_the_counts_of_a_number_that_the_edit_made_a_float(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.scans = 0
            def scan(self):
                self.scans += 1
    """)
    main = plant.reload("= 0", "= 0.0", "+= 1", "+= 1; assert self.now < 900")
    assert repr(main.scans) == repr(plant.sim.now // 50)


BY_POSITION = """
    UNITS = (1, 2)
    class Main(Program):
        retained = ("drives_on", "by_name", "lead")
        def setup(self):
            self.drives = [Drive(unit=unit) for unit in UNITS]
            self.drives_on, self.lead, self.speed = [0] * 8, 0, 10
            self.by_name = {f"P{n}": 0 for n in range(1, 9)}
        def scan(self):
"""
EACH = "for n, d in enumerate(self.drives): d.speed ="


def by_position(project, line):
    plant = project(f"{BY_POSITION}            {line}\n")
    main = plant.main
    main.drives_on[1], main.by_name["P2"], main.lead, main.speed = 1, 1, 1, 20
    return plant


@either_way
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("for n in range(2): self.drives[n].speed = self.drives_on[n]", "drives_on"),
        ("for n in range(2): self.drives[n].speed = int(n == self.lead)", "lead"),
        ("for d in self.drives: d.speed = self.drives_on[self.drives.index(d)]", "drives_on"),
        ("for d in self.drives: d.speed = int(self.drives.index(d) == self.lead)", "lead"),
        (f"{EACH} self.by_name[f'P{{n + 1}}']", "by_name"),
        (f"{EACH} self.lead & 2**n", "lead"),
        (f"{EACH} (n - self.lead) % 2", "lead"),
    ],
)
def test_whatever_meets_a_position_is_a_question(project, change, line, name):
    plant = by_position(project, line)
    try:
        change(plant, "(1, 2)", "(3, 1, 2)")
    except ProgramError as refusal:
        told = str(refusal)
    else:
        told = plant.log
    assert f"Main.{name}: it seems to go by the positions in Main.drives" in told


def test_what_only_meets_an_item_is_none(project):
    plant = by_position(project, "for n in range(2): self.drives[n].speed = self.speed")
    assert plant.reload("(1, 2)", "(2, 1)").speed == 20


@pytest.mark.parametrize("option", ["keep", "reset"])
def test_an_undo_gives_no_value_of_the_new_order_to_the_old(project, option):
    plant = by_position(project, f"{EACH} self.drives_on[n]")
    plant.sim.run(600)
    plant.edit("(1, 2)", "(3, 1, 2)", "on[n]", "on[n]; assert self.now < 1000")
    (main,) = plant.sim.reload(**{option: ["Main.drives_on"]})
    main.drives_on[:3] = 0, 0, 1
    plant.sim.run(1500)
    assert plant.running_units == {2}
    assert "Main.drives_on: it has the value that it had before the change again" in plant.log


ROTATED = """
    class Main(Program):
        def setup(self):
            self.pumps = [Pump(unit=unit) for unit in (1, 2, 3)]
            self.queue = list(self.pumps)
            self.records = [dict(tag=f"P{each.unit}", hours=0) for each in self.pumps]
            self.names = [each["tag"] for each in self.records]
        def scan(self):
            pass
"""


def rotated(project):
    plant = project(ROTATED)
    main = plant.main
    for hours, record in enumerate(main.records, 1):
        record["hours"] = hours
    for each in main.queue, main.records, main.names:
        each.append(each.pop(0))
    return plant


@pytest.mark.parametrize(("units", "order"), [("1, 2, 3, 4", [2, 3, 1, 4]), ("1, 2", [2, 1])])
def test_a_list_that_the_program_has_reordered_keeps_its_order(project, units, order):
    main = rotated(project).reload("1, 2, 3", units)
    assert [each.unit for each in main.queue] == order
    assert main.records == [{"tag": f"P{n}", "hours": n % 4} for n in order]


@pytest.mark.parametrize("units", ["1, 2, 3, 4", "1, 2"])
def test_an_undo_leaves_each_machine_in_such_a_list_once(project, units):
    main = rotated(project).reload("1, 2, 3", units, "pass", "assert self.now < 900")
    assert sorted(each.unit for each in main.queue) == [1, 2, 3]
    assert sorted(each["hours"] for each in main.records) == [1, 2, 3]
    assert main.names == ["P2", "P3", "P1"]


def test_an_undo_gives_back_what_a_new_type_could_not_hold(project):
    plant = project("""
        class Main(Program):
            total = at("400001", DINT)
            def setup(self):
                self.setpoint = 4.0
            def scan(self):
                pass
    """)
    plant.main.total, plant.main.setpoint = 70_000, 2.5
    main = plant.reload("DINT", "INT", "4.0", "4", "pass", "assert self.now < 900")
    assert (main.total, main.setpoint) == (70_000, 2.5)


def test_a_key_that_ends_in_a_position_is_a_question_too(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.pumps = {f"pump{n}": Pump(unit=unit) for n, unit in enumerate((1, 2), 1)}
    """)
    with pytest.raises(ProgramError, match=r"the unit or tag that item \[pump1\] had"):
        plant.reload("(1, 2)", "(3, 1, 2)")


@either_way
def test_a_step_that_is_the_key_of_a_dict_is_no_position(project, change):
    plant = project("""
        import enum
        Step = enum.Enum("Step", "IDLE FILL")
        class Main(Program):
            retained = ("step", "scans")
            def setup(self):
                self.step, self.scans = Step.IDLE, {each: 0 for each in Step}
            def scan(self):
                self.scans[self.step] += 1
    """)
    plant.main.step = type(plant.main.step).FILL
    assert change(plant, "IDLE FILL", "IDLE WAIT FILL").step.name == "FILL"
