"""Located variables that move, or are declared or retained in another way."""

from itertools import permutations

import pytest

from support.project import either_way

DECLARATIONS = 'x = at("400001")', "x = 0", "def setup(self): self.x = 0"


@either_way
def test_a_new_bit_leaves_the_others_of_its_word(project, change):
    plant = project("""
        class Main(Program):
            mixer = at("400001", bit=0)
            retained = ("mixer",)
            def setup(self):
                self.mixer = True
    """)
    plant.main.mixer = False
    declared = '    lamp = at("400001", bit=1)\n    retained = ("mixer",)'
    main = change(
        plant, '    retained = ("mixer",)', declared, "mixer = T", "mixer = self.lamp = T"
    )
    assert (main.mixer, main.lamp) == (False, True)


@either_way
def test_located_variables_that_shift_take_their_values_along(project, change):
    plant = project("""
        class Main(Program):
            pump = at("000001")
            fan = at("000002")
            level = at("400001", REAL)
            retained = ("pump", "fan", "level")
    """)
    plant.main.pump, plant.main.level = True, 2.5
    edits = '"000002"', '"000003"', '"400001", REAL', '"400002", REAL'
    change(plant, *edits, 'pump = at("000001")', 'vent = at("000001")\n    pump = at("000002")')
    for main in plant.main, plant.restart():
        assert (main.vent, main.pump, main.fan, main.level) == (False, True, False, 2.5)


@either_way
def test_a_new_variable_does_not_inherit_from_the_one_that_had_its_place(project, change):
    plant = project("""
        class Main(Program):
            pump = at("000001")
            retained = ("pump",)
    """)
    plant.main.pump = True
    assert change(plant, "pump", "mixer", move={"Main.pump": "Main.mixer"}).mixer
    assert not change(plant, "mixer", "drain").drain


def test_a_variable_that_was_retained_in_a_range_can_be_retained_by_name(project):
    plant = project("""
        class Main(Program):
            limit = at("400003")
            retained = ("400001-400010",)
    """)
    plant.main.limit = 33
    assert plant.restart('"400001-400010"', '"limit"').limit == 33


@either_way
@pytest.mark.parametrize(("old", "new"), list(permutations(DECLARATIONS, 2)))
def test_a_variable_that_is_declared_in_another_way_keeps_its_value(project, change, old, new):
    plant = project(f'class Main(Program):\n    retained = ("x",)\n    {old}\n')
    plant.main.x = 5
    assert change(plant, old, new).x == 5
    assert "reset" not in plant.log


def test_a_variable_that_was_retained_by_name_can_be_retained_in_a_range(project):
    plant = project('class Main(Program):\n    retained = ("x",)\n    x = at("400002")\n')
    plant.main.x = 5
    assert plant.restart('("x",)', '("400001-400004",)').x == 5
    plant.main.x = 6
    assert plant.restart().x == 6
    assert "WARNING" not in plant.log
