"""What each job and station says of itself, and what one in trouble costs the others."""

import math
from itertools import pairwise

import pytest

from softplc import LREAL, REAL, Program, at
from softplc.blocks import Command, PollList, read_holding
from softplc.programs.booster import Booster
from softplc.testing import ModbusDevice
from support.blocks import logged, modbus
from support.bus import Requests, polling, scans


def fast_and_slow(bus):
    station = bus.station(1)
    fast = station.read("400001", into="300001", every=100)
    return station, fast, station.read("400101", into="300002", every=60_000)


def test_cleared_data_is_never_fresh(sim):
    class Zeroing(Booster):
        def setup(self):
            self.bus = PollList(timeout=200)
            self.transmitter = self.bus.station(1, on_loss="zero")
            self.reading = self.transmitter.read("300001", into=Booster.pressure, every=100)
            self.bus.station(2).write("400001", source=Booster.speed, every=200)

    transmitter, drive = ModbusDevice(1), ModbusDevice(2)
    transmitter.memory["300001"] = 3500
    sim.port(1, device=[transmitter, drive])
    booster = sim.load(Zeroing)
    sim.run(ms=1000)
    transmitter.online = False
    assert set(scans(sim, lambda: drive.memory["400001"], 3000)) == {50, 0}
    assert (booster.pressure, booster.reading.good, booster.reading.age) == (0, False, math.inf)


def test_only_the_ignored_job_is_bad(sim):
    device = ModbusDevice()
    device.ignore("400101")
    sim.port(1, device=device)
    requests = Requests(sim)
    station, fast, slow = polling(sim, fast_and_slow).jobs
    sim.run_until(lambda: fast.good)
    assert all(scans(sim, lambda: station.online and fast.good and not slow.good, 120_000))
    assert (fast.fault, slow.fault) == (0, 116)
    assert len(requests.times("01 03 0000")) > 1160  # of 1200
    assert len(requests.times("01 03 0064")) == 3
    device.accept_all()
    sim.run_until(lambda: slow.good, ms=61_000)
    assert "read of 1 at 400101 is good again" in logged(sim)


def test_a_station_that_begins_to_ignore_its_two_busiest_jobs_stays_online(sim):
    def declare(bus):
        station = bus.station(1, on_loss="zero")
        return [station.read(f"40000{n}", into=f"30000{n}", every=100 * n**2) for n in (1, 2, 3)]

    device = ModbusDevice()
    device.memory.holding[:3] = 7
    sim.port(1, device=device)
    main = polling(sim, declare)
    sim.run(ms=1300)
    device.ignore("400001-400002")
    assert all(scans(sim, lambda: main.bus.stations[0].online, 30_000))
    assert [job.fault for job in main.jobs] == [116, 116, 0]
    assert sim.memory.input_registers[:3].tolist() == [0, 0, 7]


def test_an_ignored_read_does_not_make_a_set_point_go_out_again_and_again(sim):
    def declare(bus):
        station = bus.station(1)
        station.read("400101", into="300001", every=100)
        station.write("400001", source="400001", on_change=True)

    device = ModbusDevice()
    device.ignore("400101")
    sim.port(1, device=device)
    requests = Requests(sim)
    polling(sim, declare)
    sim.run(ms=120_000)
    assert 1 <= len(requests.times("01 06")) <= 5


@pytest.mark.parametrize("is_refused", [False, True])
def test_each_job_has_its_own_age_and_health(sim, is_refused):
    device = ModbusDevice()
    if is_refused:
        device.refuse("400101")
    sim.port(1, device=device)
    station, fast, slow = polling(sim, fast_and_slow).jobs
    sim.run(ms=30_000)
    assert (fast.good, fast.age <= 100, station.online) == (True, True, True)
    assert (slow.good, slow.fault) == (not is_refused, 2 * is_refused)
    assert slow.age == station.age == (math.inf if is_refused else pytest.approx(30_000, abs=50))


