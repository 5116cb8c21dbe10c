"""What the program wants is what the device holds: through restarts, keypads and lost frames."""

import pytest

from softplc import INT, UDINT, Program
from softplc._control.service import Service
from softplc._protocols.failures import Refusal
from softplc.blocks import Station, point
from softplc.testing import ModbusDevice
from support.blocks import logged
from support.bus import Requests, alarm, scans
from support.points import running, station_of, stored


class Drive(Station):
    status = point("30001")
    speed = point("40002", write=True, safe=0)
    run = point("00001", write=True, safe=False)


def start(drive):
    drive.speed, drive.run = 10, True


def relays(**options):
    return station_of(pump=point("00001", write=True, safe=False, **options))


def switch_on(io):
    io.pump = True


def drive_with_a_default_speed(kind=Drive):
    device = ModbusDevice(points=kind)
    device["speed"] = 5000
    return device


# Restarts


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


# The keypad


def test_a_change_at_the_keypad_is_an_alarm_and_is_left(sim):
    drive, device = running(sim, Drive, scan=start)
    sim.run(2000)
    written, device["run"] = stored(device), False
    sim.run(30_000)
    assert (written, drive.good("run"), drive.good("speed"), drive.written) == (
        [],
        False,
        True,
        False,
    )
    assert drive.trouble_of("run") == "the device holds False, not True"
    assert "Main.device.run: the device holds False, not True" in alarm(sim)
    device["run"] = True
    sim.run(1100)
    assert (drive.good("run"), alarm(sim)) == (True, "")


def test_a_person_can_send_an_altered_output_again(sim):
    _, device = running(sim, Drive, scan=start)
    sim.run(2000)
    device["run"] = False
    sim.run(2000)
    Service(sim._plc).write("Main.device.run", "true", "me")
    sim.run(100)
    assert (device["run"], alarm(sim)) == (True, "")


def test_a_bit_that_is_switched_on_at_the_device_is_an_alarm_from_the_first(sim):
    io, module = running(sim, relays(), scan=lambda io: setattr(io, "pump", False))
    sim.run(100)
    module["pump"] = True
    sim.run(2000)
    assert (io.good("pump"), "pump: the device holds True" in alarm(sim)) == (False, True)


def fan(kind, scan):
    methods = {"setup": lambda self: setattr(self, "drive", kind())}
    return type("Main", (Program,), methods | {"scan": lambda self: scan(self.drive)})


@pytest.mark.parametrize("given", ["in the scan", "in setup", "by a force"])
def test_an_online_change_leaves_an_altered_output_alone(sim, given):
    class Original(Drive):
        def setup(self):
            self.run = given == "in setup"

    class Edited(Original):
        amps = point("30002")

    scan = start if given == "in the scan" else id
    device = sim.port(1).attach(ModbusDevice())
    sim.load(fan(Original, scan))
    if given == "by a force":
        Service(sim._plc).force("Main.drive.run", "true", "me")
    sim.run(2000)
    device.memory["000001"] = False
    sim.run(2000)
    sim.reload(fan(Edited, scan))
    sim.run(2000)
    assert not device.memory["000001"]
    assert "run: the device holds False" in alarm(sim)


def test_an_output_that_an_online_change_renames_and_leaves_unassigned_is_made_safe(sim):
    device = sim.port(1).attach(ModbusDevice())
    sim.load(fan(relays(), switch_on))
    sim.run(500)
    sim.reload(fan(station_of(relay=point("00001", count=2, write=True, safe=False)), id))
    sim.run(500)
    assert not device.memory["000001"]


@pytest.mark.parametrize("pins", [{}, {"mask_writes": True}])
def test_a_write_of_one_bit_does_not_bring_back_another(sim, pins):
    kind = station_of(**{name: point("40001", bit=n, write=True) for n, name in enumerate("ab")})
    io, device = running(sim, kind, **pins)
    for io.a, io.b in (True, False), (True, True):
        sim.run(200)
    device["a"], io.b = False, False
    sim.run(200)
    assert device.memory["40001"] == 0


