"""Many jobs and many blocks on one line."""

from itertools import pairwise

import pytest

from softplc._companions.monitor.metrics import render
from softplc._control.service import Service
from softplc.blocks import XMIT, XMIT_SET, XXMIT, Command, Dupline, read_holding, write_register
from softplc.testing import DuplineDevice, ModbusDevice
from support import peers
from support.blocks import ask, finish, logged, modbus
from support.bus import Requests, alarm, lateness, polling, scans
from support.frames import rtu
from support.processes import free_port

EXCHANGE = 25.3  # ms for one register at 9600,8E1, with both silences
FAST = "01 03 0000"


def fast_read(bus):
    return bus.station(1).read("400001", into="300001", every=100)


def with_slow_reads(count, every):
    def declare(bus):
        station = bus.station(1)
        for n in range(count):
            station.read(f"%R{101 + 7 * n}", into=f"%R{101 + n}", every=every)
        return station.read("400001", into="300001", every=100)

    return declare


@pytest.fixture
def requests(sim):
    sim.port(1, device=[ModbusDevice(1), ModbusDevice(2)])
    return Requests(sim)


@pytest.mark.parametrize("every", [30_000, 8000, 2000])  # the last is more than the line carries
def test_a_fast_read_keeps_its_period_among_200_slow_ones(sim, requests, every):
    polling(sim, with_slow_reads(200, every))
    sim.run(ms=65_000)
    assert len(requests.times(FAST)) >= 650
    assert lateness(requests.times(FAST), 100) <= EXCHANGE
    assert len({data for time, data in requests if time > 33_000}) == 201


def test_slow_work_is_spread_over_its_period(sim, requests):
    polling(sim, with_slow_reads(200, 30_000))
    sim.run(ms=60_000)
    slow = [time for time, data in requests if time > 30_000 and data[3:4] + data[2:3] != b"\0\0"]
    assert max(later - earlier for earlier, later in pairwise(slow)) < 200


@pytest.mark.parametrize("every", [0, 5000])
def test_a_long_range_yields_between_its_pieces(sim, requests, every):
    def declare(bus):
        bus.station(2, max_registers=20).read("400001", 600, into="400001", every=every)
        return fast_read(bus)

    main = polling(sim, declare)
    sim.run(ms=10_000)
    assert lateness(requests.times(FAST), 100) <= EXCHANGE + 38 * 11 / 9.6
    assert main.bus.stations[0].age < 8000


def test_nothing_starves_behind_writes_that_change_in_every_scan(sim, requests):
    def declare(bus):
        station = bus.station(1)
        writes = [station.write(f"%R{n}", source="400001", on_change=True) for n in range(1, 6)]
        reads = [station.read("400001", into="300001", every=every) for every in (0, 20, 3000)]
        return writes + reads, bus.station(3).read("400001", into="300002")

    def ramp(self):
        self.memory["400001"] += 1

    jobs, _ = polling(sim, declare, ramp).jobs
    sim.run(ms=20_000)
    assert all(job.age < 3000 + 1500 * (job is jobs[-1]) for job in jobs)
    assert len(requests.times("03")) > 4


def test_a_changed_write_waits_for_one_exchange_at_most(sim, requests):
    def declare(bus):
        with_slow_reads(200, 2000)(bus)
        bus.station(2).write("400001", source="400001", on_change=True)

    polling(sim, declare)
    for value in range(1, 100):
        sim.run(ms=70)
        sim.memory["400001"], changed_at = value, sim.now
        sim.run(ms=30)
        assert 0 <= requests.times(f"02 06 0000 {value:04x}")[0] - changed_at <= EXCHANGE


def test_every_kind_of_master_takes_turns(sim):
    meter, module = ModbusDevice(1), DuplineDevice(7)
    far = sim.port(1, device=[meter, module])
    far.two_wire, meter.memory["400001"], module["A1"] = True, 42, True
    first = polling(sim, fast_read).jobs
    second = polling(sim, lambda bus: bus.station(1).read("400001", into="300002")).jobs
    blocks = [modbus(sim, read_holding(1, 1, 1, into=n), Start=True) for n in (1, 2)]
    table, config = sim.memory.words("%R101", 9), sim.memory.words("%R201", 16)
    table[:] = read_holding(1, 1, 1, into=3)
    sim.add(XMIT, START=True, SET=XMIT_SET(CommandWord=0x0100), MSG_OUT=table, CFG=config)
    dupline = sim.add(Dupline, unit=7)
    assert not any(scans(sim, lambda: any(block.Error for block in blocks), 3000))
    assert (first.good, second.good, dupline.valid, dupline["A1"]) == (True, True, True, True)
    assert (sim.memory.holding[:3].tolist(), far.collisions) == ([42] * 3, 0)
    assert "warning" not in {event.level for event in sim.events}


def test_a_block_brings_its_own_line_settings_to_its_turn(sim):
    sim.port(1, device=[ModbusDevice(1, line="19200,8E1"), ModbusDevice(2, line="9600,7E1")])
    job = polling(sim, fast_read, line="19200").jobs
    block = modbus(sim, read_holding(2, 1, 1, 1), Databits=7)
    assert [finish(sim, block) for _ in range(5)] == [0] * 5
    assert job.good


def test_text_is_kept_off_a_poll_lists_port_but_not_off_a_duplines(sim):
    ends = sim.port(1), sim.port(2, device=DuplineDevice())
    polling(sim, fast_read)
    dupline = sim.add(Dupline, port=2)
    sim.run(ms=110)
    for port, status in (1, 150), (2, 0):
        block = sim.add(XXMIT, Port=port, Command=Command.STRING_OUTPUT, MsgOut=b"hi", MsgLen=2)
        assert finish(sim, block) == status
    assert "port 1 is held by Main.bus" in logged(sim)
    assert all(scans(sim, lambda: dupline.valid, 3000))
    assert (b"hi" in ends[1].received, ends[1].collisions) == (True, 0)


