"""What a stop sends of a poll list's writes, to a device that has changed meanwhile."""

from softplc import Program
from softplc.blocks import PollList
from softplc.testing import ModbusDevice
from support.blocks import logged


def writing(sim, running, safe):
    class Main(Program):
        def setup(self):
            self.bus = PollList()
            self.bus.station(1).write("400001", 2, source="400001", on_change=True)

        def scan(self):
            self.memory.holding[:2] = running

        def safe_stop(self):
            self.memory.holding[:2] = safe
            return self.bus.written

    device = sim.port(1).attach(ModbusDevice())
    sim.load(Main)
    sim.run(1000)
    return device


def test_zeros_are_sent_although_they_were_acknowledged_before(sim):
    device = writing(sim, (0, 0), (0, 0))
    device.memory["400002"] = 40
    sim.stop()
    assert device.memory["400002"] == 0


def test_running_values_that_go_along_are_pointed_out(sim):
    writing(sim, (1, 40), (1, 0))
    sim.stop()
    assert "with running values that safe_stop() left in its source" in logged(sim)


def test_a_range_that_is_made_safe_as_a_whole_is_not(sim):
    writing(sim, (1, 40), (0, 5))
    sim.stop()
    assert "running values" not in logged(sim)
