"""Every way to state a line, and the framings and roles that it can carry."""

import pytest
import serial

from softplc._project.plc_toml import read_config
from softplc._project.values import parse_port, parse_slave
from softplc._protocols.line import Line, parse_line
from softplc.blocks import read_holding
from softplc.testing import ModbusDevice
from support.blocks import answer, ask, finish, modbus
from support.frames import ascii_, rtu

READ = read_holding(1, 1, 1, into=1)


@pytest.mark.parametrize(
    "typed", ["9600,8N1", "9600,8,N,1", "9600-8-N-1", "9600 8 n 1", "9600/8-N-1", "9600,N,8,1"]
)
def test_every_spelling_is_the_same_line(typed):
    assert parse_line(typed) == Line(9600, 8, "N", 1)
    assert parse_port(f"1=/dev/x,{typed},rs485")[1].options.line == Line(9600, 8, "N", 1)


@pytest.mark.parametrize("baud", [10400, 28800, 76800, 250_000, 1_000_000, 1_152_000, 3_000_000])
def test_any_rate_serves_a_port_and_the_blocks_on_it(sim, baud):
    sim.port(1, device=ModbusDevice(line=f"{baud},8E1"), line=f"{baud}")
    assert finish(sim, modbus(sim, READ, Baudrate=baud)) == 0


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("96000", "did you mean 9600"),
        ("11520", "did you mean 115200"),
        ("19201", "did you mean 19200"),
        ("20", "use 50 to"),
        ("9600,8,N", "not a character format"),
        ("9600,8N1.5", "not a character format"),
        ("9600,8N12", "not a character format"),
    ],
)
def test_a_slip_is_refused(typed, cause):
    with pytest.raises(ValueError, match=cause):
        parse_line(typed)


@pytest.mark.parametrize("form", ["8M1", "7S2"])
def test_mark_and_space_parity_take_a_bit(form):
    assert (str(parse_line(form)), parse_line(form).character_time) == (f"9600,{form}", 1_145_833)


def test_an_odd_rate_reaches_a_simulated_device_on_a_pty(processes):
    path = processes.simulate("modbus", "--line", "250000", "--ascii").path
    with serial.Serial(path, 250_000, timeout=10) as client:
        client.write(ascii_("01 04 0000 0001"))
        assert client.readline() == ascii_("01 04 02 0001")


@pytest.mark.parametrize("start", [b":", b">"])
def test_ascii_on_8_data_bits_with_either_start(sim, start):
    far, request = sim.port(1, line="38400,8E1", ascii=True), ascii_("01 03 0000 0001")
    block = modbus(sim, READ, Baudrate=38400)
    assert answer(sim, far, block, start + ascii_("01 03 02 0007")[1:], len(request)) == 0
    assert (far.received, sim.memory["400001"]) == (request, 7)
    assert "read holding: 7, LRC ok" in sim.report()


@pytest.mark.parametrize(("is_ascii", "frame"), [(False, rtu), (True, ascii_)])
def test_one_port_is_several_units(sim, is_ascii, frame):
    far = sim.port(1, ascii=is_ascii)
    sim.slave(1, [17, 18])
    assert ask(sim, far, frame("00 06 0000 0005")) == b""
    assert ask(sim, far, frame("11 03 0000 0001")) == frame("11 03 02 0005")
    assert ask(sim, far, frame("13 03 0000 0001")) == b""
    ask(sim, far, frame("11 08 0004 0000"))  # listen-only, for that unit alone
    assert ask(sim, far, frame("11 03 0000 0001")) == b""
    assert ask(sim, far, frame("12 03 0000 0001")) == frame("12 03 02 0005")


def test_several_units_are_configured_as_a_list(tmp_path):
    (tmp_path / "main.py").touch()
    (tmp_path / "plc.toml").write_text(
        '[tasks.main]\nprograms = ["main.py"]\n[ports.1]\ndevice = "x"\nslave = [17, 18]\n'
    )
    assert (
        read_config(tmp_path / "plc.toml").ports[1].slave == parse_slave("1=17,18")[1] == (17, 18)
    )