@pytest.mark.parametrize("how", [{}, {"on_change": True}])
def test_a_drive_that_refuses_every_write_is_not_good(sim, how):
    def ramp(self):
        self.memory["400001"] += 1

    device = ModbusDevice()
    sim.port(1, device=device)
    main = polling(sim, lambda bus: bus.station(1).write("400001", source="400001", **how), ramp)
    sim.run(ms=100)
    assert all(scans(sim, lambda: main.jobs.good, 1000))
    device.refuse("400001", code=3)
    sim.run(ms=100)
    assert set(scans(sim, lambda: (main.jobs.good, main.jobs.fault), 5000)) == {(False, 3)}


@pytest.mark.parametrize("count", [1, 300])
def test_busy_is_tried_again_soon(sim, count):
    device = ModbusDevice()
    sim.port(1, device=device)
    device.be_busy(300)
    sim.memory.holding[:count] = 5
    job = polling(
        sim, lambda bus: bus.station(1).write("400001", count, source="400001", every=600_000)
    ).jobs
    sim.run_until(lambda: job.fault == 6)
    sim.run_until(lambda: job.good, ms=3000)
    assert device.memory.holding[:count].tolist() == [5] * count


@pytest.mark.parametrize(("jobs", "every"), [(1, 100), (3, 100), (1, 60_000), (1, 0)])
def test_thirty_dead_stations_cost_a_live_one_a_time_out_each(sim, jobs, every):
    def declare(bus):
        for unit in range(1, 31):
            station = bus.station(unit)
            for n in range(jobs):
                station.read(f"%R{n + 1}", into=f"%R{10 * unit + n}", every=100)
        return bus.station(31).read("400001", into="400001", every=every)

    sim.port(1, device=ModbusDevice(31))
    job = polling(sim, declare).jobs
    sim.run_until(lambda: job.good, ms=30 * 530)


def test_a_job_that_cannot_get_the_line_is_overdue(sim):
    def declare(bus):
        return bus.station(1).read("400001", into="400001", every=100)

    far = sim.port(1, device=ModbusDevice())
    job = polling(sim, declare).jobs
    sim.run(ms=1000)
    far.stalled = True
    sim.run_until(lambda: not job.good)
    assert (job.fault, 1600 < job.age < 1800) == (0, True)


def test_a_disabled_job_is_silent_and_lands_nothing(sim):
    device = ModbusDevice(delay=100)
    far = sim.port(1, device=device)
    job = polling(sim, lambda bus: bus.station(1).read("400001", into="400001")).jobs
    sim.run_until(lambda: job.good)
    sim.run(ms=50)  # the next request is out
    job.enabled, sim.memory["400001"], sent = False, 9, len(far.received)
    sim.run(ms=2000)
    assert (job.good, sim.memory["400001"], len(far.received)) == (False, 9, sent)
    job.enabled = True
    assert not job.good
    sim.run_until(lambda: job.good, ms=200)
    assert sim.memory["400001"] == 0


class Values(Program):
    flag = at("300001")
    flow = at("300002", REAL)
    total = at("300004", LREAL)


@pytest.mark.parametrize(
    ("most", "program", "counts"),
    [
        (3, Program, [2, 2, 2, 2]),
        (7, Program, [4, 4]),
        (4, Values, [3, 4, 1]),
        (5, Values, [3, 5]),
    ],
)
def test_a_value_is_never_torn(sim, most, program, counts):
    sim.port(1, device=ModbusDevice())
    requests = Requests(sim)
    sim.load(program)
    job = polling(
        sim, lambda bus: bus.station(1, max_registers=most).read("400001", 8, into="300001")
    )
    sim.run_until(lambda: job.jobs.good)
    assert [data[5] for _, data in requests[: len(counts)]] == counts


def test_a_value_that_no_request_can_hold_is_named(sim):
    sim.port(1)
    sim.load(Values)
    polling(sim, lambda bus: bus.station(1, max_registers=3).read("400001", into=Values.total))
    sim.scan()
    assert "tears Values.total at 300004" in logged(sim)


@pytest.mark.parametrize(
    ("given", "error", "cause"),
    [
        ({"into": 0}, TypeError, "self.level is only its value"),
        ({"into": Values.flow, "count": 1}, ValueError, "has a size of 2"),
        ({"into": "400001", "every": math.nan}, ValueError, "time in milliseconds"),
    ],
)
def test_a_bad_place_or_period_names_the_cause(sim, given, error, cause):
    with pytest.raises(error, match=cause):
        polling(sim, lambda bus: bus.station(1).read("400001", **given))


