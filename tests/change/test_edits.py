"""What an online change keeps, sets and makes safe, in virtual time."""

import math

import pytest

from softplc import REAL, at
from softplc.blocks import PID, TON, Alarm, FrameReader, HourMeter, Sequence, Station, point
from softplc.testing import ModbusDevice, Sim
from support.bus import Requests
from support.control import client_of
from support.versions import told, version


def timing(preset, **more):
    def setup(self):
        self.timer, self.count, self.firsts, self.limit = TON(PT=preset), 0, 0, 5
        vars(self).update(more)

    def scan(self):
        self.timer(IN=True)
        self.count += 1
        self.firsts += self.first_scan

    return version(setup, scan)


def test_state_is_kept_and_an_edited_preset_takes_effect(sim):
    old = sim.load(timing(1000, gone=1, kind=1))
    sim.run(300)
    old.limit, old.kind = 7, 2
    (new,) = sim.reload(timing(500, fresh="a", kind="text"))
    sim.run(190)
    assert (new.count, new.firsts, new.limit, new.timer.Q, new.kind) == (49, 1, 7, False, "text")
    sim.run(20)
    assert new.timer.Q
    assert set(told(sim)[1:]) == {
        "set: Main.timer.PT: to 500; setup() gave 1000 before",
        "dropped: Main.gone",
        "added: Main.fresh",
        "reset: Main.kind: its type was int, and is now str; it was 2",
    }


def test_a_set_point_in_memory_is_kept_unless_setup_now_gives_another(sim):
    def with_points(day, night):
        def setup(self):
            self.day, self.night = day, night

        return version(setup, day=at("400001", REAL), night=at("400003", REAL))

    old = sim.load(with_points(4.5, 3.5))
    old.day, old.night = 5.1, 2.1
    (new,) = sim.reload(with_points(4.5, 3.0))
    assert (new.day, new.night) == pytest.approx((5.1, 3.0))


def test_a_new_gain_does_not_bump_the_loop_and_a_lost_step_is_said(sim):
    def with_gain(kp, steps):
        def setup(self):
            self.loop, self.chart = PID(kp=kp, ti=1000, high=100), Sequence(steps=steps)

        def scan(self):
            self.loop(setpoint=5, measured=4)
            self.chart()
            self.chart.move(steps[0], steps[1], when=self.first_scan)

        return version(setup, scan)

    old = sim.load(with_gain(2, ["a", "b"]))
    sim.run(2000)
    (new,) = sim.reload(with_gain(10, ["a", "c"]))
    sim.scan()
    assert new.loop.output == pytest.approx(old.loop.output, abs=0.2)
    assert "reset: Main.chart: its step b is gone, so it is at a" in told(sim)


class Drive(Station):
    speed = point("40001", write=True, safe=0)
    valve = point("40002", write=True, safe=7)
    current = point("40011")


class Lean(Station):
    speed = point("40001", write=True, safe=0)
    current, volts = point("40011"), point("40012")


def driving(kind, fails_in=None):
    def setup(self):
        self.drive, self.scans, self.seen = kind(unit=1, every=50), 0, set()

    def scan(self):
        self.scans += 1
        self.seen.add(self.drive.good() and self.drive.current)
        self.drive.speed = 999 if self.scans == fails_in else 40
        self.memory["400050"] = self.scans
        if kind is Drive:
            self.drive.valve = 1
        if self.scans == fails_in:
            raise ZeroDivisionError("by mistake")

    return version(setup, scan)


@pytest.fixture
def device(sim):
    device = ModbusDevice(1)
    device.memory["400011"] = 12
    sim.port(1, device=device, line="57600")
    sim.load(driving(Drive))
    sim.run(500)
    sim.programs["Main"].seen.clear()
    return device


