"""Programs with mistakes put in on purpose. Each is marked with what should catch it."""

import time

from softplc import DINT, INT, REAL, STRING, Block, Globals, Input, Output, Program, at
from softplc.blocks import CTU, TON, XXMIT, PollList, Station, point


class Motor(Block):
    Run: bool = Input(False)
    Limit: float = Input(500)
    Tripped: bool = Output(False)

    def setup(self) -> None:
        self.overdue = TON()
        self.failed = False

    def scan(self) -> None:
        self.overdue(IN=self.Run, PT=self.Limit)
        self.Triped = self.overdue.Q  # check: did you mean Tripped?
        self.Tripped = self.faild  # check: did you mean failed?

    def reset(self) -> None:
        self.Tripped = False


class Plant(Globals):
    setpoint = 4.5


class GVL:
    permit = at("100001")


class Names(Program):
    pump = at("000001")
    retain = ("starts",)  # check: did you mean retained?

    def setup(self) -> None:
        self.starts, self.motor, self.plant = CTU(), Motor(), Plant()
        self.count, self.running = 0, False
        self.valves = [TON(PT=100) for _ in range(3)]

    def scan(self) -> None:
        self.pmup = False  # check: did you mean pump?
        self.runing = True  # check: did you mean running?
        self.cuont += 1  # check: did you mean count?
        self.starts(CU=self.pump, PVV=3)  # check: did you mean PV?
        self.motor(run=True)  # check: did you mean Run?
        self.motor.Limt = 100  # check: did you mean Limit?
        self.motor.rest()  # check: did you mean reset?
        self.plant.setpiont = 5.0  # check: did you mean setpoint?
        for valve in self.valves:
            valve(IN=self.running)
            self.pump = valve.q  # check: did you mean Q?

    def safestop(self) -> bool:  # check: did you mean safe_stop?
        return True


class Blocks(Program):
    lamp = at("000002")

    def setup(self) -> None:
        self.delay, self.motor = TON(PT=100), Motor()
        self.idle = TON(PT=5000)  # check: is never called
        self.link = XXMIT(Port=2)  # check: there is no [ports.2]

    def scan(self) -> None:
        self.link(Start=self.idle.Q)
        self.lamp = False  # check: both write 000002
        self.delay.Q = False  # check: Q is an output
        self.motor(Tripped=False)  # check: Tripped is an output
        if self.delay:  # check: neither true nor false
            self.rest()
        if self.delay(IN=True):  # check: returns nothing
            print(not self.motor)  # check: neither true nor false
        if GVL.permit:  # check: Globals
            print(Plant.setpoint)  # check: only the first value

    def rest(self) -> None:
        time.sleep(0.5)  # check: use a timer


class Places(Program):
    flow = at("400001", REAL)
    head = at("400002", REAL)  # check: overlaps Places.flow
    level = at("300011", REAL)
    speed = at("300021")
    lamp = at("000002")

    def setup(self) -> None:
        bus = PollList()
        bus.station(1).read("300001", into="300001")
        meter = bus.station(2)
        meter.read("300001", into="300001")  # check: both write 300001
        meter.read("300011", into="300011")  # check: covers only a part of Places.level
        meter.read("300021", into=Places.speed)

    def scan(self) -> None:
        self.speed = 0  # check: both write 300021
        flow = 0.0  # check: write self.flow  # noqa: F841
        self.lamp = True


class Drive(Station):
    speed = point("40002", write=True)
    run = point("00001", write=True, safe=False)


class Conveyor(Program):
    def setup(self) -> None:
        self.drive = Drive(unit=3)
        self.wanted, self.setpoint = True, 20

    def scan(self) -> None:
        self.drive.speed = self.setpoint
        self.drive.run = self.wanted and self.drive.good("speed")  # check: needs=speed


class Types(Program):
    total = at("400011", DINT)
    trim = at("400013", INT)
    label = at("400021", STRING(8))

    def setup(self) -> None:
        self.motor = Motor(Limit="5s")  # types
        self.counter = CTU(PV=2.5)  # types

    def scan(self) -> None:
        self.total = self.trim / 2  # types
        self.label = self.total  # types
        self.motor.Limit = None  # types
        self.counter.PV = "ten"  # types
        self.motor(Limit="long")  # types
        self.counter(CU=self.motor.Tripped, PV=0.5)  # types


class Unmade(Program):
    def setup(self) -> None:
        self.timer = TON(Pt=100)  # check: did you mean PT?
