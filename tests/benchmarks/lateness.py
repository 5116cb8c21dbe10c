"""How late scans start, and what an idle PLC costs. Each PLC is a `softplc run` of its own."""

import json
import re
import socket
import time

import numpy as np

from benchmarks import tcp
from benchmarks.lines import VALUES, far_end, new_pty, paced_slaves
from benchmarks.rows import in_turn, row
from support.processes import free_port, need

RECORDER = """
    import json, time

    class Recorder(Program):
        def setup(self):
            self.late, self.count, self.cpu = [0] * {scans}, -{warm_up}, 0
            {setup}

        def scan(self):
            if self.count == 0:
                self.cpu = time.process_time()
            self.late[max(self.count, 0)] = self._plc.busy_since - self._plc.tasks[0].due
            self.count += 1
            {scan}
            if self.count == {scans}:
                print(json.dumps(dict(cpu=time.process_time() - self.cpu, late=self.late)))
                {check}
                self.stop()
"""
REALTIME = "[realtime]\npriority = 80\nlock_memory = true\nidle_gc = true\n"
POLLING = {
    "setup": "[PollList(port=n).station(1).read('%R1', 10, into=f'%R{n}1') for n in (1, 2, 3, 4)]",
    "check": f"assert self.memory.holding[10:50].tolist() == {VALUES * 4}",
}


def start_plc(processes, period, scans, toml="", warm_up=50, **code):
    code = {"setup": "", "scan": "", "check": ""} | code
    processes.write(RECORDER.format(scans=scans, warm_up=warm_up, **code))
    task = f'[tasks.main]\nprograms = ["main.py"]\nperiod = "{period}ms"\n'
    (processes.folder / "plc.toml").write_text(task + toml)
    return processes.softplc("run")


def result_of(process):
    process.wait()  # without polling, which would wake this core
    return json.loads(process.ends().out)


def figures(process):
    late = np.array(result_of(process)["late"]) / 1000
    return np.percentile(late, 99), late.max()


def compare(rounds, *runs):
    """For each run: the median of its p99s, and its worst."""
    results = np.array([[run() for run in runs] for _ in range(rounds)])
    return np.median(results[:, :, 0], axis=0), results[:, :, 1].max(axis=0)


def cyclictest(processes):
    options = (
        "-p80",
        "-i1000",
        "-l3000",
        "-v",
        "-m",
        "--laptop",
    )  # which leaves the CPU's sleep alone
    test = processes.start(need("cyclictest"), *options)
    test.wait()
    late = np.array(re.findall(r"^\s*0:\s*\d+:\s*(\d+)", test.ends().out, re.M), float)
    return np.percentile(late, 99), late.max()


def with_busy_ports(processes):
    ports = "".join(
        f'[ports.{number}]\ndevice = "{path}"\nline = "115200,8N1"\n'
        for number, path in enumerate(paced_slaves(processes, 115_200, 4), 1)
    )
    if "no SCHED_FIFO" in start_plc(processes, 1, 1, REALTIME).ends().err:
        yield "Lateness under SCHED_FIFO needs root or CAP_SYS_NICE", "", "", "", "", "not run"
        return

    def watched(is_bare):
        """The bare loop shows what the same load does to this machine."""
        port = free_port()
        toml = REALTIME * (not is_bare) + ports + f'[monitor]\naddress = "{port}"\n'
        plc = start_plc(processes, 1, 3000, toml, warm_up=2500, **POLLING).says("monitor: at")
        far_end(processes, "watchers", port, 5).says("ready")
        bare = is_bare and figures(far_end(processes, "sleeper", 1, 3000, 80))
        ours = figures(plc)
        return bare or ours

    p99, worst = compare(
        7,
        lambda: figures(start_plc(processes, 1, 3000, REALTIME + ports, **POLLING)),
        lambda: figures(far_end(processes, "sleeper", 1, 3000, 80)),
        lambda: cyclictest(processes),
        lambda: watched(is_bare=False),
        lambda: watched(is_bare=True),
    )
    work = "lateness at 1 ms, four busy ports, SCHED_FIFO"
    yield row(f"p99 {work}", p99[0], "bare sleep loop", p99[1], "µs", at_most=2)
    yield row(f"p99 {work}", p99[0], "cyclictest", p99[2], "µs")
    yield row(f"Worst {work}", worst[0], "bare sleep loop", worst[1], "µs")
    for name, late in ("p99", p99), ("Worst", worst):
        work = f"{name} of the same, with five busy monitor clients"
        yield row(work, late[3], "without them", late[0], "µs")
        yield row(work, late[3], "bare loop under that load", late[4], "µs")


def with_bad_partners(processes):
    silent, full = new_pty(processes), new_pty(processes)
    full.jam()
    deaf = processes.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
    processes.enter_context(socket.create_connection(deaf.getsockname()))  # the next one hangs
    targets = silent.path, full.path, "socket://{}:{}".format(*deaf.getsockname())
    ports = "".join(f'[ports.{n}]\ndevice = "{each}"\n' for n, each in enumerate(targets, 1))
    code = {
        "setup": "self.blocks = [XXMIT(Port=n, Start=True, Command=Command.MODBUS, MsgLen=5, "
        "RespTout=50, MsgOut=read_holding(1, 1, 1, 1)) for n in (1, 2, 3)]",
        "scan": "assert not any(block() or block.Done for block in self.blocks)",
    }

    def among_clients():
        port = free_port()
        setup = f"self.memory.holding[:10] = {VALUES}"
        plc = start_plc(processes, 10, 300, f'[listen]\naddress = "{port}"', setup=setup)
        plc.says("running")
        time.sleep(0.3)
        tcp.rate(port, 10, seconds=2.9, rude=40)
        return figures(plc)

    p99, _ = compare(
        3,
        lambda: figures(far_end(processes, "sleeper", 10, 300, 0)),
        lambda: figures(start_plc(processes, 10, 300, ports, **code)),
        among_clients,
    )
    for work, ours in (
        ("a silent slave, a full buffer and an unreachable server", p99[1]),
        ("10 good and 40 rude TCP clients", p99[2]),
    ):
        yield row(f"p99 lateness at 10 ms, with {work}", ours, "bare sleep loop", p99[0], "µs")


def measure(processes):
    ours, bare = in_turn(
        5,
        lambda: result_of(start_plc(processes, 10, 300))["cpu"] * 1e6 / 300,
        lambda: result_of(far_end(processes, "sleeper", 10, 300, 0))["cpu"] * 1e6 / 300,
    )
    yield row("CPU for an idle scan at 10 ms", ours, "bare sleep loop", bare, "µs", at_most=2)
    yield from with_bad_partners(processes)
    yield from with_busy_ports(processes)
