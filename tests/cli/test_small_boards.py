"""What differs on a small board: musl, slow starts under systemd, and folders that are missing."""

import errno
import os
import shlex
import socket
import subprocess
import threading

from softplc._scheduling import set_scheduler

FAULTS_ONCE = """
    import os
    class Main(Program):
        def scan(self):
            if not os.path.exists("again"):
                open("again", "w").close()
                1 / 0
"""
CONFIG = '[tasks.main]\nprograms = ["main.py"]\n[plc]\n'


def unit_of(processes, more):
    processes.write(FAULTS_ONCE)
    (processes.folder / "plc.toml").write_text(CONFIG + more)
    lines = processes.softplc("unit", "plc.toml").ends().out.splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line)


def test_a_threads_scheduler_is_set_where_the_c_library_refuses_the_usual_call(monkeypatch):
    def as_musl(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def work():
        set_scheduler(os.SCHED_BATCH, 0)
        found.append(os.sched_getscheduler(0))

    found = []
    monkeypatch.setattr(os, "sched_setscheduler", as_musl)
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert (found, os.sched_getscheduler(0)) == ([os.SCHED_BATCH], os.SCHED_OTHER)


def test_the_unit_makes_the_folder_that_it_may_write(processes):
    unit = unit_of(processes, 'data = "my data"\n')
    command = shlex.split(unit["ExecStartPre"].removeprefix("+").replace("$$", "$"))
    subprocess.run(
        [str(os.getuid()) if each == "softplc" else each for each in command], check=True
    )
    assert os.path.isdir(shlex.split(unit["ReadWritePaths"])[0].removeprefix("-"))


def test_systemd_waits_for_as_long_as_a_set_up_may_take(processes):
    assert int(unit_of(processes, 'watchdog = "10s"\n')["TimeoutStartSec"]) > 2 * 150
    assert unit_of(processes, 'watchdog = "off"\n')["TimeoutStartSec"] == "infinity"


def test_systemds_watchdog_is_lengthened_for_a_restart_and_then_set_back(processes):
    unit_of(processes, 'on_fault = "restart"\nwatchdog = "1s"\n')
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(15)
        address = "@" + systemd.getsockname()[1:].decode()
        run = processes.softplc(
            "run", "plc.toml", env={"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "12000000"}
        )
        heard = (systemd.recv(999).decode().partition("WATCHDOG_USEC=")[2] for _ in range(50))
        limits = filter(None, heard)
        assert int(next(limits)) > 15_000_000
        assert int(next(limits)) == 12_000_000
        run.says("running").kill()
