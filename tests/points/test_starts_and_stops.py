"""Outputs before the first scan, in a stop, and after one."""

import pytest

from softplc import Program, at
from softplc._control.service import Service
from softplc.blocks import XXMIT, Command, PollList, point
from softplc.testing import ModbusDevice, Sim
from support.blocks import logged
from support.bus import Requests, alarm, polling
from support.outputs import Drive
from support.points import running, station_of, stored


def start(drive):
    drive.speed, drive.run = 50, True


def ramp(drive):
    drive.speed -= 1
    return drive.speed <= 0


def ramp_and_hold_the_motor_on(drive):
    drive.run = drive.speed > 1
    return ramp(drive)


@pytest.mark.parametrize("safe_stop", [ramp, ramp_and_hold_the_motor_on])
@pytest.mark.parametrize("how", ["at its keypad", "lost", "restarting in the ramp"])
def test_a_stop_does_not_start_a_drive_that_has_stopped(sim, how, safe_stop):
    _, device = running(sim, Drive, scan=start, safe_stop=safe_stop, timeout=50)
    sim.run(900)
    device["run"], device.online = how == "restarting in the ramp", how != "lost"
    sim.run(20_000)
    device.online, written = True, stored(device)
    if how == "restarting in the ramp":
        device.restart(100)
    sim.stop()
    assert ("000001", 1) not in written
    assert (device["speed"], device["run"], alarm(sim)) == (0, False, "")


def test_a_stop_does_not_start_a_drive_that_refused_to_run(sim):
    _, device = running(sim, Drive, scan=start, safe_stop=ramp_and_hold_the_motor_on)
    device.refuse("00001")
    sim.run(500)
    device.accept_all()
    written = stored(device)
    sim.stop()
    assert ("000001", 1) not in written


def test_a_stop_does_not_bring_back_a_poll_lists_running_value(sim):
    class Main(Program):
        speed, run = at("400001"), at("400002")

        def setup(self):
            self.bus = PollList(timeout=50)
            drive = self.bus.station(1)
            drive.read("300001", into="300001", every=100)
            drive.write("400001", 1, source="400001", on_change=True)
            drive.write("400002", 1, source="400002", on_change=True)
            self.speed, self.run = 50, 1

        def safe_stop(self):
            self.speed = max(self.speed - 1, 0)
            self.run = int(self.speed > 0)
            return not self.run and self.bus.written

    device = sim.port(1).attach(ModbusDevice())
    sim.load(Main)
    sim.run(1000)
    device.restart(5000)
    sim.run(5000)
    written = stored(device)
    sim.stop()
    assert [value for reference, value in written if reference == "400002"] == [0]
    assert alarm(sim) == ""


def test_the_last_scans_change_goes_out_if_no_safe_value_will_follow_it(sim):
    kind = station_of(lamp=point("00002", write=True), run=point("00001", write=True, safe=False))
    io, device = running(sim, kind)
    sim.run(100)
    written, io.lamp, io.run = stored(device), True, True
    sim.stop()
    assert sorted(written) == [("000001", 0), ("000002", 1)]


def test_a_switch_off_that_is_on_its_way_does_not_wait_for_the_ramp(sim):
    drive, device = running(sim, Drive, safe_stop=ramp)
    start(drive)
    sim.run(500)
    written, drive.run = stored(device), False
    sim.stop()
    assert ("000001", 0) in written[:2]


def stopped_by_hand_with_the_cable_out(sim, load):
    device = ModbusDevice()
    sim.port(1, device=device)
    load()
    sim.run(1000)
    device.online, service = False, Service(sim._plc)
    service.stop("me")
    sim.run(60_000)
    assert "was not acknowledged" in alarm(sim)
    return device, service


def test_a_plc_that_stays_up_makes_a_device_safe_when_it_returns(sim):
    device, service = stopped_by_hand_with_the_cable_out(
        sim, lambda: running(sim, Drive, scan=start)
    )
    service.write("Main.device.run", "true", "me")  # for the next start, and not for now
    device.online, written = True, stored(device)
    sim.run(11_000)
    assert (sorted(written), alarm(sim)) == ([("000001", 0), ("400002", 0)], "")
    requests = Requests(sim)
    sim.run(30_000)
    assert requests == []


def test_so_it_does_for_a_poll_list(sim):
    def safe_stop(self):
        self.memory["400001"] = 6
        return True

    def load():
        sim.memory["400001"] = 15
        polling(sim, lambda bus: bus.station(1).write("400001", source="400001"), None, safe_stop)

    device, _ = stopped_by_hand_with_the_cable_out(sim, load)
    device.online = True
    sim.run(11_000)
    assert (device.memory["400001"], alarm(sim)) == (6, "")


def test_a_start_ends_what_the_stop_was_still_trying(sim):
    device, service = stopped_by_hand_with_the_cable_out(
        sim, lambda: running(sim, Drive, scan=start)
    )
    service.start("me")
    device.online, written = True, stored(device)
    sim.run(15_000)
    assert written == [("400002", 50), ("000001", 1)]


