import base64
import json
import os
import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date
from http.client import HTTPConnection

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from softplc._companions.monitor.guard import Guard
from softplc._companions.monitor.server import serve
from softplc._control.client import Client
from support.browser import TOKEN, cell, press, value, view
from support.plant import PLANT
from support.processes import free_port, wait_for

BEARER = {"Authorization": f"Bearer {TOKEN}"}
WRITE = {"name": "Plant.level", "value": "7"}


def start(processes, *arguments, token=True):
    (processes.folder / "token").write_text(f"{TOKEN}\r\n")
    options = ["--token-file", "token"] * token
    plc = processes.run(PLANT, "--monitor-at", "0", *options, *arguments).says("monitor: at")
    plc.url, plc.port = re.search(r"http://127.0.0.1:(\d+)/", plc.err).group(0, 1)
    return plc


def fetch(port, path, body=None, **headers):
    with closing(HTTPConnection("127.0.0.1", int(port), timeout=10)) as connection:
        text = None if body is None else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, text, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.mark.slow
def test_values_move_and_a_force_takes_effect_and_is_released(processes, page):
    page.goto(start(processes).url + "#variables")
    for name in "Plant.scans", "400002":
        expect(value(page, name)).not_to_have_text(value(page, name).inner_text())
    cell(page, "Plant.scans").click()
    press(page, "Trend")
    expect(page.locator("#legend")).to_contain_text("scans")

    view(page, "variables")
    cell(page, "Plant.pump").click()
    page.fill("#editor-value", "true")
    page.fill("#token", "wrong")
    press(page, "Force")
    expect(page.locator("#editor-error")).to_have_text("A change needs the right token.")
    page.fill("#token", TOKEN)
    press(page, "Force")
    expect(value(page, "Plant.saw_pump")).to_have_text("true")
    expect(page.locator("#forces")).to_contain_text("Plant.pump = true")

    page.click("#forces button")
    expect(value(page, "Plant.saw_pump")).to_have_text("false")
    expect(page.locator("#forces")).to_be_empty()
    view(page, "events")
    expect(page.locator("#events tr").first).to_contain_text(f"{date.today()} ")
    expect(page.locator("#events")).to_contain_text("Plant.pump = True, by the monitor")


@pytest.mark.slow
def test_a_pulled_line_and_a_lost_plc_are_said_in_words(processes, page):
    device = processes.simulate("modbus", "--link", "meter")
    plc = start(processes, "--port", "1=meter", token=False)
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto(plc.url + "#lines")
    expect(page.locator("#trace")).to_contain_text("unit 1 fn 3 read holding: 0, CRC ok")
    view(page, "overview")
    expect(page.locator("#standing b")).to_have_text("<i>High</i>")
    expect(page.locator("#faults")).to_be_empty()
    expect(page.locator("#access")).to_have_text("Read-only")

    device.send_signal(signal.SIGSTOP)
    expect(page.locator("#faults")).to_contain_text("RESPONSE_TIMEOUT: no reply from unit 1")
    device.kill()
    expect(page.locator("#faults")).to_contain_text("Check that the adapter is plugged in")
    view(page, "variables")
    expect(page.locator("#registers .stale .name")).to_have_text("400011")

    expect(page.locator("#gone")).to_be_hidden()
    plc.kill()
    expect(page.locator("#gone")).to_contain_text("The PLC is not answering")
    expect(page.locator("#state")).to_have_text("unreachable")


@pytest.mark.slow
def test_what_comes_from_a_line_or_a_program_stays_text(processes, page, pty):
    plc = start(processes, "--port", f"1={pty.path}")
    processes.control("write", "Plant.poll.Databits", "7")
    page.goto(f"{plc.url}#token={TOKEN}")
    view(page, "lines")
    expect(page.locator("#trace")).to_contain_text(":0103")
    pty.write(b"<img src=x><script>alert(1)</script>\r\n")
    expect(page.locator("#trace")).to_contain_text("<img src=x><script>alert(1)</script><CR><LF>")
    view(page, "variables")
    expect(value(page, "Plant.name")).to_have_text("<b>P-1</b>")
    view(page, "program")
    expect(page.locator("#source")).to_contain_text('Alarm(text="<i>High</i>")')
    view(page, "alarms")
    expect(page.locator("#alarm-log")).to_contain_text("<i>High</i>: ALARM")
    assert page.locator("main img, main script, main i, .value b").count() == 0
    expect(page.locator("#access")).to_have_text("Changes allowed")
    assert TOKEN not in page.url


def test_a_change_without_the_token_or_from_elsewhere_is_refused(processes):
    port = start(processes).port
    for headers in (
        {},
        {"Authorization": "Bearer 0123456789abcdeX"},
        {"Authorization": "Bearer \xe9"},
        {"Origin": "http://other.example", **BEARER},
        {"Origin": "null", **BEARER},
        {"Origin": "http://127.0.0.1:1", **BEARER},
        {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}", **BEARER},
    ):
        assert fetch(port, "/api/write", WRITE, **headers)[0] == 403, headers
    assert fetch(port, "/api/live", Host="other.example")[0] == 403
    for body in [], {"name": 1, "value": "1"}, {"name": "Plant.level", "value": "x"}:
        assert fetch(port, "/api/write", body, **BEARER)[0] == 400
    assert fetch(port, "/api/stop", {}, **BEARER)[0] == fetch(port, "/..%2Fserver.py")[0] == 404
    assert processes.value("Plant.level") == 500
    assert fetch(port, "/api/write", WRITE, Origin=f"http://127.0.0.1:{port}", **BEARER)[0] == 200
    assert processes.value("Plant.level") == 7


