"""Points: the quality and the cost of planning, and the cost of a point in a scan."""

import gc
import random
import timeit

from benchmarks.rows import in_turn, row, seconds_of
from softplc import REAL, UINT, ULINT, Program, at, wire
from softplc.blocks import Station, point
from softplc.testing import ModbusDevice, Sim
from support.bus import Requests, polling
from support.points import (
    characters,
    fewest_characters,
    random_spans,
    reads_in,
    running,
    station_of,
)

TYPES = {1: UINT, 2: REAL, 4: ULINT}
SDM630 = 0, 2, 4, 6, 8, 10, 52, 70, 342


def station_at(spans, holds_bits=False):
    if holds_bits:
        return station_of(**{f"p{span.start}": point(wire(coils=span.start)) for span in spans})
    return station_of(**{f"p{s.start}": point(wire(holding=s.start), TYPES[len(s)]) for s in spans})


def worst_plan():
    """As seen on the line, and the best possible, in characters."""
    pairs = []
    for seed in range(400):
        pick, sim, holds_bits = random.Random(seed), Sim(), seed % 4 == 0
        spans, most = random_spans(pick, pick.randint(2, 12), holds_bits), pick.choice((8, 32, 125))
        sim.port(1, device=(device := ModbusDevice()), line="19200")
        running(sim, station_at(spans, holds_bits), device, max_registers=most, max_bits=8 * most)
        sim.run(3000)
        best = fewest_characters(spans, most * (8 if holds_bits else 1), holds_bits)
        pairs.append((characters(reads_in(sim, 1500), holds_bits), best))
    return max(pairs, key=lambda pair: pair[0] / pair[1])


def rounds_of_an_sdm630(delay, is_planned):
    """A second, at 9600 baud, once the plan has settled."""

    def declare(bus):
        station = bus.station(1)
        for address in SDM630:
            station.read(wire(input_registers=address), 2, into=f"%AI{address + 1}")

    sim, device = Sim(), ModbusDevice(delay=delay)
    sim.port(1, device=device)
    if is_planned:
        points = {f"p{each}": point(wire(input_registers=each), REAL) for each in SDM630}
        running(sim, station_of(**points), device, every=0)
    else:
        polling(sim, declare)
    sim.run(10_000)
    requests = Requests(sim)
    sim.run(200_000)
    return len(requests.times("01 04 0156")) / 200


def planning(count):
    """From a class to its requests on the bus."""
    kind, sim = station_at(random_spans(random.Random(1), count, False)), Sim()
    sim.port(1)
    gc.collect()  # of the last round
    return 1e3 * seconds_of(lambda: (running(sim, kind, ModbusDevice()), sim.scan()))


def reading_in_a_scan():
    class Meter(Station):
        word = point("30001")
        real = point("30003", REAL, scale=0.001)

    class Main(Program):
        word = at("300001")
        real = at("300003", REAL)

        def setup(self):
            self.meter = Meter()

    names = {"self": Sim().load(Main)}
    for name in "word", "real":
        timers = [
            timeit.Timer(text, globals=names) for text in (f"self.meter.{name}", f"self.{name}")
        ]
        yield name, *in_turn(9, *(lambda each=each: each.timeit(200_000) * 5000 for each in timers))


def measure(_):
    ours, best = worst_plan()
    yield row(
        "The worst plan of 400 random maps",
        ours,
        "exhaustive search",
        best,
        "characters",
        at_most=1.02,
    )
    for delay in 0, 20, 50:
        planned, single = (rounds_of_an_sdm630(delay, each) for each in (True, False))
        work = f"Rounds of an SDM630's nine floats, if it answers in {delay} ms"
        yield row(work, planned, "a request for each", single, "/s", at_least=2)
    many, few = in_turn(7, lambda: planning(4000), lambda: planning(400))
    yield row("Making and planning 4000 points", many, "400 points", few, "ms", at_most=12)
    for name, ours, located in reading_in_a_scan():
        yield row(
            f"Reading a {name.upper()} point", ours, "a located variable", located, "ns", at_most=1
        )
