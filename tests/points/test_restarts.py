"""Outputs of a device that restarts."""

import pytest

from softplc import INT, UDINT, Program, at
from softplc.blocks import PollList, point
from softplc.testing import ModbusDevice
from support.blocks import logged
from support.bus import alarm, scans
from support.outputs import Drive, drive_with_a_default_speed, relays, start, switch_on
from support.points import running, station_of, stored


@pytest.mark.parametrize("outage", [600, 1500, 2600, 30_000])
@pytest.mark.parametrize("at", range(2000, 3000, 250))
def test_a_drive_that_restarts_gets_its_speed_before_it_runs(sim, outage, at):
    drive, device = running(sim, Drive, drive_with_a_default_speed(), scan=start)
    sim.run(at)
    written = stored(device)
    device.restart(outage)
    sim.run(outage + 12_000)
    assert written == [("400002", 10), ("000001", 1)]
    assert (drive.good("speed", "run"), alarm(sim)) == (True, "")


def test_a_start_that_is_lost_in_a_restart_is_not_repeated_before_the_speed(sim):
    drive, device = running(sim, Drive, drive_with_a_default_speed())
    drive.speed, drive.run = 10, False
    sim.run(2100)
    written, drive.run = stored(device), True
    device.restart(100)
    sim.run(3000)
    assert written == [("400002", 10), ("000001", 1)]
    assert "unit 1 has restarted" in logged(sim)


def test_a_dead_module_with_only_outputs_is_lost_and_is_restored_when_it_returns(sim):
    io, module = running(sim, relays(), scan=switch_on, every=100)
    sim.run(1000)
    module.restart(600_000)
    sim.run(4000)
    assert (io.online, io.good(), io.good("pump"), io.written) == (False, False, False, False)
    sim.run(596_000 + 11_000)
    assert (module["pump"], io.good("pump")) == (True, True)


def test_a_relay_is_restored_after_a_dip_that_costs_one_reply(sim):
    kind = station_of(contact=point("10001"), pump=point("00001", write=True, safe=False))
    io, module = running(sim, kind, scan=switch_on, every=200)
    sim.run(1000)
    module.restart(300)
    assert all(scans(sim, lambda: io.online, 2000))
    assert (module["pump"], io.good("pump"), alarm(sim)) == (True, True, "")


def test_a_restart_brings_back_what_is_not_read_back_too(sim):
    kind = station_of(trim=point("40009", write=True), pump=point("00001", write=True, safe=False))
    sim.memory["400001"] = 7

    def setup(io):
        io.trim, io.pump = 3, True
        io.write("400020", source="400001", on_change=True)

    _, module = running(sim, kind, ModbusDevice(), setup=setup, every=100, retries=5)
    sim.run(2100)
    written = stored(module)
    module.restart(1200)
    sim.run(4000)
    assert written == [("400009", 3), ("000001", 1), ("400020", 7)]


def test_two_stations_of_one_unit_share_its_order(sim):
    device = ModbusDevice()
    first, _ = running(sim, station_of(speed=point("40002", write=True)), device, timeout=100)
    second, _ = running(sim, station_of(run=point("00001", write=True)), device, timeout=100)
    sim.run(100)
    written, first.speed, second.run = stored(device), 10, True
    device.restart(50)
    sim.run(3000)
    assert written == [("400002", 10), ("000001", 1)]


def test_a_drive_that_comes_up_late_is_not_probed_with_its_start(sim):
    kind = station_of(speed=point("40002", write=True), run=point("00001", write=True))
    _, device = running(sim, kind, scan=start)
    written = stored(device)
    device.restart(7000)
    sim.run(20_000)
    assert written == [("400002", 10), ("000001", 1)]


def test_a_device_that_keeps_restarting_is_written_ever_more_seldom(sim):
    io, module = running(sim, relays(), scan=switch_on, timeout=50, retries=9)
    sim.run(2000)
    written = stored(module)
    for _ in range(150):
        module.restart(1100)
        sim.run(2000)
    assert 5 <= len(written) <= 30
    assert not io.good("pump") or module["pump"]


@pytest.mark.parametrize("at", range(3000, 3100, 20))
def test_a_restart_is_seen_by_an_output_that_keeps_changing(sim, at):
    kind = station_of(mode=point("40001", write=True), speed=point("40002", write=True, safe=0))

    def scan(drive):
        drive.mode, drive.speed = 3, 1 + drive.now // 10

    _, device = running(sim, kind, scan=scan, retries=3)
    sim.run(at)
    device.restart(400)
    sim.run(3000)
    assert device["mode"] == 3


@pytest.mark.parametrize("how", ["altered", "clamped"])
def test_a_restart_is_seen_by_an_output_that_rests_at_another_value(sim, how):
    kind = station_of(mode=point("40001", write=True), speed=point("40002", write=True, safe=0))
    drive, device = running(sim, kind, retries=3)
    device.clamp("40002", 0, 50 if how == "clamped" else 100)
    drive.mode, drive.speed = 3, 60
    sim.run(2000)
    device["speed"] = 50
    sim.run(3000)
    device.restart(1200)
    sim.run(3000)
    assert (device["mode"], "has restarted" in logged(sim)) == (3, True)


