"""A controller that is left alone: watchdog, safe stop, retained state, lost ports and systemd."""

import os
import resource
import socket
import struct
import time

import pytest

from softplc.blocks import read_holding
from support.blocks import modbus
from support.frames import rtu
from support.power_cuts import kill_repeatedly
from support.processes import SOFTPLC, need, wait_for
from support.ptys import Pty

PUMP = """
    import re, time

    class Pump(Program):
        speed = at("400001")

        def setup(self):
            self.drive = XXMIT(Command=Command.MODBUS, MsgLen=5, MsgOut=write_register(1, 8, 1))

        def scan(self):
            self.speed = 100
            self.drive(Start=True)
            if self.drive.Done:
                TROUBLE

        def safe_stop(self):
            self.speed = 0
            self.drive(Start=True)
            return self.drive.Done
"""
COUNTER = """
    class Counter(Program):
        retained = ("runs", "400001-404000")
        runs = 0

        def scan(self):
            self.runs += self.first_scan
            self.memory.holding[:4000] = self.now % 65536
            if self.first_scan or self.retain_failing != self.was_failing:
                print(self.runs, self.retain_failing)
            self.was_failing = self.retain_failing
"""


@pytest.mark.parametrize(
    ("trouble", "fault"),
    [
        ("while True: pass", "WatchdogTrip"),
        ("while True: self.drive(Start=True)", "WatchdogTrip"),
        ("time.sleep(1000)", "WatchdogTrip"),
        ("re.match('(a+)+$', 'a' * 99 + 'b')", "WatchdogTrip"),
        ("1 / 0", "ZeroDivisionError"),
        ("print('pumping')", None),
    ],
)
def test_trouble_ends_with_safe_values_in_pymodbus(processes, cable, trouble, fault):
    slave = processes.peer("pymodbus", "rtu", cable.b)
    run = processes.run(
        PUMP.replace("TROUBLE", trouble), "--port", f"1={cable.a}", "--watchdog", "300ms"
    )
    if fault:
        assert f"main.py:14: {fault}" in run.ends(1).err
    else:
        run.says("pumping").stop()
    writes = slave.out.splitlines()
    assert (writes[1], writes[-1]) == ("write 7 100", "write 7 0")


def test_a_scan_that_swallows_the_watchdog_is_ended_all_the_same(processes):
    source = """
        import time
        import softplc._host.watchdog as watchdog
        watchdog.GRACE = 1_200_000_000

        class Stubborn(Program):
            def scan(self):
                while True:
                    try: time.sleep(1000)
                    except BaseException: pass
    """
    assert 'main.py", line 9 in scan' in processes.run(source, "--watchdog", "50ms").ends(1).err


@pytest.mark.slow
def test_each_restart_after_a_kill_finds_one_whole_scan(processes):
    assert len(kill_repeatedly(processes, 5)) == 5


def test_warm_and_cold_starts_and_a_damaged_file(processes):
    def start(*options, status=0):
        return processes.run(COUNTER, "--retain", "state.db", "--for", "20ms", *options).ends(
            status
        )

    file = processes.folder / "state.db"
    assert [start().out, start().out, start("--cold").out] == [
        "1 False\n",
        "2 False\n",
        "1 False\n",
    ]
    file.write_bytes(b"damaged")
    assert "start afresh with --cold" in start(status=2).err
    assert file.read_bytes() == b"damaged"
    (processes.folder / "plc.toml").write_text(
        'tasks.main.programs = "main.py"\nretain = { file = "state.db", on_damage = "cold" }'
    )
    assert "alarm" in processes.softplc("run", "--for", "20ms").ends().err
    assert (processes.folder / "state.db.old2").read_bytes() == b"damaged"


def test_a_disk_that_takes_no_more_is_an_alarm_until_it_does(processes):
    processes.write(COUNTER)
    (processes.folder / "plc.toml").write_text(
        'tasks.main.programs = "main.py"\nretain = { file = "state.db", interval = "20ms" }'
    )
    run = processes.softplc("run").says("1 False")
    wait_for((processes.folder / "state.db").exists)
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (4096, unlimited))
    run.says("1 True").says("control goes on")
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    run.says("1 True\n1 False").stop()
    assert processes.softplc("run", "--for", "20ms").ends().out == "2 False\n"


