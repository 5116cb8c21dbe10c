import contextlib
import errno
import os
import socket
import threading

import pytest
import serial

from softplc.blocks import RTXMIT, XXMIT, Command, read_holding, terminated_by, to_text
from support.blocks import finish, logged, modbus
from support.processes import free_port, need
from support.servers import DeviceServer

READ = read_holding(1, 1, 1, 1)


@pytest.fixture
def server():
    with contextlib.closing(DeviceServer(rfc2217=True)) as made:
        yield made


@pytest.fixture
def pyserial(real, cable):
    """Plain pyserial at the far end of port 1."""
    link = real.open(1, cable.a)
    real.run_until(lambda: not link.busy)
    with serial.Serial(cable.b, timeout=0) as far:
        yield far


def test_a_pty_takes_every_format_again_and_again(real, pty):
    real.open(1, pty.path)
    block = real.add(XXMIT, Command=0x2200, MsgOut=b"x", MsgLen=1)
    for block.Databits, block.Parity in [(8, 2), (7, 2), (8, 0), (7, 1)] * 2:
        assert finish(real, block) == 0
    assert pty.read(8) == b"x" * 8


@pytest.mark.parametrize("command", [0x4200, 0x0220])
def test_asking_a_pty_for_cts_gives_120_and_says_why(real, pty, command):
    real.open(1, pty.path)
    block = real.add(XXMIT, Command=command, MsgOut=b"x", MsgLen=1)
    assert finish(real, block) == 120
    assert "has no CTS line" in block.diagnosis


def test_what_cannot_be_opened_gives_118_and_says_what_to_do(real, pty, tmp_path):
    (tmp_path / "file").touch()
    with serial.Serial(pty.path, exclusive=True):
        advice = {
            str(tmp_path / "ttyUSB9"): "/dev/serial/by-id",
            str(tmp_path / "file"): "not a serial device",
            pty.path: "another program is using it",
            f"socket://127.0.0.1:{free_port()}": "Check the host and port",
        }
        for number, (target, words) in enumerate(advice.items(), 1):
            real.open(number, target)
            block = modbus(real, READ, Port=number)
            assert finish(real, block) == 118
            assert words in block.diagnosis


def test_denied_permission_names_the_group(real, pty, monkeypatch):
    def deny(path, *_):  # root is never denied, so the refusal is staged
        raise PermissionError(errno.EACCES, "Permission denied", path)

    monkeypatch.setattr(os, "open", deny)
    real.open(1, pty.path)
    real.run_until(lambda: "usermod -aG dialout" in logged(real))


def scans_while_active(real, block, count=50):
    """Scans go on while the operation is stuck. The benchmark measures their lateness."""
    block.Start = True
    for _ in range(count):
        real.scan()
        assert block.Active


def test_scans_go_on_with_a_silent_slave(real, pty):
    real.open(1, pty.path)
    scans_while_active(real, modbus(real, READ, RespTout=30_000))


def test_scans_go_on_with_a_full_output_buffer(real, pty):
    link = real.open(1, pty.path)
    real.run_until(lambda: not link.busy)
    pty.jam()
    block = real.add(XXMIT, Command=0x0200, MsgOut=b"!" * 1024, MsgLen=1024, Baudrate=921600)
    scans_while_active(real, block)
    heard = bytearray()
    real.run_until(lambda: heard.extend(pty.read(65536, 0)) or block.Done)
    assert (heard + pty.read(65536, 0.2)).count(b"!") == 1024


def test_scans_go_on_while_a_device_server_does_not_answer(real):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        real.open(1, f"rfc2217://127.0.0.1:{deaf.getsockname()[1]}?timeout=1")
        block = modbus(real, READ)
        scans_while_active(real, block)
        assert finish(real, block) == 118


def test_only_the_ports_own_thread_opens_configures_and_closes(real, pty, monkeypatch):
    callers = set()
    for name in "open", "_reconfigure_port", "close":

        def spy(*arguments, method=getattr(serial.Serial, name), **options):  # noqa: B008
            if arguments[0].is_open or method.__name__ == "open":
                callers.add(threading.current_thread().name)
            return method(*arguments, **options)

        monkeypatch.setattr(serial.Serial, name, spy)
    link = real.open(1, pty.path)
    finish(real, modbus(real, READ, Baudrate=19200, RespTout=1))
    pty.close()
    real.run_until(lambda: link.down and not link.busy)
    assert callers == {"port 1"}


@pytest.mark.parametrize("rfc2217", [False, True])
def test_a_device_server_that_hangs_up_is_dialled_again(real, rfc2217):
    with contextlib.closing(DeviceServer(rfc2217)) as server:
        link = real.open(1, server.url)
        block = real.add(XXMIT, Start=True, Command=0x0480, MsgLen=1)
        real.run_until(lambda: not link.busy and server._connection)
        server.hang_up()
        real.run_until(lambda: block.Status == 118)
        real.run_until(lambda: block.Active and not link.busy)
        real.run(ms=50)
        server.write(b"x")
        assert finish(real, block) == 0


