"""Which points share a request, and how the plan learns what a device lacks."""

import random

import pytest

from softplc import LREAL, REAL, UINT, ULINT, wire
from softplc.blocks import point
from softplc.testing import ModbusDevice, Sim
from support.points import (
    characters,
    fewest_characters,
    random_spans,
    reads_in,
    running,
    station_of,
)

TYPES = {1: UINT, 2: REAL, 4: ULINT}


def at_addresses(*addresses):
    return station_of(**{f"p{each}": point(wire(holding=each)) for each in addresses})


def bad(station):
    return [name for name in station._declared if not station.good(name)]


@pytest.mark.parametrize("holds_bits", [False, True])
def test_no_plan_takes_less_wire_time(holds_bits):
    for seed in range(15):
        pick, sim = random.Random(seed), Sim()
        spans, most = random_spans(pick, 8, holds_bits), pick.choice((5, 30, 125))
        points = {
            f"p{n}": point(wire(coils=span.start))
            if holds_bits
            else point(wire(holding=span.start), TYPES[len(span)])
            for n, span in enumerate(spans)
        }
        sim.port(1, device=(device := ModbusDevice()), line="19200")
        running(sim, station_of(**points), device, max_registers=most, max_bits=8 * most)
        reads = reads_in(sim, 490)
        assert characters(reads, holds_bits) == fewest_characters(
            spans, most * (8 if holds_bits else 1), holds_bits
        )
        assert all(any(a <= span.start and span.stop <= a + n for a, n in reads) for span in spans)


def test_each_period_has_its_own_reads_and_bridging_can_be_turned_off(sim):
    kind = station_of(
        a=point("40001"), b=point("40002"), c=point("40004"), slow=point("40005", LREAL, every=5000)
    )
    running(sim, kind, ModbusDevice(), every=100, bridge=False)
    assert reads_in(sim, 200) == [(0, 2), (3, 1), (4, 4)]
    assert reads_in(sim, 4000) == [(0, 2), (3, 1)]


def test_a_wider_gap_is_bridged_for_a_device_that_is_slow_to_answer(sim):
    running(sim, at_addresses(0, 40), ModbusDevice(delay=30), every=100)
    assert reads_in(sim, 150) == [(0, 1), (40, 1)]
    sim.run(1000)
    assert reads_in(sim, 1000) == [(0, 41)]


@pytest.mark.parametrize("how", ["refuse", "ignore"])
def test_it_learns_which_gap_to_avoid_and_bridges_the_others(sim, how):
    station, device = running(sim, at_addresses(0, 3, 6, 9), ModbusDevice(), timeout=100)
    getattr(device, how)("40005")
    sim.run_until(station.good, 4000)
    for _ in range(150):
        sim.run(100)
        assert station.good()
    assert reads_in(sim, 1000) == [(0, 4), (6, 4)]
    assert station.last_fault == 0 or how == "ignore"


@pytest.mark.parametrize("how", ["refuse", "ignore"])
@pytest.mark.parametrize("absent", [0, 11])
def test_only_an_absent_point_goes_bad_and_it_comes_back(how, absent):
    sim = Sim(100)
    station, device = running(sim, at_addresses(*range(20)), ModbusDevice(), timeout=100)
    sim.run(1000 * (absent > 0))
    getattr(device, how)(wire(holding=absent))
    sim.run(30_000)
    assert (bad(station), station.online) == ([f"p{absent}"], True)
    assert f"read of p{absent} at" in station._trouble()
    assert {(absent + 1, 19 - absent)} <= set(reads_in(sim, 1000))
    device.accept_all()
    sim.run(15_000)
    assert (reads_in(sim, 1000), station._trouble()) == ([(0, 20)], "")


def test_a_refusal_does_not_make_the_neighbours_bad_even_for_a_scan(sim):
    station, device = running(sim, at_addresses(*range(20)), ModbusDevice(), every=100)
    sim.run(200)
    device.refuse("40008")
    for _ in range(200):
        sim.scan()
        assert bad(station) in ([], ["p7"])
    assert bad(station) == ["p7"]


def test_it_learns_a_limit_that_it_was_not_told(sim):
    kind = at_addresses(*range(60))
    small = type("Small", (kind,), {"max_registers": 25})
    station, _ = running(sim, kind, ModbusDevice(points=small))
    sim.run(3000)
    assert (reads_in(sim, 1000), station.good()) == ([(0, 24), (24, 24), (48, 12)], True)


def test_an_outage_and_a_busy_spell_leave_the_plan_as_it_was():
    sim = Sim(100)
    station, device = running(sim, at_addresses(0, 3, 6, 9), ModbusDevice())
    device.online = False
    sim.run(120_000)
    assert len(sim.far(1).received) < 8 * 25
    device.online = True
    device.be_busy(15_000)
    sim.run(20_000)
    assert (reads_in(sim, 3000), station.good()) == ([(0, 10)], True)


def test_a_gap_is_tried_again_later():
    sim = Sim(1000)
    _, device = running(sim, at_addresses(0, 3), ModbusDevice(), every=10_000)
    device.refuse("40002")
    sim.run(5000)
    device.accept_all()
    assert reads_in(sim, 500_000) == [(0, 1), (3, 1)]
    sim.run(110_000)
    assert reads_in(sim, 20_000) == [(0, 4)]
