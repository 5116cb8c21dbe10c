"""Points in `check`, `run --simulate`, `simulate stations` and `peek`."""

from support.processes import wait_for

PLANT = """
    class Meter(Station):
        volts = point("30001", REAL, units="V", order="CDAB")
        amps = point("30005", INT, scale=0.1, units="A")

    class Drive(Station):
        speed = point("40001", scale=0.01, write=True, safe=0)

    class Main(Program):
        level = at("300001")
        retained = ("level",)

        def setup(self):
            self.meter, self.drive = Meter(unit=1, every=100, timeout=50), Drive(unit=2)
            PollList().station(3).read("40101", into=Main.level, every=100)

        def scan(self):
            self.drive.speed = 42.5 if self.meter.good("volts") and self.meter.volts > 200 else 0
"""
CONFIG = """
[tasks.main]
programs = ["main.py"]
[ports.1]
device = "absent"
line = "19200,8E1"
[retain]
file = "retain.db"
"""


def test_check_prints_the_plan_and_the_load(processes):
    processes.write(PLANT)
    (config := processes.folder / "plc.toml").write_text(CONFIG)
    out = processes.control("check", str(config)).stdout
    # 8 + 5 + 10 characters and two silences, of 11 bits at 19200 baud
    assert "every 100 ms: read of volts, amps at 300001-300005 (17.2 ms)" in out
    assert "  Main.drive, unit 2\n    on change: write of speed at 400001" in out
    assert "every 1000 ms: read-back of speed at 400001 (12.6 ms)" in out
    assert "expected load: 31.1%" in out


def test_check_finds_mistakes_with_points(processes):
    mistakes = """
            self.meter.amps = self.meter.vots
            self.meter.good("volt", self.meter.amps)
            self.meter.unit = 3
            print(Meter.volts > 3)
    """
    source = PLANT.replace("PollList()", 'self.meter.mirror("amps", into="300001"); PollList()')
    source = source.replace('"30005"', '"30002"').replace(
        "; PollList()", "; self.twin = Drive(unit=2); PollList()"
    )
    out = processes.control("check", str(processes.write(source + mistakes))).stdout
    for text in (
        "amps is only read from Meter",
        "Meter has no 'vots'",
        "Meter.volts is a declaration",
        "Meter.amps at 300002 (INT) overlaps volts at 300001 (REAL)",
        "Main.twin.speed and Main.drive.speed both write 400001 of unit 2",
        "Meter has no point 'volt'",
        "self.meter.amps is a value",
        "unit is fixed when a station is made",
        "the mirror of Main.meter.amps and the read of 1 at 400101",
    ):
        assert text in out


def test_a_project_runs_with_no_hardware_and_its_devices_can_be_set(processes):
    processes.write(PLANT)
    (processes.folder / "plc.toml").write_text(CONFIG)
    plc = processes.softplc("run", "--simulate").says("running Main")
    assert "in the simulated device" in processes.control("write", "Main.meter.volts", "230").stdout
    wait_for(lambda: processes.value("Main.drive.speed") == 42.5)
    assert processes.control("read", "Main.meter.volts").stdout == "Main.meter.volts = 230.0 V\n"
    processes.control("write", "Main.level", "7")
    processes.control("write", "Main.meter.online", "false")
    wait_for(
        lambda: "NOT GOOD: its station is lost" in processes.control("read", "Main.meter").stdout
    )
    assert processes.value("Main.level") == 7
    assert "port 1: simulated" in processes.control("status").stdout
    plc.stop()
    assert not (processes.folder / "retain.db").exists()


def test_peek_shows_which_type_is_right_on_a_pty_with_several_devices(processes):
    file = processes.write(PLANT)
    classes = f"1={file}:Meter", f"2={file}:Drive"
    pty = processes.simulate(
        "stations", *classes, "--set", "1.volts=230.5", "--set", "2.speed=50"
    ).path
    out = processes.control("peek", pty, "30001", "--expect", "230").stdout
    assert "300002 (wire 1)  0x4366" in out
    assert out.split("REAL")[1].split()[1] == "230.5"
    assert 'point("300001", REAL, order="CDAB")  # 230.5' in out
    out = processes.control(
        "peek", f"{pty},19200", "holding=0x0", "--unit", "2", "--expect", "50"
    ).stdout
    assert 'point("400001", UINT, scale=0.01)  # 50' in out
    refused = processes.control("peek", pty, "30001-30004")
    assert (refused.exit_code, "illegal data address" in refused.stderr) == (1, True)
    assert (
        "did you mean Meter?" in processes.control("simulate", "stations", f"1={file}:Metre").stderr
    )
