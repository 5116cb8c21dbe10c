"""The scheduler under load, on the simulated line at 9600,8E1: lateness, shares and CPU."""

import random
from functools import partial

from benchmarks.rows import in_turn, row, seconds_of
from benchmarks.throughput import wire_seconds
from softplc._protocols.device import Device
from softplc.blocks import point
from softplc.testing import ModbusDevice, Sim
from support.bus import Requests, lateness, polling
from support.frames import rtu
from support.points import running, station_of

EXCHANGE = 1000 * wire_seconds(9600, 11, 15, 2)  # ms, for one register
SECONDS = 300
FAST = "01 03 0000"


def loaded_line(dead=0):
    """A read every 100 ms and 200 slow ones, with periods that bring the load to 80%."""

    def declare(bus):
        stations = [bus.station(unit) for unit in range(1, 5)]
        periods = [pick.uniform(5000, 15_000) for _ in range(200)]
        scale = sum(EXCHANGE / period for period in periods) / (0.8 - EXCHANGE / 100)
        for n, period in enumerate(periods):
            stations[n % 4].read(f"%R{101 + 7 * n}", into=f"%R{101 + n}", every=period * scale)
        stations[0].read("400001", into="300001", every=100)
        stations[1].write("400001", source="400001", on_change=True)
        for unit in range(11, 11 + dead):
            bus.station(unit).read("400001", into=f"%AI{unit}", every=100)

    sim, pick = Sim(), random.Random(1)
    sim.port(1, device=[ModbusDevice(unit) for unit in range(1, 5)])
    requests = Requests(sim)
    polling(sim, declare)
    return sim, requests


def fast_polls(dead):
    sim, requests = loaded_line(dead)
    sim.run(ms=1000 * SECONDS)
    assert dead or abs(sim._plc.ports[1].bus.demand.share - 0.8) < 0.01
    return requests.times(FAST)


def wait_of_a_changed_write():
    (sim, requests), pick, waits = loaded_line(), random.Random(2), []
    for value in range(1, 501):
        sim.run(ms=10 * pick.randint(5, 40))
        sim.memory["400001"], changed_at = value, sim.now
        requests.clear()
        sim.run(ms=100)
        waits.append(requests.times(f"02 06 0000 {value:04x}")[0] - changed_at)
    return max(waits)


def wait_of_a_changed_output():
    """Of a point that is read back, on the same line."""
    (sim, requests), pick, waits = loaded_line(), random.Random(2), []
    drive, _ = running(sim, station_of(speed=point("40009", write=True, safe=0)), unit=3)
    for drive.speed in range(1, 501):
        changed_at = sim.now
        requests.clear()
        sim.run(ms=10 * pick.randint(15, 50))
        waits.append(requests.times(f"03 06 0008 {drive.speed:04x}")[0] - changed_at)
    return max(waits[1:])  # the first comes with the first of every other job


def polls_a_second():
    def declare(bus):
        for unit in units:
            bus.station(unit).read("400001", into=f"%R{unit}")

    sim, units = Sim(), range(1, 33)
    sim.port(1, device=[ModbusDevice(unit) for unit in units])
    polling(sim, declare)
    sim.run(ms=20_000)
    return sim._plc.ports[1].link.counters["replies"] / 20


class Answers(Device):
    """As little work as a far end can do, so that the master is what is timed."""

    async def _serve(self, link):
        heard, reply = b"", rtu("01 03 02 002a")
        while True:
            heard += link.read()
            if len(heard) == 8:
                link.write(heard if heard[1] == 6 else reply)
                heard = b""
            await link.wait()


def cpu_for_a_round(jobs, with_the_start=True):
    """At 80% load, with a period of its own for each job. Every tenth is a write on change."""

    def declare(bus):
        station = bus.station(1)
        for n in range(1, jobs + 1):
            if n % 10:
                station.read(f"%R{n}", into=f"%R{n}", every=period + n / 100)
            else:
                station.write(f"%R{n}", source=f"%R{n}", on_change=True, every=period)

    sim, rounds = Sim(), 4000 // jobs
    period = jobs * 1000 * wire_seconds(115_200, 11, 15, 2) / 0.8
    sim.port(1, device=Answers(), line="115200")
    polling(sim, declare)
    sim.run(ms=0 if with_the_start else 2 * period)
    took = seconds_of(lambda: sim.run(ms=rounds * period))
    assert sim._plc.ports[1].link.counters["replies"] >= 4000
    assert sim.memory[f"%R{jobs - 1}"] == 42
    return took * 1e3 / rounds


def measure(_):
    alone, work = fast_polls(0), "a 100 ms read among 200 slow ones, at 80% load"
    assert len(alone) >= 10 * SECONDS
    late = lateness(alone[1:], 100)  # the first waits for the first write and read as well
    yield row(f"Worst lateness of {work}", late, "one exchange", EXCHANGE, "ms", at_most=1)
    with_dead = len(fast_polls(3))
    yield row(
        "Its polls with three dead stations", with_dead, "none", len(alone), "", at_least=0.75
    )
    wait = wait_of_a_changed_write()
    yield row(
        "Worst wait of a changed write there", wait, "one exchange", EXCHANGE, "ms", at_most=1
    )
    wait = wait_of_a_changed_output()
    yield row(
        "The same of a point that is read back", wait, "one exchange", EXCHANGE, "ms", at_most=1
    )
    work, limit = "Poll list, 32 simulated stations", 1000 / EXCHANGE
    yield row(work, polls_a_second(), "the wire's limit", limit, "/s", at_least=0.95)
    many, few = in_turn(7, lambda: cpu_for_a_round(2000), lambda: cpu_for_a_round(200))
    yield row("CPU for a round of 2000 jobs", many, "200 jobs", few, "ms", at_most=11)
    many, few = in_turn(7, *(partial(cpu_for_a_round, jobs, False) for jobs in (2000, 200)))
    yield row("The same, once they have all started", many, "200 jobs", few, "ms", at_most=11)