def test_a_stop_does_not_bring_back_the_other_half_of_a_word(sim):
    kind = station_of(
        command=point("40001", bits=(0, 7), write=True),
        level=point("40001", bits=(8, 15), write=True, safe=0),
    )
    io, device = running(sim, kind)
    io.command, io.level = 1, 2
    sim.run(500)
    device["command"] = 0
    sim.stop()
    assert (device.memory["40001"], io.written) == (0, True)


def test_a_kept_output_is_sent_again(sim):
    io, module = running(sim, relays(keep=True), scan=switch_on)
    sim.run(2000)
    module["pump"] = False
    sim.run(1100)
    assert (module["pump"], io.good("pump"), alarm(sim)) == (True, True, "")
    assert "pump: the device holds False, not True; it will be sent again" in logged(sim)


def test_kept_outputs_come_back_in_order_after_a_restart_that_nobody_saw(sim):
    kind = station_of(
        speed=point("40002", write=True, safe=0, keep=True),
        run=point("00001", write=True, safe=False, keep=True),
    )
    _, device = running(sim, kind, drive_with_a_default_speed(kind), scan=start)
    sim.run(2500)
    written = stored(device)
    device.restart()
    sim.run(2000)
    assert written == [("400002", 10), ("000001", 1)]


def test_a_kept_output_that_is_clamped_backs_off_and_is_not_good(sim):
    kind = station_of(speed=point("40002", write=True, keep=True))
    drive, device = running(sim, kind, scan=lambda drive: setattr(drive, "speed", 70))
    device.clamp("40002", 0, 20)
    written = stored(device)
    sim.run(600_000)
    assert 5 <= len(written) <= 12
    assert drive.trouble_of("speed") == "the device holds 20, not 70"


def test_a_drive_that_has_timed_out_is_not_started_again_unasked(sim):
    drive, device = running(sim, Drive, scan=start, every=5000)
    device.time_out(3000)
    sim.run(20_000)
    assert (device["run"], drive.good("run")) == (False, False)


# What never holds


@pytest.mark.parametrize(
    ("habit", "finding"),
    [
        (lambda device: device.write_only("40002"), "cannot be read back"),
        (lambda device: device.write_only("40002", reads_as=0), "does not read back"),
        (lambda device: device.clamp("40002", 0, 5), "does not read back"),
        (lambda device: device.clear_command("40002", ms=100), "does not read back"),
    ],
)
def test_an_output_that_is_never_seen_to_hold_is_named_once_and_is_good(sim, habit, finding):
    drive, device = running(sim, Drive)
    habit(device)
    written, drive.speed = stored(device), 0
    for drive.speed in 0, 10, 0, 20:
        sim.run(100)
        assert all(scans(sim, lambda: drive.good("speed") and drive.good(), 30_000))
    assert [value for _, value in written] == [0, 10, 0, 20]
    assert logged(sim).count(f"speed {finding}") == 1
    assert (alarm(sim), drive.last_fault, drive._trouble()) == ("", 0, "")


def test_a_module_that_ignores_every_read_stays_online_and_is_seldom_asked(sim):
    io, module = running(sim, relays(), scan=switch_on)
    answer = module._slave.answer
    module._slave.answer = lambda pdu, broadcast=False: answer(pdu) if pdu[0] == 5 else None
    requests = Requests(sim)
    sim.run(100)
    assert all(scans(sim, lambda: io.online and io.good("pump"), 120_000))
    assert (len(requests.times("01 05")), len(requests.times("01 01"))) == (1, 4)
    assert logged(sim).count("pump cannot be read back") == 1


def test_a_write_only_neighbour_does_not_keep_the_others_from_being_read_back(sim):
    kind = station_of(out=point("40001", count=5, write=True, safe=0))
    io, device = running(sim, kind, scan=lambda io: setattr(io, "out", [1, 2, 3, 4, 5]))
    device.write_only("40003")
    sim.run(5000)
    device.memory.words("400001", 5)[:] = 9
    sim.run(1100)
    assert [io.good(f"out[{n}]") for n in range(5)] == [False, False, True, False, False]


