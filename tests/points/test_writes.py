"""When a point is sent, when it is not, and what a stop does."""

import math

import pytest

from softplc import INT, REAL, Program, at
from softplc._control.service import Service
from softplc.blocks import PollList, Station, point
from softplc.testing import ModbusDevice
from support.blocks import logged
from support.bus import Requests, alarm
from support.points import running, station_of, stored


class Drive(Station):
    run = point("40001", bit=0, write=True, safe=False)
    ramp = point("40001", bits=(4, 5), write=True)
    speed = point("40002", scale=0.01, units="Hz", write=True, safe=0, limits=(0, 50))
    trim = point("40003", INT, write=True)
    preset = point("40004", write=True, read=True)
    hertz = point("30001", REAL, units="Hz")


def writes(requests):
    return [data[1:-2].hex(" ", -1) for _, data in requests if data[1] > 4]


def test_a_point_goes_out_when_it_changes_and_when_its_station_returns(sim):
    drive, device = running(sim, Drive, every=100)
    requests, device["speed"] = Requests(sim), 7
    sim.run(1000)
    assert (writes(requests), drive.good("speed"), drive.good()) == ([], False, True)
    for _ in range(20):
        drive.speed = 42.5
        sim.scan()
    assert (writes(requests), drive.good("speed"), drive.written) == (
        ["06 00 01 10 9a"],
        True,
        True,
    )
    device.online = False
    sim.run_until(lambda: not drive.online)
    device.online, device["speed"] = True, 0
    sim.run_until(lambda: drive.written)
    assert device["speed"] == 42.5


@pytest.mark.parametrize(
    ("name", "value", "raw"),
    [("speed", 0.29, 29), ("speed", 1.006, 101), ("trim", 2.5, 3), ("trim", -1.6, 0xFFFE)],
)
def test_a_value_is_rounded(sim, name, value, raw):
    _, device = running(sim, Drive, scan=lambda drive: setattr(drive, name, value))
    sim.run(200)
    assert device.memory[getattr(Drive, name).reference] == raw


def test_rounding_never_passes_a_limit(sim):
    kind = station_of(a=point("40001", scale=0.4, limits=(0, 1.1), write=True))
    _, device = running(sim, kind, scan=lambda station: setattr(station, "a", 1.1))
    sim.run(100)
    assert device.memory["40001"] == 2


def test_steps_smaller_than_the_resolution_add_up(sim):
    _, device = running(sim, Drive, scan=lambda d: setattr(d, "speed", d.speed + 0.001))
    sim.run(1000)
    assert 0.08 <= device["speed"] <= 0.1


@pytest.mark.parametrize(
    ("name", "value"),
    [("speed", 50.1), ("speed", math.nan), ("speed", -math.inf), ("trim", 40_000), ("ramp", 4)],
)
def test_an_unfit_value_is_never_sent_and_the_plant_goes_on(sim, name, value):
    drive, device = running(sim, Drive)
    setattr(drive, name, 2)
    sim.run(200)
    setattr(drive, name, value)
    sim.run(200)
    assert (device[name], getattr(drive, name), sim.running) == (2, 2, True)
    assert (drive.good(name), drive.written) == (False, False)
    assert f"{name}: its new value is not sent" in drive._trouble()
    assert "not sent" in logged(sim)
    setattr(drive, name, 2)
    assert drive.written
    assert not drive._trouble()


def test_assigning_to_a_reading_is_a_fault_that_says_what_to_do(sim):
    running(sim, Drive, scan=lambda drive: setattr(drive, "hertz", 1))
    with pytest.raises(AttributeError, match="hertz is only read; declare it with write=True"):
        sim.scan()


@pytest.mark.parametrize(
    ("pins", "frame"),
    [
        ({}, "06 00 00 ab 31"),
        ({"mask_writes": True}, "16 00 00 ff fe 00 01"),
        ({"single_writes": False}, "10 00 00 00 01 02 ab 31"),
    ],
)
def test_a_write_of_a_bit_leaves_its_neighbours_alone(sim, pins, frame):
    drive, device = running(sim, Drive, **pins)
    requests, device.memory["40001"], drive.run = Requests(sim), 0xAB30, True
    sim.run(200)
    assert (writes(requests), device.memory["40001"]) == ([frame], 0xAB31)
    device.memory["40001"], drive.ramp = 0x0131, 1
    sim.run(200)
    assert device.memory["40001"] == 0x0111


