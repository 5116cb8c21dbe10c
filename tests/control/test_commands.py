import json
import signal
import socket
import stat
import time
from contextlib import closing

import pytest

from softplc._control.client import Client, Refused, Unreachable
from support.plant import PLANT
from support.processes import free_port, wait_for


@pytest.fixture
def plc(processes):
    return processes.run(PLANT).says("running")


def socket_of(processes):
    return next(processes.sockets.glob("*.sock"))


def test_status_names_the_state_the_faults_and_the_ports(processes):
    device = processes.simulate("modbus", "--unit", "2")
    processes.run(PLANT, "--port", f"1={device.path}").says("fault 116")
    lines = processes.control("status").stdout.splitlines()
    assert lines[0].startswith("running: Plant (process")
    assert lines.pop(1).startswith("ALARM: <i>High</i> (Plant.high, priority 2, unacknowledged")
    assert lines[1].startswith("Plant.poll: fault 116 RESPONSE_TIMEOUT: no reply from unit 1")
    assert lines[3].startswith(f"port 1: {device.path}, 9600,8E1, ")
    assert "no_reply" in lines[4]
    good, bad = processes.control("read", "400010-400011").stdout.splitlines()
    assert (good, bad.partition(":")[0]) == ("400010 = 0", "400011 = 0  (NOT GOOD")
    assert json.loads(processes.control("status", "--json").stdout)["tasks"][0]["period"] == 10


def test_names_are_variables_pins_references_ranges_and_whole_blocks(processes, plc):
    names = "Plant.level", " 4:00003", "400003-400004", "%r3:dint", "Plant.table", "Plant.delay"
    assert processes.control("read", *names).stdout.splitlines() == [
        "Plant.level = 500",
        " 4:00003 = 500",
        "400003 = 500",
        "400004 = 0",
        f"%r3:dint = {500 << 16}",
        'Plant.table = "[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, ...]"',
        *(f"Plant.delay.{pin}" for pin in ("IN = false", "PT = 50", "Q = false", "ET = 0")),
    ]
    everything = processes.control("read").stdout
    assert "Plant.poll.Status = 150  (PORT_TAKEN. The port is held" in everything
    assert "Plant.saw_pump = false" in everything


def test_writes_take_each_kind_of_value_and_are_logged(processes, plc):
    for name, typed, value in (
        ("Plant.level", "16#20", 32),
        ("Plant.flow", "-1.5", -1.5),
        ("Plant.flow", "0x1F", 31),
        ("Plant.poll.Command", "fifo", 128),
        ("Plant.delay.PT", "75", 75),
        ("Plant.name", "P\x1b2", "P\x1b2"),
        ("000009", "ON", True),
        ("400020:INT", "-5", -5),
        ("400030:STRING(6)", "abc", "abc"),
    ):
        assert processes.control("write", name, typed).exit_code == 0
        assert processes.value(name) == value
    assert "\x1b" not in processes.control("read").stdout
    plc.says("write: Plant.level = 32, was 500, by user")


def test_bad_requests_name_their_cause_and_change_nothing(processes, plc):
    for arguments, cause in (
        ("read Plant.levle", "did you mean Plant.level?"),
        ("read level", "did you mean Plant.level?"),
        ("read 1:a" + "+" * 8000, "200 characters at most"),
        ("write Plant.poll.Command FAST", "takes one of MODEM_CONTROL"),
        ("read 400000", "count from 1"),
        ("read 400001-409000", "1 to 500 entries"),
        ("read 400009-400001", "must run upwards"),
        ("read 400001:FLOAT", "FLOAT is not a type"),
        ("write Plant.level 70000", "out of range"),
        ("write Plant.level 1.5", "takes a whole number"),
        ("write Plant.flow nan", "takes a number"),
        ("write Plant.pump maybe", "takes true or false"),
        ("write Plant.table 3", "cannot be set"),
        ("write Plant.poll.diagnosis x", "cannot be set"),
        ("write Plant._plc 1", "there is no variable"),
        ("force Plant.scans 1", "is not in memory"),
        ("force 400100:STRING(200) x", "no more than 64"),
        ("release Plant.level", "is not forced"),
        ("step", "stop it first"),
        ("trace --port 7", "no port 7"),
    ):
        result = processes.control(*arguments.split())
        assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
    assert (processes.value("Plant.level"), plc.poll()) == (500, None)