@pytest.mark.parametrize("objection", ["refuse", "ignore"])
def test_nor_does_a_neighbour_that_can_no_longer_be_read(sim, objection):
    io, device = running(sim, station_of(out=point("40001", count=2, write=True, safe=0)))
    io.out = 1, 2
    sim.run(2000)
    getattr(device, objection)("40001")
    sim.run(60_000)
    assert (io.good("out[0]"), io.good("out[1]")) == (False, True)


def test_a_persons_write_to_a_setting_never_waits(sim):
    _, device = running(sim, station_of(a=point("40001", write=True, read=True)), every=100)
    for _ in range(8):
        Service(sim._plc).write("Main.device.a", "5", "me")
        sim.run(300)
        assert device["a"] == 5
        device["a"] = 3
        sim.run(300)


def test_a_value_waits_for_the_new_factor_that_its_scan_has_set(sim):
    factor = point("40001", write=True, read=True)

    def scan(io):
        if io.now == 500:
            io.a, io.factor = 100, 10

    kind = station_of(factor=factor, a=point("40002", factor=factor, write=True))
    _, device = running(sim, kind, scan=scan)
    written = stored(device)
    sim.run(2000)
    assert written == [("400001", 10), ("400002", 10)]


def test_verify_overrides_the_default(sim):
    kind = station_of(
        a=point("40001", write=True, verify=True),
        b=point("40005", write=True, safe=0, verify=False),
    )
    io, device = running(sim, kind)
    device.clamp("40001", 0, 5)
    requests, io.a, io.b = Requests(sim), 9, 9
    sim.run(3000)
    assert (io.good("a"), io.good("b"), requests.times("01 03 0004")) == (False, True, [])


def test_a_clamped_setting_that_every_scan_assigns_backs_off(sim):
    kind = station_of(limit=point("40010", write=True, read=True))
    drive, device = running(sim, kind, scan=lambda drive: setattr(drive, "limit", 70), every=100)
    device.clamp("40010", 0, 20)
    written = stored(device)
    sim.run(600_000)
    assert (drive.limit, 5 <= len(written) <= 12, drive.written) == (20, True, False)


def test_a_heartbeat_that_the_device_clears_is_set_at_each_period(sim):
    kind = station_of(alive=point("00001", write=True, read=True))
    _, device = running(sim, kind, scan=lambda io: setattr(io, "alive", True), every=500)
    device.clear_command("00001", ms=100)
    written = stored(device)
    sim.run(60_000)
    assert 55 <= len(written) <= 125


def test_read_backs_take_a_tenth_of_the_line_at_most(sim):
    kind = station_of(**{f"p{n}": point(f"%R{2 * n + 1}", write=True, safe=0) for n in range(60)})
    sim.port(1, device=ModbusDevice(), line="9600")
    running(sim, kind)
    sim.run(60_000)
    requests = Requests(sim)
    sim.run(300_000)
    assert 0.08 < len(requests) * 25.2 / 300_000 < 0.11  # 22 characters of 11 bits for each


# Order


@pytest.mark.parametrize(("safe", "lost"), [(None, 1), (None, 2), (False, 1), (False, 9)])
def test_an_on_waits_for_an_off_whose_frames_are_lost(sim, safe, lost):
    kind = station_of(
        opens=point("00002", write=True, safe=safe), closes=point("00001", write=True, safe=safe)
    )
    io, device = running(sim, kind, timeout=100)
    io.opens, io.closes = False, True
    sim.run(500)
    device._silent_until = (sim.now + 100 * lost - 50) * 10**6
    io.closes = False
    sim.scan()
    io.opens = True
    assert not any(scans(sim, lambda: device["opens"] and device["closes"], 6000))
    assert device["opens"]


def test_an_on_waits_for_an_off_that_is_refused_once(sim):
    kind = station_of(relay=point("00001", count=2, write=True, safe=False))
    io, device = running(sim, kind)
    io.relay = True, False
    sim.run(500)
    written, admits = stored(device), device._slave.admits

    def fail_once(pdu):
        device._slave.admits = admits
        raise Refusal(4)

    device._slave.admits, io.relay = fail_once, (False, True)
    sim.run(100)
    assert written == [("000001", 0), ("000002", 1)]