def test_a_removed_output_is_made_safe_and_the_others_never_notice(sim, device):
    speeds = set()
    sim.plant(lambda _: speeds.add(device.memory["400001"]))
    (new,) = sim.reload(driving(Lean))
    assert device.memory["400002"] == 7
    sim.run(1000)
    assert (speeds, new.seen, device.memory["400002"]) == ({40}, {12}, 7)
    assert "made safe: Main.drive.valve" in told(sim)
    sim.stop()
    assert device.memory["400001"] == 0


def test_a_removed_output_that_cannot_be_reached_is_an_alarm(sim, device):
    sim.far(1).unplug()
    sim.reload(driving(Lean))
    assert "Main.drive.valve" in sim._plc.alarms["removed output"]


@pytest.mark.parametrize("kind", [Drive, Lean])
def test_a_fault_on_trial_touches_no_output_and_the_old_program_goes_on(sim, device, kind):
    old, requests = sim.programs["Main"], Requests(sim)
    (new,) = sim.reload(driving(kind, fails_in=old.scans + 20))
    sim.run_until(lambda: sim.programs["Main"] is old)
    assert old.scans == sim.memory["400050"] == new.scans  # it has done that scan again
    sim.run(1000)
    assert (sim.running, device.memory["400001"], device.memory["400002"]) == (True, 40, 1)
    assert not any((999).to_bytes(2) in data[4:-2] for _, data in requests)
    assert old.seen == {12}
    assert "ZeroDivisionError: by mistake" in sim._plc.alarms["online change"]


def test_an_output_that_only_an_undone_change_had_is_made_safe(sim, device):
    sim.reload(driving(Lean), trial=0)
    sim.run(100)
    sim.reload(driving(Drive, fails_in=sim.programs["Main"].scans + 30))
    sim.run_until(lambda: device.memory["400002"] == 1)
    with pytest.raises(ValueError, match="still on trial"):
        sim.reload(driving(Drive))
    sim.run(1000)
    assert (device.memory["400001"], device.memory["400002"]) == (40, 7)
    assert told(sim).count("made safe: Main.drive.valve") == 2
    assert len(sim._plc.ports[1].bus.polled) == 3  # a read, a write and its read-back


def test_a_fault_after_the_trial_is_a_fault(sim, device):
    sim.reload(driving(Drive, fails_in=100), trial=200)
    with pytest.raises(ZeroDivisionError):
        sim.run(1000)
    assert device.memory["400001"] == 0
    sim.reload(driving(Drive))
    sim.run(500)
    assert (sim.running, device.memory["400001"], sim._plc.alarms) == (True, 40, {})


def test_a_fault_in_setup_changes_nothing(sim, device):
    def setup(self):
        self.memory["400050"], self.drive = 0xFFFF, Lean(unit=1)
        raise KeyError("typo")

    old = sim.programs["Main"]
    with pytest.raises(KeyError):
        sim.reload(version(setup))
    assert sim.memory["400050"] == old.scans
    sim.run(500)
    assert (sim.programs["Main"], old.seen, device.memory["400002"]) == (old, {12}, 1)


def test_what_safe_stop_gives_a_removed_write_is_sent_and_nothing_else_stops(sim):
    def writing(has_valve):
        def setup(self):
            self.station = Station(unit=1)
            self.station.write("40001", source="400001", on_change=True)
            if has_valve:
                self.station.write("40002", source="400002", on_change=True)

        def scan(self):
            self.memory["400001"] = self.memory["400002"] = 40

        def safe_stop(self):
            self.memory["400001"], self.memory["400002"] = 0, 7

        return version(setup, scan, safe_stop=safe_stop)

    device, speeds = ModbusDevice(1), set()
    sim.port(1, device=device)
    sim.load(writing(True))
    sim.run(500)
    sim.plant(lambda _: speeds.add(device.memory["400001"]))
    sim.reload(writing(False))
    sim.run(500)
    assert (speeds, device.memory["400002"]) == ({40}, 7)


def test_what_the_new_version_retains_outlasts_a_power_cut(sim):
    sim.load(timing(100))
    sim.run(100)
    kept = type("Main", (timing(100),), {"retained": ("count",)})
    sim.reload(kept)
    sim.run(100)
    sim.power_cycle()
    assert sim.programs["Main"].count == 20


