"""A variable that names a constant of a module, through a reload and a restart."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from softplc._host.retain_file import RetainFile
from support.project import either_way

RECIPES = """
    RECIPES = [{"name": "A", "speed": 10}, {"name": "B", "speed": 20}]
    class Main(Program):
        retained = ("recipe",)
        def setup(self):
            self.recipe, self.wanted = RECIPES[0], 0
        def scan(self):
            if self.wanted:
                self.recipe, self.wanted = RECIPES[1], 0
"""


def test_a_reload_writes_to_no_constant(project):
    plant = project("""
        BREADS = {"rye": {"minutes": 55}, "white": {"minutes": 30}}
        class Main(Program):
            def setup(self):
                self.name, self.bread = "rye", BREADS["rye"]
            def scan(self):
                self.bread = BREADS[self.name]
    """)
    plant.main.name = "white"
    plant.reload().name = "rye"
    plant.sim.scan()
    assert plant.main.bread == {"minutes": 55}


@pytest.mark.parametrize(
    "edit", [('Recipe("white", 10), ', ""), ("= [R", '= [Recipe("rye", 5), R')]
)
def test_a_variable_that_names_an_item_of_a_constant_follows_its_mark(project, edit):
    plant = project("""
        @dataclass(frozen=True)
        class Recipe:
            name: str
            kg: int
        RECIPES = [Recipe("white", 10), Recipe("brown", 20), Recipe("seed", 30)]
        class Main(Program):
            def setup(self):
                self.recipe = None
            def scan(self):
                self.recipe = self.recipe or RECIPES[1]
    """)
    assert plant.reload(*edit).recipe.name == "brown"
    assert plant.reload('"brown", 20', '"brown", 25').recipe.kg == 25
    assert "Main.recipe: the constant that it names has been edited" in plant.log


@either_way
@pytest.mark.parametrize(
    ("edit", "recipe"),
    [
        (('"speed": 10', '"speed": 99'), {"name": "B", "speed": 20}),
        (('"speed": 20', '"speed": 25'), {"name": "B", "speed": 25}),
        (("10}", '10, "kg": 4}', "20}", '20, "kg": 8}'), {"name": "B", "speed": 20, "kg": 8}),
        (("}, {", '}, {"name": "C", "speed": 1}, {'), {"name": "B", "speed": 20}),
    ],
)
def test_a_recipe_that_is_chosen_stays_that_recipe_after_a_restart(project, change, edit, recipe):
    plant = project(RECIPES)
    plant.main.wanted = 1
    plant.restart()
    assert change(plant, *edit).recipe == recipe


def test_a_recipe_that_is_gone_stays_as_a_copy_which_no_edit_of_another_reaches(project):
    plant = project(RECIPES)
    plant.main.wanted = 1
    plant.restart('"B", "speed": 20', '"C", "speed": 30')
    assert "the constant that it named is gone" in plant.log
    assert plant.reload('"speed": 10', '"speed": 99').recipe == {"name": "B", "speed": 20}


def test_a_file_that_names_a_constant_and_its_outputs_opens_whole(project, tmp_path):
    plant = project(RECIPES.replace('"speed": 20', '"speed": 25'))
    fixture = Path(__file__).parents[1] / "fixtures" / "retain-format-2-constants.db"
    plant.sim.stop()
    plant.sim._plc.close()
    with closing(RetainFile(Path(shutil.copy(fixture, tmp_path)), print)) as file:
        plant.sim._saved = file.load()
    (main,) = plant.sim.power_cycle()
    plant.sim.run(100)
    assert main.recipe == {"name": "B", "speed": 25}
    assert "no program does now: 400001 of unit 2" in plant.log


SELECTED = """
    UNITS = 2, 3
    class Main(Program):
        retained = ("lead",)
        def setup(self):
            self.lead = self.unit = 0
        def scan(self):
            self.unit = UNITS[self.lead]
"""


def test_a_start_is_in_doubt_about_an_index_into_a_constant_that_has_moved(project):
    plant = project(SELECTED)
    plant.main.lead = 1
    plant.restart("= 2, 3", "= 1, 2, 3")
    assert "question: Main.lead: it seems to go by the positions in UNITS" in plant.log