def test_beyond_loopback_even_looking_needs_the_token():
    guard = Guard(TOKEN, is_local=False, hosts=["pump7.example"])
    basic = {"Authorization": "Basic " + base64.b64encode(f"me:{TOKEN}".encode()).decode()}

    def check(**headers):
        guard.check(make_mocked_request("GET", "/", {"Host": "192.0.2.7:8502"} | headers))

    check(**basic)
    check(Host="Pump7.example:8502", **BEARER)
    with pytest.raises(web.HTTPUnauthorized):
        check()
    with pytest.raises(web.HTTPForbidden):
        check(Host="other.example", **BEARER)


@pytest.mark.slow
def test_a_browser_gives_the_token_as_a_password_where_one_is_needed_to_look(processes, page):
    processes.run(PLANT, "--control", "plc").says("running")
    port, until, reports = free_port(), threading.Event(), []
    settings = {"host": "127.0.0.1", "port": port, "is_local": False, "token": TOKEN, "hosts": ()}
    with closing(Client(processes.folder / "plc")) as client, ThreadPoolExecutor() as pool:
        pool.submit(serve, client, settings, reports.append, lambda _: not until.is_set())
        try:
            wait_for(lambda: reports)
            assert [fetch(port, path)[0] for path in ("/", "/metrics", "/api/live")] == [401] * 3
            page.goto(f"http://127.0.0.1:{port}/#variables")
            cell(page, "Plant.level").click()
            page.fill("#editor-value", "7")
            press(page, "Write")
            expect(value(page, "400003")).to_have_text("7")
        finally:
            until.set()


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--monitor-at 192.0.2.7:8502", "needs a token"), ("--token-file short", "16 ASCII")],
)
def test_an_unguarded_monitor_does_not_start(processes, options, cause):
    (processes.folder / "short").write_text("1234")
    assert cause in processes.run(PLANT, *options.split()).ends(2).err


def test_metrics_cover_scans_ports_and_faults(processes, pty):
    plc = start(processes, "--port", f"1={pty.path}").says("fault 116")
    families = text_string_to_metric_families(fetch(plc.port, "/metrics")[1])
    found = {(each.name, *each.labels.values()): each.value for f in families for each in f.samples}
    assert found["softplc_up",] == found["softplc_state", "running"] == 1
    assert found["softplc_block_fault", "Plant.poll"] == found["softplc_port_up", "1"] == 1
    assert found["softplc_period_seconds", "main"] == 0.01
    assert found["softplc_scans_total", "main"] > found["softplc_port_no_reply_total", "1"] > 0


@pytest.mark.slow
def test_freezing_or_killing_the_monitor_does_not_stop_the_scan(processes):
    port = free_port()
    plc = start(processes, "--monitor-at", str(port))
    assert fetch(port, "/api/live")[0] == 200
    (monitor,) = plc.children()
    for number in signal.SIGSTOP, signal.SIGKILL:
        os.kill(monitor, number)
        scans = processes.value("Plant.scans")
        wait_for(lambda before=scans: processes.value("Plant.scans") > before + 20)
    plc.says("monitor: its process ended with status -9").says("monitor: cleared")
    assert json.loads(fetch(port, "/api/live")[1])["alarms"] == []
    (monitor,) = plc.children()
    os.kill(monitor, signal.SIGSTOP)
    plc.stop()
    assert not os.path.exists(f"/proc/{monitor}")


def test_a_taken_address_is_an_alarm_and_control_goes_on(processes):
    second = processes.run(PLANT, "--monitor-at", start(processes).port)
    second.says("alarm: monitor: cannot listen on 127.0.0.1").stop()


def test_the_monitor_can_join_a_running_plc_and_says_when_it_goes_and_returns(processes):
    plc, port = processes.run(PLANT).says("running"), free_port()
    processes.softplc("monitor", "--monitor-at", port).says("(read-only)")
    assert "read-only" in fetch(port, "/api/write", WRITE, **BEARER)[1]
    assert "softplc_up 1.0" in fetch(port, "/metrics")[1]
    plc.stop()
    assert fetch(port, "/api/live")[0] == 503
    wait_for(lambda: "softplc_up 0.0" in fetch(port, "/metrics")[1])
    processes.softplc("run", processes.write(PLANT, "other.py")).says("running")
    time.sleep(0.3)  # an answer is kept for 0.2 s
    assert fetch(port, "/api/live")[0] == 503
    processes.run(PLANT).says("running")
    wait_for(lambda: "softplc_up 1.0" in fetch(port, "/metrics")[1])


def test_a_write_that_its_page_has_given_up_on_is_not_made_late(processes):
    plc = start(processes)
    (monitor,) = plc.children()
    os.kill(monitor, signal.SIGSTOP)
    with closing(HTTPConnection("127.0.0.1", int(plc.port))) as connection:
        connection.request("POST", "/api/write", json.dumps(WRITE), BEARER)
    os.kill(monitor, signal.SIGCONT)
    assert fetch(plc.port, "/api/live")[0] == 200
    assert processes.value("Plant.level") == 500


def test_the_demo_prints_a_link_with_its_token(processes):
    port = free_port()
    demo = processes.softplc("demo", "--monitor-at", port).says("monitor: at")
    token = re.search(rf"Monitor: http://127.0.0.1:{port}/#token=(\S+)", demo.out)[1]
    live = fetch(port, "/api/live", Authorization=f"Bearer {token}")[1]
    assert json.loads(live)["access"] == "unlocked"
    assert token not in live + demo.err
