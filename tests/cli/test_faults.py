"""A fault at each step of starting, scanning, saving and stopping."""

import json
import signal
import socket
import subprocess
import time

import minimalmodbus
import pytest

from softplc import Program
from softplc._clock import Timer
from softplc._host import restarts
from support.blocks import logged
from support.processes import SOFTPLC, free_port


class Odd(BaseException):
    def __str__(self):
        raise ValueError


class Pump(Program):
    retained = ("value",)
    value = 0
    is_safe = False

    def safe_stop(self):
        self.is_safe = True
        return True


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt, GeneratorExit, Odd])
@pytest.mark.parametrize(
    "step", ["scan", "timer", "after_scan", "stopping", "safe_stop", "releasing", "stopped"]
)
def test_whatever_fails_the_safe_stop_runs_and_all_reports_agree(sim, step, error):
    def fail(*_):
        raise error

    sim.load(type("First", (Program,), {step: fail}))
    pump = sim.load(Pump)
    if step == "timer":
        sim._plc.hooks.after_scan.append(lambda _: Timer(sim._clock, fail).set(0))
    getattr(sim._plc.hooks, step, []).insert(0, fail)
    with pytest.raises(error):  # noqa: PT012
        sim.scan()
        sim.stop()
    assert pump.is_safe
    assert error.__name__ in sim._plc.alarms["fault"]
    assert error.__name__ in logged(sim)
    assert ("safe stop" in sim._plc.alarms) == (step == "safe_stop")
    sim.power_cycle(Pump)
    assert "the last run ended in a fault" in logged(sim)


def test_a_last_snapshot_that_fails_is_an_alarm_and_the_safe_stop_runs(sim):
    pump = sim.load(Pump)
    sim.scan()
    pump.value = 10**5000  # too long for JSON, which raises ValueError
    sim.stop()
    assert (pump.is_safe, pump.retain_failing) == (True, True)


def configured(processes, source, plc, *options):
    processes.write(source)
    text = f'tasks.main.programs = "main.py"\nretain.file = "r.db"\nplc = {{ {plc} }}'
    (processes.folder / "plc.toml").write_text(text)
    return processes.softplc("run", *options)


FAILS = """
    class Main(Program):
        retained = ("runs",)
        runs = 0
        def scan(self):
            self.runs += self.first_scan
            if self.runs < 2 and not self.first_scan:
                1 / 0
            if self.first_scan:
                print("run", self.runs)
        def safe_stop(self):
            print("safe")
            return True
"""


def test_with_stay_the_slave_and_the_status_show_the_fault(processes):
    port = free_port()
    run = configured(processes, FAILS, 'on_fault = "stay"', "--listen", port).says("staying up")
    assert "ZeroDivisionError" in processes.control("status").stdout
    assert "faulted" in processes.control("start").output
    with socket.create_connection(("127.0.0.1", port), 5) as client:
        client.sendall(bytes.fromhex("0001 0000 0006 01 03 0000 0001"))
        assert client.recv(100) == bytes.fromhex("0001 0000 0005 01 03 02 0000")
    run.terminate()
    assert run.ends(1).out == "run 1\nsafe\n"


def test_with_restart_it_goes_on_from_retained_state_even_after_cold(processes):
    run = configured(processes, FAILS, 'on_fault = "restart"', "--cold").says("run 2")
    assert run.stop().out == "run 1\nsafe\nrun 2\nsafe\n"
    assert "restart 1 of 5 in 1 s" in run.err


def test_restarts_back_off_to_a_limit_and_are_forgiven(processes):
    counter = restarts.Restarts(None)
    assert [counter.delay_after(0) for _ in range(6)] == [1000, 2000, 4000, 8000, 16_000, None]
    assert counter.delay_after(600_000) == 1000
    configured(processes, FAILS, 'on_fault = "restart"', "--help").ends()
    last = processes.softplc("run", env={"SOFTPLC_RESTART": json.dumps([5, None])})
    assert "giving up after 5 restarts" in last.ends(1).err


@pytest.mark.parametrize("on_fault", ["exit", "restart"])
def test_a_safe_stop_that_raises_fails_the_command_and_is_recorded(processes, on_fault):
    source = "class Main(Program):\n  def safe_stop(self): 1 / 0"
    run = configured(processes, source, f'on_fault = "{on_fault}"').says("running")
    result = processes.control("stop")
    assert (result.exit_code, "safe_stop() of Main raised" in result.output) == (1, True)
    if on_fault == "restart":  # a person stopped it, so it stays stopped
        run.says("staying up").terminate()
    assert "alarm: safe_stop()" in run.ends(1).err
    processes.softplc("run").says("the last run ended in a fault: in safe_stop()")


