"""An open page, while its PLC is reloaded, forced, flooded with events or lost."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from softplc._companions.monitor.server import serve
from softplc._control.client import Unreachable
from softplc.testing import Sim
from support.browser import TOKEN, cell, press, value, view
from support.control import client_of
from support.processes import free_port, wait_for

pytestmark = pytest.mark.slow


class Site:
    """A monitor of a PLC in virtual time, which runs only when the test says."""

    def __init__(self, processes, source, overview):
        self.processes, self.source = processes, source
        self.sim, self.lock = Sim.from_config(processes.write(source)), threading.RLock()
        self.client = client_of(
            self.sim, {"overview": overview, "shows_source": True, "history": None}
        )
        self._ask, self.client.ask, self.is_lost = self.client.ask, self.ask, False
        self.slow = None
        self.sim.scan()

    def ask(self, operation, **arguments):
        if self.is_lost:
            raise Unreachable("the PLC has ended")
        time.sleep(0.3 * (operation == self.slow))
        with self.lock:
            return self._ask(operation, **arguments)

    def change(self, operation, name, typed):
        self.ask(operation, name=name, value=typed, by="a test")

    def run(self, ms=100):
        with self.lock:
            self.sim.run(ms)

    def edit(self, old, new):
        assert old in self.source
        self.source = self.source.replace(old, new)
        self.processes.write(self.source)
        with self.lock:
            self.sim.reload(trial=50)


@pytest.fixture
def visit(processes, page):
    def visit(source, name, overview=()):
        site, port, reports = Site(processes, source, overview), free_port(), []
        where = {"host": "127.0.0.1", "port": port, "is_local": True, "token": TOKEN, "hosts": ()}
        pool.submit(serve, site.client, where, reports.append, lambda _: not ending.is_set())
        wait_for(lambda: reports)
        page.goto(f"http://127.0.0.1:{port}/#token={TOKEN}")
        view(page, name)
        return site

    ending = threading.Event()
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        stack.callback(ending.set)
        yield visit


ALARMS = """
    class Main(Program):
        def setup(self):
            self.high = False
            self.alarms = [Alarm(text=each) for each in ("Low", "High", "Hot")]

        def scan(self):
            for each in self.alarms:
                each(condition=self.high)
"""


def test_a_dialog_from_before_a_reload_does_not_shelve_what_has_taken_its_name(visit, page):
    site = visit(ALARMS, "alarms")
    page.locator('#all-alarms [data-alarm="Main.alarms[1]"]').get_by_text("Shelve").click()
    expect(page.locator("#editor-name")).to_have_text("High")
    site.edit('"Low", ', "")
    press(page, "Shelve")
    expect(page.locator("#editor-error")).to_contain_text("changed or restarted meanwhile")
    assert [each["shelved_for"] for each in site.ask("alarms")["items"]] == [0, 0]


def test_nor_does_a_row_of_a_view_that_was_hidden_during_the_reload(visit, page):
    site = visit(ALARMS, "alarms")
    row = page.locator('#all-alarms [data-alarm="Main.alarms[1]"]')
    expect(row).to_contain_text("High")
    view(page, "events")
    site.edit('"Low", ', "")
    expect(page.locator("#events")).to_contain_text("Main changed")
    with site.lock:
        page.wait_for_timeout(500)  # until the monitor has no fresh answer left
        view(page, "alarms")
        row.get_by_text("Shelve").click()
    press(page, "Shelve")
    expect(page.locator("#editor-error")).to_contain_text("changed or restarted meanwhile")


def test_a_late_answer_closes_no_other_dialog_and_a_late_refusal_is_shown(visit, page):
    site = visit(VALUES, "variables")
    expect(value(page, "Main.count")).to_have_text("0")
    with site.lock:
        for name, typed in ("Main.count", "7"), ("Main.level", "2,5"):
            cell(page, name).click()
            page.fill("#editor-value", typed)
            press(page, "Write")
            press(page, "Close")
    expect(value(page, "Main.count")).to_have_text("7")
    expect(page.locator("#editor-error")).to_be_visible()
    expect(page.locator("#editor-error")).to_contain_text("Main.level takes a number")


def test_the_log_keeps_an_alarm_that_a_reload_has_renamed(processes):
    site = Site(processes, ALARMS, ())
    site.change("write", "Main.high", "true")
    site.run()
    site.edit("self.alarms", "self.warnings")
    assert "Main.alarms[0]" in site.ask("events", seen=0)["alarms"]


def test_other_events_do_not_push_out_an_alarms_and_a_list_says_since_when_it_is_whole(visit, page):
    def write_many(count):
        with site.lock:
            for _ in range(count):
                site.change("write", "400001", "1")

    site = visit(ALARMS, "events")
    site.change("write", "Main.high", "true")
    site.run()
    rows = page.locator("#events tr", has_text="400001")
    for count in 400, 500:
        write_many(400)
        expect(rows).to_have_count(count)
    expect(page.locator("#events-note")).to_contain_text(re.compile(r"since \d{4}-"))
    view(page, "alarms")
    expect(page.locator("#alarm-log")).to_contain_text("Hot: ALARM")
    expect(page.locator("#alarm-log-note")).to_contain_text("since the start")
    write_many(600)
    expect(page.locator("#alarm-log-note")).to_contain_text(re.compile(r"since \d{4}-"))


VALUES = """
    class Meter(Station):
        amps = point("40001")

    class Main(Program):
        count = at("400001", UDINT)
        total = at("400011", LINT)
        level = at("400021", REAL)

        def setup(self):
            self.meter = Meter(port=1, unit=1)
            self.text = "two\\nlines"

        def scan(self):
            self.flow = self.level or float("nan")