def test_a_bit_write_that_is_repeated_reads_its_neighbours_again(sim):
    drive, device = running(sim, Drive, timeout=100)
    answer, drive.run = device._slave.answer, True

    def deaf_to_one_write(pdu, broadcast=False):
        if pdu[0] != 6:
            return answer(pdu)
        device._slave.answer, device.memory["40001"] = answer, 0x8000
        return None

    device._slave.answer = deaf_to_one_write
    sim.run(2000)
    assert device.memory["40001"] == 0x8001


def test_a_bit_write_fails_if_only_its_read_is_ever_answered(sim):
    drive, device = running(sim, Drive, timeout=100)
    answer, drive.run = device._slave.answer, True
    device._slave.answer = lambda pdu, broadcast=False: None if pdu[0] == 6 else answer(pdu)
    sim.run(3000)
    assert "write of run, ramp at 400001: " in drive._trouble()
    assert (drive.online, drive.good(), drive.written) == (True, True, False)


def test_two_programs_can_write_different_bits_of_one_word(sim):
    device, stations = ModbusDevice(1), []
    for bit in 0, 1:
        stations.append(running(sim, station_of(a=point("40001", bit=bit, write=True)), device)[0])
    for state in True, False, True:
        stations[0].a = stations[1].a = state
        sim.run(200)
        assert (device.memory["40001"], stations[0].written, stations[1].written) == (
            3 * state,
            True,
            True,
        )


def test_a_setting_shows_what_the_device_holds_and_the_last_to_write_wins(sim):
    drive, device = running(sim, Drive, every=200)
    device["preset"] = 5
    sim.run(100)
    assert drive.preset == 5
    drive.preset = 9
    sim.run(60)
    assert (drive.preset, device["preset"]) == (9, 9)
    device["preset"] = 3  # at its keypad
    sim.run(1000)
    assert (drive.preset, device["preset"], drive.written) == (3, 3, True)
    assert "preset is 3 in the device, after 9 was written" in logged(sim)
    drive.preset = 9
    sim.run(100)
    assert device["preset"] == 9


def start(drive):
    drive.speed, drive.run, drive.trim = 40, True, 1


def test_safe_values_go_out_at_a_stop_with_no_safe_stop(sim):
    _, device = running(sim, Drive, scan=start)
    sim.run(300)
    sim.stop()
    assert (device["speed"], device["run"], device["trim"], alarm(sim)) == (0, False, 1, "")


@pytest.mark.parametrize("scans", [0, 20])
def test_a_fault_sends_the_safe_values_and_nothing_of_the_broken_scan(sim, scans):
    class Main(Program):
        other = at("400001")

        def setup(self):
            self.drive = Drive()
            PollList().station(2).write("400001", source=Main.other, on_change=True)

        def scan(self):
            start(self.drive)
            if self.now >= 10 * scans:
                self.drive.trim, self.drive.ramp, self.other = 9, 3, 9
                raise KeyError

    device, other = ModbusDevice(1, points=Drive), ModbusDevice(2)
    device["speed"], device["run"] = 40, True
    sim.port(1, device=[device, other], line="57600")
    sim.load(Main)
    with pytest.raises(KeyError):
        sim.run(1000)
    assert (device["speed"], device["run"], device["ramp"]) == (0, False, 0)
    assert (device["trim"], other.memory["400001"]) == (bool(scans), 0)
    assert "not acknowledged" not in alarm(sim)


@pytest.mark.parametrize("ends", [True, False, KeyError])
def test_safe_stop_can_ramp_down_and_the_safe_value_has_the_last_word(sim, ends):
    seen = set()

    def safe_stop(drive):
        drive.speed = 10
        seen.add(device["speed"])
        if 10 in seen and ends is KeyError:
            raise KeyError
        return 10 in seen and ends

    _, device = running(sim, Drive, scan=start, safe_stop=safe_stop)
    sim.run(300)
    sim._plc.stop()
    assert (seen, device["speed"]) == ({40, 10}, 0)


def test_an_alarm_names_a_safe_value_that_was_not_delivered(sim):
    _, device = running(sim, Drive, scan=start)
    sim.run(300)
    device.refuse("40002")
    sim.stop()
    assert "the write of speed at 400002 to unit 1 (Main.device) was not" in alarm(sim)
    assert not device["run"]