def test_a_process_that_is_paused_goes_on(processes):
    source = """
        import softplc._host.watchdog as watchdog
        watchdog.GRACE = 500_000_000
        class Main(Program): pass
    """
    run = processes.run(source, "--period", "100ms", "--watchdog", "100ms").says("running")
    time.sleep(0.03)
    run.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    run.send_signal(signal.SIGCONT)
    run.says("was held up for").stop()


HANGS = {
    "a thread": "def scan(self): threading.Thread(target=time.sleep, args=[99]).start(); 1 / 0",
    "setup": "def setup(self): time.sleep(99)",
    "C code with the GIL": "def scan(self): sum(itertools.repeat(0))",
    "stderr": "def scan(self):\n    while True: print('x' * 999, file=sys.stderr)",
}


@pytest.mark.slow
def test_the_process_always_ends(processes):
    runs = []
    for n, method in enumerate(HANGS.values()):
        source = f"import itertools, sys, threading, time\nclass Main(Program):\n  {method}"
        file = processes.write(source, f"hang{n}.py")
        options = {"stderr": subprocess.PIPE} if "stderr" in method else {}
        runs.append(processes.start(*SOFTPLC, "run", file, "--watchdog", "200ms", **options))
    assert [run.wait(40) for run in runs] == [1] * len(HANGS)
    runs[-1].stderr.close()
    assert "hang1.py:4: WatchdogTrip: the set-up was still running" in runs[1].err
    assert 'hang2.py", line 4 in scan' in runs[2].err


def test_logging_reaches_stderr_once_with_its_level(processes):
    source = """
        import logging
        class Main(Program):
            def scan(self):
                logging.warning("suction is %s", "low")
                self.stop()
    """
    lines = [line for line in processes.run(source).ends().err.splitlines() if "suction" in line]
    assert [line.partition(" ")[2] for line in lines] == ["warning main: suction is low"]


def test_running_out_of_descriptors_is_logged_and_clients_are_taken_later(processes):
    source = """
        import os, resource
        class Main(Program):
            def scan(self):
                if self.first_scan:
                    self.limits = resource.getrlimit(resource.RLIMIT_NOFILE)
                    resource.setrlimit(resource.RLIMIT_NOFILE, (3, self.limits[1]))
                    print("full")
                if os.path.exists("free"):
                    resource.setrlimit(resource.RLIMIT_NOFILE, self.limits)
    """
    port = free_port()
    run = processes.run(source, "--listen", port).says("full")
    with socket.create_connection(("127.0.0.1", port), 5) as client:
        client.sendall(bytes.fromhex("0001 0000 0006 01 03 0000 0001"))
        run.says("cannot take a client: Too many open files")
        (processes.folder / "free").touch()
        assert len(client.recv(100)) == 11


def test_it_runs_when_its_descriptors_are_past_1024(processes, pty):
    launcher = (
        "import os, resource, sys; resource.setrlimit(resource.RLIMIT_NOFILE, (2048, 2048));"
        "[os.set_inheritable(os.dup(0), True) for _ in range(1100)];"
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    file = processes.write("class Main(Program): pass")
    words = "run", file, "--port", f"1={pty.path}"
    processes.start(SOFTPLC[0], "-c", launcher, *SOFTPLC, *words).says("port 1: is open").stop()


def test_a_unit_has_what_its_project_needs(processes):
    for name in "p", "q", "data":
        (processes.folder / name).mkdir()
    processes.write("class Main(Program): pass", "p/main.py")
    (processes.folder / "p" / "plc.toml").write_text(
        'tasks.a.programs = "main.py"\nmonitor.address = "80"\nretain.file = "../data/r.db"'
    )
    unit = processes.control("unit", str(processes.folder / "q/../p/plc.toml")).stdout
    assert ".." not in unit
    assert f"RequiresMountsFor={processes.folder}/p {processes.folder}/data\n" in unit
    assert "AmbientCapabilities=CAP_NET_BIND_SERVICE" in unit


def test_a_simulator_serves_several_units_and_tells_of_a_wrong_rate(processes):
    device = processes.simulate("modbus", "--unit", 1, "--unit", 2, "--line", 19200)
    meter = minimalmodbus.Instrument(device.path, 1)
    with meter.serial:
        meter.serial.timeout = 5
        for meter.address in 1, 2:
            assert meter.read_register(4, functioncode=4) == 5
        meter.serial.baudrate = 9600
        meter.serial.write(b"hello")
        device.says("the client sends at 9600 baud, and the device takes only 19200")
