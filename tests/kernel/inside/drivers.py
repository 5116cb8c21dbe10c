"""The product on Linux's 8250 and ftdi_sio drivers. Nothing here depends on timing."""

import fcntl
import os
import signal
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest
from uart import ADAPTER, UART, keyed_frames, lines, real_plc, record, recorded

from softplc._control.service import Service
from softplc.blocks import RTXMIT, XXMIT, Command, FrameReader, read_holding

LOOP = struct.pack("I", 0x8000)  # ties the UART's TX to its RX, and its RTS to its CTS
TEXT = {"Command": Command.STRING_OUTPUT, "MsgOut": b"hello", "MsgLen": 5}


@pytest.fixture
def plc():
    with real_plc() as made:
        yield made


def reading(plc, **pins):
    table = read_holding(1, 2, 1, into=1)
    pins |= {"RespTout": 5000, "RetryLmt": 5}  # pymodbus loses a request that follows our texts
    return plc.add(XXMIT, Command=Command.MODBUS, MsgOut=table, MsgLen=5, **pins)


def looped(link):
    fcntl.ioctl(link._fd, termios.TIOCMBIS, LOOP)
    return lambda: fcntl.ioctl(link._fd, termios.TIOCMBIC, LOOP)


def softplc(*words):
    return subprocess.run(["softplc", *words], capture_output=True, text=True)


def test_both_ports_are_listed_and_no_absent_one():
    listed = [line.split()[0] for line in softplc("ports").stdout.splitlines() if line[0] == "/"]
    assert listed == ["/dev/ttyS0", UART, ADAPTER]


@pytest.mark.parametrize("device", [UART, ADAPTER])
def test_pymodbus_is_read(plc, device):
    plc.open(device)
    assert (plc.finish(reading(plc)), plc.memory["400001"]) == (0, 518)


@pytest.mark.parametrize("line", ["9600,8E1", "300,7O2", "28800,8N1", "115200,8M1", "1200,7S1"])
def test_the_uart_is_set_as_asked(plc, line):
    record()
    link = plc.open(UART, line=line)
    assert link.refused is None
    assert [value for _, what, value in recorded() if what == "line"][-1] == line


@pytest.mark.parametrize(("baud", "real"), [(230_400, "9600"), (76_800, "57600")])
def test_a_rate_that_the_uart_cannot_make_is_fault_120(plc, baud, real):
    plc.open(UART, line=f"{baud}")
    block = plc.add(XXMIT, Baudrate=baud, **TEXT)
    assert plc.finish(block) == 120
    assert f"its driver made that {real}" in block.diagnosis
    block.Baudrate = 19200
    assert plc.finish(block) == 0


def test_formats_that_are_refused_do_not_spoil_the_next(plc):
    plc.open("/dev/tty5")  # a console's driver keeps 8N1, and has no rate
    block, found = plc.add(XXMIT, **TEXT), []
    for block.Databits, block.Parity in (8, 2), (7, 2), (8, 0):
        found.append(plc.finish(block))
    assert found == [120, 120, 0]


def test_the_adapter_takes_an_odd_rate_and_is_asked_for_low_latency(plc):
    timer = Path("/sys/bus/usb-serial/devices/ttyUSB0/latency_timer")
    timer.write_text("16")  # as on a real one
    link = plc.open(ADAPTER, line="250000")
    assert (link.refused, timer.read_text().strip()) == (None, "1")


def test_status_shows_the_lines_as_they_are(plc):
    link = plc.open(UART)
    undo = looped(link)
    plc.until(lambda: not link.read_back()["CTS"])
    assert "CTS" not in lines()
    shown = Service(plc._plc).port(1)["signals"]
    undo()
    assert shown == {"RTS": False, "CTS": False, "DTR": True, "DCD": shown["DCD"]}
    plc.until(lambda: link.read_back()["CTS"] and link.read_back()["DCD"])


@pytest.mark.parametrize("command", [Command.MODEM_CONTROL, Command.RTS_CTS | Command.FIFO])
def test_a_handshake_through_the_loop(plc, command):
    undo = looped(plc.open(UART))
    block = plc.add(XXMIT, RespTout=20_000, **TEXT)
    block.Command |= command
    status = plc.finish(block)
    plc.until(lambda: "RTS" not in lines())
    undo()
    assert status == 0


def test_text_waits_while_cts_is_off(plc):
    undo = looped(plc.open(UART))
    block = plc.add(XXMIT, Start=True, **TEXT | {"Command": 0x0220})
    record()
    plc.run(ms=1000)
    held = block.Active, [each for each in recorded() if each[1] == "tx"]
    undo()
    assert (held, plc.finish(block)) == ((True, []), 0)


def test_frames_come_back_through_the_loop(plc):
    undo = looped(plc.open(UART))
    reader = plc.add(FrameReader, start="$", end="\n")
    reader.send("$a\n$b\n")
    plc.until(lambda: reader.latest == b"$b\n")
    undo()


