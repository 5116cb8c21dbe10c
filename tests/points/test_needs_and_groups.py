"""Outputs that wait for others, outputs that go together, and their declarations."""

import pytest

from softplc import INT
from softplc._control.service import Service
from softplc.blocks import Station, point
from support.blocks import logged
from support.bus import Requests, alarm, scans
from support.outputs import drive_with_a_default_speed, start
from support.points import running, station_of, stored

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
    assert sum("run goes to its safe value with the rest" in str(each) for each in sim.events) == 1


def test_a_forced_value_meets_a_need_though_the_programs_own_is_unfit(sim):
    def scan(drive):
        drive.speed, drive.run = float("nan"), True

    kind = station_of(
        speed=point("40002", write=True, safe=0, scale=0.1),
        run=point("00001", write=True, safe=False, needs="speed"),
    )
    _, device = running(sim, kind, scan=scan)
    sim.run(2000)
    Service(sim._plc).force("Main.device.speed", "20", "me")
    sim.run(2000)
    assert (device["speed"], device["run"]) == (20, True)


def test_a_power_up_value_that_is_not_the_safe_one_does_not_pass_for_running(sim):
    kind = station_of(
        speed=point("40002", write=True, safe=0),
        control=point("40001", write=True, safe=0x47E, needs="speed"),
    )
    drive, device = running(sim, kind)
    device.clamp("400002", 50, 100)
    drive.speed, drive.control = 10, 0x47F
    sim.run(5000)
    assert device["control"] == 0


@pytest.mark.parametrize("restarts", [False, True])
def test_a_refresh_writes_an_unverified_need_again_only_if_it_may_be_a_start(sim, restarts):
    kind = station_of(
        speed=point("40002", write=True, safe=0, verify=False),
        run=point("00001", write=True, safe=False, needs="speed", every=500),
    )
    _, device = running(sim, kind, scan=start)
    sim.run(3100)
    written = stored(device)
    if restarts:
        device.restart()
    sim.run(5000)
    assert (("400002", 10) in written) == restarts
    assert written[0][0] == ("400002" if restarts else "000001")


def test_a_point_of_a_waiting_group_that_has_gone_without_it_is_good(sim):
    kind = station_of(
        speed=point("40002", write=True, safe=0),
        run=point("00001", write=True, safe=False, group="g", needs="speed"),
        lamp=point("00002", write=True, safe=False, group="g"),
    )
    drive, device = running(sim, kind)
    device.refuse("400002")
    drive.speed, drive.run, drive.lamp = 10, True, True
    sim.run(8000)
    assert (device["run"], device["lamp"], drive.good("lamp")) == (False, True, True)
    assert "lamp is not sent" not in logged(sim)
    assert "waits no more" not in logged(sim)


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


@pytest.mark.parametrize(("speed", "run"), [(31, 1), (0, 0)])
def test_a_new_speed_does_not_stop_a_drive_whose_group_cannot_be_read(sim, speed, run):
    grouped = {"write": True, "safe": 0, "group": "g", "verify": False}
    kind = station_of(
        mode=point("40005", write=True, safe=0),
        run=point("40001", needs="mode", **grouped),
        speed=point("40002", **grouped),
    )
    drive, device = running(sim, kind)
    drive.mode, drive.run, drive.speed = 2, 1, 30
    sim.run(3000)
    device["mode"] = 1
    sim.run(3000)
    drive.speed = speed
    sim.run(10_000)
    assert device["run"] == run


@pytest.mark.parametrize("tripped_for", [500, 2500, 9000])
def test_a_start_that_was_refused_is_tried_again_only_after_its_unverified_speed(sim, tripped_for):
    speed = point("40001", write=True, verify=False)
    run = point("00001", write=True, safe=False, needs=speed)
    drive, device = running(sim, station_of(speed=speed, run=run))
    device.refuse("00001", code=4)
    drive.speed, drive.run = 5, True
    sim.run(tripped_for)
    device["speed"] = 50
    device.accept_all()
    sim.run_until(lambda: device["run"], 10_000)
    assert device["speed"] == 5


@pytest.mark.parametrize(("at", "silent"), [(4200, 800), (5120, 900)])
def test_a_start_that_another_read_holds_up_has_its_speed_read_again(sim, at, silent):
    speed = point("40002", write=True, safe=0)
    lamp = point("00010", write=True, safe=False)
    run = point("00001", write=True, safe=False, needs=speed)
    drive, device = running(sim, station_of(speed=speed, lamp=lamp, run=run))
    device["speed"] = 99
    drive.speed, drive.lamp, drive.run = 20, False, False
    sim.run(1900 - sim.now)
    device.ignore("00010")
    sim.run(300)
    drive.run = True
    sim.run(at - sim.now)
    device.restart(silent)
    sim.run(10_000)
    assert not (device["run"] and device["speed"] == 99)


@pytest.mark.parametrize("is_refused", [False, True])
def test_a_start_waits_for_the_factor_of_its_speed(sim, is_refused):
    power = point("40005", INT)
    speed = point("40002", exponent=power, write=True, safe=0)
    run = point("00001", write=True, safe=False, needs=speed)
    drive, device = running(sim, station_of(power=power, speed=speed, run=run))
    device["power"] = -1
    sim.run(1000)
    drive.speed, drive.run = 30, False
    sim.run(2100)
    device.memory["400005"] = 0
    if is_refused:
        device.refuse("40005")
        sim.run(5000)
        assert "its factor power is not good" in drive.trouble_of("speed")
    drive.run = True
    for _ in range(300):
        sim.scan()
        assert not device["run"] or device.memory["400002"] == 30
    assert device["run"] is not is_refused


@pytest.mark.parametrize("at", range(100, 1000, 200))
def test_a_kept_start_is_not_restored_on_a_speed_of_the_old_scale(sim, at):
    power = point("40005", INT)
    speed = point("40002", exponent=power, write=True, safe=0, keep=True)
    run = point("00001", write=True, safe=False, needs=speed, keep=True)
    drive, device = running(sim, station_of(power=power, speed=speed, run=run), every=1000)
    device["power"] = -2
    sim.run(2000)
    drive.speed, drive.run = 30, True
    sim.run(3000 + at)
    device.memory["400002"], device.memory["400005"], device["run"] = 0, 0xFFFF, False
    for _ in range(400):
        sim.scan()
        assert not device["run"] or device.memory["400002"] == 300
    assert device["run"]


def test_an_altered_output_is_compared_under_its_new_factor(sim):
    power = point("40005", INT)
    speed = point("40002", exponent=power, write=True, safe=0)
    drive, device = running(sim, station_of(power=power, speed=speed))
    drive.speed = 30
    for address, value in ("400005", 0), ("400002", 0), ("400005", 0xFFFF), ("400002", 30):
        device.memory[address] = value
        sim.run(2500)
    assert drive.trouble_of("speed") == "the device holds 3.0, not 30.0"