def test_points_are_read_written_and_forced_like_other_variables(sim):
    drive, device = running(sim, Drive, scan=start, every=100)
    service, device["hertz"] = Service(sim._plc), 49.9
    sim.run(300)
    (reading,) = service.read(["Main.device.hertz"])
    assert (reading["value"], reading["units"], reading["quality"]) == (49.9, "Hz", "")
    with pytest.raises(ValueError, match="force it instead"):
        service.write("Main.device.hertz", "1", "me")
    with pytest.raises(ValueError, match="outside its limits"):
        service.force("Main.device.speed", "60", "me")
    service.force("Main.device.hertz", "12", "me")
    service.force("Main.device.speed", "20", "me")
    sim.run(300)
    assert (drive.hertz, drive.speed, device["speed"]) == (12, 20, 20)
    assert service.release(None, "me") == ["Main.device.hertz", "Main.device.speed"]
    sim.run(100)
    assert (round(drive.hertz, 1), device["speed"]) == (49.9, 40)
    device.online = False
    sim.run_until(lambda: not drive.online)
    assert "its station is lost" in service.read(["Main.device.hertz"])[0]["quality"]


def test_a_stop_ends_a_force_and_sends_nothing_that_the_force_held_back(sim):
    _, device = running(sim, Drive, scan=start)
    service = Service(sim._plc)
    service.force("Main.device.speed", "20", "me")
    service.force("Main.device.trim", "0", "me")
    sim.run(300)
    sim.stop()
    assert (device["speed"], device["trim"], service.state()["forces"]) == (0, 0, [])


def test_a_mirror_gives_an_hmi_the_value_and_its_quality(sim):
    def setup(drive):
        drive.mirror("hertz", into="300001", good="100001")
        drive.mirror("hertz", into="400001", type=INT, scale=100, good="400002")

    _, device = running(sim, Drive, setup=setup, every=100)
    memory, device["hertz"] = sim.memory, 49.5
    sim.run(200)
    assert (memory.read("300001", REAL), memory["100001"]) == (49.5, True)
    assert memory.words("400001", 2).tolist() == [4950, 1]
    device["hertz"] = 400
    sim.run(200)
    assert (memory["100001"], memory["400002"]) == (True, 0)
    assert "hertz does not fit its mirror at 400001" in logged(sim)
    sim.stop()
    assert not memory["100001"]


def test_a_mirror_is_shown_as_no_better_than_its_point(sim):
    def setup(drive):
        drive.mirror("hertz", into="300001")
        drive.mirror("hertz", into="400001", type=INT, scale=100)
        drive.mirror("hertz", into="400005", type=INT)

    def qualities():
        return [each["quality"] for each in service.read(["300001:REAL", "300002", "400001"])]

    drive, device = running(sim, Drive, setup=setup, every=100)
    service, device["hertz"] = Service(sim._plc), 400
    sim.run(200)
    assert qualities() == ["", "", "hertz does not fit its mirror at 400001"]
    device["hertz"] = 50
    sim.run(200)
    assert qualities() == ["", "", ""]
    device.online = False
    sim.run_until(lambda: not drive.good("hertz"))
    assert all(qualities())
    assert service.read(["400004:DINT"])[0]["quality"]


class Dosing(Station):
    power = point("40009", INT)
    amount = point("40001", exponent=power, write=True)
    go = point("40002", write=True, safe=0)


@pytest.mark.parametrize("trouble", ["no factor yet", "busy", "off"])
def test_an_order_does_not_overtake_its_set_point(sim, trouble):
    station, device = running(sim, Dosing, every=100, timeout=50)
    sim.run(0 if trouble == "no factor yet" else 300)
    device.be_busy(15 * (trouble == "busy"))
    device.online, station.go, station.amount = trouble != "off", 0, 5
    station.go = 1
    for scan in range(400):
        device.online |= scan == 100
        sim.scan()
        assert device["amount"] == 5 or not device["go"]
    assert device["go"]


def test_a_refused_point_holds_up_no_other(sim):
    station, device = running(sim, Dosing)
    device.refuse("40001")
    station.amount, station.go = 5, 1
    sim.run(200)
    assert (device["go"], station.good("go"), station.good("amount")) == (1, True, False)


def test_a_safe_value_is_sent_though_it_was_acknowledged_long_ago(sim):
    _, device = running(sim, Drive, scan=lambda drive: setattr(drive, "speed", 0))
    sim.run(300)
    device["speed"] = 30  # at its keypad
    sim.stop()
    assert device["speed"] == 0


