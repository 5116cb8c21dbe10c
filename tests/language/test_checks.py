import re
import textwrap
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from softplc import Program, at
from softplc._cli.main import main
from softplc._host.retain_file import RetainFile
from softplc.blocks import XXMIT
from softplc.testing import Sim
from support.blocks import logged

ROOT = Path(__file__).parents[2]
SEEDED = ROOT / "tests" / "mistakes" / "seeded.py"
HEADER = "import time\nfrom softplc import *\nfrom softplc.blocks import *\n"


def check(*words):
    return CliRunner().invoke(main, ["check", *map(str, words)], catch_exceptions=False)


def test_each_seeded_mistake_is_reported_once_with_its_line_and_fix():
    result = check(SEEDED.with_name("plc.toml"))
    found = re.findall(r"warning: (.*)\n  \S*seeded\.py:(\d+): .*  <- (.*)", result.output)
    lines = enumerate(SEEDED.read_text().splitlines(), 1)
    wanted = {
        n: line.partition("# check: ")[2].partition("  #")[0]
        for n, line in lines
        if "# check: " in line
    }
    assert sorted(int(line) for _, line, _ in found) == sorted(wanted)
    for text, line, fix in found:
        assert wanted[int(line)] in f"{text} {fix}"
    assert result.exit_code == 1  # the last one keeps its setup() from ending


@pytest.mark.parametrize(
    "file",
    sorted({*(ROOT / "programs").glob("[a-z]*.py")} - {*(ROOT / "programs").glob("*_plant.py")}),
    ids=lambda p: p.stem,
)
def test_the_examples_get_no_warning(file):
    assert check("--strict", file).exit_code == 0


CORRECT = {
    "variables made in a scan": """
        class Main(Program):
            def setup(self):
                self.level1 = self.level_min = self.pump_a = 0
            def scan(self):
                self.level2 = self.level_max = self.pump_b = self.level1 + self.level_min
                self.seen = True if self.first_scan else self.seen
    """,
    "blocks called by other roads": """
        def run(timer): timer(IN=True)
        class Main(Program):
            def setup(self):
                self.a, self.b, self.c = TON(), TON(), TON()
                self.both = [self.b, self.c]
                self.d = mine = TON()
                self.later = lambda: mine()
            def scan(self):
                run(self.a)
                for each in self.both: each()
                self.later()
                print(self.a.Q, self.b.Q, self.d.Q)
    """,
    "views of one word": """
        class Main(Program):
            status = at("400001")
            signed = at("400001", INT)
            ready = at("400001", bit=0)
            def scan(self): self.ready = True
        class Other(Program):
            status = at("400001")
            busy = at("400001", bit=1)
            def scan(self): self.busy = bool(self.status)
            def safe_stop(self):
                self.status = 0
                return True
    """,
    "a sleep that is not in a scan, and a preset": """
        class Main(Program):
            def setup(self):
                time.sleep(0)
                self.count = CTU()
                self.count.CV = 5
            def worker(self): time.sleep(1)
            def scan(self): self.count()
    """,
    "an optional part, and methods that are overridden": """
        class Pump(Block):
            HasValve = Input(False)
            def setup(self):
                if self.HasValve: self.valve = TON()
            def scan(self):
                if self.HasValve: self.valve(IN=True)
        class Drive(Pump):
            def setup(self): self.ramps = [TON()]
            def scan(self):
                for _, ramp in enumerate(iterable=self.ramps): self.HasValve and ramp()
        class Main(Program):
            pump_level, flow_alarm = at("400001"), at("000001")
            def setup(self): self.pump, self.drive, self.spare = Pump(), Drive(), None
            def scan(self):
                self.sump_level = self.low_alarm = 0
                (self.spare or self.pump)()
                self.drive()
    """,
    "a substitute for a bad reading": """
        class Main(Program):
            flow = at("300001", REAL)
            def setup(self): self.job = PollList().station(1).read("400001", into=Main.flow)
            def scan(self):
                if not self.job.good: self.flow = 0.0
    """,
    "a handshake through Globals": """
        class Plant(Globals):
            request = at("%M1")
        class Asks(Program):
            def setup(self): self.plant = Plant()
            def scan(self): self.plant.request = True
        class Answers(Asks):
            def scan(self): self.plant.request = False
    """,
}


@pytest.mark.parametrize("source", CORRECT.values(), ids=CORRECT)
def test_a_correct_program_gets_no_warning(tmp_path, source):
    (file := tmp_path / "main.py").write_text(HEADER + textwrap.dedent(source))
    result = check("--strict", file)
    assert result.output.endswith("is valid\n"), result.output