def test_a_force_holds_against_the_program_is_always_shown_and_is_released(processes, plc):
    assert processes.control("force", "Plant.pump", "on").stderr == "FORCED: Plant.pump = true\n"
    wait_for(lambda: processes.value("Plant.saw_pump"))
    for command in "status", "read 400001", "watch --for 0 400001", "write 400009 1":
        assert "FORCED: Plant.pump = true" in processes.control(*command.split()).output
    assert "Plant.pump is forced" in processes.control("write", "000001", "0").stderr
    assert processes.control("release", "%Q1").stdout == "released Plant.pump\n"
    wait_for(lambda: not processes.value("Plant.saw_pump"))
    plc.says("force: Plant.pump = True, by user").says("Plant.pump is released")


def test_stop_makes_safe_despite_a_force_then_single_scans_then_run(processes, plc):
    processes.control("force", "Plant.pump", "on")
    assert processes.control("stop").output == "stopped\n"
    assert processes.value("Plant.pump") is False
    scans = processes.value("Plant.scans")
    for step in 1, 2:
        time.sleep(0.05)
        processes.control("step")
        assert processes.value("Plant.scans") == scans + step
    assert processes.control("status").stdout.startswith("stepping")
    assert processes.control("start").stdout == "running\n"
    wait_for(lambda: processes.value("Plant.scans") > scans + 5)
    assert processes.value("Plant.starts") == 2


@pytest.mark.parametrize("commands", [["stop"], ["stop", "step"]])
def test_a_plc_that_was_stopped_by_hand_still_ends_on_a_signal(processes, plc, commands):
    for command in commands:
        processes.control(command)
    path = socket_of(processes)
    plc.stop()
    assert not path.exists()


def test_a_fault_in_a_single_scan_ends_the_plc(processes, plc):
    for arguments in "stop", "write Plant.trip 1", "step":
        processes.control(*arguments.split())
    assert "tripped" in plc.ends(1).err


def test_watch_prints_changes_only(processes, plc):
    lines = processes.control("watch", "Plant.scans", "Plant.level", "--every=30ms", "--for=0.5s")
    assert lines.stdout.count("Plant.level") == 1 < lines.stdout.count("Plant.scans")


def test_the_plc_is_found_among_none_one_or_several(processes):
    assert "no PLC running" in processes.control("status").stderr
    first, second = (processes.run(PLANT).says("running") for _ in range(2))
    assert "several PLCs" in processes.control("status").stderr
    first.send_signal(signal.SIGKILL)
    first.wait()
    assert f"process {second.pid}," in processes.control("status").stdout


def test_a_named_socket_is_never_taken_from_a_live_plc_or_made_of_a_file(processes):
    (processes.folder / "notes").write_text("mine")
    processes.run(PLANT, "--control", "plc").says("running")
    for name in "plc", "notes":
        assert "cannot listen on" in processes.run(PLANT, "--control", name).ends(2).err
    assert (processes.folder / "notes").read_text() == "mine"


def test_the_socket_is_its_owners_alone(processes, plc):
    path = socket_of(processes)
    assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]


def test_a_folder_that_others_can_reach_is_not_used_and_control_goes_on(processes):
    processes.sockets.mkdir()
    processes.sockets.chmod(0o777)
    assert "no control socket" in processes.run(PLANT, "--for", "50ms").ends().err


def test_clients_that_send_nonsense_or_never_read_disturb_nothing(processes, plc):
    path = str(socket_of(processes))
    with closing(Client(path)) as client:
        for operation in "_log", "nothing":
            with pytest.raises(Refused):
                client.ask(operation)
    for nonsense in b"\xff{[\n", b"[]\n", b"x" * 100_000, b'{"op": "variables"}\n' * 5000:
        with socket.socket(socket.AF_UNIX) as rude:
            rude.connect(path)
            rude.send(nonsense, socket.MSG_DONTWAIT)
            scans = processes.value("Plant.scans")
            wait_for(lambda before=scans: processes.value("Plant.scans") > before)


