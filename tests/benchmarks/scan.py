"""The cost of a scan: 100 timers and 100 counters, and the demo plant in virtual time."""

import importlib.util
import sys

import pyrung
from plx.simulate import simulate

from benchmarks.rows import in_turn, row, seconds_of
from softplc import Program
from softplc._devices.tank import TankPlant
from softplc.blocks import CTU, TON
from softplc.programs.pump_station import PumpStation
from softplc.testing import Sim

SCANS = 200  # of 10 ms. The timers are on throughout, and the counters see an edge in every other.
EXPECTED = [(True, SCANS // 2)] * 100


class BareTon:
    __slots__ = ("ET", "IN", "PT", "Q", "since")

    def __init__(self):
        self.since = None

    def __call__(self, IN, PT):  # noqa: N803
        self.IN, self.PT = IN, PT
        if not IN:
            self.Q, self.ET, self.since = False, 0, None
            return
        if self.since is None:
            self.since = NOW[0]
        elapsed = NOW[0] - self.since
        self.Q = elapsed >= PT
        self.ET = PT if self.Q else elapsed


class BareCtu:
    __slots__ = ("CU", "CV", "PV", "Q", "R")

    def __init__(self):
        self.CU, self.CV = False, 0

    def __call__(self, CU, R, PV):  # noqa: N803
        if R:
            self.CV = 0
        elif CU and not self.CU:
            self.CV += 1
        self.CU, self.R, self.PV = CU, R, PV
        self.Q = self.CV >= PV


NOW = [0]


def call_all(pairs, pulse):
    for timer, counter in pairs:
        timer(IN=True, PT=1000)
        counter(CU=pulse, R=False, PV=500)


def ours(blocks=100):
    class Main(Program):
        def setup(self):
            self.pairs, self.pulse = [(TON(), CTU()) for _ in range(blocks)], False

        def scan(self):
            self.pulse = not self.pulse
            call_all(self.pairs, self.pulse)

    sim = Sim()
    main = sim.load(Main)
    took = seconds_of(lambda: sim.scan(SCANS))
    assert [(timer.Q, counter.CV) for timer, counter in main.pairs] == EXPECTED[:1] * blocks
    return took * 1e6 / SCANS


def bare():
    def run():
        for scan in range(SCANS):
            NOW[0] = 10 * scan
            call_all(pairs, scan % 2 == 0)

    pairs = [(BareTon(), BareCtu()) for _ in range(100)]
    took = seconds_of(run)
    assert [(timer.Q, counter.CV) for timer, counter in pairs] == EXPECTED
    return took * 1e6 / SCANS


PLX_CTU = """
from plx.framework import *

@fb
class Counter:
    CU = input_var(BOOL)
    R = input_var(BOOL)
    PV = input_var(DINT)
    Q = output_var(BOOL)
    CV = output_var(DINT)
    was = static_var(BOOL)

    def logic(self):
        if self.R:
            self.CV = 0
        elif self.CU and not self.was:
            self.CV = self.CV + 1
        self.was = self.CU
        self.Q = self.CV >= self.PV
"""


def plx_block(folder):
    """plx compiles a class from its source. Its simulator has no CTU, so we give it one."""
    lines = [
        PLX_CTU,
        "@fb",
        "class Main:",
        "    on = input_var(BOOL)",
        "    pulse = static_var(BOOL)",
    ]
    lines += [f"    q{n} = output_var(BOOL)\n    c{n} = static_var(Counter)" for n in range(100)]
    lines += ["    def logic(self):", "        self.pulse = not self.pulse"]
    for n in range(100):
        lines += [f"        self.q{n} = delayed(self.on, ms=1000)"]
        lines += [f"        self.c{n}(CU=self.pulse, R=False, PV=500)"]
    (folder / "plx_main.py").write_text("\n".join(lines))
    spec = importlib.util.spec_from_file_location("plx_main", folder / "plx_main.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def with_plx(module):
    plc = simulate(module.Main, pous=[module.Counter])
    plc.on = True
    took = seconds_of(lambda: plc.scan(SCANS))
    assert [(getattr(plc, f"q{n}"), getattr(plc, f"c{n}")["CV"]) for n in range(100)] == EXPECTED
    return took * 1e6 / SCANS


def with_pyrung():
    def run():
        for scan in range(SCANS):
            pulse.value = scan % 2 == 0
            plc.step()

    on, pulse, reset = (pyrung.Bool(name) for name in ("On", "Pulse", "Reset"))
    pairs = [(pyrung.Timer.clone(f"T{n}"), pyrung.Counter.clone(f"C{n}")) for n in range(100)]
    with pyrung.Program(strict=False) as logic:
        for timer, counter in pairs:
            with pyrung.rung(on):
                pyrung.on_delay(timer, preset=1000)
            with pyrung.rung(pyrung.rise(pulse)):
                pyrung.count_up(counter, preset=500).reset(reset)
    with pyrung.PLC(logic, dt=0.01) as plc:
        on.value = True
        took = seconds_of(run)
        assert [(timer.Done.value, counter.Acc.value) for timer, counter in pairs] == EXPECTED
    return took * 1e6 / SCANS


def demo_plant():
    sim, plant = Sim(), TankPlant()
    sim.port(1, device=plant.devices)
    station = sim.load(PumpStation)
    took = seconds_of(lambda: sim.run(ms=100_000))
    assert not station.stale
    assert abs(station.level - plant.level) < 50
    return took


def measure(processes):
    block = plx_block(processes.folder)
    work = "Scan of 100 TON and 100 CTU"
    mine, theirs = in_turn(31, ours, bare)
    yield row(work, mine, "bare classes", theirs, "µs", at_most=1.5)
    mine, plx, rungs = in_turn(7, ours, lambda: with_plx(block), with_pyrung)
    yield row(f"{work}, times faster", mine, "plx-controls", plx, "µs", at_least=15, inverse=True)
    yield row(f"{work}, times faster", mine, "pyrung", rungs, "µs", at_least=100, inverse=True)
    (took,) = in_turn(5, demo_plant)
    work = "Demo plant in virtual time, times faster"
    yield row(work, took, "real time", 100, "s", at_least=200, inverse=True)
