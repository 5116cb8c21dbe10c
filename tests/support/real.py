"""A Sim on the real clock, with real ports, for tests whose subject is the OS."""

from softplc import Memory
from softplc._ports.real_clock import RealClock
from softplc._ports.targets import check_target, open_link
from softplc._protocols.line import PortOptions
from softplc._runtime.plc import Plc
from softplc._runtime.task import Task
from softplc.testing import Sim


class RealSim(Sim):
    def __init__(self, period=2):
        self._clock = RealClock()
        self._plc = Plc(self._clock, Memory())
        self._task = self._plc.add_task(Task("main", period))
        self._plc.start()
        self._links = []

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
