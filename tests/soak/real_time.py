"""Twenty minutes of real time, with four ptys, TCP clients, retention and the monitor."""

import json
import os
import time

from benchmarks import tcp
from benchmarks.lines import VALUES, far_end, paced_slaves
from support.processes import free_port
from support.report import resident_mb

MINUTES = float(os.environ.get("MINUTES", 20))
PROGRAM = f"""
    class Main(Program):
        retained = ("count", "400001-400100")

        def setup(self):
            self.count, self.memory.holding[:10] = 0, {VALUES}
            self.stations = [PollList(port=n).station(1) for n in (1, 2, 3, 4)]
            for n, station in enumerate(self.stations, 1):
                station.read("400001", 10, into=f"%R{{n}}1")

        def scan(self):
            self.count += 1
            if self.now > 2000:
                assert self.memory.holding[10:50].tolist() == {VALUES} * 4
                assert all(station.age < 2000 for station in self.stations)
"""
CONFIG = """
    [tasks.main]
    programs = ["main.py"]
    [listen]
    address = "{}"
    [monitor]
    address = "{}"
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
            tcp.rate(modbus, 5, seconds=0.5, rude=4)
            time.sleep(1.5)
        descriptors = len(os.listdir(f"/proc/{plc.pid}/fd"))
        return descriptors, resident_mb(plc.pid), resident_mb(*plc.children())

    modbus, monitor = free_port(), free_port()
    ports = "".join(
        f'[ports.{number}]\ndevice = "{path}"\nline = "19200,8N1"\n'
        for number, path in enumerate(paced_slaves(processes, 19_200, 4), 1)
    )
    processes.write(PROGRAM)
    (processes.folder / "plc.toml").write_text(CONFIG.format(modbus, monitor) + ports)
    plc = processes.softplc("run").says("monitor: at")
    watcher = far_end(processes, "watchers", monitor, 1).says("ready")
    early, late = use(6 * MINUTES), use(54 * MINUTES)
    status = json.loads(processes.control("status", "--json").stdout)
    assert (watcher.poll(), status["alarms"]) == (None, [])
    plc.stop()

    task, counters = status["tasks"][0], [port["counters"] for port in status["ports"]]
    polls, retries = (sum(each.get(key, 0) for each in counters) for key in ("replies", "retries"))
    scheduler = "the normal scheduler" if "no SCHED_FIFO" in plc.err else "SCHED_FIFO"
    yield (
        f"{MINUTES:g} minutes at 10 ms under {scheduler}",
        f"{task['scans']:,} scans, {task['overruns']} overruns, worst lateness "
        f"{task['late_max']:.1f} ms; {polls:,} polls, {retries} retries",
    )
    yield (
        "The same, after a tenth of the time and at the end",
        f"{early[0]} and {late[0]} descriptors; {early[1]:.1f} and {late[1]:.1f} MB; "
        f"the monitor {early[2]:.1f} and {late[2]:.1f} MB",
    )