def test_the_log_says_that_a_station_is_back_after_a_stop_and_a_start(sim):
    device = ModbusDevice()
    device.online = False
    sim.port(1, device=device)
    polling(sim, fast_and_slow)
    sim.run(ms=3000)
    sim._plc.request_stop("the test", stay_up=True)
    sim.scan()
    device.online = True
    sim._plc.resume()
    sim.run(ms=2000)
    assert logged(sim).endswith("unit 1 is online")


def test_a_disabled_read_does_not_age_its_station(sim):
    sim.port(1, device=ModbusDevice())
    station, fast, slow = polling(sim, fast_and_slow).jobs
    slow.enabled = False
    sim.run(ms=1000)
    assert (station.online, station.age <= 100) == (True, True)
    fast.enabled = False
    assert (station.online, station.age) == (False, math.inf)


def test_a_stalled_adapter_is_not_learnt_as_the_time_that_a_read_takes(sim):
    far = sim.port(1, device=ModbusDevice())
    far.stalled = True
    main = polling(sim, lambda bus: bus.station(1).read("400001", into="400001", every=500))
    sim.run(9000)
    far.stalled = False
    sim.run_until(lambda: main.jobs.age < 10_000)
    assert not main.jobs.good
    sim.run(1500)
    assert main.jobs.good
    assert sim._plc.ports[1].bus.demand.share < 1


def test_a_station_that_ignores_its_quick_read_is_seen_to_die_before_its_slow_one_is_due(sim):
    def declare(bus):
        station = bus.station(1)
        station.read("400001", into="400001", every=500)
        station.read("400002", into="400002", every=600_000)
        return station

    device = sim.port(1).attach(ModbusDevice())
    station = polling(sim, declare).jobs
    sim.run(1000)
    device.ignore("400001")
    assert all(scans(sim, lambda: station.online, 60_000))
    device.online = False
    sim.run_until(lambda: not station.online, ms=25_000)


@pytest.mark.parametrize("dies", [False, True])
def test_a_station_that_ignores_its_only_read_is_asked_without_a_write(sim, dies):
    def declare(bus):
        station = bus.station(1)
        station.read("400001", into="400001", every=500)
        station.write("400002", source="400002", on_change=True)
        return station

    device = sim.port(1).attach(ModbusDevice())
    station = polling(sim, declare).jobs
    sim.run(1000)
    device.ignore("400001")
    sim.run(5000)
    sent, device.online = Requests(sim), not dies
    sim.run(30_000 if dies else 400_000)
    assert station.online != dies
    assert dies or (sent.times("01 03 0001") and not sent.times("01 06"))


def test_lost_stations_take_turns_however_many_reads_they_have(sim):
    def declare(bus):
        bus.station(1).read("400001", into="400001", every=1000)
        bus.station(2).read("400001", into="400002", every=1000)
        many = bus.station(3)
        for n in range(20):
            many.read(f"%R{10 * n + 1}", into=f"%R{10 + n}", every=1000)

    sim.port(1, device=ModbusDevice(1))
    polling(sim, declare, timeout=2500)
    sim.run(60_000)
    sent = Requests(sim)
    sim.run(300_000)
    for unit in "02", "03":
        times = sent.times(unit)
        assert len(times) >= 10
        assert max(b - a for a, b in pairwise(times)) < 26_000


def test_an_xxmit_that_waits_for_cts_gets_no_more_than_its_share(sim):
    far = sim.port(1, device=ModbusDevice(9))
    far.cts = False
    polling(sim, lambda bus: bus.station(9).read("300001", into="300001", every=100))
    command = Command.MODBUS | Command.MODEM_CONTROL
    block = modbus(sim, read_holding(1, 1, 1, 1), Start=True, Command=command, RespTout=3000)
    sent = Requests(sim)
    assert 126 in scans(sim, lambda: block.Status, 60_000)
    assert len(sent.times("09 04")) > 400
