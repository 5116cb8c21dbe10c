"""Writes on change and on request, and what a stop does with them."""

import pytest

from softplc import Program
from softplc.blocks import PollList, write_register
from softplc.testing import ModbusDevice
from support.blocks import finish, logged, modbus
from support.bus import Requests, alarm, polling


def one_write(**how):
    return lambda bus: bus.station(1).write("400001", source="400001", **how)


@pytest.fixture
def drive(sim):
    device = ModbusDevice()
    device.far = sim.port(1, device=device)
    device.requests = Requests(sim)
    return device


def test_a_set_point_goes_out_when_it_changes_and_when_its_station_returns(sim, drive):
    job = polling(sim, one_write(on_change=True)).jobs
    sim.run(ms=60_000)
    sim.memory["400001"] = 7
    sim.run(ms=20)
    assert drive.memory["400001"] == 7
    sim.run(ms=60_000)
    assert (len(drive.requests), job.good) == (2, True)
    drive.far.unplug()
    drive.memory["400001"] = 0
    sim.run(ms=100)
    assert (job.good, job.fault) == (False, 118)
    drive.far.plug_in()
    sim.run(ms=50)
    assert (drive.memory["400001"], job.good) == (7, True)


def test_a_refresh_counts_from_the_last_change(sim, drive):
    polling(sim, one_write(on_change=True, every=1000))
    sim.run(ms=1500)
    sim.memory["400001"] = 7
    sim.run(ms=1500)
    assert drive.requests.times("01 06") == [0, 1000, 1500, 2500]


def test_a_change_that_is_undone_while_it_is_out_is_undone_in_the_station(sim, drive):
    drive.delay = 100
    bus = polling(sim, one_write(on_change=True)).bus
    sim.run(ms=500)
    for sim.memory["400001"] in 7, 0:
        sim.run(ms=30)
        assert not bus.written
    sim.run_until(lambda: bus.written)
    assert (drive.memory["400001"], len(drive.requests)) == (0, 3)


def test_a_value_that_another_block_has_overwritten_is_not_written(sim, drive):
    main = polling(sim, one_write(on_change=True), safe_stop=lambda self: self.bus.written)
    sim.run_until(lambda: main.bus.written)
    sim.memory["400002"] = 80
    finish(sim, modbus(sim, write_register(1, 1, source=2)))
    assert (drive.memory["400001"], main.bus.written) == (80, False)
    sim.stop()
    assert (drive.memory["400001"], alarm(sim)) == (0, "")


def test_a_triggered_write_goes_once_with_the_value_of_that_scan(sim, drive):
    def pulse(self):
        self.memory["400001"] = 9 * (self.now == 1000)
        if self.now == 1000:
            self.jobs.trigger()

    drive.delay = 50
    job = polling(sim, one_write(every=None), pulse).jobs
    sim.run(ms=1020)
    assert (job.good, job.fault) == (False, 0)
    sim.run(ms=5000)
    sim.stop()
    assert (drive.memory["400001"], len(drive.requests)) == (9, 1)


def with_a_reset(bus):
    station = bus.station(1)
    station.read("400101", into="300001", every=100)
    return station.write("400001", source="400001", every=None)


@pytest.mark.parametrize("after", [0, 700, 1200, 5000])
def test_a_returning_station_fires_no_trigger(sim, drive, after):
    job = polling(sim, with_a_reset).jobs
    sim.run(ms=500)
    drive.online, sim.memory["400001"] = False, 9
    sim.run(ms=after)
    job.trigger()
    sim.run_until(lambda: job.fault == 116, ms=3000)
    drive.online = True
    sim.run(ms=20_000)
    assert (drive.memory["400001"], job.good) == (0, False)
    job.trigger()
    sim.run_until(lambda: job.good, ms=100)


def test_a_stop_drops_a_trigger_and_says_so(sim, drive):
    def start_and_stop(self):
        self.jobs.trigger()
        self.stop()

    job = polling(sim, with_a_reset, start_and_stop, lambda self: self.now > 500).jobs
    sim.run(ms=1000)
    assert (drive.requests.times("01 06"), job.fault) == ([], 121)
    assert "write of 1 at 400001: the PLC is stopping" in logged(sim)


def test_a_safe_stop_can_trigger_a_write(sim, drive):
    def safe_stop(self):
        self.jobs.trigger()
        return self.jobs.good

    polling(sim, with_a_reset, safe_stop=safe_stop)
    sim.run(ms=500)
    sim.stop()
    assert (len(drive.requests.times("01 06")), alarm(sim)) == (1, "")