PROGRAM = """
    from rules import STEP

    class Main(Program):
        def setup(self):
            self.total = 0

        def scan(self):
            self.total += STEP
"""
PROJECT = '[tasks.main]\nprograms = ["main.py"]\nperiod = "10ms"\n[ports.1]\ndevice = "{}"\n'


def test_the_projects_modules_are_read_again_and_a_port_needs_a_restart(processes):
    file = processes.folder / "plc.toml"
    file.write_text(PROJECT.format("socket://127.0.0.1:9"))
    processes.write(PROGRAM), processes.write("STEP = 1", "rules.py")
    sim = Sim.from_config(file)
    sim.scan(5)
    processes.write("STEP = 7", "rules.py")
    (new,) = sim.reload(trial=20)
    sim.scan(5)
    assert new.total == 40
    file.write_text(PROJECT.format("socket://127.0.0.1:10"))
    with pytest.raises(Exception, match=r"a change of ports\.1\.device needs a restart"):
        sim.reload()


def metering(every):
    class Meter(Station):
        volts = point("30001", invalid=9)
        amps = point("40001")

    return version(lambda self: setattr(self, "meter", Meter(every=every)))


@pytest.mark.parametrize(
    ("spoil", "last_word"),
    [
        (lambda meter: setattr(meter, "online", False), "unit 1 is online"),
        (lambda meter: meter.refuse("40001"), "read of amps at 400001 is good again"),
        (lambda meter: meter.memory.write("30001", 9), "volts has a good value again"),
    ],
)
@pytest.mark.parametrize("is_mended_first", [False, True])
def test_the_log_tells_of_a_recovery_that_only_the_successor_sees(
    sim, spoil, last_word, is_mended_first
):
    def mend():
        meter.online, meter.memory["30001"] = True, 1
        meter.accept_all()

    meter = sim.port(1).attach(ModbusDevice())
    sim.load(metering(100_000))
    spoil(meter)
    sim.run(30_000)
    mend() if is_mended_first else None
    sim.reload(metering(200), trial=5000)
    sim.run(10)
    mend()
    sim.run(20_000)
    said = [each for each in sim.events if each.source == "Main.meter"]
    assert last_word in [each.text for each in said[-3:]]
    assert said[-1].level == "info"


def test_a_power_cut_brings_the_files_as_they_are_now(tmp_path):
    source = "from softplc import Program\nclass Main(Program):\n    limit = {}\n"
    (file := tmp_path / "main.py").write_text(source.format(1))
    sim = Sim.from_config(file)
    file.write_text(source.format(22))
    assert [each.limit for each in sim.power_cycle()] == [22]