@pytest.mark.parametrize("trouble", ["be_busy", "restart"])
@pytest.mark.parametrize("ms", [400, 700, 2000, 5000])
def test_safe_values_keep_their_order_while_a_device_serves_nothing(sim, trouble, ms):
    io, device = running(sim, station_of(relay=point("00001", count=2, write=True, safe=False)))
    io.relay = True, True
    sim.run(2000)
    written = stored(device)
    getattr(device, trouble)(ms)
    for n in 0, 1:
        io.relay[n] = False
        sim.run(50)
    sim.run(15_000)
    assert list(dict.fromkeys(written)) == [("000001", 0), ("000002", 0)]


def test_a_safe_value_passes_one_whose_register_stays_busy(sim):
    drive, device = running(sim, Drive)
    start(drive)
    sim.run(500)
    device.refuse("40002", code=6)
    drive.speed, drive.run = 0, False
    sim.run_until(lambda: not device["run"], ms=1000)


@pytest.mark.parametrize("what_is_busy", ["one register", "the device"])
def test_a_change_passes_a_busy_one_only_if_the_unit_serves_other_requests(sim, what_is_busy):
    kind = station_of(speed=point("40002", write=True), run=point("00001", write=True))
    drive, device = running(sim, kind)
    written = stored(device)
    if what_is_busy == "the device":
        device.be_busy(15_000)
    else:
        device.refuse("40002", code=6)
    start(drive)
    sim.run(20_000)
    assert written == [("400002", 10), ("000001", 1)][what_is_busy == "one register" :]


def test_a_read_back_that_is_always_busy_holds_up_no_change(sim):
    io, module = running(sim, relays())
    admits, io.pump = module._slave.admits, False
    module._slave.admits = lambda pdu: admits(pdu) if pdu[0] == 5 else raise_busy()
    sim.run(500)
    module.restart(100)
    io.pump = True
    sim.run_until(lambda: module["pump"], ms=3000)


def raise_busy():
    raise Refusal(6)


def test_a_start_is_not_left_with_an_older_speed_than_its_scans(sim):
    kind = station_of(**{name: point(f"4000{n}", write=True) for n, name in enumerate("csbr", 1)})
    io, device = running(sim, kind)
    written, device.delay = stored(device), 100
    for values in {"c": 1}, {"s": 900, "b": 1}, {"s": 20, "r": 1}, {"s": 21}:
        for name, value in values.items():
            setattr(io, name, value)
        sim.scan()
    sim.run(1000)
    assert [value for _, value in written] == [1, 900, 1, 20, 1, 21]


def test_bits_of_one_word_keep_their_places_in_the_order(sim):
    kind = station_of(
        enable=point("40001", bit=0, write=True),
        speed=point("40002", write=True),
        run=point("40001", bit=1, write=True),
    )
    drive, device = running(sim, kind)
    written, drive.run, drive.speed, drive.enable = stored(device), True, 10, True
    sim.run(200)
    assert written == [("400001", 1), ("400002", 10), ("400001", 3)]


@pytest.mark.parametrize("busy", [0, 400])
def test_a_later_value_does_not_pass_a_change_that_came_between(sim, busy):
    kind = station_of(**{name: point(f"4000{n}", write=True) for n, name in enumerate("abc", 1)})
    io, device = running(sim, kind)
    written, device.delay = stored(device), 100
    device.be_busy(busy)
    for name, value in ("c", 1), ("a", 1), ("b", 1), ("a", 2), ("a", 3):
        setattr(io, name, value)
        sim.scan()
    sim.run(3000)
    assert written == [("400003", 1), ("400001", 1), ("400002", 1), ("400001", 3)]


def test_the_quality_of_a_bit_is_its_own(sim):
    kind = station_of(
        enable=point("40001", bit=0, write=True, safe=False),
        run=point("40001", bit=1, write=True, safe=False),
    )

    def scan(drive):
        drive.enable, drive.run = True, drive.good("enable")

    _, device = running(sim, kind, scan=scan)
    written = stored(device)
    sim.run(3000)
    assert [value for _, value in written] == [1, 3]


