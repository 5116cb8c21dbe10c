"""The order in which outputs reach a device that loses frames, refuses or is busy."""

from itertools import count

import pytest

from softplc import INT, UDINT, Program, at
from softplc._protocols.failures import Refusal
from softplc.blocks import PollList, point
from softplc.testing import ModbusDevice
from support.blocks import logged
from support.bus import scans
from support.outputs import Drive, relays, start
from support.points import running, station_of, stored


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


def test_a_start_that_follows_a_stop_has_the_speed_that_came_between_them(sim):
    kind = station_of(
        speed=point("40002", write=True, safe=0),
        run=point("00001", write=True, safe=False, needs="speed"),
        ramp=point("40003", write=True),
    )
    drive, device = running(sim, kind, scan=lambda drive: None)
    drive.speed, drive.run, drive.ramp = 45, True, 10
    sim.run(3300)
    written, sim.far(1).drop = stored(device), 1
    drive.speed, drive.ramp = 50, 5
    sim.run(50)
    sim.far(1).drop = 0
    for name, value in ("run", False), ("speed", 20), ("run", True), ("speed", 25):
        setattr(drive, name, value)
        sim.run(100)
    sim.run(5000)
    assert written.index(("400002", 20)) < written.index(("000001", 1))


@pytest.mark.parametrize("gap", [10, 100, 300])
def test_each_dose_goes_with_its_own_volume_though_a_frame_is_lost(sim, gap):
    class Main(Program):
        def setup(self):
            station = PollList().station(1)
            station.write("400001", source="400001", on_change=True)
            self.dose = station.write("400002", source="400002", every=None)

    device, main = sim.port(1).attach(ModbusDevice()), sim.load(Main)
    sim.run(1000)
    written = stored(device)
    for volume in 10, 20, 30:
        sim.far(1).drop, sim.memory["400001"] = volume == 10, volume
        main.dose.trigger()
        sim.run(gap)
    sim.run(5000)
    assert [value for _, value in written] == [10, 0, 20, 0, 30, 0]


def test_a_step_of_a_control_word_has_the_speed_of_its_scan(sim):
    kind = station_of(speed=point("40001", write=True), control=point("40002", write=True))
    drive, device = running(sim, kind)
    drive.speed, drive.control = 1, 6
    sim.run(1000)
    written, device.delay = stored(device), 100
    for values in {"speed": 45}, {"control": 7}, {"speed": 5, "control": 15}, {"speed": 6}:
        for name, value in values.items():
            setattr(drive, name, value)
        sim.scan()
    sim.run(2000)
    assert written.index(("400001", 5)) < written.index(("400002", 15))


def test_the_safe_value_that_follows_a_power_cut_meets_no_need(sim):
    kind = station_of(
        speed=point("40002", write=True, safe=5),
        run=point("00001", write=True, safe=False, needs="speed"),
    )
    drive, device = running(sim, kind, scan=lambda drive: setattr(drive, "run", True))
    drive.speed = 30
    sim.run(2000)
    device["run"] = False
    drive = sim.power_cycle()[0].device
    sim.run(5000)
    assert (device["speed"], device["run"]) == (5, False)
    drive.speed = 5
    sim.run(1000)
    assert device["run"]


def test_a_safe_value_does_not_wait_for_reads_though_its_output_has_just_been_written(sim):
    reads = {f"level{n}": point(f"{30001 + 200 * n}", every=50) for n in range(8)}
    kind = station_of(out=point("40001", count=16, write=True, safe=0), **reads)

    def scan(io):
        for n in range(16):
            io.out[n] = 0 if n == 9 and sim.now > 3000 else sim.now // 10 + 1

    _, device = running(sim, kind, scan=scan)
    sim.run(3020)
    sim.run_until(lambda: device["out[9]"] == 0, ms=20)


