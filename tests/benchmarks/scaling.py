"""Ten times the blocks, stations or clients."""

from benchmarks import scan, tcp
from benchmarks.rows import in_turn, row, seconds_of
from softplc import Program
from softplc._protocols.device import Device
from softplc.blocks import PollList
from softplc.testing import Sim
from support.frames import rtu


class AnyUnit(Device):
    """One far end for all. Separate devices would each hear every frame, and be what is timed."""

    def __init__(self, units):
        super().__init__()
        self.replies = {
            rtu(f"{unit:02x} 03 0000 000a"): rtu(f"{unit:02x} 03 14" + f"{unit:04x}" * 10)
            for unit in units
        }

    async def _serve(self, link):
        heard = b""
        while True:
            heard += link.read()
            if heard in self.replies:
                link.write(self.replies[heard])
                heard = b""
            await link.wait()


def poll_cycle(stations):
    class Main(Program):
        def setup(self):
            bus = PollList(line="115200")
            for unit in units:
                bus.station(unit).read("400001", 10, into=f"%R{10 * unit}")

    sim, units, cycles = Sim(), range(1, stations + 1), 1200 // stations
    sim.port(1, device=AnyUnit(units))
    sim.load(Main)
    counters = sim._plc.ports[1].link.counters
    took = seconds_of(lambda: sim.run_until(lambda: counters["replies"] >= cycles * stations))
    assert [sim.memory[f"%R{10 * unit}"] for unit in units] == list(units)
    return took * 1e3 / cycles


def measure(processes):
    many, few = in_turn(11, lambda: scan.ours(1000), scan.ours)
    yield row("Scan of 2000 blocks", many, "200 blocks", few, "µs", at_most=11)
    many, few = in_turn(31, lambda: poll_cycle(240), lambda: poll_cycle(24))
    yield row("CPU to poll 240 stations", many, "24 stations", few, "ms", at_most=11)
    _, port = tcp.start_plc(processes)
    many, few = in_turn(21, *(lambda n=n: n * 1e3 / tcp.rate(port, n, 0.3) for n in (50, 5)))
    yield row("One read by each of 50 TCP clients", many, "5 clients", few, "ms", at_most=11)