@pytest.mark.slow
def test_a_plc_with_no_time_to_spare_still_answers(processes):
    source = """
        class Busy(Program):
            def scan(self):
                task = self._plc.tasks[0]
                while self._plc.clock.now() < task.due + task.period - 100_000:
                    pass
    """
    processes.run(source, "--period", "200ms").says("running")
    assert processes.control("status").stdout.startswith("running")


def test_a_large_program_comes_whole_in_pages(processes):
    source = """
        class Large(Program):
            def setup(self):
                self.timers = [TON(PT=n) for n in range(300)]
                vars(self).update({f"v{n}": n for n in range(120)}, odd=[{}, object()], n=10**5000)
    """
    processes.run(source).says("running")
    lines = processes.control("read").stdout.splitlines()
    assert len(lines) == len(set(lines)) == 300 * 4 + 122
    assert "Large.timers[299].PT = 299" in lines


SLOW_TO_STOP = """
    class Main(Program):
        retained = ("x",)

        def setup(self):
            self.bus, self.x = PollList(), 1
            self.pump = self.bus.station(1)

        def safe_stop(self):
            return False
"""


@pytest.mark.slow
def test_nobody_writes_during_a_safe_stop_and_its_failure_is_an_alarm(processes):
    port = free_port()
    plc = processes.run(SLOW_TO_STOP, "--listen", port).says("running")
    stop = processes.softplc("stop")
    plc.says("stopping")
    assert "making its outputs safe" in processes.control("write", "400001", "7").stderr
    with socket.create_connection(("127.0.0.1", port), 5) as master:
        master.send(bytes.fromhex("0001 0000 0006 01 06 0000 0007"))
        assert master.recv(100)[-2:] == b"\x86\x06"
    assert "may not be safe" in stop.ends(1).err
    assert "ALARM: safe_stop() of Main" in processes.control("status").stdout
    processes.control("start")
    assert "ALARM" not in processes.control("status").stdout


def test_a_station_goes_by_its_shortest_name_and_its_pins_are_fixed(processes):
    processes.run(SLOW_TO_STOP).says("running")
    assert processes.value("Main.pump.age") == "inf"
    assert "is fixed" in processes.control("write", "Main.pump.unit", "300").stderr


def test_a_single_scan_is_retained_at_once(processes):
    source = SLOW_TO_STOP.replace("return False", "return True")
    plc, file = processes.run(source, "--retain", "kept").says("running"), processes.folder / "kept"
    for arguments in "stop", "write Main.x 54321", "step":
        processes.control(*arguments.split())
    wait_for(lambda: file.exists() and b"54321" in file.read_bytes(), seconds=5)
    assert plc.poll() is None


def test_a_command_that_timed_out_is_not_carried_out_later(processes, plc):
    with closing(Client(socket_of(processes), timeout=0.1)) as client:
        plc.send_signal(signal.SIGSTOP)
        with pytest.raises(Unreachable, match=r"no answer in 0\.1 s"):
            client.ask("write", name="Plant.level", value="7", by="a test")
    plc.send_signal(signal.SIGCONT)
    assert [processes.value("Plant.level") for _ in range(3)] == [500] * 3


def test_a_force_is_not_retained_but_a_write_to_a_stopped_plc_is(processes):
    source = """
        class Main(Program):
            setpoint, speed, limit = at("400001", REAL), at("400003"), at("400004")
            retained = ("setpoint", "speed", "limit")

            def safe_stop(self):
                self.speed = 0
                return True
    """
    plc = processes.run(source, "--retain", "kept").says("running")
    for command in "write %R1:REAL 0.1", "write %R3 40", "force %R1:REAL 9", "stop", "write %R4 7":
        assert processes.control(*command.split()).exit_code == 0
    plc.stop()
    processes.run(source, "--retain", "kept").says("running")
    assert [processes.value(f"Main.{name}") for name in ("setpoint", "speed", "limit")] == [
        0.1,
        40,
        7,
    ]