def test_a_pty_can_vanish_and_return_a_hundred_times(real, tmp_path):
    path, block, descriptors = (
        tmp_path / "adapter",
        modbus(real, read_holding(1, 1, 1, 1), Start=True),
        [],
    )
    block.Baudrate = 115200
    link = real.open(1, str(path))
    for number in range(1, 101):
        pty = Pty()
        path.symlink_to(pty.path)
        link._retry_after = 1_000_000  # or the back-off would make this a slow test
        real.run_until(lambda pty=pty: pty.read(8, seconds=0))
        pty.write(rtu(struct.pack(">BBBH", 1, 3, 2, number)))
        real.run_until(lambda number=number: real.memory["400001"] == number)
        descriptors.append(len(os.listdir("/proc/self/fd")))
        link._retry_after = 1_000_000
        path.unlink()
        pty.close()
        real.run_until(lambda: block.Status == 118)
    assert descriptors[-1] <= descriptors[0]


REALTIME = """
    [tasks.main]
    programs = ["main.py"]
    [realtime]
    priority = 10
    cpus = [CPU]
    lock_memory = true
    idle_gc = true
"""
SCHEDULING = """
    import os
    class Main(Program):
        def scan(self):
            print(os.sched_getscheduler(0), os.sched_getaffinity(0))
            self.stop()
"""


def test_real_time_settings_apply_or_warn(processes):
    cpu = min(os.sched_getaffinity(0))
    processes.write(SCHEDULING)
    (processes.folder / "plc.toml").write_text(REALTIME.replace("CPU", str(cpu)))
    run = processes.softplc("run").ends()
    policy = os.SCHED_OTHER if "no SCHED_FIFO" in run.err else os.SCHED_FIFO
    assert run.out == f"{policy} {{{cpu}}}\n"


def test_without_the_privilege_it_warns_and_runs(processes):
    processes.write(SCHEDULING)
    (processes.folder / "plc.toml").write_text(REALTIME.replace("CPU", "999"))
    limited = [need("prlimit"), "--rtprio=0", "--memlock=0"]
    if os.geteuid() == 0:
        limited += [need("setpriv"), "--bounding-set=-sys_nice,-ipc_lock", "--inh-caps=-all"]
    run = processes.start(*limited, *SOFTPLC, "run").ends()
    assert all(
        words in run.err for words in ("no SCHED_FIFO", "not locked", "cannot use those CPUs")
    )
    assert run.out.startswith(f"{os.SCHED_OTHER} ")


def test_systemd_hears_of_readiness_life_and_stopping(processes):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # an abstract name of the kernel's choosing
        systemd.settimeout(15)
        environment = {
            "NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode(),
            "WATCHDOG_USEC": "150000",
        }
        run = processes.run("class Idle(Program): pass", env=environment)
        heard = [systemd.recv(999) for _ in range(4)]
        assert sorted(heard) == [b"READY=1\nSTATUS=running", *[b"WATCHDOG=1"] * 3]
        run.terminate()
        assert any(systemd.recv(999) == b"STOPPING=1" for _ in range(100))
        run.ends()


def test_the_journal_gets_priorities_and_a_stuck_reader_stops_nothing(processes):
    source = """
        import logging
        class Chatty(Program):
            def scan(self):
                for _ in range(50):
                    logging.getLogger("softplc").warning("x" * 1000)
                if self.now > self.until:
                    self.stop()
            def setup(self):
                self.until = self._plc.clock.now() // 10**6 + 400
    """
    reader, writer = os.pipe()
    stream = os.fstat(writer)
    environment = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
    command = *SOFTPLC, "run", processes.write(source)
    try:
        processes.start(*command, env=environment, stderr=writer).ends()
        assert b"\n<4>xxx" in os.read(reader, 4000)
    finally:
        os.close(reader)
        os.close(writer)


def test_the_unit_passes_systemd_analyze(processes):
    folder = processes.folder / 'pump "station" 100%'
    processes.softplc("init", folder).ends()
    with (folder / "plc.toml").open("a") as config:
        config.write("[listen]\n[realtime]\npriority = 40\nlock_memory = true\n")
    unit = processes.folder / "softplc.service"
    unit.write_text(processes.softplc("unit", folder / "plc.toml").ends().out)
    verdict = processes.start(need("systemd-analyze"), "verify", unit).ends()
    assert unit.name not in verdict.out + verdict.err
    for line in "User=softplc", "RestartPreventExitStatus=1 2", "LimitRTPRIO=40", "WatchdogSec=14":
        assert line in unit.read_text().splitlines()


def test_a_second_signal_does_not_cut_the_last_save_short(processes):
    source = """
        class Main(Program):
            retained = ("count",)
            def setup(self):
                self.count = 0
    """
    plc = processes.run(source, "--retain", "retain.db").says("running")
    wait_for(lambda: processes.control("stop").exit_code == 0)
    processes.control("write", "Main.count", "7")
    for _ in range(5000):
        plc.terminate()
        if plc.poll() is not None:
            break
        time.sleep(0.001)
    plc.wait(10)
    processes.run(source, "--retain", "retain.db").says("running")
    assert processes.value("Main.count") == 7
