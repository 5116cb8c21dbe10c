import os
import subprocess

import serial

from support.processes import SOFTPLC


def test_the_demo_prints_plain_lines_when_piped(processes):
    out = processes.softplc("demo", "--for", "1s").ends().out
    assert "\x1b" not in out
    assert all(words in out for words in ("/dev/pts/", "level  5", "data fresh", "CRC ok", "scan"))


def test_the_demo_draws_a_screen_on_a_terminal(pty):
    with open(pty.path, "wb") as terminal:
        environment = os.environ | {"TERM": "xterm"}
        subprocess.run(
            [*SOFTPLC, "demo", "--for", "600ms"],
            stdout=terminal,
            env=environment,
            timeout=30,
            check=True,
        )
    screen = pty.read(100_000, seconds=0.1)
    assert all(words in screen for words in (b"\x1b[H", b"Level  [###", b"lateness"))


def test_the_scale_answers_on_its_pty(processes):
    scale = processes.simulate("scale", "--weight", "12.5")
    with serial.Serial(scale.path, timeout=5) as port:
        port.write(b"S\r\n")
        assert port.readline() == b"S S      12.50 g\r\n"
    scale.stop()


def test_the_modem_answers_on_its_pty(processes):
    with serial.Serial(processes.simulate("modem").path, timeout=5) as port:
        port.write(b"ATE0\r")
        assert port.read_until(b"OK\r\n") == b"ATE0\r\r\nOK\r\n"


def test_the_printer_prints_and_asks_for_a_pause(processes):
    printer = processes.simulate("printer", "--speed", "1000")
    with serial.Serial(printer.path, 115200, timeout=5) as port:
        port.write(b"x" * 200 + b"end")
        assert port.read(2) == b"\x13\x11"
    printer.says("x" * 200 + "end")


def test_a_link_that_is_taken_from_a_running_device_is_warned_of(processes):
    first = processes.simulate("modbus", "--link", "meter")
    second = processes.simulate("scale", "--link", "meter")
    assert f"meter named {first.path}, which is still there" in second.err
    second.kill()  # which leaves the link, to a number that the next pty may get
    second.wait()
    assert processes.simulate("scale", "--link", "meter").err == ""
