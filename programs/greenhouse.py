"""Heats a greenhouse over Dupline: a PT1000 on AnaLink A4, a door on A7, and the heater on B2."""

from softplc import REAL, Program, at
from softplc.blocks import RS, Dupline


class Greenhouse(Program):
    temperature = at("400001", REAL)

    def setup(self) -> None:
        self.bus = Dupline(port=1, unit=7, last="B8", last_analink="A4")
        self.cold = RS()

    def scan(self) -> None:
        self.bus()
        self.temperature = self.bus.analink("A4", low=-30, high=60)
        self.cold(S=self.temperature < 18, R1=self.temperature > 20)
        self.bus["B2"] = self.cold.Q1 and self.bus.analink_valid and not self.bus["A7"]

    def safe_stop(self) -> bool:
        self.bus["B2"] = False
        self.bus()
        return self.bus.written
