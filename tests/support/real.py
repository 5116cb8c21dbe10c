"""A Sim on the real clock, with real ports, for tests whose subject is the OS."""

from softplc._ports.real_clock import RealClock
from softplc._ports.targets import check_target, open_link
from softplc._protocols.line import PortOptions
from softplc.testing import Sim


class RealSim(Sim):
    def __init__(self, period=2):
        super().__init__(period)
        self._links = []

    def _make_clock(self):
        return RealClock()

    def open(self, number, target, **options):
        surroundings = self._plc.surroundings
        link = open_link(
            f"port {number}", check_target(target), PortOptions(**options), surroundings
        )
        self._plc.add_port(number, link)
        self._links.append(link)
        return link

    def close(self):
        self._plc.close()
        for link in self._links:
            link.join(10)
        self._clock.close()
