"""The four commonest mistakes on a new link, each seen as a user would see it."""

import socket
import types

import pytest
from click.testing import CliRunner

from softplc import Memory
from softplc._cli import ports
from softplc._protocols.trace import decode
from softplc.blocks import read_holding, write_register
from softplc.testing import ModbusDevice
from support.blocks import finish, logged, modbus
from support.plant import PLANT
from support.processes import wait_for

QUICK = "--rates", "9600,19200", "--timeout", "200ms"


@pytest.mark.slow
def test_probe_finds_a_wrong_rate_and_a_wrong_unit(processes):
    device = processes.simulate("modbus", "--unit", "3", "--line", "19200,8E1")
    probe = processes.softplc("probe", device.path, *QUICK, "--units", "1-4", "--all").ends()
    assert probe.out.splitlines() == [
        "unit 3 answers at 19200,8E1: 400001 holds 0",
        f"Use: --port 1={device.path},19200,8E1",
    ]
    assert "1 of 16: 9600,8E1 unit 1" in probe.err


def test_probe_finds_pymodbus_in_ascii(processes, cable):
    processes.peer("pymodbus", "ascii", cable.b)
    probe = processes.softplc("probe", cable.a, "--rates", "19200", "--units", "1", "--timeout=1s")
    assert "unit 1 answers at 19200,7E1: 400001 holds 1" in probe.ends().out


def test_probe_sees_an_echo(processes):
    device = processes.simulate("modbus", "--echo")
    assert ",strip-echo" in processes.softplc("probe", device.path, *QUICK).ends().out


def test_probe_only_reads_and_says_when_nothing_answers(processes, pty):
    probe = processes.softplc("probe", pty.path, *QUICK, "--units", "1,2", "--formats", "8N1")
    assert "No answer" in probe.ends(1).out
    one, two = bytes.fromhex("01 03 0000 0001 840A"), bytes.fromhex("02 03 0000 0001 8439")
    assert pty.read(100, seconds=0.1) == one + two + one + two


def test_probe_leaves_a_port_that_a_plc_is_using(processes, pty):
    processes.run(PLANT, "--port", f"1={pty.path}").says("is open")
    assert "another program is using it" in processes.softplc("probe", pty.path).ends(2).err


def test_the_live_trace_shows_both_ways_of_counting_an_address(processes):
    device = processes.simulate("modbus")
    processes.run(PLANT, "--port", f"1={device.path}").says("is open")
    wait_for(lambda: "replies" in processes.control("status").stdout)
    shown = processes.control("trace", "--port", "1", "--for", "0").stdout
    assert "-> 01 03 00 00 00 01 84 0A  | unit 1 fn 3 read holding 400001 (wire 0), CRC ok" in shown
    assert "<- 01 03 02 00 00 B8 44  | unit 1 fn 3 read holding: 0, CRC ok" in shown


def test_a_run_can_trace_to_a_file_up_to_its_last_byte(processes, pty):
    source = """
        class Hello(Program):
            def setup(self):
                self.out = XXMIT(Command=Command.STRING_OUTPUT, MsgOut=b"hi\\x1b\\r\\n", MsgLen=5)

            def scan(self):
                self.out(Start=True)
                if self.out.Done:
                    self.stop()
    """
    processes.run(source, "--port", f"1={pty.path}", "--trace", "line.txt").ends()
    assert "port 1 -> hi<ESC><CR><LF>" in (processes.folder / "line.txt").read_text()


@pytest.mark.parametrize("table", [read_holding(1, 1, 1, 1), write_register(1, 1, 1)])
def test_an_echo_is_named_even_when_the_exchange_succeeds(sim, table):
    sim.port(1, device=ModbusDevice()).echo = True
    block = modbus(sim, table)
    for _ in range(2):
        assert finish(sim, block) == 0
        sim.run(ms=100)
    assert "the adapter echoes" in logged(sim)
    assert "the adapter echoes" in sim.report().partition("Events")[0]


def test_the_trace_notes_silence_handshakes_and_a_frame_under_way(sim):
    far = sim.port(1, device=ModbusDevice(unit=2))
    finish(sim, modbus(sim, read_holding(1, 1, 1, 1), RespTout=50))
    far.cts = False
    modbus(sim, read_holding(2, 1, 100, 1), Start=True)
    sim.run(ms=100)
    entries = decode(sim._plc.surroundings.trace.entries, sim.now * 1_000_000)
    assert [entry.meaning for entry in entries[1:]] == [
        "CTS off",
        "unit 1 did not answer",
        "unit 2 fn 3 read holding 400001-400100 (wire 0-99), CRC ok",
        "still arriving",
    ]


def test_ports_lists_an_adapter_with_its_stable_names(tmp_path, monkeypatch):
    device = tmp_path / "ttyUSB0"
    device.touch()
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id" / "usb-FTDI_A1-port0").symlink_to(device)
    facts = {"name": "ttyUSB0", "description": "FT232R", "vid": 0x403, "pid": 0x6001}
    found = [types.SimpleNamespace(device=device, **facts)]
    monkeypatch.setattr(ports, "_serial_devices", lambda: found)
    monkeypatch.setattr(ports, "_STABLE_NAMES", tmp_path)
    assert CliRunner().invoke(ports.ports).stdout.splitlines() == [
        f"{device}  FT232R, USB 0403:6001",
        f"  {tmp_path}/by-id/usb-FTDI_A1-port0  (always this adapter)",
    ]


def test_probe_does_not_take_a_gateways_refusal_for_a_station(processes):
    with socket.create_server(("127.0.0.1", 0)) as gateway:
        gateway.settimeout(10)
        target = "modbus-tcp://{}:{}".format(*gateway.getsockname())
        probe = processes.softplc("probe", target, "--timeout", "5s")
        with gateway.accept()[0] as connection:
            for reply in "0003 01 83 0B", "0005 02 03 02 0009":
                connection.send(connection.recv(12)[:4] + bytes.fromhex(reply))
    assert probe.ends().out == f"unit 2 answers: 400001 holds 9\nUse: --port 1={target}\n"


def test_a_refused_address_is_logged_in_both_ways_of_counting(sim):
    sim.port(1, device=ModbusDevice(memory=Memory(holding=100)))
    assert finish(sim, modbus(sim, read_holding(1, 101, 1, 1))) == 2
    assert "exception 2 (illegal data address) for 400101 (wire 100)" in logged(sim)