"""


def test_a_force_marks_what_it_holds_and_not_a_devices_register_of_that_number(visit, page):
    site = visit(VALUES, "variables")
    site.change("force", "400002", "7")
    expect(cell(page, "Main.count")).to_have_class(re.compile("forced"))
    site.change("force", "400001", "7")
    site.change("force", "Main.total", "-0x7000000000000001")
    expect(page.locator("#forces")).to_contain_text("Main.total = -0x7000000000000001")
    view(page, "devices")
    expect(cell(page, "Main.meter.amps")).to_have_class("cell stale")
    view(page, "program")
    expect(cell(page, "Main.count")).to_have_class(re.compile("forced"))


def test_addresses_and_units_follow_a_reload(visit, page):
    site = visit(VALUES, "variables")
    expect(cell(page, "Main.level")).to_contain_text("400021")
    view(page, "devices")
    expect(page.locator("#devices h2")).to_contain_text("unit 1")
    site.edit("unit=1", "unit=2")
    site.run()
    site.edit("400021", "400031")
    expect(page.locator("#devices h2")).to_contain_text("unit 2")
    view(page, "overview")
    expect(page.locator("#stations")).to_contain_text("unit 2")
    view(page, "variables")
    expect(cell(page, "Main.level")).to_contain_text("400031")


def test_text_that_the_field_would_alter_is_not_offered(visit, page):
    visit(VALUES, "variables")
    cell(page, "Main.text").click()
    expect(page.locator("#editor-value")).to_have_attribute("placeholder", re.compile("not fit"))
    assert page.input_value("#editor-value") == ""


def test_a_value_that_is_not_a_number_for_now_stays_on_the_chart(visit, page):
    visit(VALUES, "trends", overview=["Main.flow", "Main.text", "Main.level"])
    expect(page.locator("#legend .entry")).to_have_text([re.compile("flow"), re.compile("level")])


def test_a_view_that_was_never_filled_claims_nothing_when_the_plc_is_lost(visit, page):
    site = visit(VALUES, "variables")
    expect(value(page, "Main.count")).to_have_text("0")
    site.is_lost = True
    expect(page.locator("#gone")).to_contain_text("What you see is from")
    view(page, "devices")
    expect(page.locator("#gone")).to_have_text("The PLC is not answering.")
    expect(page.locator("#no-devices")).to_be_hidden()


MOTORS = """
    class Motor(Block):
        run = Input(False)
        on = Output(False)

        def scan(self):
            self.on = self.run

    class Main(Program):
        def setup(self):
            self.motors = [Motor() for _ in range(6)]

        def scan(self):
            for each in self.motors:
                each(run=True)
"""


def test_the_page_says_when_a_reload_removes_the_chosen_instance(visit, page):
    site = visit(MOTORS, "program")
    page.select_option("#instance", "Main.motors[5]")
    expect(value(page, "Main.motors[5].run")).to_have_text("true")
    site.edit("range(6)", "range(5)")
    expect(page.locator("#showing")).to_have_text("Main.motors[5] can no longer be chosen.")
    expect(page.locator("#instance")).to_have_value("Main.motors[0]")


def test_the_line_of_a_fault_is_shown_with_the_instance_that_had_it(visit, page):
    source = MOTORS.replace("= self.run", "= 1 / self.run > 0").replace("run=True", "")
    site = visit(source.replace("Input(False)", "Input(1)"), "lines")
    site.change("write", "Main.motors[4].run", "0")
    with pytest.raises(ZeroDivisionError):
        site.run()
    page.click("#fault-line")
    expect(value(page.locator(".line.faulty"), "Main.motors[4].run")).to_have_text("0")


def test_after_an_undone_reload_the_source_is_the_one_that_runs(visit, page):
    site = visit(MOTORS, "program")
    expect(page.locator("#source")).to_contain_text("run=True")
    site.slow = "source"  # what was slow to get is kept for longer
    site.edit("run=True", "run=1 / 0")
    expect(page.locator("#source")).to_contain_text("run=1 / 0")
    site.run()
    expect(page.locator("#source")).to_contain_text("run=True")