class Fan(Program):
    def setup(self):
        self.drive, self.is_wanted = Drive(), False

    def scan(self):
        self.drive.speed = 50
        if self.is_wanted:
            self.drive.run = True


@pytest.mark.parametrize("is_stopped_first", [False, True])
def test_a_start_after_a_power_cut_says_so_and_makes_the_unassigned_safe(sim, is_stopped_first):
    device = sim.port(1).attach(ModbusDevice())
    sim.load(Fan).is_wanted = True
    sim.run(1000)
    if is_stopped_first:
        sim.stop()
    written = stored(device)
    sim.power_cycle()
    sim.run(1000)
    assert written == [("000001", 0), ("400002", 50)][is_stopped_first:]
    assert ("did not end with its outputs safe" in logged(sim)) != is_stopped_first


class Heating(Program):
    def setup(self):
        self.sensor = station_of(degrees=point("30001"))(unit=1, timeout=200)
        self.relays = station_of(heater=point("00001", write=True, safe=False))(unit=2)
        self.first = None

    def scan(self):
        self.first = self.first or (self.now, self.sensor.good(), self.sensor.degrees)
        self.relays.heater = self.sensor.degrees < 20


def heating(wait, is_online=True, delay=0):
    sim = Sim(wait_for_devices=wait)
    sensor, relays = ModbusDevice(1, delay=delay), ModbusDevice(2)
    sensor.memory["300001"], sensor.online = 25, is_online
    sim.port(1, device=[sensor, relays])
    written, program = stored(relays), sim.load(Heating)
    sim.run_until(lambda: program.first)
    sim.run(500)
    return sim, program.first, written


def test_the_first_scan_waits_until_each_station_has_been_read():
    assert heating(0)[1] == (0, False, 0)
    _, (began, is_good, degrees), written = heating(5000)
    assert (0 < began < 100, is_good, degrees, written) == (True, True, 25, [("000001", 0)])


def test_it_waits_no_longer_for_a_station_that_is_lost():
    sim, (began, is_good, _), _ = heating(5000, is_online=False)
    assert (400 < began < 600, is_good) == (True, False)
    assert "waits no longer" not in logged(sim)


def test_it_waits_no_longer_than_it_is_told_and_says_for_whom():
    sim, (began, _, _), _ = heating(100, delay=150)
    assert began == 100
    assert "waits no longer for Heating.sensor" in logged(sim)


def test_a_stop_during_the_wait_sends_the_safe_values():
    sim = Sim(wait_for_devices=5000)
    relays = sim.port(1).attach(ModbusDevice(2))
    relays.memory["000001"], program = True, sim.load(Heating)
    sim.run(100)
    sim.stop()
    assert (program.first, relays.memory["000001"]) == (None, False)


@pytest.mark.parametrize("wait", [-1, 60_001, "5s", True])
def test_a_wait_that_makes_no_sense_is_refused(wait):
    with pytest.raises((ValueError, TypeError), match="wait"):
        Sim(wait_for_devices=wait)


def test_a_stop_sends_a_safe_value_that_was_being_left_altered(sim):
    io, device = running(sim, station_of(run=point("00001", write=True, safe=False)))
    io.run = False
    sim.run(2000)
    device["run"] = True
    sim.run(3000)
    device.write_only("00001")
    sim.run(3000)
    sim.stop()
    assert not device["run"]


def test_a_stop_sends_a_zero_that_safe_stop_assigns_though_it_was_acknowledged_before(sim):
    def switch_off(io):
        io.run = False
        return io.written

    kind = station_of(run=point("00001", write=True))
    _, device = running(sim, kind, scan=switch_off, safe_stop=switch_off)
    sim.run(2000)
    device["run"] = True
    sim.stop()
    assert not device["run"]


@pytest.mark.parametrize(("safe", "held", "is_told"), [(None, 40, True), (100, 100, False)])
def test_a_stop_says_that_it_does_not_repeat_a_running_value(sim, safe, held, is_told):
    def open_it(io):
        io.damper = 100
        return io.written

    kind = station_of(damper=point("40001", write=True, safe=safe))
    _, device = running(sim, kind, scan=open_it, safe_stop=open_it)
    sim.run(2000)
    device["damper"] = 40
    sim.stop()
    assert (device["damper"], "still has its running value" in str(sim.events)) == (held, is_told)


def test_a_stop_does_not_repeat_an_order_to_run_that_is_known_to_be_altered(sim):
    def switch_on(io):
        io.run = True
        return io.written

    kind = station_of(run=point("00001", write=True, verify=True))
    _, device = running(sim, kind, scan=switch_on, safe_stop=switch_on)
    sim.run(2000)
    device["run"] = False
    sim.run(2000)
    sim.stop()
    assert (device["run"], "still has its running value" in logged(sim)) == (False, True)


def test_a_stop_says_that_a_group_with_no_safe_values_takes_a_running_value_along(sim):
    def slow_down(io):
        io.speed = 10
        return io.written

    kind = station_of(
        run=point("40001", write=True, group="g"), speed=point("40002", write=True, group="g")
    )
    io, _ = running(sim, kind, safe_stop=slow_down)
    io.run, io.speed = 1, 30
    sim.run(2000)
    sim.stop()
    assert "the stop has sent the running value of run" in logged(sim)


