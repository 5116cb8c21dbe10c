"""`softplc make-safe`, against pymodbus on a pty."""

import re

from support.processes import wait_for

PLANT = """
    class Drive(Station):
        run = point("40001", write=True, safe=0)
        damper = point("40002", write=True, safe=100)
        mode = point("40003", write=True)

    class Main(Program):
        level = at("400001")

        def setup(self):
            self.drive = Drive(timeout=100)
            self.drive.mode, self.drive.run, self.level = 3, 7, 9
            self.drive.write("40004", source=Main.level, on_change=True)

        def safe_stop(self):
            self.drive.mode = 1
            return True
"""


def project(processes, device, source=PLANT):
    processes.write(source)
    port = f'[ports.1]\ndevice = "{device}"\nline = "19200,8N1"\n'
    config = f'[tasks.main]\nprograms = ["main.py"]\n{port}'
    (processes.folder / "plc.toml").write_text(config)


def writes(peer):
    return [tuple(map(int, each)) for each in re.findall(r"write (\d+) (\d+)", peer.out)]


def test_after_a_kill_it_sends_the_safe_values_and_nothing_else(processes, cable):
    peer = processes.peer("pymodbus", "rtu", cable.b)
    project(processes, cable.a)
    plc = processes.softplc("run", "plc.toml")
    wait_for(lambda: len(writes(peer)) == 3)
    plc.kill()
    plc.wait()
    said = processes.softplc("make-safe", "plc.toml").ends().out
    assert writes(peer)[3:] == [(0, 0), (1, 100)]
    assert said.splitlines() == [
        "no safe value: Main.drive.mode",
        "no safe value: the write of 1 at 400004 of Main.drive",
        "no safe value: what else Main.safe_stop() does",
        "made safe: Main.drive.run, Main.drive.damper",
    ]


def test_a_device_that_does_not_answer_is_named(processes, cable):
    project(processes, cable.a)
    ended = processes.softplc("make-safe", "plc.toml").ends(1)
    assert "the write of run at 400001 to unit 1 (Main.drive) was not acknowledged" in ended.err
    assert "made safe" not in ended.out


def test_a_port_that_is_missing_is_named(processes):
    project(processes, "absent")
    assert "no such device" in processes.softplc("make-safe", "plc.toml").ends(1).err


def test_a_program_that_cannot_be_set_up_makes_nothing_safe_and_says_so(processes):
    project(processes, "absent", PLANT.replace("3, 7, 9", "1 / 0"))
    assert "ZeroDivisionError" in processes.softplc("make-safe", "plc.toml").ends(1).err
