import pytest

from softplc.testing import ModbusDevice, Sim

TOML = """
tasks.slow = { programs = "app/main.py", period = "100ms" }
tasks.fast = { programs = "app/panel.py", period = "10ms" }
ports.1 = { device = "/dev/absent", line = "19200,8N1" }
memory.holding = 10
retain.file = "retain.db"
retain.interval = "10ms"
"""
MAIN = """
from softplc import *
from softplc.blocks import PollList
from lib.limits import LIMIT

class Plant(Globals):
    scans = 0
    retained = ("scans",)

class Main(Program):  # Pumpwerk Süd
    level = at("400001")
    def setup(self):
        self.plant, self.limit = Plant(), LIMIT
        PollList().station(1).read("400001", into=Main.level)
"""
PANEL = """
from softplc import Program
from app.main import Plant

class Panel(Program):
    def setup(self): self.plant = Plant()
    def scan(self): self.plant.scans += 1
"""


def project(folder, limit):
    files = {"app/main.py": MAIN, "app/panel.py": PANEL, "lib/limits.py": f"LIMIT = {limit}"}
    for name, text in (files | {"plc.toml": TOML}).items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(text)
    return folder / "plc.toml"


def test_a_project_of_several_folders_runs_in_a_sim(tmp_path):
    sim = Sim.from_config(project(tmp_path, 7), strict=True)
    sim.far(1).attach(ModbusDevice(1)).memory["400001"] = 42
    sim.run(ms=500)
    main = sim.programs["Main"]
    assert (main.level, main.limit, main.plant.scans, len(sim.memory.holding)) == (42, 7, 50, 10)
    sim.power_cycle()
    sim.scan()
    assert sim.programs["Main"].plant.scans == 60
    assert not (tmp_path / "retain.db").exists()


def test_each_project_imports_its_own_files(tmp_path):
    for limit in 1, 2:
        assert (
            Sim.from_config(project(tmp_path / str(limit), limit)).programs["Main"].limit == limit
        )


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le"])
def test_a_program_saved_as_utf_16_runs_or_gets_a_plain_message(processes, encoding):
    file = processes.write("class Main(Program):\n  def scan(self): print('Süd'); self.stop()")
    file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    run = processes.softplc("run", file)
    if encoding == "utf-16":
        assert run.ends().out == "Süd\n"
    else:
        assert run.ends(2).err.endswith("save it as UTF-8\n")


def test_each_program_gets_its_own_neighbour_and_its_own_retained_globals(tmp_path):
    shared = "from softplc import *\nclass GVL(Globals):\n  retained = ('total',)\n  total = {}"
    main = "from shared import *\nclass Main(Program):\n  def setup(self): self.gvl = GVL()"
    for number, name in enumerate(("north", "south")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "shared.py").write_text(shared.format(number))
        (tmp_path / name / "main.py").write_text(main)
    file = tmp_path / "plc.toml"
    file.write_text('tasks.a.programs = ["north/main.py", "south/main.py"]\nretain.file = "r"')
    sim = Sim.from_config(file)
    sim.scan()
    north, south = map(type, sim.programs.values())
    assert [each.gvl.total for each in sim.power_cycle(south, north)] == [1, 0]