def test_a_write_only_word_that_is_declared_whole_needs_no_read(sim):
    kind = station_of(
        low=point("40001", bits=(0, 7), write=True, safe=0),
        high=point("40001", bits=(8, 15), write=True),
    )
    io, device = running(sim, kind)
    device.write_only("40001")
    io.low, io.high = 1, 2
    sim.run(500)
    io.low = 3
    sim.run(500)
    assert device.memory["40001"] == 0x0203
    sim.stop()
    assert (device.memory["40001"], alarm(sim)) == (0x0200, "")


def test_a_word_that_reads_as_0_keeps_its_other_bits_through_a_stop(sim):
    kind = station_of(
        run=point("40001", bit=0, write=True, safe=False), reverse=point("40001", bit=1, write=True)
    )
    drive, device = running(sim, kind)
    device.write_only("40001", reads_as=0)
    for name in "reverse", "run":
        setattr(drive, name, True)
        sim.run(2000)
    assert device.memory["40001"] == 3
    sim.stop()
    assert device.memory["40001"] == 2


def test_a_word_that_reads_as_all_ones_starts_nothing(sim):
    kind = station_of(
        run=point("40001", bit=0, write=True, safe=False), lamp=point("40001", bit=1, write=True)
    )
    drive, device = running(sim, kind)
    device.write_only("40001", reads_as=0xFFFF)
    drive.lamp = True
    sim.run(500)
    assert (device["lamp"], device["run"]) == (True, False)


def test_a_stop_leaves_no_bit_on_in_a_word_that_reads_as_all_ones(sim):
    io, device = running(
        sim, station_of(out=point("40001", bit=0, count=2, write=True, safe=False))
    )
    device.write_only("40001", reads_as=0xFFFF)
    io.out = True, False
    sim.run(3000)
    sim.stop()
    assert device.memory["40001"] & 3 == 0


def test_a_value_whose_second_part_is_refused_backs_off(sim):
    drive, device = running(sim, station_of(a=point(("40001", "40002"), UDINT, write=True)))
    device.refuse("40002")
    written, drive.a = stored(device), 0x0002_0002
    sim.run(600_000)
    assert (5 <= len(written) <= 20, drive.good("a")) == (True, False)


def test_a_new_factor_does_not_undo_a_change_at_the_keypad(sim):
    power = point("40009", INT)
    kind = station_of(power=power, speed=point("40002", exponent=power, write=True, safe=0))
    drive, device = running(sim, kind)
    drive.speed = 100
    sim.run(2000)
    device.memory["400002"] = 0
    sim.run(2000)
    device["power"] = 1
    sim.run(2000)
    assert (device["speed"], drive.good("speed")) == (0, False)


def test_the_log_says_when_a_pulse_is_too_short_for_the_line(sim):
    io, device = running(sim, relays(), scan=lambda io: setattr(io, "pump", io.now % 30 == 0))
    sim.run(1000)
    assert "pulse" not in logged(sim)
    device.delay = 50
    sim.run(1000)
    assert "pump: a pulse was too short for the line, and was not sent" in logged(sim)
    assert io.online


# needs=


def guarded(**options):
    speed = point("40002", write=True, limits=(0, 100), **options)
    return station_of(speed=speed, run=point("00001", write=True, safe=False, needs=speed))


@pytest.mark.parametrize("trouble", ["refused", "ignored", "clamped", "unfit", "never given"])
def test_an_output_stays_safe_while_what_it_needs_is_not_held(sim, trouble):
    drive, device = running(sim, guarded())
    if trouble == "unfit":
        drive.speed = 5
        sim.run(1000)
    {"refused": device.refuse, "ignored": device.ignore}.get(trouble, str)("40002")
    device.clamp("40002", 0, 60)
    if trouble != "never given":
        drive.speed = {"clamped": 70, "unfit": 101}.get(trouble, 10)
    drive.run = True
    assert not any(scans(sim, lambda: device["run"], 20_000))
    assert drive.trouble_of("run") == "it waits until the device holds speed"
    assert "run is not sent: it waits until the device holds speed" in logged(sim)
    device.accept_all()
    drive.speed = 20
    sim.run_until(lambda: drive.good("run"), ms=15_000)
    assert (device["speed"], device["run"]) == (20, True)


