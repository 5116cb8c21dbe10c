from softplc import Program, at
from softplc.blocks import PollList, Station, point


class Fan(Station):
    speed = point("40005", write=True, safe=11)


class Pump(Program):
    retained = ("starts",)
    speed = at("400001")

    def setup(self):
        self.starts, self.trip = 0, False
        self.bus = PollList(port=1, timeout=2000)
        self.bus.station(1).write("400001", source=Pump.speed, on_change=True)
        self.fan = meter = Fan(port=2, timeout=2000)
        self.level = meter.read("300001", into="300001", every=500)

    def scan(self):
        assert not self.trip
        self.starts += self.first_scan
        self.speed, self.fan.speed = 80, 55

    def safe_stop(self):
        self.speed = 0
        if self.bus.written:
            print("the drive is safe")
        return self.bus.written
