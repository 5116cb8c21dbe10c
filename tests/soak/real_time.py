"""Twenty minutes of real time: the booster, four busy ptys, TCP clients, and every companion."""

import json
import os
import sqlite3
import time
from contextlib import closing

from benchmarks import tcp
from benchmarks.lines import VALUES, far_end, paced_slaves
from softplc.programs import booster_station
from support.broker import Broker
from support.processes import free_port
from support.ptys import Cable
from support.report import resident_mb

MINUTES = float(os.environ.get("MINUTES", 20))
PROGRAM = f"""
    class Main(Program):
        retained = ("count", "401001-401100")

        def setup(self):
            self.count, self.memory.holding[100:110] = 0, {VALUES}
            self.stations = [PollList(port=n).station(1) for n in (2, 3, 4, 5)]
            for n, station in enumerate(self.stations):
                station.read("400001", 10, into=f"%R{{1001 + 10 * n}}")

        def scan(self):
            self.count += 1
            if self.now > 2000:
                assert self.memory.holding[1000:1040].tolist() == {VALUES} * 4
                assert all(station.age < 2000 for station in self.stations)
"""
CONFIG = """
    [tasks.main]
    programs = ["main.py"]
    [tasks.booster]
    programs = ["{booster}"]
    period = "100ms"
    [listen]
    address = "{modbus}"
    [monitor]
    address = "{monitor}"
    [history]
    variables = ["Main.count", "BoosterStation.loop.output"]
    interval = "10s"
    [mqtt]
    broker = "mqtt://127.0.0.1:{broker}"
    topic = "site/p7"
    variables = ["Main.count", "BoosterStation.pressure.value"]
    [record]
    length = "1min"
    [retain]
    file = "retain.db"
    interval = "1s"
    [realtime]
    priority = 50
    lock_memory = true
    idle_gc = true
"""


def measure(processes):
    def use(seconds):
        """Clients that come and go."""
        ends = time.monotonic() + seconds
        while time.monotonic() < ends:
            tcp.rate(modbus, 5, seconds=0.5, rude=4, address=100)
            time.sleep(1.5)
        descriptors = len(os.listdir(f"/proc/{plc.pid}/fd"))
        return descriptors, resident_mb(plc.pid), {pid: resident_mb(pid) for pid in plc.children()}

    folder, modbus, monitor = processes.folder, free_port(), free_port()
    broker = processes.enter_context(closing(Broker(processes)))
    cable = processes.enter_context(closing(Cable()))
    processes.peer("pymodbus", "booster", cable.b)
    ports = "".join(
        f'[ports.{number}]\ndevice = "{path}"\nline = "19200,8N1"\n'
        for number, path in enumerate([cable.a, *paced_slaves(processes, 19_200, 4)], 1)
    )
    processes.write(PROGRAM)
    config = CONFIG.format(
        booster=booster_station.__file__, modbus=modbus, monitor=monitor, broker=broker.port
    )
    (project := folder / "plc.toml").write_text(config + ports)
    plc = processes.softplc("run", "--trace", "trace.txt").says("monitor: at")
    watcher = far_end(processes, "watchers", monitor, 1).says("ready")
    early, late = use(12 * MINUTES), use(48 * MINUTES)
    status = json.loads(processes.control("status", "--json").stdout)
    assert (watcher.poll(), status["alarms"]) == (None, [])
    assert [each["step"] for each in status["sequences"]] == ["running"]
    assert (len(late[2]), late[2].keys()) == (4, early[2].keys())  # none was started again
    processes.control("record", str(folder / "last.rec"))
    plc.stop()

    replay = processes.control("replay", str(folder / "last.rec"), str(project))
    assert replay.exit_code == 0, replay.output
    counts = broker.values("Main.count")
    assert counts == sorted(counts)
    with closing(sqlite3.connect(folder / "data" / "history.db")) as history:
        assert history.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    with (folder / "trace.txt").open() as trace:
        traced = sum("<-" in line for line in trace)

    task, counters = status["tasks"][0], [port["counters"] for port in status["ports"]]
    polls, retries = (sum(each.get(key, 0) for each in counters) for key in ("replies", "retries"))
    scheduler = "the normal scheduler" if "no SCHED_FIFO" in plc.err else "SCHED_FIFO"
    assert min(len(counts) / (60 * MINUTES), traced / polls) > 0.9
    yield (
        f"{MINUTES:g} minutes at 10 ms under {scheduler}, with every companion and the recorder",
        f"{task['scans']:,} scans, {task['overruns']} overruns, worst lateness "
        f"{task['late_max']:.1f} ms; {polls:,} polls, {retries} retries; {traced:,} replies "
        f"traced, {len(counts):,} values published; the last minute replays the same",
    )
    yield (
        "The same, after a fifth of the time and at the end",
        f"{early[0]} and {late[0]} descriptors; {early[1]:.1f} and {late[1]:.1f} MB; the four "
        f"companions {sum(early[2].values()):.1f} and {sum(late[2].values()):.1f} MB",
    )