@pytest.mark.parametrize(("value", "is_safe"), [(0, False), (float("nan"), False), (10, True)])
def test_a_stop_whose_value_cannot_be_sent_is_not_called_safe(sim, value, is_safe):
    def slow_down(io):
        io.speed = value
        return True

    kind = station_of(speed=point("40001", write=True, limits=(10, 50)))
    io, _ = running(sim, kind, safe_stop=slow_down)
    io.speed = 30
    sim.run(1000)
    sim.stop()
    assert ("safe stop" not in sim._plc.alarms) == is_safe


def test_the_first_scan_waits_for_a_device_that_is_busy_starting_up():
    sim, seen = Sim(wait_for_devices=5000), []

    class Main(Program):
        def setup(self):
            self.tank = station_of(level=point("30001"))()

        def scan(self):
            seen.append(self.tank.good())

    sim.port(1).attach(ModbusDevice()).be_busy(300)
    sim.load(Main)
    sim.run(2000)
    assert seen[0]


@pytest.mark.parametrize("lowest", [0, 10])
def test_a_stop_reads_a_verified_safe_value_back(sim, lowest):
    speed = point("40002", write=True, safe=0, verify=True)
    drive, device = running(sim, station_of(speed=speed))
    device.clamp("40002", lowest, 50)
    drive.speed = 30
    sim.run(2000)
    sim._plc.request_stop("the test", stay_up=True)
    sim.run(20_000)
    assert ("is not seen to hold" in sim._plc.alarms.get("safe stop", "")) is bool(lowest)
    assert drive.written is not bool(lowest)
    sim.power_cycle()
    has_warned = any("did not end with its outputs safe" in each.text for each in sim.events)
    assert has_warned is bool(lowest)


def test_a_stop_that_takes_long_still_reads_its_verified_outputs_back(sim):
    kind = station_of(out=point("00001", count=16, write=True, safe=False, verify=True))

    class Main(Program):
        def setup(self):
            self.modules = [kind(unit=unit) for unit in range(1, 9)]

        def scan(self):
            for each in self.modules:
                each.out = [True] * 16

    sim.port(1, device=[ModbusDevice(unit) for unit in range(1, 9)])
    sim.load(Main)
    sim.run(8000)
    sim.stop()
    assert (sim.now > 11_000, sim._plc.alarms) == (True, {})


def test_a_stop_does_not_clear_the_alarm_of_an_output_that_it_leaves_altered(sim):
    damper, device = running(sim, station_of(x=point("40001", write=True, verify=True)))
    damper.x = 100
    sim.run(2000)
    device["x"] = 0
    sim.run(2000)
    sim.stop()
    sim.run(100)
    assert any("holds 0, not 100" in text for text in sim._plc.alarms.values())


def test_a_drive_that_restarts_late_in_a_stop_gets_its_safe_value_again(sim):
    kind = station_of(speed=point("40001", write=True, safe=0), amps=point("30001"))

    class Main(Program):
        def setup(self):
            self.drive = kind()

        def scan(self):
            self.drive.speed = 30

        def safe_stop(self):
            if self.now == 3500:
                device.restart(1200)
            return self.now > 5500

    device = sim.port(1).attach(ModbusDevice(points=kind))
    device["speed"] = 50
    sim.load(Main)
    sim.run(3000)
    sim.stop()
    assert (device["speed"], sim._plc.alarms) == (0, {})


def test_a_safe_value_that_the_safe_stop_writes_over_is_pointed_out(sim):
    kind = station_of(speed=point("40001", write=True, safe=0))

    class Main(Program):
        def setup(self):
            self.drive = kind()
            self.write = XXMIT(Command=Command.MODBUS, MsgOut=[16, 1, 1, 1, 11, 0], MsgLen=5)
            self.memory["400011"] = 77

        def safe_stop(self):
            self.write(Start=self.now > 1500, Baudrate=19200)
            return self.write.Done

    device = sim.port(1).attach(ModbusDevice())
    sim.load(Main)
    sim.run(1000)
    sim.stop()
    assert device.memory["400001"] == 77
    assert any("is overwritten by another, which stands" in each.text for each in sim.events)


@pytest.mark.parametrize("is_refused", [False, True])
def test_a_stop_sends_a_scaled_value_once_its_factor_is_read_or_else_names_it(sim, is_refused):
    power = point("40005")
    kind = station_of(power=power, speed=point("40002", exponent=power, write=True))

    class Main(Program):
        def setup(self):
            self.drive = kind()

        def scan(self):
            self.drive.speed = 50

        def safe_stop(self):
            self.drive.speed = 5
            return True

    device = sim.port(1).attach(ModbusDevice())
    sim.load(Main)
    sim.run(3000)
    if is_refused:
        device.refuse("40005")
    else:
        device.restart(6000)
    sim.run(6000)
    sim.stop()
    assert (device.memory["400002"] == 5) is not is_refused
    assert ("the write of speed" in sim._plc.alarms.get("safe stop", "")) is is_refused