def test_a_ramp_down_begins_at_the_running_value_with_the_motor_on(sim):
    seen = []

    def safe_stop(drive):
        drive.speed -= 1
        seen.append((drive.speed, device["run"]))
        return drive.speed <= 20

    _, device = running(sim, Drive, scan=start, safe_stop=safe_stop)
    sim.run(300)
    sim.stop()
    assert (seen[0], seen[-1], device["speed"], device["run"]) == ((39, True), (20, True), 0, False)


def test_a_force_that_a_stop_ended_is_not_sent_at_the_next_start(sim):
    drive, device = running(sim, Drive, setup=lambda drive: setattr(drive, "trim", 1))
    service = Service(sim._plc)
    service.force("Main.device.trim", "99", "me")
    service.force("Main.device.preset", "77", "me")
    sim.run(300)
    service.stop("me")
    sim.run(100)
    device["preset"] = 5
    service.start("me")
    sim.run(600)
    assert (device["trim"], drive.trim, device["preset"], drive.preset) == (1, 1, 5, 5)


def test_a_forced_setting_is_held_and_an_output_with_no_value_is_released_to_safety(sim):
    _, device = running(sim, Drive, every=100)
    service = Service(sim._plc)
    service.force("Main.device.preset", "7", "me")
    service.force("Main.device.speed", "7", "me")
    sim.run(300)
    device["preset"] = 3
    service.release("Main.device.speed", "me")
    sim.run(300)
    assert (device["preset"], device["speed"]) == (7, 0)


def test_a_setting_in_a_word_is_written_once_and_again_when_it_is_asked_for(sim):
    kind = station_of(
        jog=point("40001", bit=0, write=True, read=True), run=point("40001", bit=1, write=True)
    )
    station, device = running(sim, kind, every=1000)
    station.jog = True
    sim.run(200)
    device["jog"], station.run = False, True  # the device has cleared it, which no read has seen
    sim.run(200)
    assert device.memory["40001"] == 2
    station.jog = True
    sim.run_until(lambda: device["jog"], 1500)


@pytest.mark.parametrize(("scale", "value", "raw"), [(10, 14.6, 1), (0.01, 1.005, 101)])
def test_a_value_is_rounded_once_and_as_it_was_typed(sim, scale, value, raw):
    station, device = running(sim, station_of(a=point("40001", scale=scale, write=True)))
    station.a = value
    sim.run(100)
    assert device.memory["40001"] == raw


@pytest.mark.parametrize("outage", range(400, 4000, 700))
def test_a_station_that_returns_gets_its_values_in_order(sim, outage):
    station, device = running(sim, Dosing, every=100, timeout=50)
    station.amount, station.go = 5, 1
    sim.run(300)
    device.online, device["amount"], device["go"] = False, 50, 0
    sim.run_until(lambda: not station.online)
    sim.run(outage)
    device.online = True
    sim.run_until(lambda: device["go"])
    assert device["amount"] == 5


def test_outputs_that_change_in_every_scan_all_get_their_turns(sim):
    kind = station_of(**{name: point(f"4000{n}", write=True) for n, name in enumerate("abcd", 1)})
    _, device = running(sim, kind, scan=lambda s: [setattr(s, name, s.now) for name in "abcd"])
    device.delay = 10
    sim.run(1000)
    assert min(device[name] for name in "abcd") > 800


@pytest.mark.parametrize(("values", "warnings"), [((50, float("nan")), 1), ((99, 20), 0)])
def test_only_the_last_assignment_of_a_scan_counts(sim, values, warnings):
    assigned = [20]

    def assign(io):
        for each in assigned:
            io.speed = each

    kind = station_of(speed=point("40001", write=True, safe=0, limits=(0, 50)))
    _, device = running(sim, kind, scan=assign)
    sim.run(1000)
    assigned[:] = values
    sim.run(3000)
    assert device["speed"] == 20
    assert len([each for each in sim.events if "speed" in each.text]) == warnings


@pytest.mark.parametrize("values", [(10,), (5, 10), (10, 5, 10), (10.2,)])
def test_a_setting_is_written_once_and_insisted_on_however_a_scan_comes_to_its_value(sim, values):
    def assign(io):
        for each in values:
            io.limit = each

    kind = station_of(limit=point("40001", write=True, read=True))
    _, device = running(sim, kind, scan=assign)
    written = stored(device)
    sim.run(5000)
    assert len(written) <= 1
    device["limit"] = 45
    sim.run(5000)
    assert device["limit"] == 10
