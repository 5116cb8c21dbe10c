import math

import pytest

from softplc import Program
from softplc.blocks import PollList
from softplc.programs.booster import Booster
from softplc.testing import ModbusDevice, NcmzDevice, Sim
from support import peers
from support.bus import polling as program_with
from support.frames import rtu
from support.processes import free_port


def polling(sim, declare, **pins):
    return program_with(sim, declare, **pins).bus


def read_each(units, **options):
    def declare(bus):
        for unit in units:
            bus.station(unit, **options).read("400001", 10, into=f"%R{10 * unit}")

    return declare


def test_reads_and_writes_keep_their_periods(sim):
    def declare(bus):
        station = bus.station(1)
        station.read("100001", 3, into="%M1", every=100)
        station.write("400001", source="400001", every=500)

    far = sim.port(1, device=ModbusDevice())
    polling(sim, declare)
    sim.run(ms=5000)
    assert [far.received.count(rtu(each)) for each in ("01 02 0000 0003", "01 06 0000 0000")] == [
        50,
        10,
    ]


def test_a_long_range_is_split_and_lands_whole(sim):
    device = NcmzDevice()
    device.memory.holding[100:400] = range(1, 301)
    sim.port(1, device=device)
    bus = polling(
        sim, lambda bus: bus.station(1, max_registers=64).read("400101", 300, into="300001")
    )
    station = bus.stations[0]
    assert station.age == math.inf
    sim.run_until(sim.memory.input_registers.any)
    assert sim.memory.input_registers[:300].tolist() == list(range(1, 301))
    assert station.online
    assert 750 < station.age < 850  # that of the first piece


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_long_ranges_against_pymodbus(real, processes, cable, framing):
    def declare(bus):
        station = bus.station(1, single_writes=False)
        station.write("000001", 2500, source="%M1")
        station.write("400001", 300, source="%AQ1")
        station.read("000001", 3000, into="000001")
        station.read("400001", 400, into="400001")

    port = free_port()
    processes.peer("pymodbus", framing, port if framing == "tcp" else cable.b)
    real.open(1, f"modbus-tcp://127.0.0.1:{port}" if framing == "tcp" else cable.a)
    real.memory.markers[:2500:7], real.memory.analog_outputs[:300] = True, range(300)
    bus = polling(real, declare, line="115200", timeout=5000)
    real.run_until(lambda: bus.stations[0].age < 5000)
    assert real.memory.holding[:400].tolist() == [*range(300), *map(peers.holding, range(300, 400))]
    bits = [n % 7 == 0 for n in range(2500)] + list(map(peers.coil, range(2500, 3000)))
    assert real.memory.coils[:3000].tolist() == bits


@pytest.mark.parametrize(("on_loss", "left"), [("hold", 5), ("zero", 0)])
@pytest.mark.parametrize("fault", [116, 118, 11])
def test_on_loss_data_is_held_or_zeroed_and_ages(sim, on_loss, left, fault):
    device = ModbusDevice()
    device.memory["400001"] = 5
    far = sim.port(1, device=device)
    station = polling(sim, read_each([1], on_loss=on_loss)).stations[0]
    sim.run(ms=100)
    device.online, device.exception = fault != 116, 11 if fault == 11 else None
    if fault == 118:
        far.unplug()
    sim.run(ms=3000)
    assert (station.online, station.last_fault, sim.memory["%R10"]) == (False, fault, left)
    assert 2950 < station.age < 3100 if on_loss == "hold" else station.age == math.inf
    device.online, device.exception = True, None
    far.plug_in()
    sim.run_until(lambda: station.online)
    assert sim.memory["%R10"] == 5


def test_an_exception_leaves_the_station_online_and_its_data_old(sim):
    device = ModbusDevice()
    device.exception = 2
    far = sim.port(1, device=device)
    station = polling(sim, read_each([1])).stations[0]
    sim.run(ms=3000)
    assert (station.online, station.last_fault, station.age, len(far.received)) == (
        True,
        2,
        math.inf,
        24,
    )


def test_a_dead_station_is_retried_with_back_off(sim):
    sim.port(1)
    polling(sim, read_each([1]), timeout=100, retries=0)
    sim.run(ms=40_000)
    times = [
        each.time // 10**9 for each in sim._plc.surroundings.trace.entries if each.kind == "tx"
    ]
    assert times == [0, 1, 3, 7, 15, 25, 35]


def test_twenty_dead_stations_cannot_starve_a_live_one():
    def polls(dead):
        sim = Sim(period=100)
        far = sim.port(1, device=ModbusDevice())
        polling(sim, read_each(range(1, 2 + dead)))
        sim.run(ms=25_000)
        before = len(far.received)
        sim.run(ms=60_000)
        return far.received[before:]

    request, traffic = rtu("01 03 0000 000A"), polls(20)
    assert traffic.count(request) > 0.78 * polls(0).count(request)
    assert all(rtu(f"{unit:02X} 03 0000 000A") in traffic for unit in range(2, 22))