@pytest.mark.parametrize("retries", [0, 5])
def test_a_block_that_asks_a_dead_unit_gets_a_fifth_of_the_line(sim, requests, retries):
    polling(sim, fast_read)
    block = modbus(sim, read_holding(9, 1, 1, 1), Start=True, RetryLmt=retries)
    assert 116 in scans(sim, lambda: block.Status, 100_000)
    assert len(requests.times(FAST)) > 780


def test_a_reply_that_a_block_no_longer_wants_is_waited_for(sim):
    far = sim.port(1, device=[ModbusDevice(1), ModbusDevice(2, delay=1500)])
    far.two_wire = True
    polling(sim, lambda bus: bus.station(1).read("400001", 100, into="300001"))
    block = modbus(sim, read_holding(2, 1, 1, 1), Start=True, RespTout=2000)
    sim.run(ms=500)
    block.Start = False
    sim.run(ms=3000)
    assert far.collisions == 0


@pytest.mark.parametrize("dead", [1, 3])
def test_dead_dupline_modules_leave_the_live_one_valid(sim, dead):
    sim.port(1, device=DuplineDevice(1))
    live, *others = [sim.add(Dupline, unit=unit) for unit in range(1, 2 + dead)]
    sim.run_until(lambda: live.valid)
    assert all(scans(sim, lambda: live.valid, 60_000))
    assert [(each.valid, each.status) for each in others] == [(False, 116)] * dead


def test_the_slave_role_has_the_port_once_nothing_is_polled(sim):
    far = sim.port(1)
    sim.slave(1, unit=5)
    polling(sim, fast_read, timeout=50)
    sim.run(ms=500)
    sim.stop()
    sim.run(ms=1000)
    assert ask(sim, far, rtu("05 03 0000 0001")) == rtu("05 03 02 0000")


def test_the_load_is_shown_and_periods_that_cannot_be_met_are_a_warning(sim):
    def declare(bus):
        station = bus.station(1)
        return [station.read(f"%R{n}", into=f"%R{n}", every=100) for n in (1, 2)]

    device = ModbusDevice()
    sim.port(1, device=device)
    polling(sim, declare)
    service = Service(sim._plc)
    for device.delay, load, demand in (0, 0.505, 0.505), (54, 1, 1.505), (0, 0.505, 0.505):
        sim.run(ms=20_000)
        port = service.port(1)
        assert (port["load"], port["demand"]) == pytest.approx((load, demand), abs=0.04)
        assert ("the periods cannot be met" in port["warning"]) == (demand > 1)
        status = service.state() | {"tasks": [], "blocks": {}, "process_alarms": []}
        status["ports"] = [port]
        assert f'softplc_port_overloaded{{port="1"}} {float(demand > 1)}' in render(status).decode()
    assert [event.text[:21] for event in sim.events] == [
        "the periods cannot be",
        "the periods are met a",
    ]


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_a_poll_list_and_an_xxmit_share_a_port_to_pymodbus_and_a_stop_makes_it_safe(
    real, processes, cable, framing
):
    def declare(bus):
        station = bus.station(1)
        station.write("400011", source="400011", on_change=True)
        return station.read("300003", 2, into="300001", every=20)

    def safe_stop(self):
        self.memory["400011"] = self.memory["400012"] = 0
        block(Start=True)
        return block.Done

    port = free_port()
    peer = processes.peer("pymodbus", framing, port if framing == "tcp" else cable.b)
    real.open(1, f"modbus-tcp://127.0.0.1:{port}" if framing == "tcp" else cable.a)
    real.memory["400011"], real.memory["400012"] = 80, 81
    job = polling(real, declare, safe_stop=safe_stop, timeout=5000).jobs
    block = modbus(real, write_register(1, 12, source=12), RespTout=5000)
    assert [finish(real, block) for _ in range(3)] == [0] * 3
    real.run_until(lambda: job.good)
    assert real.memory.input_registers[:2].tolist() == [peers.input_register(n) for n in (2, 3)]
    real.stop()
    writes = [line.split()[1:] for line in peer.out.splitlines()[1:]]
    assert [value for address, value in writes if address == "10"] == ["80", "0"]
    assert [value for address, value in writes if address == "11"] == ["81"] * 3 + ["0"]
    assert alarm(real) == ""


def test_the_late_reply_to_an_impatient_block_is_not_taken_by_a_patient_job(sim):
    device = ModbusDevice(delay=300)
    device.memory.holding[:2] = 11, 22
    sim.port(1, device=device)
    job = polling(sim, fast_read).jobs
    modbus(sim, read_holding(1, 2, 1, 2), Start=True, RespTout=100)
    assert set(scans(sim, lambda: sim.memory["300001"], 20_000)) == {0, 11}
    assert job.good


def test_a_busy_station_does_not_wait_behind_anothers_refusals(sim):
    def declare(bus):
        with_slow_reads(40, 100)(bus)
        return bus.station(2).write("400001", source="400001", on_change=True)

    meter, drive = ModbusDevice(1), ModbusDevice(2)
    meter.refuse("400101-401000")
    sim.port(1, device=[meter, drive])
    polling(sim, declare)
    sim.run(ms=2000)
    drive.be_busy(100)
    sim.memory["400001"] = 7
    sim.run_until(lambda: drive.memory["400001"] == 7, ms=400)