SLIP = """
    class Main(Program):
        pump = at("000001")
        def scan(self):
            print("scanned")
            self.pmup = False
"""


def test_run_logs_the_warning_and_strict_refuses_to_scan(processes):
    run = processes.run(SLIP, "--for", "10ms").ends()
    assert "check: main.py:6: Main has no 'pmup'; did you mean pump?" in run.err
    file = processes.folder / "main.py"
    assert (check(file).exit_code, check("--strict", file).exit_code) == (0, 1)
    (processes.folder / "plc.toml").write_text('plc.strict = true\ntasks.a.programs = "main.py"')
    run = processes.softplc("run", "--for", "10ms").ends(1)
    assert (run.out, "did you mean pump?" in run.err) == ("", True)


def test_a_sim_logs_the_warning_and_a_strict_one_refuses(sim):
    class Main(Program):
        pump = at("000001")

        def scan(self):
            self.pmup = False

    sim.load(Main)
    assert "did you mean pump?" in logged(sim)
    with pytest.raises(Exception, match="did you mean pump"):
        Sim(strict=True).load(Main)


def test_a_strict_sim_takes_its_ports_until_the_first_scan():
    class Main(Program):
        def setup(self):
            self.first, self.second = XXMIT(), XXMIT()

        def scan(self):
            self.first(Port=2)
            self.second(Port=3)

    sim = Sim(strict=True)
    sim.load(Main)
    sim.port(2)
    with pytest.raises(Exception, match="second uses port 3") as refusal:
        sim.scan()
    assert "first" not in str(refusal.value)


def test_the_retain_file_is_tried_and_not_changed(processes):
    source = """
        class Main(Program):
            retained = ("runs", "recipe", "mode", OLD)
            def setup(self): self.runs, self.recipe, self.mode, self.hours = 0, RECIPE, MODE, 0
    """

    def version(old, recipe, mode):
        return source.replace("OLD", old).replace("RECIPE", recipe).replace("MODE", mode)

    processes.run(version("'hours'", "{'a': 1}", "0"), "--retain", "r.db", "--for", "20ms").ends()
    file = processes.folder / "r.db"
    before = file.read_bytes()
    result = check("--retain", file, processes.write(version("", "{'a': 1, 'b': 2}", "'auto'")))
    assert result.output.splitlines()[1:5] == [
        "retain: kept: Main.runs",
        "retain: dropped, but left in the file: Main.hours",
        "retain: changed: Main.recipe: 'b' is new",
        "retain: dropped: Main.mode",
    ]
    assert (result.exit_code, file.read_bytes()) == (0, before)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("listen.allow = []", "listen.allow: is empty"),
        ("retain.file = 'absent/retain.db'", "there is no folder"),
        ("a" + ".a" * 20_000 + " = 1", "a key has more than 32 parts"),
        ("[a" + '."a"' * 10_000 + "]", "a key has more than 32 parts"),
        ("plc.on_fault = 'restrat'", "did you mean restart"),
    ],
    ids=range(5),
)
def test_a_configuration_that_cannot_work_gets_a_message(tmp_path, lines, message):
    (tmp_path / "main.py").write_text(HEADER + "class Main(Program): pass")
    (tmp_path / "plc.toml").write_text(f'tasks.main.programs = "main.py"\n{lines}')
    result = check(tmp_path / "plc.toml")
    assert (result.exit_code, message in result.output) == (2, True), result.output


@pytest.mark.parametrize(
    ("port", "block", "fix"),
    [
        ('line = "19200,8N1"', "XXMIT()", "give it Baudrate=19200, Parity=0"),
        ('line = "19200,8N1"', "XXMIT(Baudrate=19200)", "give it Parity=0"),
        ('line = "4800,8N1"', "RTXMIT()", "give it Baudrate=4800\n"),
        ('line = "19200,8N1"', "XXMIT(Baudrate=9600, Parity=2)", None),
        ('line = "19200"\nslave = 1', "XXMIT()", None),
        ("", "RTXMIT()", None),
        ('line = "19200"\n[ports.2]\ndevice = "other"', "XXMIT()", None),
    ],
)
def test_a_block_that_is_left_at_other_settings_than_its_port(tmp_path, port, block, fix):
    pins = "Port=2" * ("ports.2" in port)
    source = f"def setup(self): self.text = {block}\n    def scan(self): self.text({pins})"
    (tmp_path / "main.py").write_text(f"{HEADER}class Main(Program):\n    {source}\n")
    config = f'[tasks.main]\nprograms = ["main.py"]\n[ports.1]\ndevice = "tty"\n{port}'
    (tmp_path / "plc.toml").write_text(config)
    output = check(tmp_path / "plc.toml").output
    assert fix in output if fix else "warning" not in output