def test_a_missing_port_shows_on_every_station(sim):
    station = polling(sim, read_each([1])).stations[0]
    sim.scan()
    assert station.last_fault == 122


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda bus: bus.station(1).write("300001", source="400001"), "cannot be written"),
        (lambda bus: bus.station(1).read("000001", into="400001"), "both be bits"),
        (lambda bus: bus.station(1).read("465536", 2, into="400001"), "1 to 1, not 2"),
        (lambda bus: bus.station(0).read("400001", into="400001"), "broadcast"),
        (lambda bus: bus.station(1, on_loss="keep"), '"hold" or "zero"'),
        (lambda bus: [bus.station(1), bus.station(1)], "already"),
    ],
)
def test_a_bad_declaration_names_the_cause(sim, declare, cause):
    with pytest.raises(ValueError, match=cause):
        polling(sim, declare)


def test_the_booster_stops_its_drive_on_old_data_and_with_the_plc(sim):
    transmitter, drive = ModbusDevice(1), ModbusDevice(2)
    transmitter.memory["300001"] = 3500
    sim.port(1, device=[transmitter, drive])
    sim.load(Booster)
    for transmitter.online, speed in (True, 50), (False, 0), (True, 50):
        sim.run_until(lambda speed=speed: drive.memory["400001"] == speed)
    sim.stop()
    assert drive.memory["400001"] == 0


class Drives(Program):
    """Four drives at 80, with 0 as the safe value."""

    timeout = 500

    def setup(self):
        self.bus = PollList(timeout=self.timeout)
        for unit in range(1, 5):
            self.bus.station(unit).write("400001", source="400001", every=5000)
            self.bus.stations[-1].read("400001", into=f"%AI{unit}", every=100)

    def scan(self):
        self.memory["400001"] = 80

    def safe_stop(self):
        self.memory["400001"] = 0
        return self.bus.written


@pytest.fixture
def drives(sim):
    devices = [ModbusDevice(unit) for unit in range(1, 5)]
    sim.port(1, device=devices)
    return devices


@pytest.mark.parametrize("timeout", [500, 5000])
def test_stations_that_have_just_died_do_not_keep_a_live_one_from_being_safe(sim, drives, timeout):
    sim.load(type("Main", (Drives,), {"timeout": timeout}))
    sim.run(ms=1000)
    for drive in drives[:3]:
        drive.online = False
    sim.run(ms=150)
    sim.stop()
    assert [drive.memory["400001"] for drive in drives] == [80, 80, 80, 0]


def test_a_fault_in_the_first_scan_still_sends_the_safe_values(sim, drives):
    drives[0].memory["400001"] = 80
    sim.load(type("Main", (Drives,), {"scan": lambda self: 1 / 0}))
    with pytest.raises(ZeroDivisionError):
        sim.scan()
    assert drives[0].memory["400001"] == 0


def test_a_safe_stop_can_wait_for_a_value_to_be_read_back(sim, drives):
    class Main(Drives):
        def safe_stop(self):
            return super().safe_stop() and not self.memory.input_registers.any()

    sim.load(Main)
    sim.run(ms=1000)
    sim.stop()
    assert sim.now < 1500


def test_nothing_is_written_before_the_lists_own_program_has_scanned(sim, drives):
    sim.load(Drives, period=100, priority=5)
    sim.run(ms=500)
    assert drives[0].memory["400001"] == 80


def test_a_station_that_returns_gets_its_slow_writes_at_once(sim, drives):
    station = sim.load(Drives).bus.stations[0]
    sim.run(ms=500)
    drives[0].online, drives[0].memory["400001"] = False, 0
    sim.run_until(lambda: not station.online)
    drives[0].online = True
    sim.run_until(lambda: station.online)
    sim.run_until(lambda: drives[0].memory["400001"] == 80, ms=200)


@pytest.mark.parametrize("line", ["9600,7E1", "1200,8E1"])
def test_the_wire_time_of_a_long_reply_does_not_count_against_the_timeout(sim, line):
    sim.port(1, device=ModbusDevice(delay=400), line=line)
    bus = polling(sim, lambda bus: bus.station(1).read("400001", 125, into="400001"))
    sim.run(ms=5000)
    assert (bus.stations[0].online, bus.stations[0].last_fault) == (True, 0)


@pytest.mark.parametrize("scans", range(6))
def test_a_read_does_not_undo_a_safe_value_while_another_program_stops(sim, drives, scans):
    class Mirror(Program):
        def setup(self):
            bus = PollList()
            bus.station(1).read("400001", into="400001")
            bus.station(2).write("400001", source="400001")

        def safe_stop(self):
            self.memory["400001"] = 0
            return True

    drives[0].memory["400001"] = 80
    sim.load(Mirror)
    sim.load(type("Slow", (Program,), {"safe_stop": lambda self: self.now > 2000}))
    sim.run_until(lambda: drives[1].memory["400001"] == 80)
    sim.scan(scans)
    sim.stop()
    assert drives[1].memory["400001"] == 0
