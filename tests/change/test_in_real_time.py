"""The commands, on real processes."""

import random
import select
import threading
from contextlib import contextmanager

import pytest
from pymodbus.client import ModbusTcpClient

from softplc._recording.file import Recording
from support.frames import rtu
from support.processes import free_port, wait_for
from support.reloading import EDITS, reload_repeatedly


def test_the_booster_runs_on_through_good_and_broken_edits(processes):
    exchanges, step, _ = reload_repeatedly(processes, len(EDITS))
    assert (exchanges > 20, step <= 0.5) == (True, True), step


WATCHING = """
    class Meter(Station):
        flow = point("30001")

    class Main(Program):
        limit = at("400001")

        def setup(self):
            self.meter, self.total, self.gain = Meter(unit=1, every=20, timeout=30), 0, 1
            self.high = Alarm(text="High")

        def scan(self):
            self.total += self.gain * self.meter.flow * self.meter.good() + self.limit
            self.high(condition=self.limit == 7)
            self.ratio = 1 / (self.limit - 13)
"""
PROJECT = """
[plc]
on_fault = "stay"
[tasks.main]
programs = ["main.py"]
[ports.1]
device = "{}"
[listen]
address = "127.0.0.1:{}"
[record]
folder = "kept"
length = "400ms"
keep = 2
alarms = ["Main.high"]
"""


@contextmanager
def noisy_meter(pty):
    def answer():
        while not ended.is_set():
            if select.select([pty.fd], [], [], 0.05)[0] and pty.read(8, 0.05):
                reply = rtu(f"01 04 02 {pick.randrange(999):04x}")
                pty.write(pick.choice([reply, reply, b"", b"\xff" + reply[2:], reply + b"\0"]))

    pick, ended = random.Random(1), threading.Event()
    thread = threading.Thread(target=answer)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def test_a_real_run_replays_the_same_and_a_reload_revives_it(processes, pty):
    port, folder, main = free_port(), processes.folder, processes.write(WATCHING)
    (project := folder / "plc.toml").write_text(PROJECT.format(pty.path, port))
    with noisy_meter(pty):
        plc = processes.softplc("run", project).says("running Main")
        with ModbusTcpClient("127.0.0.1", port=port) as hmi:
            wait_for(lambda: processes.value("Main.total") > 20_000)
            for limit in 1, 2, 7:
                hmi.write_register(0, limit)
                processes.control("force", "Main.meter.flow", str(limit))
                processes.control("write", "Main.gain", str(limit))
                total = processes.value("Main.total")  # now, so that a scan sees all three
                wait_for(lambda total=total: processes.value("Main.total") > total + 5)
            processes.control("release")
            assert processes.control("record", str(folder / "asked.rec")).exit_code == 0
            hmi.write_register(0, 13)
            plc.says("a fault is recorded").says("the alarm Main.high is recorded")
            hmi.write_register(0, 0)
        files = [folder / "asked.rec", *sorted((folder / "kept").iterdir())]
        ends = [processes.control("replay", str(each), str(project)) for each in files]
        assert [each.exit_code for each in ends] == [0, 0, 0], [each.output for each in ends]
        assert "ZeroDivisionError" in ends[2].output
        assert not next(Recording(files[0]).scans()).is_first  # the ring has wrapped
        main.write_text(main.read_text().replace("13)", "13 or 1)"))
        assert "reset: all that is not retained" in processes.control("reload").output
        total = processes.value("Main.total")
        wait_for(lambda: processes.value("Main.total") > total)
        plc.stop()


@pytest.mark.slow
def test_a_scan_that_hangs_on_trial_is_undone(processes):
    source = """
        class Main(Program):
            def setup(self):
                self.scans = 0

            def scan(self):
                self.scans += 1
                while False:
                    pass
    """
    plc = processes.run(source, "--watchdog", "500ms").says("running Main")
    processes.write(source.replace("False", "True"))
    done = processes.control("reload")
    assert (done.exit_code, "the old ones go on" in done.output) == (1, True), done.output
    scans = processes.value("Main.scans")
    wait_for(lambda: processes.value("Main.scans") > scans + 100)
    plc.stop()