@pytest.mark.parametrize("options", [{}, {"rs485": True}])
def test_what_another_program_changes_is_put_back(plc, options):
    link = plc.open(UART, **options)
    subprocess.run(["stty", "-F", UART, "300"], check=True)  # as root, so it is not kept out
    plc.until(lambda: link.counters["corrections"] >= 2)
    assert "RTS had been changed" in plc.logged()
    assert "a line setting had been changed" in plc.logged()
    assert "RTS" not in lines()
    assert termios.tcgetattr(link._fd)[5] == termios.B9600


def test_other_programs_are_kept_out(plc):
    plc.open(UART, rs485=True)
    os.chmod(UART, 0o666)
    record()
    nobody = subprocess.run(["stty", "-F", UART], user=65534, capture_output=True, text=True)
    assert "busy" in nobody.stderr
    assert "another program is using it" in softplc("probe", UART).stderr
    assert ("RTS", True) not in [each[1:] for each in recorded()]


@pytest.mark.parametrize("pins", [{}, {"Command": 0x4200}, {"EndDly": 300}])
def test_rs485_output_is_all_under_rts(plc, pins):
    plc.open(UART, rs485=True)
    block = plc.add(XXMIT, RespTout=20_000, **TEXT | pins)
    record()
    assert [plc.finish(block) for _ in "ab"] == [0, 0]
    plc.until(lambda: "RTS" not in lines())
    frames = list(keyed_frames(11 / 9.6))
    assert [data for data, _ in frames] == [b"hello"] * 2
    assert min(lag for _, lag in frames) > pins.get("EndDly", 0)


def test_bit_3_keys_one_message_on_a_port_that_is_not_rs485(plc):
    plc.open(UART, hold_rts=True)
    keyed, plain = plc.add(XXMIT, **TEXT | {"Command": 0x2200}), plc.add(XXMIT, **TEXT)
    for block, is_on in (keyed, False), (plain, True), (keyed, False):
        assert plc.finish(block) == 0
        plc.until(lambda is_on=is_on: ("RTS" in lines()) == is_on)
    assert "changed" not in plc.logged()


def test_an_aborted_text_lets_go_of_the_bus(plc):
    plc.open(UART, rs485=True, line="300")
    block = plc.add(RTXMIT, TxStart=True, TxBuff=bytes(1024), TxLength=1024, Baudrate=300)
    plc.until(lambda: "RTS" in lines())
    block.TxStart = False
    plc.run_until(lambda: "RTS" not in lines(), ms=20_000)  # the text would take 34 s


def test_a_keying_process_that_dies_is_replaced(plc):
    link = plc.open(UART, rs485=True)
    os.kill(link._keyer._process.pid, signal.SIGKILL)
    plc.until(lambda: link.counters["losses"] and not link.down and not link.busy)
    record()
    assert plc.finish(reading(plc)) == 0
    assert list(keyed_frames(11 / 9.6))


def test_a_plc_that_is_killed_lets_go_of_the_bus(tmp_path):
    (tmp_path / "main.py").write_text(
        "from softplc import Program\nfrom softplc.blocks import XXMIT\n"
        "class Main(Program):\n"
        "    def setup(self):\n"
        "        self.x = XXMIT(Command=0x200, MsgOut=bytes(1024), MsgLen=1024, Baudrate=50)\n"
        "    def scan(self): self.x(Start=True)\n"
    )
    words = "run", tmp_path / "main.py", "--port", f"1={UART},50,rs485", "--watchdog", "off"
    with subprocess.Popen([sys.executable, "-m", "softplc", *words]) as process:
        for rts, then in (True, process.kill), (False, process.wait):
            deadline = time.monotonic() + 100
            while ("RTS" in lines()) != rts:
                assert time.monotonic() < deadline
                time.sleep(0.2)
            then()


def test_keying_over_usb_is_doubted_at_a_high_rate(plc):
    plc.open(ADAPTER, rs485=True, line="115200")
    assert "RTS must fall within 1.8 ms; USB takes longer" in plc.logged()
    assert plc.finish(reading(plc, Baudrate=115_200)) == 0


@pytest.mark.parametrize("options", [{}, {"rs485": True}])
def test_a_replugged_adapter_comes_back_under_its_name(plc, options):
    link = plc.open(ADAPTER, **options)
    block = reading(plc)
    print("\n@@unplug", flush=True)
    plc.until(lambda: link.down and not link.busy)
    assert plc.finish(block) == 118
    print("\n@@plug", flush=True)
    plc.until(lambda: not link.down and not link.busy)
    assert plc.finish(block) == 0


def test_ser2net_reports_the_modem_lines(plc):
    # It will not look up even 127.0.0.1 on a machine that has no other address.
    subprocess.run(["busybox", "ip", "addr", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    config = (
        "connection: &a#  accepter: telnet(rfc2217),tcp,127.0.0.1,2217#"
        f"  connector: serialdev,{UART},9600n81,local"
    )
    with subprocess.Popen(["ser2net", "-n", "-u", "-c", "/dev/null", "-Y", config]) as server:
        try:
            link = plc.open("rfc2217://127.0.0.1:2217?timeout=20")
            plc.until(lambda: not link.down and link.read_back().get("CTS"))
            block = reading(plc)
            block.Command |= Command.MODEM_CONTROL
            assert plc.finish(block) == 0
        finally:
            server.kill()
