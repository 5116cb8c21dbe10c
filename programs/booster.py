"""A pressure booster on a poll list: a transmitter at unit 1, and a drive at unit 2, on port 1."""

from softplc import Program, at
from softplc.blocks import PollList

SETPOINT = 4000  # mbar


class Booster(Program):
    pressure = at("300001")
    speed = at("400001")

    def setup(self) -> None:
        self.bus = PollList(port=1)
        self.transmitter = self.bus.station(1)
        self.reading = self.transmitter.read("300001", into=Booster.pressure, every=100)
        self.drive = self.bus.station(2)
        self.drive.write("400001", source=Booster.speed, on_change=True, every=200)

    def scan(self) -> None:
        if self.reading.age > 1000:
            self.speed = 0
        else:
            self.speed = min(max((SETPOINT - self.pressure) // 10, 0), 100)

    def safe_stop(self) -> bool:
        self.speed = 0
        return self.bus.written
