import sys

import pytest
from click.testing import CliRunner

from softplc._cli.main import main
from softplc._project.plc_toml import read_config

GOOD = """\
# Pumpwerk Süd
[tasks.fast]
programs = ["two.py:Fast"]
period = "1ms"

[tasks.slow]
programs = "two.py:Slow"
period = "2h"
priority = 9

[ports.1]
device = "/dev/absent"
line = "19200,8N1"
slave = 17
pause = "5ms"

[memory]
holding = 100
"""
TWO = """
from softplc import Program, at
from softplc.blocks import XXMIT

class Fast(Program):
    last = at("400100")

class Slow(Program):
    def setup(self):
        self.block = XXMIT(Port=2)
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    (tmp_path / "two.py").write_text(TWO)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path / "plc.toml"


def check(file, text):
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return CliRunner().invoke(main, ["check", str(file)])


def test_check_describes_a_good_file_and_warns_of_a_missing_port(file):
    result = check(file, GOOD)
    assert result.exit_code == 0
    assert result.output.splitlines()[:4] == [
        "task fast, every 1 ms: Fast",
        "task slow, every 7200000 ms: Slow",
        "port 1: /dev/absent, 19200,8N1, slave 17",
        "warning: Slow.block uses port 2, but there is no [ports.2]",
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_windows_saves_them(file, encoding, newline):
    file.write_text(GOOD)
    expected = read_config(file)
    file.write_bytes(GOOD.replace("\n", newline).encode(encoding))
    assert read_config(file) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'period = "1ms"',
            'perod = "1ms"',
            ":4: tasks.fast.perod: unknown key; did you mean period?",
        ),
        ("[ports.1]", "[port.1]", ":11: port: unknown key; did you mean ports?"),
        ("[ports.1]", "[ports]", ":12: ports.device: belongs in a table with a name"),
        ("[ports.1]", "[ports.a]", ":11: ports.a: a port's name is a number"),
        ('"1ms"', "10", ":4: tasks.fast.period: '10' is not a duration; give a number and a unit"),
        (
            '"1ms"',
            "1ms",
            ":4: Expected newline or end of document after a statement; text needs quotes",
        ),
        ('"1ms"', "\u201c1ms\u201d", ":4: Invalid value; replace the curly quotes"),
        ('"2h"', '"25h"', ":8: tasks.slow.period: must be from 1ms to 86400s"),
        ("two.py:Fast", "to.py", "did you mean two.py?"),
        ("two.py:Fast", "two.py:Fats", "has no program Fats; did you mean Fast?"),
        (
            'device = "/dev/absent"',
            "",
            ':11: ports.1.device: is missing; add a line such as device = "',
        ),
        ("8N1", "8Z1", ":13: ports.1.line: '8Z1' is not a character format"),
        ("slave = 17", "slave = 0", ":14: ports.1.slave:"),
        ("slave = 17", 'rs485 = "yes"', "must be true or false"),
        ("slave = 17", 'writable = ["400001-400101"]', "runs past the end of holding"),
        ("holding = 100", "holding = 1e6", ":18: memory.holding: must be a whole number"),
        ("# Pumpwerk", "#" * 2_000_000, "larger than 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_its_place_and_the_likely_fix(file, old, new, message):
    result = check(file, GOOD.replace(old, new))
    assert (result.exit_code, message in result.output) == (2, True), result.output


def test_a_value_in_another_code_page_is_not_guessed_at(file):
    result = check(file, GOOD.replace("absent", "süd").encode("cp1252"))
    assert ":12: ports.1.device: holds a character that is not UTF-8" in result.output


def test_check_finds_a_variable_that_lies_outside_memory(file):
    result = check(file, GOOD.replace("holding = 100", "holding = 99"))
    assert (result.exit_code, "400100 is past the end of holding" in result.output) == (1, True)


@pytest.mark.slow
def test_the_starter_project_passes_and_runs_at_once_and_is_never_overwritten(processes):
    processes.softplc("init").ends()
    assert "4 passed" in processes.start(sys.executable, "-m", "pytest").ends().out
    assert "is valid" in processes.softplc("check").ends().out
    processes.simulate("modbus", "--link", "station")
    assert "warning" not in processes.softplc(
        "run", "--period", "50ms", "--for", "500ms"
    ).ends().err.replace("warning task", "")
    assert "would be overwritten" in processes.softplc("init").ends(2).err


@pytest.mark.parametrize(
    ("line", "words"),
    [('data = "~nobody-here/x"', "a user that"), (f'data = "{"a" * 256}"', "is too long")],
)
def test_a_path_that_cannot_be_is_refused_in_words(file, line, words):
    file.write_text(f"{GOOD}[plc]\n{line}\n")
    result = CliRunner().invoke(main, ["check", str(file)], catch_exceptions=False)
    assert (result.exit_code, words in result.output) == (2, True)


def test_a_run_of_carriage_returns_is_read_as_blank_lines(file):
    file.write_bytes(b"\r" * 300_000 + GOOD.encode())
    assert len(read_config(file).tasks) == 2