def test_a_speed_that_changes_in_every_scan_neither_delays_nor_stops_the_motor(sim):
    def scan(drive):
        drive.speed, drive.run = 1 + drive.now // 10 % 99, True

    _, device = running(sim, guarded(), scan=scan)
    sim.run(100)
    assert all(scans(sim, lambda: device["run"], 5000))


@pytest.mark.parametrize("verify", [None, False])
def test_what_is_needed_is_confirmed_anew_at_each_start(sim, verify):
    kind = guarded(verify=verify)
    drive, device = running(sim, kind, drive_with_a_default_speed(kind))
    drive.speed, drive.run = 10, False
    sim.run(2100)
    device.restart()
    drive.run = True
    assert not any(scans(sim, lambda: device["run"] and device["speed"] != 10, 3000))
    assert device["run"] == (verify is False)


def test_a_refresh_does_not_start_a_drive_that_has_restarted_unseen(sim):
    speed = point("40002", write=True, safe=0)
    kind = station_of(speed=speed, run=point("00001", write=True, safe=0, needs=speed, every=200))
    _, device = running(sim, kind, drive_with_a_default_speed(kind), scan=start)
    sim.run(2110)
    device.restart()
    assert not any(scans(sim, lambda: device["run"], 5000))
    assert "speed: the device holds 5000, not 10" in alarm(sim)


@pytest.mark.parametrize("verify", [None, False])
def test_a_second_running_value_does_not_start_a_drive_that_has_restarted_unseen(sim, verify):
    speed = point("40002", write=True, safe=0)
    kind = station_of(
        speed=speed, run=point("40001", write=True, safe=0, needs=speed, verify=verify)
    )
    drive, device = running(sim, kind, drive_with_a_default_speed(kind))
    drive.speed, drive.run = 10, 1
    sim.run(2100)
    device.restart()
    drive.run = 2
    assert not any(scans(sim, lambda: device["run"], 5000))


def test_what_is_needed_may_be_declared_later_by_its_name(sim):
    kind = station_of(
        run=point("00001", write=True, safe=False, needs="speed"), speed=point("40002", write=True)
    )
    _, device = running(sim, kind, scan=lambda d: (start(d), setattr(d, "speed", 1 + d.now)))
    written = stored(device)
    sim.run(500)
    assert written[0] == ("400002", 1)
    assert ("000001", 1) in written


# group=


class Valve(Station):
    opens = point("00005", write=True, safe=False, group="valve")
    closes = point("00006", write=True, safe=False, group="valve")


def test_a_group_of_coils_goes_in_one_request(sim):
    valve, _ = running(sim, Valve)
    requests, valve.closes = Requests(sim), True
    sim.run(500)
    valve.opens, valve.closes = True, False
    sim.run(500)
    sim.stop()
    frames = [data[1:-2].hex(" ") for _, data in requests if data[1] > 4]
    assert frames == [f"0f 00 04 00 02 01 0{bits}" for bits in (2, 1, 0)]


def test_a_group_of_registers_waits_for_all_its_values(sim):
    kind = station_of(
        hour=point("40011", write=True, group="time"),
        minute=point("40012", write=True, group="time"),
    )
    clock, _ = running(sim, kind)
    requests, clock.hour = Requests(sim), 7
    sim.run(500)
    assert (requests, clock.trouble_of("hour")) == ([], "its group has no value for minute")
    clock.minute = 30
    sim.run(500)
    clock.minute = 31
    assert all(scans(sim, lambda: clock.good("hour"), 500))
    assert [data[1:-2].hex(" ") for _, data in requests] == [
        f"10 00 0a 00 02 04 00 07 00 {minute:02x}" for minute in (30, 31)
    ]


class Reversing(Station):
    speed = point("40002", write=True, safe=0)
    brake = point("00001", write=True, safe=False, group="motor")
    forward = point("00002", write=True, safe=False, group="motor", needs=speed)
    reverse = point("00003", write=True, safe=False, group="motor", needs=speed)