@pytest.mark.parametrize("heartbeat", [{"reference": "40010", "bit": 1}, {"reference": "00010"}])
def test_a_bit_that_toggles_in_every_scan_holds_up_no_other_output(sim, heartbeat):
    options = dict(heartbeat)
    kind = station_of(
        valve=point("40001", write=True),
        alive=point(options.pop("reference"), write=True, safe=False, **options),
    )

    def scan(io):
        io.valve, io.alive = sim.now // 10, not io.alive

    _, device = running(sim, kind, scan=scan)
    device.delay = 30
    sim.run(20_000)
    assert sim.now - 10 * device["valve"] < 1000


def test_two_lost_frames_with_a_short_time_out_let_nothing_pass(sim):
    kind = station_of(
        forward=point("00001", write=True, safe=False),
        reverse=point("00002", write=True, safe=False),
    )
    io, device = running(sim, kind, timeout=100)
    io.forward, io.reverse = False, True
    sim.run(3200)
    execute, losses = device._slave.execute, count()

    def noisy(pdu):
        return None if pdu[:3] == b"\5\0\1" and next(losses) < 2 else execute(pdu)

    device._slave.execute = noisy
    io.forward, io.reverse = True, False
    assert not any(scans(sim, lambda: device["forward"] and device["reverse"], 4000))
    assert device["forward"]


@pytest.mark.parametrize("name", ["jog", "reset"])
def test_a_pulse_that_is_lost_to_a_read_is_logged(sim, name):
    kind = station_of(
        speed=point("40002", write=True),
        jog=point("00002", write=True, safe=False, needs="speed"),
        reset=point("40001", bit=7, write=True, safe=False),
    )
    io, device = running(sim, kind)
    io.speed, io.jog, io.reset = 5, False, False
    device.delay = 100
    sim.run(3500)
    setattr(io, name, True)
    seen = list(scans(sim, lambda: device[name], 100))
    setattr(io, name, False)
    assert not any([*seen, *scans(sim, lambda: device[name], 2000)])
    assert f"{name}: a pulse was too short" in str(sim.events)


def test_a_command_is_dropped_though_a_slow_unit_gives_few_busy_replies(sim):
    class Main(Program):
        one, speed = at("400002"), at("400003")

        def setup(self):
            drive = PollList(timeout=200, retries=0).station(1)
            for n in range(4):
                drive.read(f"{300001 + 200 * n}", into=f"{300001 + n}", every=100)
            drive.write("400003", source=Main.speed, on_change=True)
            self.start, self.one = drive.write("400002", source=Main.one, every=None), 1

        def scan(self):
            self.speed += 1

    sim.port(1, device=(device := ModbusDevice(delay=150)))
    main = sim.load(Main)
    sim.run(2000)
    device.be_busy(20_000)
    sim.run(300)
    main.start.trigger()
    sim.run(30_000)
    assert (device.memory["400002"], bool(main.start.fault)) == (0, True)


class Dosing(Program):
    amount, go = at("400001"), at("400002")

    def setup(self):
        self.go = 1
        PollList().station(1).write("400001", source=Dosing.amount, every=1000)
        self.dose = PollList(retries=0).station(1).write("400009", source=Dosing.go, every=None)

    def order(self, sim, pump, amount):
        """Returns the amount that the pump has when the command arrives."""
        self.amount, pump.memory["400009"] = amount, 0
        self.dose.trigger()
        sim.run_until(lambda: pump.memory["400009"])
        return pump.memory["400001"]


def test_a_command_does_not_overtake_a_periodic_write_of_another_list(sim):
    sim.port(1, device=(pump := ModbusDevice()))
    main = sim.load(Dosing)
    sim.run(1500)
    assert main.order(sim, pump, 20) == 20


def test_a_set_point_that_is_corrected_is_tried_before_its_command(sim):
    sim.port(1, device=(pump := ModbusDevice()))
    main = sim.load(Dosing)
    pump.refuse("400001", code=3)
    main.amount = 9999
    sim.run(5300)
    pump.accept_all()
    assert main.order(sim, pump, 20) == 20
