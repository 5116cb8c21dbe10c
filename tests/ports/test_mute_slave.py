"""A slave role on a port that a block keeps cannot answer, and the user is told."""

import pytest
from click.testing import CliRunner

from softplc._cli.main import main
from softplc.blocks import Dupline, PollList, read_holding
from softplc.testing import Sim
from support.blocks import finish, modbus

PROGRAM = """
from softplc import Program
from softplc.blocks import *

class Meter(Station):
    volts = point("30001")

class Main(Program):
    def setup(self):
        self.block = {block}
        {setup}

    def scan(self):
        {scan}
"""
CONFIG = """
[tasks.main]
programs = ["main.py"]
[ports.1]
device = "one"
slave = {slave}
[ports.2]
device = "two"
"""
KEEPERS = {
    "a station": {"block": "Meter()"},
    "two stations": {"block": "Meter()", "setup": "self.other = Meter(unit=2)"},
    "a poll list": {
        "block": "PollList()",
        "setup": "self.block.station(1).read('400001', into='400001')",
    },
    "Dupline": {"block": "Dupline()", "scan": "self.block()"},
    "Dupline, moved in a scan": {"block": "Dupline(port=2)", "scan": "self.block(port=1)"},
    "a frame reader": {"block": "FrameReader(end='!')", "scan": "self.block()"},
    "beside an NCMZ-798": {"block": "Meter()", "slave": '"ncmz"'},
}
WARNING = "the slave role of port 1 cannot answer while Main.block uses the port"


def project(folder, block, setup="", scan="pass", slave="17"):
    (folder / "main.py").write_text(PROGRAM.format(block=block, setup=setup, scan=scan))
    (folder / "plc.toml").write_text(CONFIG.format(slave=slave))
    return folder / "plc.toml"


def check(*words):
    return CliRunner().invoke(main, ["check", *map(str, words)], catch_exceptions=False)


def warnings(sim):
    return [event.text for event in sim.events if "slave role" in event.text]


@pytest.mark.parametrize("parts", KEEPERS.values(), ids=KEEPERS)
def test_check_names_the_port_the_block_and_the_way_out(tmp_path, parts):
    file = project(tmp_path, **parts)
    result = check(file)
    assert result.exit_code == 0
    assert f"warning: {WARNING}" in result.output
    assert result.output.count("give the slave role a port of its own") == 1
    assert check("--strict", file).exit_code == 1


@pytest.mark.parametrize("parts", KEEPERS.values(), ids=KEEPERS)
def test_the_plc_runs_and_its_log_says_so_once(tmp_path, parts):
    sim = Sim.from_config(project(tmp_path, **parts))
    sim.run(ms=2000)
    assert sim.running
    assert [WARNING in text for text in warnings(sim)] == [True]


@pytest.mark.parametrize(
    "parts",
    [
        {"block": "Meter(port=2)"},
        {"block": "Dupline()", "scan": "self.block(port=2)"},
        {"block": "XXMIT()", "scan": "self.block()"},
        {"block": "TextWriter()", "scan": "self.block()"},
    ],
)
def test_a_block_that_leaves_the_slave_role_its_port_gets_no_warning(tmp_path, parts):
    assert check("--strict", project(tmp_path, **parts)).exit_code == 0


def test_a_port_that_is_worked_out_in_a_scan_is_logged_once(tmp_path):
    sim = Sim.from_config(
        project(tmp_path, "Dupline()", scan="self.block(port=2 - self.now // 500 % 2)")
    )
    assert not warnings(sim)
    sim.run(ms=65_000)
    assert [WARNING in text for text in warnings(sim)] == [True]


@pytest.mark.parametrize("kind", [PollList, Dupline])
def test_a_slave_role_that_comes_later_is_logged(sim, kind):
    sim.port(1)
    sim.add(kind)
    sim.run(ms=100)
    sim.slave(1, unit=17)
    assert len(warnings(sim)) == 1


def test_single_requests_between_which_the_slave_answers_are_not_logged(sim):
    sim.port(1)
    sim.slave(1, unit=17)
    finish(sim, modbus(sim, read_holding(unit=1, start=1, count=1, into=1)))
    assert not warnings(sim)
