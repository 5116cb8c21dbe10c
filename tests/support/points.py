"""Stations of points in a Sim, and what a plan costs."""

from itertools import combinations, pairwise

from softplc import Program
from softplc._memory.references import Reference
from softplc._protocols.modbus.requests import touched, values_written
from softplc.blocks import Station
from softplc.testing import ModbusDevice
from support.bus import Requests


def station_of(**points):
    return type("Device", (Station,), points)


def running(sim, kind, device=None, scan=None, safe_stop=None, setup=None, **pins):
    """The station, in a program of its own, and its device. `scan` takes the station."""

    def make(self):
        self.device = kind(**pins)
        if setup:
            setup(self.device)

    methods = {"setup": make}
    if scan:
        methods["scan"] = lambda self: scan(self.device)
    if safe_stop:
        methods["safe_stop"] = lambda self: safe_stop(self.device)
    device = device or ModbusDevice(1, points=kind)
    if 1 not in sim._plc.ports:
        sim.port(1, device=device, line="57600")
    return sim.load(type("Main", (Program,), methods)).device, device


def reads_in(sim, ms):
    """The first address and the count of each different read."""
    requests = Requests(sim)
    sim.run(ms)
    frames = (data for _, data in requests if data[1] <= 4)
    return sorted({(int.from_bytes(data[2:4]), int.from_bytes(data[4:6])) for data in frames})


def characters(reads, holds_bits):
    """From the Modbus serial specification: 8 out, 5 and the data back, and 3.5 after each."""
    return sum(8 + 5 + 7 + (-(-count // 8) if holds_bits else 2 * count) for _, count in reads)


def fewest_characters(spans, most, holds_bits):
    """By trying every way to cut the sorted spans."""
    inner, costs = range(1, len(spans)), []
    for cuts in (each for size in range(len(spans)) for each in combinations(inner, size)):
        ends = pairwise([0, *cuts, len(spans)])
        reads = [(spans[a].start, spans[b - 1].stop - spans[a].start) for a, b in ends]
        if all(count <= most for _, count in reads):
            costs.append(characters(reads, holds_bits))
    return min(costs)


def random_spans(pick, count, holds_bits):
    spans, at = [], pick.randrange(8)
    for _ in range(count):
        spans.append(range(at, at + (1 if holds_bits else pick.choice((1, 1, 2, 2, 4)))))
        gap = pick.choice((0, 0, pick.randrange(14), pick.randrange(40)))
        at = spans[-1].stop + gap * (pick.randrange(20) if holds_bits else 1)
    return spans


def stored(device):
    """The reference and the value of each entry that a master writes from now on."""
    found, execute = [], device._slave.execute

    def spy(pdu):
        reply = execute(pdu)
        if pdu[0] in (5, 6, 15, 16):
            ((table, addresses),) = touched(pdu)
            references = (str(Reference(table, each)) for each in addresses)
            found.extend(zip(references, values_written(pdu)[0], strict=True))
        return reply

    device._slave.execute = spy
    return found
