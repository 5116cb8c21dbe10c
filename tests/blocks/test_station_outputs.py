from softplc import Program
from softplc.blocks import PollList
from softplc.testing import ModbusDevice


class Main(Program):
    def setup(self):
        self.station = PollList().station(1)
        self.station.read("400001", into="400001")


def test_what_a_program_assigns_stands_until_there_is_news(sim):
    far = sim.port(1, device=ModbusDevice(1))
    station = sim.load(Main).station
    for _ in range(2):
        far.drop = 1
        sim.run_until(lambda: station.last_fault)
        far.drop = 0
        sim.run_until(lambda: station.online, ms=60_000)
        assert station.last_fault
        station.last_fault, station.online = 0, False
        assert "online=False, last_fault=0" in repr(station)
        sim.run(ms=200)
        assert (station.online, station.last_fault) == (True, 0)