@pytest.mark.parametrize(
    ("setup", "scan", "warned"),
    [
        ("self.b = XXMIT(Baudrate=19200)", "self.b()", ["Main.a"]),
        ("self.b = XXMIT()", "self.b(Baudrate=19200)", ["Main.a"]),
        ("self.b = XXMIT(); self.a.Baudrate = 19200", "self.b()", ["Main.b"]),
        ("self.b = XXMIT()", "[each(Baudrate=19200) for each in (self.a, self.b)]", []),
        ("self.c = self.b = XXMIT()", "self.c = self.a; self.b(); self.c(Baudrate=19200)", []),
    ],
)
def test_settings_given_to_one_block_do_not_count_for_another(tmp_path, setup, scan, warned):
    (tmp_path / "main.py").write_text(
        f"{HEADER}class Main(Program):\n  def setup(self):\n    self.a = XXMIT()\n    {setup}\n"
        f"  def scan(self): self.a(); {scan}\n"
    )
    config = '[tasks.main]\nprograms = ["main.py"]\n[ports.1]\ndevice = "tty"\nline = "19200,8E1"'
    (tmp_path / "plc.toml").write_text(config)
    assert re.findall(r"(\S+) does not take", check(tmp_path / "plc.toml").output) == warned


def warnings_of(plant):
    return "\n".join(each.text for each in plant.sim.events if each.source == "check")


@pytest.mark.parametrize(
    ("setup", "scan", "warning"),
    [
        ("self.chart = Sequence(steps=['a', 'b'])", "self.chart.move('a', 'b')", "is never called"),
        (
            "self.panel = AlarmGroup(alarms=[Alarm()], acknowledge_at='400002')",
            "self.panel()",
            "Main.panel has bits within Main.level",
        ),
        ("pass", "self.lamp = 'on'", "Main.lamp"),
        ("pass", "self.count = 0 if self.lamp else 1.5", "Main.count"),
        ("pass", "self.lamp, self.count, self.level = 1, 7, 2", ""),
        (
            "self.read = PollList().station(1).read('40001', into=Main.count, every=100)",
            "is_fresh = self.read.good\n                if not is_fresh: self.count = 0",
            "",
        ),
    ],
)
def test_a_mistake_that_would_show_only_later_is_reported(project, setup, scan, warning):
    plant = project(f"""
        class Main(Program):
            lamp, level, count = at("000001"), at("400001", REAL), at("400010")
            def setup(self):
                {setup}
            def scan(self):
                {scan}
    """)
    assert warning in warnings_of(plant)
    assert bool(warning) == bool(warnings_of(plant))


def test_a_step_that_only_some_instances_have_is_no_mistake(project):
    plant = project("""
        class Washer(Block):
            dries: bool = Input(False)
            def setup(self):
                self.chart = Sequence(steps=["wash", "dry"] if self.dries else ["wash"])
            def scan(self):
                self.chart()
                if self.dries:
                    self.chart.move("wash", "dry")
        class Main(Program):
            def setup(self):
                self.small, self.large = Washer(), Washer(dries=True)
            def scan(self):
                self.small()
                self.large()
    """)
    assert not warnings_of(plant)


def test_a_strict_check_fails_on_a_misspelt_name_in_the_configuration(project):
    plant = project("class Main(Program):\n    def setup(self):\n        self.flow = 0\n")
    mqtt = '[mqtt]\nbroker = "mqtt://127.0.0.1"\nvariables = ["Main.folw"]\n'
    plant.config.write_text(plant.config.read_text() + mqtt)
    assert "with 1 warning" in check(plant.config).output
    assert check(plant.config, "--strict").exit_code == 1


def test_a_strict_check_passes_beside_a_plc_that_drives_outputs(project):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.drive = Drive()
            def scan(self):
                self.drive.speed = 25
    """)
    plant.sim.run(500)
    assert plant.sim._saved["(driving)"]
    with closing(RetainFile(plant.file.with_name("retain.db"), print)) as file:
        file.load()
        file.save(dict(plant.sim._saved))
    result = check(plant.config, "--strict")
    assert (result.exit_code, "last run" in result.output) == (0, False)
