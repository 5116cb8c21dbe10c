"""Outputs that are changed at the keypad, or are never seen to hold."""

from itertools import cycle

import pytest

from softplc import UDINT, Program
from softplc._control.service import Service
from softplc.blocks import XXMIT, Command, point, read_holding, write_holding
from softplc.testing import ModbusDevice
from support.blocks import logged
from support.bus import Requests, alarm, scans
from support.outputs import Drive, drive_with_a_default_speed, relays, start, switch_on
from support.points import running, station_of, stored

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


def test_a_request_that_the_unit_always_ignores_does_not_make_it_a_restart(sim):
    _, device = running(sim, Drive, scan=start)
    device.ignore("400050")
    tables = cycle([read_holding(1, 50, 1, into=100), read_holding(1, 2, 1, into=100)])

    class Asker(Program):
        def setup(self):
            self.block = XXMIT(Command=Command.MODBUS, MsgLen=5, RespTout=100, Baudrate=57600)

        def scan(self):
            if self.block.Done or self.block.Error:
                self.block(Start=False)
            else:
                self.block(
                    Start=True, MsgOut=self.block.MsgOut if self.block.Active else next(tables)
                )

    sim.load(Asker)
    sim.run(10_000)
    device["run"] = False
    sim.run(30_000)
    assert not device["run"]
    assert "run: the device holds False, not True" in alarm(sim)


@pytest.mark.parametrize("is_by_hand", [False, True])
def test_a_restart_that_is_only_suspected_is_logged_and_undoes_no_change_by_hand(sim, is_by_hand):
    _, device = running(sim, Drive, scan=start)
    sim.run(3300)
    device["run"] = not is_by_hand
    sim.run(3000)
    written, sim.far(1).drop = stored(device), 1
    sim.run(450)
    sim.far(1).drop, device.exception = 0, 4
    sim.run(1500)
    device.exception = None
    sim.run(10_000)
    assert (bool(written), "may have restarted" in logged(sim)) == (not is_by_hand,) * 2


@pytest.mark.parametrize("mask_writes", [False, True])
def test_the_period_of_one_bit_does_not_bring_back_another(sim, mask_writes):
    kind = station_of(
        run=point("40001", bit=0, write=True, safe=False),
        alive=point("40001", bit=7, write=True, every=1000),
    )
    drive, device = running(sim, kind, mask_writes=mask_writes)
    drive.run = drive.alive = True
    sim.run(3300)
    device.memory["400001"] = 0
    sim.run(5000)
    assert (device["run"], device["alive"]) == (False, True)


def test_a_write_that_is_refused_overwrites_nothing(sim):
    kind = station_of(speed=point("40002", write=True, safe=0, verify=False))
    drive, device = running(sim, kind, scan=lambda drive: setattr(drive, "speed", 30))
    device.refuse("400003")
    sim.run(1000)
    table = write_holding(1, 2, 2, source=100)
    block = sim.add(
        XXMIT, Start=True, Command=Command.MODBUS, MsgOut=table, MsgLen=5, Baudrate=57600
    )
    sim.run_until(lambda: block.Error)
    assert (block.Status, device["speed"], drive.good("speed")) == (2, 30, True)


def test_a_person_can_send_an_altered_output_again(sim):
    _, device = running(sim, Drive, scan=start)
    sim.run(2000)
    device["run"] = False
    sim.run(2000)
    Service(sim._plc).write("Main.device.run", "true", "me")
    sim.run(100)
    assert (device["run"], alarm(sim)) == (True, "")


def test_a_force_sends_an_altered_output_again(sim):
    _, device = running(sim, Drive, scan=lambda drive: setattr(drive, "run", False))
    sim.run(2000)
    device["run"] = True
    sim.run(2000)
    Service(sim._plc).force("Main.device.run", "false", "me")
    sim.run(100)
    assert not device["run"]


@pytest.mark.parametrize("every", [100, 400, 1500])
def test_an_output_that_keeps_changing_is_not_good_while_the_device_ignores_it(sim, every):
    def ramp(drive):
        drive.speed = 20 + sim.now // every % 20

    drive, device = running(sim, Drive, scan=ramp)
    sim.run(5000)
    device.clamp("400002", 7, 7)
    sim.run(4000)
    for _ in range(300):
        sim.scan()
        assert not drive.good("speed")
        assert "speed: the device holds 7" in alarm(sim)


def test_the_safe_value_of_a_setting_does_not_back_off(sim):
    kind = station_of(run=point("00001", write=True, read=True, safe=False))
    _, device = running(sim, kind, scan=lambda drive: setattr(drive, "run", False), every=200)
    for _ in range(8):
        device["run"] = True
        sim.run(2000)
        assert not device["run"]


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


def test_a_read_back_in_parts_is_not_torn_by_a_write_between_them(sim):
    preset = point(("40011", "40012"), UDINT, write=True, safe=0)
    kind = station_of(status=point("30001"), preset=preset)
    io, device = running(sim, kind, every=100)
    io.preset, device.delay = 200_000, 150
    sim.run(4000)
    admits, asked = device._slave.admits, []
    device._slave.admits = lambda pdu: asked.append(bytes(pdu).hex()) or admits(pdu)
    sim.run_until(lambda: "03000a0001" in asked)
    io.preset = 0
    sim.run(5000)
    reads = [each for each in asked[asked.index("06000b0000") :] if each.startswith("03")]
    assert reads[:2] == ["03000a0001", "03000b0001"]
    assert (device["preset"], "the device holds" in logged(sim)) == (0, False)


@pytest.mark.parametrize("options", [{"read": True}, {"keep": True}])
def test_a_safe_value_does_not_wait_out_the_back_off_of_another(sim, options):
    wanted = [60]
    kind = station_of(speed=point("40001", write=True, safe=0, **options))
    _, device = running(sim, kind, scan=lambda io: setattr(io, "speed", wanted[0]))
    device.clamp("40001", 0, 50)
    sim.run(140_000)
    wanted[0] = 0
    sim.run(3000)
    device["speed"] = 20
    sim.run(2500)
    assert device["speed"] == 0


def test_an_output_that_is_left_altered_is_not_said_to_be_sent_again(sim):
    speed = point("40001", write=True, safe=0, limits=(0, 50))
    drive, device = running(sim, station_of(speed=speed))
    drive.speed = 30
    sim.run(2000)
    device["speed"] = 0
    for drive.speed in 30, 51, 30:
        sim.run(2000)
    assert (device["speed"], sim.events[-1].text) == (0, "speed has a sound value again")
