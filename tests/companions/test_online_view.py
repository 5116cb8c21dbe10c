"""The page on the booster station, and the values beside the source."""

import csv
import inspect
import os
import re
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

from softplc._companions.monitor.programs import Programs
from softplc._control.client import Refused
from softplc.programs import booster_station
from softplc.testing import Sim
from support.browser import TOKEN, cell, press, value, view
from support.control import client_of
from support.processes import free_port, wait_for

CONFIG = """
[plc]
on_fault = "stay"
[tasks.main]
programs = ["station.py"]
period = "50ms"
[ports.1]
device = "none"
line = "115200"
[monitor]
address = "{port}"
token_file = "token"
[history]
variables = ["BoosterStation.level.value", "BoosterStation.meter.power"]
period = "100ms"
interval = "300ms"
"""
NAME = "BoosterStation."


@pytest.mark.slow
def test_the_booster_on_the_page(processes, page):
    def write(name, typed):
        assert processes.control("write", NAME + name, typed).exit_code == 0

    def levels():
        rows = page.request.get(
            f"{url}api/trends?name={NAME}level.value&start={began}&end={began + 200_000}"
        )
        return {round(row[3], 2) for row in rows.json()[0]["rows"] if row[3] is not None}

    source = re.sub(
        r"(on_delay|after|every)=[23]000", r"\1=100", inspect.getsource(booster_station)
    )
    source = source.replace(
        "        is_fresh = self", "        assert self.day_bar < 9\n        is_fresh = self"
    )
    port, file = free_port(), processes.folder / "station.py"
    file.write_text(source)
    (processes.folder / "token").write_text(TOKEN)
    (processes.folder / "plc.toml").write_text(CONFIG.format(port=port))
    plc, url = (
        processes.softplc("run", "--simulate").says("monitor: at"),
        f"http://127.0.0.1:{port}/",
    )
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(url)
    began = page.evaluate("Date.now()") - 100_000
    write("inputs.pressure", "8")
    write("inputs.level", "12")
    expect(page.locator(".step.current")).to_have_text("running")

    # A dry run is followed from its alarm to the line that stopped the pump.
    write("inputs.level", "4.8")
    dry = page.locator(f'#standing [data-alarm="{NAME}dry"]')
    dry.get_by_text("Logic").click()
    expect(page.locator("#locked")).to_contain_text("may hold secrets")
    view(page, "overview")
    dry.get_by_text("Acknowledge", exact=True).click()
    press(page, "Acknowledge")
    expect(page.locator("#editor-error")).to_have_text("A change needs the right token.")
    assert processes.value(NAME + "dry.unacknowledged")
    page.fill("#token", TOKEN)
    press(page, "Acknowledge")
    expect(dry).to_have_class(re.compile(r"\backnowledged"))
    dry.get_by_text("Logic").click()
    expect(page.locator(".line.current")).to_contain_text("self.dry(condition=")
    page.click("#next-use")
    line = page.locator(".line.current")
    expect(line).to_be_in_viewport()
    expect(line.locator("code")).to_contain_text("may_run = ")
    expect(value(line, NAME + "dry.active")).to_have_text("true")
    expect(value(line, NAME + "scan().may_run of BoosterStation")).to_have_text("false")

    write("meter.online", "false")
    view(page, "devices")
    expect(cell(page, NAME + "meter.power")).to_have_class(re.compile("stale"))
    expect(cell(page, NAME + "inputs.level")).not_to_have_class(re.compile("stale"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    # An edit is told, and the source that is shown is still the one that runs, and faults.
    file.write_text("# edited\n" + source)
    expect(page.locator("#changed")).to_contain_text("not what is running: station.py")
    assert f"CHANGED on disk, and not what is running: {file}" in processes.control("status").stdout
    write("day_bar", "9.5")
    page.click("#fault-line")
    expect(page.locator(".line.faulty code")).to_contain_text("assert self.day_bar < 9")
    expect(value(page.locator(".line.faulty"), NAME + "day_bar")).to_have_text("9.5")

    # The trend outlasts its page, the history's process, and the PLC.
    cell(page, NAME + "level.value").click()
    press(page, "Trend")
    page.reload()
    expect(page.locator("#legend")).to_contain_text("level.value")
    wait_for(lambda: {1.5, 0.15} <= levels())
    (writer,) = (
        pid for pid in plc.children() if b"history" in Path(f"/proc/{pid}/cmdline").read_bytes()
    )
    os.kill(writer, signal.SIGKILL)
    plc.terminate()
    plc.ends(1)
    processes.softplc("run", "--simulate").says("monitor: at")
    assert {1.5, 0.15} <= levels()
    with page.expect_download() as saved:
        page.click("#csv")
    header, *rows = csv.reader(Path(saved.value.path()).read_text().splitlines())
    assert (header[2], "1.5" in [row[2] for row in rows]) == (NAME + "level.value", True)
    view(page, "alarms")
    expect(page.locator("#alarm-log")).to_contain_text("acknowledged, by the monitor")


SOURCE = """
    class Shared(Globals):
        limit = 5

    class Motor(Block):
        run = Input(False)
        on = Output(False)

        def scan(self):
            self.on = self.run

    class Main(Program):
        def setup(self):
            self.a = self.b = self.reads = 0
            self.shared, self.motors = Shared(), [Motor() for _ in range(5)]

        @property
        def costly(self):
            self.reads += 1

        def scan(self):
            self.a += 1
            twice = 2 * self.a
            again = 1
            again = 2
            shared = self.shared
            self.motors[4](run=self.a > shared.limit)
            self.b = 10 // (50 - self.a) * 0 + self.a or self.costly

        def safe_stop(self):
            self.a = -1
            return True
"""


@pytest.fixture
def online(processes):
    sim = Sim.from_config(processes.write(SOURCE))
    client = client_of(sim)
    return sim, client, Programs(client, client.ask("about")["files"])


def test_names_are_followed_through_blocks_lists_and_globals_and_nothing_is_run(online):
    sim, _, programs = online
    programs.values(0, "", 0)
    sim.run(200)
    page = programs.page(0, "Main.motors[4]")
    labels = {line: [label for _, label in uses] for line, uses in page["uses"].items()}
    assert (labels[10], labels[23], 24 in labels) == (["on", "run"], ["twice", "a"], False)
    assert labels[27] == ["a", "Shared.limit", "motors[4].run", "motors[4].on"]
    values = {name: each and each[0] for name, each in programs.values(0, "", 0).items()}
    assert values["Main.scan().twice of Main"] == 2 * values["Main.a"] == 2 * values["Main.b"] > 0
    assert sim.programs["Main"].reads == 0


def test_after_a_fault_the_values_are_those_of_that_scan(online):
    sim, client, programs = online
    with pytest.raises(ZeroDivisionError):
        sim.run(1000)
    values = programs.values(0, "", 0)
    assert [values[f"Main.{name}"][0] for name in ("a", "b", "scan().twice of Main")] == [
        50,
        49,
        100,
    ]
    assert client.ask("state")["fault_lines"][0][1] == 28


def test_only_the_programs_own_files_can_be_had(online, tmp_path):
    _, client, programs = online
    (tmp_path / "secret.py").touch()
    with pytest.raises(Refused, match="not one of the project's program files"):
        client.ask("source", file=str(tmp_path / "secret.py"))
    with pytest.raises(Refused, match="no such file"):
        programs.page(-1, "")


TRICKY = """
    class Recipe(dict):
        def items(self, group): ...

    class Base(Program):
        def scan(self):
            limit = 10

    class Main(Base):
        def setup(self):
            self.ins, self.outs = [TON() for _ in range(5)], [TP()]
            self.lead = self.ins[0]

        def scan(self):
            limit, recipe = 99, Recipe(a=1)
            super().scan()
            self.q = self.lead.Q or self.ins[-1].Q
            for each in self.ins[:0] or self.ins:
                pass
            for each in self.outs:
                each()
"""


def test_a_line_shows_its_own_values_and_looking_runs_no_method(processes):
    def labels(line):
        programs.values(0, "", 0)
        return [label for _, label in programs.page(0, "")["uses"][line]]

    sim = Sim.from_config(processes.write(TRICKY))
    sim.scan()
    client = client_of(sim)
    programs = Programs(client, client.ask("about")["files"])
    assert (labels(17), labels(21)) == (["q", "ins[0].Q", "ins[4].Q"], ["outs[0].Q", "outs[0].ET"])
    sim.run(200)
    values = programs.values(0, "", 0)
    assert (values["Main.scan().recipe of Main"][0], values["Base.scan().limit of Main"]) == (
        "{a: 1}",
        None,
    )
    main = sim.programs["Main"]
    main.lead, main.ins[1].Q = main.ins[1], True
    labels(17)
    lead = programs.page(0, "")["uses"][17][1][0]
    assert programs.values(0, "", 0)[lead][0] is True
