import gc

import pytest

from softplc import Program
from softplc._host import realtime
from softplc._project.model import Realtime
from softplc.blocks import XXMIT, Command, read_holding, write_register
from softplc.testing import ModbusDevice, Sim
from support.blocks import logged


def recording(name, log, cost=0):
    def scan(self):
        log.append((self.now, name))
        self._plc.clock._now += cost * 1_000_000

    return type(name, (Program,), {"scan": scan})


def test_tasks_that_are_due_together_run_by_priority(sim):
    log = []
    sim.load(recording("hourly", log), period=3_600_000, priority=9)
    sim.load(recording("slow", log), period=4, priority=5)
    sim.load(recording("fast", log), period=2, priority=1)
    sim.run(ms=5)
    assert log == [(0, "fast"), (0, "slow"), (0, "hourly"), (2, "fast"), (4, "fast"), (4, "slow")]


def test_a_long_scan_costs_other_tasks_their_slots_but_starves_none(sim):
    log = []
    sim.load(recording("hog", log, cost=25), period=20, priority=0)
    sim.load(recording("fast", log), period=5, priority=1)
    sim.run(ms=41)
    assert log == [(0, "hog"), (25, "fast"), (30, "fast"), (35, "fast"), (40, "hog")]


class Pump(Program):
    fails = False

    def setup(self):
        common = {"Command": Command.MODBUS, "MsgLen": 5}
        self.poll = XXMIT(MsgOut=read_holding(9, 1, 1, 2), RespTout=30_000, **common)
        self.drive = XXMIT(MsgOut=write_register(1, 1, source=1), **common)
        self.safe_scans = 0

    def scan(self):
        self.poll(Start=True)
        assert not self.fails

    def safe_stop(self):
        self.safe_scans += 1
        self.memory["400001"] = 0
        self.drive(Start=True)
        return self.drive.Done


def test_after_a_fault_safe_values_go_out_past_a_block_that_holds_the_port(sim):
    drive = ModbusDevice()
    drive.memory["400001"] = 100
    sim.port(1, device=drive)
    pump = sim.load(Pump)
    sim.scan(5)
    pump.fails = True
    with pytest.raises(AssertionError):
        sim.scan()
    assert drive.memory["400001"] == 0


def test_safe_stop_is_bounded_and_then_the_port_is_released_with_rts_dropped(sim):
    far = sim.port(1)
    pump = sim.load(Pump)
    pump.drive.Command, pump.drive.StartDly = 0x4100, 30_000
    sim.stop()
    assert (pump.safe_scans, sim.now, far.rts) == (300, 3000, False)
    assert "remote outputs may not be safe" in logged(sim)


def test_one_programs_failing_safe_stop_does_not_cost_the_others_theirs(sim):
    class Broken(Program):
        def safe_stop(self):
            raise KeyError

    sim.port(1, device=ModbusDevice())
    sim.load(Broken)
    pump = sim.load(Pump)
    with pytest.raises(KeyError):
        sim.stop()
    assert pump.drive.Done


def test_garbage_is_collected_between_scans_only():
    class Litterer(Program):
        def scan(self):
            for _ in range(500):
                cycle = []
                cycle.append(cycle)

    sim, during_scans = Sim(), []

    def note(phase, _):
        during_scans.append(sim._plc.busy_since is not None)

    sim.load(Litterer)
    realtime.apply(Realtime(idle_gc=True), sim._plc)
    sim._plc.start()
    gc.callbacks.append(note)
    try:
        sim.scan(50)
    finally:
        gc.callbacks.remove(note)
        sim.stop()
        gc.unfreeze()
    assert len(during_scans) > 20
    assert not any(during_scans)