def test_after_a_fault_a_reload_starts_from_the_last_whole_scan_that_was_retained(sim):
    def ticketing(divisor):
        def setup(self):
            self.number, self.tickets, self.loose = 0, [], 0
            self.chart, self.was_warm = Sequence(steps=["dose", "print"]), self.warm_start

        def scan(self):
            self.chart()
            self.chart.move("dose", "print", after=100)
            if self.chart.entered("print"):
                self.number, self.loose, self.memory["400009"] = self.number + 1, self.loose + 1, 7
                self.tickets.append(self.number // divisor)

        retained = "number", "tickets", "chart", "limit"
        return version(setup, scan, retained=retained, limit=at("400001"))

    sim.load(ticketing(0))
    with pytest.raises(ZeroDivisionError):
        sim.run(200)
    client_of(sim).ask("write", name="Main.limit", value="5", by="an operator")
    (new,) = sim.reload(ticketing(1))
    assert (new.number, new.loose, new.limit, sim.memory["400009"]) == (0, 0, 5, 0)
    sim.run(200)
    assert (new.tickets, new.was_warm, new.warm_start) == ([1], True, True)
    assert "reset: all that is not retained: the fault has cut a scan short" in told(sim)
    assert sim.power_cycle()[0].tickets == [1]


def test_the_alarm_of_an_undone_change_ends_when_it_is_acknowledged(sim):
    sim.load(version(lambda self: None))
    sim.reload(version(lambda self: None, lambda self: 1 / 0))
    sim.run(100)
    client = client_of(sim)
    assert "the old ones go on" in client.status()["alarms"][0]
    assert client.ask("acknowledge", name=None, by="an operator") == ["online change"]
    assert client.status()["alarms"] == []


def test_an_alarms_delay_begins_afresh_after_an_undone_change(sim):
    def alarming(fails_at):
        def scan(self):
            self.alarm(condition=self.on)
            assert self.now != fails_at

        def setup(self):
            self.alarm, self.on = Alarm(on_delay=100), False

        return version(setup, scan)

    old = sim.load(alarming(None))
    sim.run(50)
    sim.reload(alarming(130))[0].on = True
    sim.run(90)
    old.on = False
    sim.run(500)
    old.on = True
    sim.run(90)
    assert not old.alarm.active


def test_a_faulted_plc_that_a_person_has_stopped_stays_stopped_when_it_is_mended(sim):
    sim.load(version(lambda self: None, lambda self: 1 / 0))
    client = client_of(sim)
    with pytest.raises(ZeroDivisionError):
        sim.scan()
    client.ask("stop", by="an operator")
    (new,) = sim.reload(timing(1000))
    sim.run(100)
    assert (client.status()["state"], client.status()["alarms"], new.count) == ("stopped", [], 0)
    client.ask("start", by="an operator")
    sim.scan(3)
    assert new.count == 3


def test_a_trouble_of_a_read_that_the_new_programs_lack_does_not_stay_the_logs_last_word(sim):
    meter = sim.port(1).attach(ModbusDevice())
    meter.refuse("40001")
    sim.load(metering(100))
    sim.run(1000)
    other = type("Meter", (Station,), {"volts": point("30001")})
    sim.reload(version(lambda self: setattr(self, "meter", other())))
    said = [each.text for each in sim.events if each.source == "Main.meter"]
    assert said[-1] == "read of amps at 400001: no longer applies, after the change"


@pytest.mark.parametrize(("before", "after"), [((1, 2, 3), (2, 3)), ((2, 3), (1, 2, 3))])
def test_blocks_in_a_dict_go_by_their_keys_even_if_those_are_numbers(sim, before, after):
    def pumping(units, every):
        def setup(self):
            self.drives = {unit: Lean(unit=unit, every=every) for unit in units}
            self.hours = [{unit: HourMeter() for unit in units}]

        def scan(self):
            for unit in units:
                self.drives[unit].speed = 10 * unit
                self.hours[0][unit]()

        return version(setup, scan)

    devices = {unit: ModbusDevice(unit) for unit in (1, 2, 3)}
    sim.port(1, device=devices.values())
    for unit, meter in sim.load(pumping(before, 500)).hours[0].items():
        meter.hours = 100.0 * unit
    sim.run(500)
    (new,) = sim.reload(pumping(after, 400))
    sim.run(500)
    held = [each.memory["400001"] for each in devices.values()]
    assert held == [10 * (1 in after), 20, 30]
    assert [new.hours[0][unit].hours for unit in after] == [0, 200, 300][-len(after) :]


@pytest.mark.parametrize(
    ("pins", "latest", "age"), [({"limit": 99}, b"A\n", 3000), ({"port": 2}, b"", math.inf)]
)
def test_a_frame_goes_on_ageing_when_its_readers_pins_are_edited(sim, pins, latest, age):
    def reading(**pins):
        def setup(self):
            self.scale = FrameReader(end="\n", **pins)

        return version(setup, lambda self: self.scale())

    far, _ = sim.port(1), sim.port(2)
    sim.load(reading())
    sim.run(100)
    far.send("A\n")
    sim.run(1000)
    (new,) = sim.reload(reading(**pins))
    sim.run(2000)
    assert (new.scale.latest, new.scale.age) == (latest, pytest.approx(age, abs=30))