def test_a_clamp_and_a_lost_frame_do_not_pass_for_a_restart(sim):
    def scan(drive):
        drive.speed, drive.run = 10 + drive.now // 100, True

    _, device = running(sim, Drive, scan=scan, retries=3)
    device.clamp("40002", 0, 40)
    sim.run(5000)
    device["run"] = False
    for _ in range(10):
        sim.run(3130)
        device._silent_until = (sim.now + 100) * 10**6
    assert (device["run"], "restarted" in logged(sim)) == (False, False)


def test_a_value_in_parts_begins_again_after_a_missed_reply(sim):
    drive, device = running(sim, station_of(a=point(("40001", "40002"), UDINT, write=True)))
    drive.a = 0x0001_0002
    device.ignore("40002")
    sim.run(100)
    device.restart()
    device.accept_all()
    sim.run_until(lambda: drive.good("a"))
    assert device["a"] == 0x0001_0002


def test_a_factor_is_read_again_before_a_restarted_device_gets_its_value(sim):
    power = point("40009", INT)
    kind = station_of(
        power=power,
        speed=point("40002", exponent=power, write=True, safe=0),
        run=point("00001", write=True, safe=False),
    )
    drive, device = running(sim, kind, every=5000, retries=3)
    drive.speed, drive.run = 100, False
    sim.run(2000)
    written, drive.run = stored(device), True
    device.restart(100)
    device["power"] = 1
    sim.run(3000)
    assert written == [("400002", 10), ("000001", 1)]


def test_a_command_that_has_cleared_itself_is_not_repeated_after_a_lost_frame(sim):
    io, device = running(sim, relays())
    device.clear_command("00001", ms=100)
    written, io.pump = stored(device), True
    sim.run(200)
    device.restart(100)
    sim.run(10_000)
    assert (written, io.good("pump")) == ([("000001", 1)], False)


@pytest.mark.parametrize("at", range(0, 100, 10))
def test_a_refresh_goes_on_after_a_change_that_was_taken_back(sim, at):
    kind = station_of(level=point("30001"), speed=point("40002", write=True, every=500))
    drive, device = running(sim, kind, every=100)
    drive.speed, device.delay = 10, 30
    sim.run(1000 + at)
    for drive.speed in 11, 10:
        sim.scan()
    written = stored(device)
    sim.run(5000)
    assert (len(written) >= 9, drive.good("speed")) == (True, True)


@pytest.mark.parametrize("tcp", [False, True])
@pytest.mark.parametrize("delay", [520, 700, 950])
def test_a_device_that_answers_too_late_gets_every_output_and_is_named(sim, delay, tcp):
    kind = station_of(
        status=point("30001"),
        speed=point("40002", write=True, safe=0),
        limit=point("40009", write=True, safe=0),
        mode=point("40020", write=True),
    )
    device = sim.port(1, tcp=tcp).attach(ModbusDevice(points=kind))
    drive, _ = running(sim, kind, device, timeout=500)
    drive.speed = drive.limit = drive.mode = 1
    sim.run(2000)
    device.delay = delay
    drive.speed = drive.limit = drive.mode = 2
    sim.run(10_000)
    assert (device["speed"], device["limit"], device["mode"], drive.written) == (2, 2, 2, True)
    assert "unit 1 has answered after its time-out" in "".join(map(str, sim.events))


def test_a_late_reply_to_a_write_is_not_taken_for_an_echo(sim):
    drive, device = running(sim, Drive)
    drive.speed = 1
    sim.run(2300)
    device.delay, drive.speed = 650, 2
    sim.run(100)
    device.delay = 0
    sim.run(3000)
    assert ("after its time-out" in logged(sim), "echo" in logged(sim)) == (True, False)


@pytest.mark.parametrize("at", range(2, 30, 2))
def test_half_of_a_value_in_parts_does_not_pass_for_a_restart(sim, at):
    kind = station_of(
        limit=point(("40002", "40003"), UDINT, write=True, safe=0),
        run=point("00001", write=True, safe=False),
    )
    drive, device = running(sim, kind)
    drive.limit, drive.run = 60_000, True
    sim.run(3300)
    device["run"] = False
    sim.run(3000)
    drive.limit = 70_000
    sim.run(at)
    sim.far(1).drop = 1
    sim.run(100)
    sim.far(1).drop = 0
    sim.run(5000)
    assert (device["limit"], device["run"]) == (70_000, False)


@pytest.mark.parametrize("at", range(5, 40, 5))
def test_a_restart_just_after_the_first_write_is_no_change_at_the_keypad(sim, at):
    kind = station_of(
        speed=point("40002", write=True, safe=0),
        run=point("00001", write=True, safe=False, needs="speed"),
    )
    _, device = running(sim, kind, drive_with_a_default_speed(kind), scan=start)
    sim.run(at)
    device.restart(2000)
    sim.run(20_000)
    assert (device["speed"], device["run"], alarm(sim)) == (10, True, "")


def test_a_write_that_gets_through_while_a_station_is_lost_is_sent_again_at_its_return(sim):
    class Main(Program):
        level = at("400001")

        def setup(self):
            self.meter = station_of(volts=point("30001"))(timeout=100)
            PollList().station(1).write("400005", source=Main.level, on_change=True, every=None)

    device = sim.port(1).attach(ModbusDevice())
    main = sim.load(Main)
    sim.run(1000)
    device.ignore("30001")
    sim.run_until(lambda: not main.meter.online)
    main.level = 3
    sim.run_until(lambda: device.memory["400005"] == 3)
    sim.run(100)
    device.restart(2000)
    device.accept_all()
    sim.run(15_000)
    assert device.memory["400005"] == 3