def test_a_trigger_waits_for_a_busy_station_but_not_for_ever(sim, drive):
    job = polling(sim, with_a_reset).jobs
    for busy, fault in (300, 0), (60_000, 6):
        drive.be_busy(busy)
        job.trigger()
        sim.run_until(lambda: job.good or job.fault, ms=3000)
        assert job.fault == fault


def test_only_a_job_with_no_period_can_be_triggered(sim, drive):
    with pytest.raises(ValueError, match="every=None"):
        polling(sim, one_write()).jobs.trigger()


class Drives(Program):
    """Each drive runs at 80, and has 0 as its safe value."""

    units, registers, waits = range(1, 2), 1, True

    def setup(self):
        self.bus = PollList()
        for unit in self.units:
            station = self.bus.station(unit)
            for number in range(self.registers, 0, -1):
                station.write(f"%R{number}", source="400001", every=1000)

    def scan(self):
        self.memory["400001"] = 80

    def safe_stop(self):
        self.memory["400001"] = 0
        return self.bus.written or not self.waits


def drives(sim, count, delay=0, **traits):
    devices = [ModbusDevice(unit, delay=delay) for unit in range(1, count + 1)]
    far = sim.port(1, device=devices)
    far.two_wire = True
    sim.load(type("Main", (Drives,), {"units": range(1, count + 1), **traits}))
    sim.run_until(lambda: all(each.memory["400001"] == 80 for each in devices), ms=20_000)
    return far, devices


@pytest.mark.parametrize("objection", ["refuse", "ignore"])
def test_a_write_that_fails_does_not_keep_the_next_from_being_safe(sim, objection):
    _, (drive,) = drives(sim, 1, registers=2)
    getattr(drive, objection)("400002")
    requests = Requests(sim)
    sim.stop()
    assert drive.memory["400001"] == 0
    assert len(requests.times("01 06 0001")) <= 4
    assert "the write of 1 at 400002 to unit 1 (Main.bus.stations[0]) was not" in alarm(sim)
    assert "400001" not in alarm(sim)


@pytest.mark.parametrize("count", [10, 40])
def test_slow_drives_are_all_safe_after_one_round_with_no_collision(sim, count):
    far, devices = drives(sim, count, delay=150)
    requests = Requests(sim)
    sim.stop()
    assert [each.memory["400001"] for each in devices] == [0] * count
    assert (len(requests), far.collisions, alarm(sim)) == (count, 0, "")


def test_the_line_shows_a_request_that_is_sent_over_a_reply(sim):
    def declare(bus):
        return [bus.station(unit).read("400001", 20, into="400001") for unit in (1, 2)]

    far = sim.port(1, device=[ModbusDevice(1, delay=85), ModbusDevice(2)])
    far.two_wire = True
    jobs = polling(sim, declare, timeout=20, retries=0).jobs
    sim.run(ms=200)
    assert far.collisions > 0
    assert jobs[1].fault == 114


@pytest.mark.parametrize("ending", ["returns at once", "raises"])
def test_safe_values_go_out_though_the_program_does_not_wait(sim, ending):
    def safe_stop(self):
        self.memory["400001"] = 0
        return ending == "returns at once" or 1 / 0

    _, devices = drives(sim, 3, safe_stop=safe_stop)
    try:
        sim.stop()
    except ZeroDivisionError:
        assert ending == "raises"
    assert [each.memory["400001"] for each in devices] == [0, 0, 0]


def test_the_alarm_names_a_dead_drive_though_the_program_does_not_wait(sim):
    _, devices = drives(sim, 12, waits=False)
    for each in devices[:-1]:
        each.online = False
    sim.stop()
    assert devices[-1].memory["400001"] == 0
    assert [f"to unit {each.unit} " in alarm(sim) for each in devices] == [True] * 11 + [False]


def test_an_adapter_that_returns_during_the_stop_is_used(sim):
    def safe_stop(self):
        if self.now > began + 1500 and far._line.near.down:
            far.plug_in()
        return Drives.safe_stop(self)

    far, (drive,) = drives(sim, 1, safe_stop=safe_stop)
    far.unplug()
    began = sim.now
    sim.stop()
    assert (drive.memory["400001"], alarm(sim)) == (0, "")


def test_what_a_broken_scan_left_is_not_sent_where_there_is_no_safe_stop(sim, drive):
    def scan(self):
        self.memory["400001"] = 5 if self.now < 500 else 99
        assert self.now < 500

    polling(sim, one_write(on_change=True), scan)
    with pytest.raises(AssertionError):
        sim.run(ms=1000)
    assert drive.memory["400001"] == 5


