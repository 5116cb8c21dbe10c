"""Reloading the same program changes nothing that follows."""

import random

import pytest

import softplc
from softplc import blocks
from softplc._control.showing import in_full
from support.every_block import EveryBlock, busy

SCANS = 120


def course(seed, reloads, trial=20):
    """Every variable and register after each scan, the lines, the log and the data log."""
    sim, states = busy(seed), []
    for scan in range(SCANS):
        if scan in reloads:
            before = sim.programs["EveryBlock"]
            assert sim.reload(EveryBlock, trial=trial) != [before]
        sim.scan()
        memory, main = sim.memory, sim.programs["EveryBlock"]
        table = sim._plc.variables
        found = (table.entry(path, name) for path in table.owners for name in table.names_of(path))
        values = {each.name: repr(in_full(each.read(memory))) for each in found}
        states.append(
            (values, repr((main.batch, main.line, main.heard)), memory.holding[:2100].tobytes())
        )
    sim.stop()
    events = [str(each) for each in sim.events if each.source != "reload"]
    return states, list(sim._surroundings.trace.entries), events, sim.rows()


def test_the_program_has_every_stock_block():
    kinds = (getattr(blocks, name) for name in blocks.__all__)
    wanted = {each for each in kinds if isinstance(each, type) and issubclass(each, softplc.Block)}
    made = busy(0)._plc.made
    assert {each for each in wanted if not any(isinstance(block, each) for block in made)} == set()


@pytest.mark.parametrize("seed", range(2))
def test_at_any_scan(seed):
    pick = random.Random(seed)
    reloads = range(0, SCANS, 3) if seed == 0 else pick.sample(range(seed, SCANS, 3), 12)
    expected, found = course(seed, ()), course(seed, reloads)
    for scan, (one, other) in enumerate(zip(expected[0], found[0], strict=True)):
        assert one[0] == other[0], scan
        assert one == other, scan
    assert expected[1:] == found[1:]
    assert len(expected[1]) > 200
