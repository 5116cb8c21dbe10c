"""Records that the program sorts, dicts whose keys are blocks, and iterators over blocks."""

import pytest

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
