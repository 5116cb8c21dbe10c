"""`softplc check` on outputs that depend on the quality of other outputs."""

import textwrap

import pytest
from click.testing import CliRunner

from softplc._cli.main import main
from softplc.testing import Sim

PROGRAM = """
from enum import IntEnum
from softplc import Program
from softplc.blocks import CTU, Station, point

FAST = 50

class Gear(IntEnum):
    low = 1

class Drive(Station):
    speed = point("40002", write=True)
    ramp = point("40003", write=True, read=True)
    run = point("00001", write=True, safe=False)
    relay = point("00011", count=4, write=True, safe=False)
    level = point("40011", count=2, write=True)
    amps = point("30001")
    {methods}

class Main(Program):
    SLOW = 10

    def setup(self):
        self.drive, self.other = Drive(unit=1), Drive(unit=2)
        self.line = [Drive(unit=3), Drive(unit=4)]
        self.wanted, self.setpoint, self.count = True, 20, CTU()
        {setup}

    def scan(self):
        self.count()
        drive = self.drive
{scan}

    def safe_stop(self):
        {stop}
        return True
"""
VARYING = "drive.speed = self.setpoint\n"
GATED = 'drive.run = self.wanted and drive.good("speed")\n'


def check(folder, scan, setup="", stop="", methods=""):
    scan = textwrap.indent(scan, " " * 8)
    file = folder / "main.py"
    file.write_text(PROGRAM.format(scan=scan, setup=setup, stop=stop, methods=methods))
    return CliRunner().invoke(main, ["check", str(file)], catch_exceptions=False).output


def test_the_warning_shows_the_line_and_advises_needs(tmp_path):
    output = check(tmp_path, VARYING + GATED)
    assert 'warning: run depends on good("speed"), and speed is not good while' in output
    assert f"{GATED.strip()}  <- drop the test, and declare run with needs=speed" in output


@pytest.mark.parametrize(
    "scan",
    [
        GATED + VARYING,
        VARYING + 'self.drive.run = drive.good("amps", "speed")',
        VARYING + 'drive.run &= drive.good("speed")',
        VARYING + 'drive.run = not drive.trouble_of("speed")',
        VARYING + 'if drive.good("speed"):\n if self.wanted: drive.run = True',
        VARYING + 'if drive.good("speed"): pass\nelse: drive.run = False',
        VARYING + 'held = drive.good("speed")\nready = held and self.wanted\ndrive.run = ready',
        'drive.speed, drive.run = self.setpoint, drive.good("speed")',
        'for each in self.line:\n each.speed = self.setpoint\n each.run = each.good("speed")',
        VARYING + 'drive.relay[2] = drive.good("speed")',
        VARYING + 'for n in range(4): drive.relay[n] = drive.good("speed")',
        GATED + "drive.speed += 1",
        GATED + "drive.speed = self.count.CV",
        GATED + "drive.speed = 10 if self.wanted else 50",
        GATED + "if self.wanted: drive.speed = 10\nelse: drive.speed = 50",
    ],
)
def test_an_output_that_depends_on_a_changing_output_is_reported_once(tmp_path, scan):
    output = check(tmp_path, scan)
    assert (output.count("warning:"), output.count("needs=speed")) == (1, 1), output


@pytest.mark.parametrize(("item", "warnings"), [("1", 1), ("self.count.CV", 1), ("0", 0)])
def test_so_is_one_that_depends_on_a_changing_item(tmp_path, item, warnings):
    scan = f'drive.level[{item}] = self.setpoint\ndrive.run = drive.good("level[1]")'
    assert check(tmp_path, scan).count("warning:") == warnings


def test_a_strict_project_that_followed_the_old_advice_still_starts(tmp_path):
    check(tmp_path, VARYING + GATED)
    file = tmp_path / "plc.toml"
    file.write_text(
        '[plc]\nstrict = true\n[ports.1]\ndevice = "one"\n[tasks.main]\nprograms = ["main.py"]\n'
    )
    assert CliRunner().invoke(main, ["check", str(file)]).exit_code == 1
    sim = Sim.from_config(file)
    sim.run(ms=100)
    assert sim.running
    assert any("needs=speed" in str(each) for each in sim.events)


def test_a_station_s_own_method_counts_for_each_instance(tmp_path):
    scan = "self.other.go(1)\ndrive.go(self.setpoint)\n" + GATED
    assert "needs=speed" in check(tmp_path, scan, methods="def go(self, hz): self.speed = hz")


@pytest.mark.parametrize(
    "scan",
    [
        *(
            f"drive.speed = {constant}\n{GATED}"
            for constant in ("50", "-FAST / 2", "self.SLOW", "Main.SLOW", "Gear.low")
        ),
        "hz = 50\ndrive.speed = hz\n" + GATED,
        "drive.speed = 50\nself.other.speed = self.setpoint\n" + GATED,
        VARYING + 'drive.run = drive.good("amps")',
        VARYING + "drive.run = drive.good()",
        VARYING + 'self.other.run = drive.good("speed")',
        VARYING + 'self.wanted = drive.good("speed")',
        VARYING + 'self.wanted, drive.run = drive.good("speed"), True',
        VARYING + 'if drive.good("speed"): self.wanted = True\ndrive.run = True',
        'drive.ramp = self.setpoint\ndrive.run = drive.good("ramp")',
        'if drive.good("speed"): drive.speed = self.setpoint',
        "for n in range(2):\n self.line[n].speed = self.setpoint\n"
        ' self.line[n].run = self.line[n - 1].good("speed")',
    ],
)
def test_a_dependence_that_stops_nothing_gets_no_warning(tmp_path, scan):
    output = check(tmp_path, scan)
    assert output.endswith("is valid\n"), output
    assert "warning:" not in output


def test_a_value_from_setup_and_another_for_the_stop_are_no_change(tmp_path):
    parts = {"setup": "self.drive.speed = self.setpoint", "stop": "self.drive.speed = 0"}
    assert "warning:" not in check(tmp_path, GATED, **parts)


def test_a_safe_stop_may_wait_for_an_output(tmp_path):
    stop = 'if self.drive.good("speed"): self.drive.run = False'
    assert "warning:" not in check(tmp_path, VARYING, stop=stop)