def test_terminated_input_from_pyserial(real, pyserial):
    block = real.add(XXMIT, Start=True, Command=0x0880, MsgOut=terminated_by("\r\n", "$"), MsgLen=5)
    real.scan()
    pyserial.write(b"AMS\r\n$weight = 1245 GRAMS\r\n$wei")
    assert (finish(real, block), block.RecCount) == (0, 22)


def test_xoff_from_pyserial_stops_output_until_xon(real, pyserial):
    block = real.add(XXMIT, Start=True, Command=Command.FIFO | Command.XON_XOFF, Baudrate=115200)
    real.scan()
    pyserial.write(b"\x13")
    real.run_until(lambda: real._plc.ports[1].link.held_back)
    block.Command, block.MsgOut, block.MsgLen = block.Command | 0x0200, b"x" * 200, 200
    real.run(ms=100)
    assert (pyserial.in_waiting, block.Active) == (0, True)
    pyserial.write(b"\x11")
    assert finish(real, block) == 0
    real.run_until(lambda: pyserial.in_waiting == 200)


def test_a_filling_fifo_sends_xoff_to_pyserial(real, pyserial):
    block = real.add(XXMIT, Start=True, Command=Command.FIFO | Command.XON_XOFF, MsgLen=400)
    real.scan()
    pyserial.write(b"x" * 400)
    real.run_until(lambda: pyserial.read() == b"\x13")
    block.Command |= Command.SIMPLE_INPUT
    real.run_until(lambda: pyserial.read() == b"\x11")


def test_full_duplex_with_pyserial(real, pyserial):
    block = real.add(
        RTXMIT, RxStart=True, RxLength=5, TxStart=True, TxBuff=b"y" * 900, TxLength=900
    )
    real.scan()
    pyserial.write(b"hello")
    real.run_until(lambda: block.DoneRx)
    assert (block.ActiveTx, to_text(block.BuffRx)) == (True, "hello")
    real.run_until(lambda: block.DoneTx and pyserial.in_waiting == 900)


def test_rfc2217_carries_the_settings_and_modem_control(real, server):
    server.uart.cts = False
    real.open(1, server.url)
    block = real.add(XXMIT, Start=True, Command=0x4200, MsgOut=b"keyed", MsgLen=5, RespTout=9000)
    block.Baudrate, block.Databits = 1200, 7
    real.run_until(lambda: server.uart.rts)
    real.run(ms=200)
    assert (server.received, server.uart.baudrate, server.uart.bytesize) == (b"", 1200, 7)
    server.uart.cts = True
    assert finish(real, block) == 0
    real.run_until(lambda: not server.uart.rts)
    assert (server.received, server.rts_while_receiving) == (b"keyed", {True})


def test_rfc2217_carries_rts_cts_flow_control(real, server):
    server.uart.cts = False
    real.open(1, server.url)
    block = real.add(XXMIT, Start=True, Command=0x02A0, MsgOut=b"x" * 40, MsgLen=40)
    real.run_until(lambda: server.uart.rts)
    server.write(bytes(400))
    real.run_until(lambda: not server.uart.rts)
    assert server.received == b""
    assert "ser2net looks once a second" in logged(real)
    server.uart.cts = True
    assert finish(real, block) == 0
    real.run_until(lambda: server.received == b"x" * 40)


@pytest.mark.parametrize("size", [1, 63, 64, 4095, 4096, 12_000])
def test_a_burst_of_any_size_is_read_to_its_end(real, pty, size):
    link = real.open(1, pty.path)
    real.run_until(lambda: not link.busy)
    for total in size, 2 * size:
        pty.write(bytes(size))
        real.run_until(lambda total=total: link.counters["bytes_received"] == total)


def test_ser2net_serves_a_port_that_has_no_modem_lines(real, processes, pty):
    port = free_port()
    config = (
        f"connection: &a#  accepter: telnet(rfc2217),tcp,127.0.0.1,{port}#"
        f"  connector: serialdev,{pty.path},9600n81,local"
    )
    processes.start(need("ser2net"), "-n", "-u", "-c", "/dev/null", "-Y", config)
    link = real.open(1, f"rfc2217://127.0.0.1:{port}?timeout=1")
    real.run_until(lambda: "is open" in logged(real), ms=20_000)
    block = real.add(XXMIT, Command=0x0200, MsgOut=b"hello", MsgLen=5, Parity=0)
    assert (finish(real, block), pty.read(5), link.has_handshake) == (0, b"hello", False)
    block.Command = 0x4200
    assert finish(real, block) == 120


def test_a_device_server_is_asked_for_its_modem_lines_and_its_limits_are_logged(real, server):
    link = real.open(1, server.url, rs485=True)
    real.run_until(lambda: b"\xff\xfa\x2c\x0b\xff\xff\xff\xf0" in server.raw and link.read_back())
    assert "too slow to key RS-485" in logged(real)
