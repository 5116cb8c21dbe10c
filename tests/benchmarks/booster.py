"""The booster station with its plant, in virtual time."""

import math
from contextlib import nullcontext
from unittest.mock import patch

from benchmarks.rows import in_turn, row, seconds_of
from softplc.blocks._stations import points
from support.booster import booster

SECONDS = 600


def times_real_time(ideal):
    """The town's draw swings all the while, so that the drive's reference keeps changing."""
    sim, plant, station = booster(ideal=ideal, retain_interval=10_000)
    sim.plant(lambda _: setattr(plant, "draw", 0.5 + 0.3 * math.sin(sim.now / 60_000)))
    sim.run(30_000)
    took = seconds_of(lambda: sim.run(1000 * SECONDS))
    assert abs(station.pressure.value - 4.5) < 0.1
    return SECONDS / took


def line_load(with_read_backs):
    """In percent, over a minute of steady running."""
    none = patch.object(points, "make_read_backs", return_value=[])
    with nullcontext() if with_read_backs else none:
        sim, _, _ = booster(ideal=False, retain_interval=10_000)
    sim.run(60_000)
    shares = [(sim.run(10_000), sim._plc.ports[1].link.load.share())[1] for _ in range(6)]
    assert sim.programs["BoosterStation"].chart.at("running")
    return 100 * sum(shares) / len(shares)


def measure(_):
    load, without = line_load(True), line_load(False)
    yield row("The booster's line load", load, "with no read-back", without, "%")
    yield row("What read-back adds to that", load - without, "the limit", 10, "points", at_most=1)
    ideal, exact = in_turn(5, lambda: times_real_time(True), lambda: times_real_time(False))
    work = "Virtual seconds of the booster and its plant, at 100 ms"
    yield row(f"{work}, on the ideal line", ideal, "real time", 1, "/s", at_least=500)
    yield row("The same on the exact line", exact, "real time", 1, "/s")
