"""A batching plant: it doses two liquids by weight, and prints a ticket for each batch.

Port 1: two Modbus valves. Port 2: a scale that keeps sending. Port 3: a printer with XON/XOFF.
"""

import re

from softplc import REAL, Program, at
from softplc.blocks import TON, Alarm, Calendar, FrameReader, Sequence, Station, TextWriter, point

READING = re.compile(rb"S ([SD]) +(-?[0-9]+\.[0-9]+) g\r\n")
STEPS = "idle", "tare", "coarse A", "fine A", "settle A", "dose B", "settle B", "full"
# In kg: where the fine dose begins; by how much a dose may miss; what the scale shows when empty
FINE, TOLERANCE, EMPTY = 1.0, 0.3, 3.5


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
        self.is_steady = False
        self.kg = self.tare = self.wanted_a = self.wanted_b = self.dosed_a = self.dosed_b = 0.0
        self.a, self.b = (Valve(port=1, unit=unit, every=200) for unit in (1, 2))
        self.scale = FrameReader(port=2, end="\r\n", check=READING.fullmatch)
        self.printer = TextWriter(port=3, flow="xon/xoff")
        self.calendar = Calendar()
        self.chart = Sequence(steps=STEPS, timeouts=dict.fromkeys(STEPS[1:-1], 60_000))
        self.blind = Alarm(text="The scale is silent", priority=1, latch=True)
        self.stuck = Alarm(text="A valve does not follow", priority=1, on_delay=3000, latch=True)
        self.slow = Alarm(text="A step takes too long", latch=True)
        self.refused = Alarm(text="A recipe has 0 to 50 kg of each")
        self.missed = Alarm(text="A batch is out of tolerance", latch=True)
        self.unprinted, self.held_up = Alarm(text="A ticket is not printed"), TON(PT=60_000)

    def scan(self) -> None:
        chart = self.chart
        self.scale()
        if reading := READING.fullmatch(self.scale.latest):
            self.is_steady, self.kg = reading[1] == b"S", float(reading[2]) / 1000
        net = self.kg - self.tare

        self.held_up(IN=self.printer.sending)
        self.blind(condition=self.scale.age > 1000 and not chart.at("idle"))
        valves = self.a, self.b
        self.stuck(condition=any(not v.good() or abs(v.position - v.demand) > 5 for v in valves))
        self.slow(condition=chart.timed_out)
        self.refused(condition=not (0 <= self.recipe_a <= 50 and 0 <= self.recipe_b <= 50))
        self.unprinted(condition=self.held_up.Q or bool(self.printer.fault))

        # After a stop, a dose must not go on by itself.
        chart(reset=self.first_scan or self.blind.active or self.stuck.active or self.slow.active)
        chart.move("idle", "tare", when=self.start and self.kg < EMPTY and not self.refused.active)
        chart.move("tare", "coarse A", when=self.is_steady, after=1000)
        chart.move("coarse A", "fine A", when=net >= self.wanted_a - FINE)
        chart.move("fine A", "settle A", when=net >= self.wanted_a)
        chart.move("settle A", "dose B", when=self.is_steady, after=2000)
        chart.move("dose B", "settle B", when=net - self.dosed_a >= self.wanted_b)
        chart.move("settle B", "full", when=self.is_steady, after=2000)
        chart.move("full", "idle", when=self.kg < EMPTY)
        self.start = False

        if chart.at("idle"):  # so that a new recipe waits for the next batch
            self.wanted_a, self.wanted_b = self.recipe_a, self.recipe_b
        if chart.at("tare") and self.is_steady:
            self.tare = self.kg
        if chart.at("settle A") and self.is_steady:
            self.dosed_a = net
        if chart.at("settle B") and self.is_steady:
            self.dosed_b = net - self.dosed_a
        error = max(abs(self.dosed_a - self.wanted_a), abs(self.dosed_b - self.wanted_b))
        self.missed(condition=chart.at("full") and error > TOLERANCE)
        if chart.entered("full"):
            self.number += 1
            weights = f"A {self.dosed_a:.1f} kg, B {self.dosed_b:.1f} kg"
            ticket = f"Batch {self.number}, {self.calendar.time:%F %R}: {weights}"
            self.printer.send(ticket + ", REJECT" * (error > TOLERANCE) + "\r\n")

        percent = 100 if net < self.wanted_a - FINE else 10 if net < self.wanted_a else 0
        self.a.demand = percent if chart.at("coarse A", "fine A") else 0
        self.b.demand = 20 if chart.at("dose B") and net - self.dosed_a < self.wanted_b else 0
