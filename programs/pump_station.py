"""Keeps a tank between two levels, and stops the pump whenever the level is not known.

Port 1, 19200 8E1: a level meter at unit 1 (300001, mm), and a drive at unit 2 (400001, percent).
"""

from typing import Any

from softplc import Program, at
from softplc.blocks import RS, TON, XXMIT, Command, read_input_registers, write_register

POLL_EVERY = 250
STALE_AFTER = 1000


class PumpStation(Program):
    level = at("400001")
    speed = at("400002")
    start_level = at("400003")
    stop_level = at("400004")
    stale = at("000001")

    def setup(self) -> None:
        self.start_level, self.stop_level = 500, 1500
        self.meter = self.on_the_bus(read_input_registers(unit=1, start=1, count=1, into=1))
        self.drive = self.on_the_bus(write_register(unit=2, start=1, source=2))
        self.rest = TON(PT=POLL_EVERY)
        self.demand = RS()
        self.read_at: int | None = None
        self.age = 0

    def on_the_bus(self, table: Any) -> XXMIT:
        return XXMIT(MsgOut=table, MsgLen=5, Command=Command.MODBUS, Baudrate=19200, RespTout=150)

    def scan(self) -> None:
        # The two blocks share a port, so they take turns: rest, read the meter, write the drive.
        self.rest(IN=not (self.meter.Active or self.drive.Active))
        self.meter(Start=self.rest.Q or self.first_scan or self.meter.Active)
        if self.meter.Done:
            self.read_at = self.now

        self.age = self.now - (self.read_at or 0)
        self.stale = self.read_at is None or self.age > STALE_AFTER
        self.demand(S=self.level < self.start_level, R1=self.level > self.stop_level or self.stale)
        self.speed = 100 if self.demand.Q1 else 0

        self.drive(Start=self.meter.Done or self.meter.Error or self.drive.Active)

    def safe_stop(self) -> bool:
        self.speed = 0
        self.drive(Start=True)
        return self.drive.Done