def test_in_a_group_each_point_waits_for_its_own_needs_and_none_waits_to_go_off(sim):
    drive, device = running(sim, Reversing)
    drive.speed, drive.brake, drive.forward = 10, True, True
    sim.run(2000)
    device.refuse("40002")
    drive.speed, drive.forward, drive.reverse = 5, False, True
    sim.run(5000)
    assert device.memory.coils[:3].tolist() == [True, False, False]
    device.accept_all()
    sim.run(7000)
    assert (device["speed"], device.memory.coils[:3].tolist()) == (5, [True, False, True])


def test_a_lost_frame_does_not_switch_off_a_group_whose_speed_was_trimmed_by_hand(sim):
    drive, device = running(sim, Reversing)
    drive.speed, drive.brake, drive.forward = 10, True, True
    sim.run(2000)
    device["speed"] = 12
    sim.run(2100)
    device._silent_until, drive.brake = (sim.now + 100) * 10**6, False
    assert all(scans(sim, lambda: device["forward"], 10_000))
    assert not device["brake"]


def pair(**options):
    return station_of(
        speed=point("40001", write=True, group="drive", **options),
        run=point("40002", write=True, group="drive", **options),
    )


def test_a_stop_does_not_send_a_groups_running_value(sim):
    def ramp(drive):
        drive.speed, drive.run = drive.speed - 1, True
        return drive.speed <= 0

    _, device = running(sim, pair(safe=0), scan=start, safe_stop=ramp)
    sim.run(500)
    written, device["run"] = stored(device), 0
    sim.stop()
    assert {value for reference, value in written if reference == "400002"} == {0}


def test_a_force_on_one_point_of_a_group_does_not_keep_the_stop_from_another(sim):
    _, device = running(sim, pair(), scan=start, safe_stop=lambda d: setattr(d, "run", 0) or True)
    Service(sim._plc).force("Main.device.speed", "20", "me")
    sim.run(500)
    sim.stop()
    assert (device["speed"], device["run"], alarm(sim)) == (20, 0, "")


def test_a_group_that_a_stop_cannot_complete_is_named(sim):
    running(sim, pair(), safe_stop=lambda drive: setattr(drive, "run", 0) or True)
    sim.run(100)
    sim.stop()
    assert "the write of speed, run at 400001" in alarm(sim)


# Declarations


def out(reference, **options):
    return point(reference, write=True, **{"safe": 0} | options)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"a": out("40001", needs="b"), "b": out("40002", needs="a")}, "Device.a needs b needs a"),
        ({"a": out("40001", needs="a")}, "Device.a needs a, so"),
        ({"speed": out("40001"), "b": out("40002", needs="sped")}, "b needs 'sped'.*mean speed"),
        ({"a": point("30001"), "b": out("40002", needs="a")}, "Device.b needs a, which is read"),
        (
            {"a": out("40001", group="g"), "b": out("40002", group="g", needs="a")},
            "Device.b needs a, which is in its group",
        ),
        (
            {"a": out("40001", group="g"), "b": out("40003", group="g")},
            "Device.b at 400003 does not follow a at 400001",
        ),
        (
            {"a": out("40001", group="g"), "b": out("40002", group="g", safe=None)},
            "Device.b is written with a",
        ),
        ({"a": out("40001", count=124, group="g")}, r"Device.a\[0\]: its group 'g' takes 124"),
    ],
)
def test_outputs_that_cannot_work_together_are_refused_by_name(points, message):
    with pytest.raises(ValueError, match=message):
        station_of(**points)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": True}, "needs write=True"),
        ({"write": True, "read": True, "keep": True}, "not for a setting"),
        ({"write": True, "needs": "a"}, "give safe="),
        ({"write": True, "keep": True, "verify": False}, "cannot go with verify=False"),
        ({"write": True, "bit": 0, "safe": 0, "needs": "a", "verify": False}, "must be read back"),
        ({"write": True, "bit": 0, "group": "g"}, "whole coils or registers"),
    ],
)
def test_options_that_cannot_work_together_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        point("40001", **options)