def test_a_disabled_write_is_not_sent_at_a_stop_and_the_log_says_so(sim, drive):
    def safe_stop(self):
        self.memory["400001"] = 0
        return self.bus.written

    sim.memory["400001"] = 80
    job = polling(sim, one_write(), safe_stop=safe_stop).jobs
    sim.run(ms=100)
    job.enabled = False
    sim.stop()
    assert (drive.memory["400001"], alarm(sim)) == (80, "")
    assert "is disabled, so the stop did not send it" in logged(sim)


@pytest.mark.parametrize("unit", [0, 1])
def test_a_stop_does_not_undo_its_own_command_with_a_running_value(sim, drive, unit):
    def declare(bus):
        stations = {each: bus.station(each) for each in (0, 1)}
        stations[1].write("400001", source="400001", every=100)
        return stations[unit].write("400001", source="400002", every=None)

    def safe_stop(self):
        self.jobs.trigger()
        return self.now > 1000

    sim.memory["400001"] = 0x47F
    polling(sim, declare, safe_stop=safe_stop)
    sim.run(ms=500)
    sim.stop()
    assert (drive.memory["400001"], alarm(sim)) == (0, "")


def test_a_safe_value_is_sent_however_many_other_writes_are_ignored(sim):
    _, (drive,) = drives(sim, 1, registers=8)
    sim.run(ms=500)
    drive.ignore("400002-400008")
    sim.stop()
    assert drive.memory["400001"] == 0


@pytest.mark.parametrize("how", [{"on_change": True}, {"every": 60_000}])
@pytest.mark.parametrize("is_out", [False, True])
def test_a_command_does_not_overtake_its_set_point(sim, drive, how, is_out):
    def declare(bus):
        station = bus.station(1)
        start = station.write("000001", source="000001", every=None)
        station.write("400001", source="400001", **how)
        return start

    start = polling(sim, declare).jobs
    sim.run(ms=10 if is_out else 500)
    sim.memory["400001"], sim.memory["000001"] = 20, True
    start.trigger()
    sim.run_until(lambda: drive.memory["000001"], ms=100)
    assert drive.memory["400001"] == 20


def test_a_second_command_does_not_overtake_the_second_set_point(sim, drive):
    def declare(bus):
        station = bus.station(1)
        station.write("400001", source="400001", on_change=True)
        return station.write("400002", source="400001", every=None)

    command = polling(sim, declare).jobs
    sim.run(ms=500)
    drive.requests.clear()
    for sim.memory["400001"] in 1, 2:
        command.trigger()
        sim.run(ms=10)
    sim.run(ms=500)
    assert [(data[3], data[5]) for _, data in drive.requests] == [(0, 1), (1, 1), (0, 2), (1, 2)]


def test_the_changes_of_one_scan_go_in_the_order_of_their_declarations(sim, drive):
    def declare(bus):
        station = bus.station(1)
        for place in "000002", "400001", "000001":
            station.write(place, source=place, on_change=True)

    polling(sim, declare)
    sim.run(ms=500)
    drive.requests.clear()
    sim.memory["400001"], sim.memory["000001"] = 20, True
    sim.run(ms=100)
    assert [data[1] for _, data in drive.requests] == [6, 5]


def test_an_overwritten_set_point_is_not_good(sim, drive):
    job = polling(sim, one_write(on_change=True)).jobs
    sim.memory["400002"] = 80
    sim.run_until(lambda: job.good)
    finish(sim, modbus(sim, write_register(0, 1, source=2)))
    assert not job.good
    assert "write of 1 at 400001 is overwritten" in logged(sim)


def test_a_slow_write_that_was_refused_once_is_soon_tried_again(sim, drive):
    drive.exception = 4
    job = polling(sim, one_write(every=600_000)).jobs
    sim.run(ms=300)
    drive.exception = None
    sim.run_until(lambda: job.good, ms=1000)


def test_a_trigger_does_not_wait_for_the_failures_of_others(sim, drive):
    job = polling(sim, with_a_reset, retries=0).jobs
    for unit in range(5, 9):
        modbus(sim, write_register(unit, 1, 1), Start=True)
    drive.ignore("400001")
    sim.run(ms=10_000)
    job.trigger()
    sim.run_until(lambda: job.fault)
    drive.accept_all()
    job.trigger()
    sim.run_until(lambda: job.good, ms=3000)
