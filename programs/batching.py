"""A batching plant: it doses two liquids by weight, and prints a ticket for each batch.

Port 1: two Modbus valves. Port 2: a scale that keeps sending. Port 3: a printer with XON/XOFF.
"""

import re

from softplc import REAL, Program, at
from softplc.blocks import Alarm, Calendar, FrameReader, Sequence, Station, TextWriter, point

READING = re.compile(rb"S [SD] +(-?[0-9]+\.[0-9]+) g\r\n")
STEPS = "idle", "tare", "coarse A", "fine A", "settle A", "dose B", "settle B", "full"
FINE = 1.0  # kg before the target


class Valve(Station):
    demand = point("40001", units="%", write=True, safe=0, limits=(0, 100))
    position = point("30001", units="%")


class Batching(Program):
    start = at("000001")  # an HMI sets it, and the program clears it
    recipe_a = at("400001", REAL)  # kg
    recipe_b = at("400003", REAL)
    retained = ("recipe_a", "recipe_b", "number")

    def setup(self) -> None:
        self.recipe_a, self.recipe_b, self.number = 20, 10, 0
        self.kg = self.tare = self.wanted_a = self.wanted_b = self.dosed_a = 0.0
        self.a, self.b = (Valve(port=1, unit=unit, every=200) for unit in (1, 2))
        self.scale = FrameReader(port=2, end="\r\n", check=READING.fullmatch)
        self.printer = TextWriter(port=3, flow="xon/xoff")
        self.calendar = Calendar()
        limits = dict.fromkeys(("coarse A", "fine A", "dose B"), 60_000)
        self.chart = Sequence(steps=STEPS, timeouts=limits)
        self.blind = Alarm(text="The scale is silent", priority=1, latch=True)
        self.stuck = Alarm(text="A valve does not follow", priority=1, on_delay=3000, latch=True)
        self.slow = Alarm(text="A dose takes too long", latch=True)
        self.refused = Alarm(text="A recipe has 0 to 50 kg of each")
        self.unprinted = Alarm(text="A ticket was not printed")

    def scan(self) -> None:
        chart = self.chart
        self.scale()
        if self.scale.frames:
            self.kg = float(self.scale.latest.split()[2]) / 1000
        net = self.kg - self.tare

        self.blind(condition=self.scale.age > 1000 and not chart.at("idle"))
        valves = self.a, self.b
        self.stuck(condition=any(not v.good() or abs(v.position - v.demand) > 5 for v in valves))
        self.slow(condition=chart.timed_out)
        self.refused(condition=not (0 <= self.recipe_a <= 50 and 0 <= self.recipe_b <= 50))
        self.unprinted(condition=bool(self.printer.fault))

        # After a stop, a dose must not go on by itself.
        chart(reset=self.first_scan or self.blind.active or self.stuck.active or self.slow.active)
        chart.move("idle", "tare", when=self.start and not self.refused.active)
        chart.move("tare", "coarse A", after=1000)
        chart.move("coarse A", "fine A", when=net >= self.wanted_a - FINE)
        chart.move("fine A", "settle A", when=net >= self.wanted_a)
        chart.move("settle A", "dose B", after=2000)
        chart.move("dose B", "settle B", when=net - self.dosed_a >= self.wanted_b)
        chart.move("settle B", "full", after=2000)
        chart.move("full", "idle", when=net < 0.5)
        self.start = False

        if chart.at("idle"):  # so that a new recipe waits for the next batch
            self.wanted_a, self.wanted_b = self.recipe_a, self.recipe_b
        if chart.at("tare"):
            self.tare = self.kg
        if chart.at("settle A"):
            self.dosed_a = net
        if chart.entered("full"):
            self.number += 1
            weights = f"A {self.dosed_a:.1f} kg, B {net - self.dosed_a:.1f} kg"
            self.printer.send(f"Batch {self.number}, {self.calendar.time:%F %R}: {weights}\r\n")
        self.a.demand = 100 if chart.at("coarse A") else 10 if chart.at("fine A") else 0
        self.b.demand = 20 if chart.at("dose B") else 0
