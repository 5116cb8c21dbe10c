"""A scan as users write it: their own blocks, and located variables of four types."""

import json
import struct
from functools import partial, wraps

from benchmarks.rows import in_turn, row, seconds_of
from benchmarks.scan import NOW, SCANS, BareTon
from softplc import INT, REAL, Block, Input, Output, Program, at
from softplc.blocks import CTU, TON
from softplc.testing import Sim

PUMPS = 50
# Seven reads and writes of located variables for each pump, spelt out as in a real program.
RUNG = """
    pump = self.pumps[{n}]
    pump(Run=self.run{n}, Level=self.level{n})
    self.motor{n} = pump.On
    self.speed{n} = pump.Speed
    self.trim{n} = self.trim{n} - 1
    self.flow{n} = pump.Speed * 0.5
"""
exec("def scan(self):" + "".join(RUNG.format(n=n) for n in range(PUMPS)), LOGIC := {})


class Pump(Block):
    Run: bool = Input(False)
    Level: float = Input(0.0)
    On: bool = Output(False)
    Speed: int = Output(0)

    def setup(self):
        self.delay, self.scans = TON(), 0

    def scan(self):
        self.delay(IN=self.Run and self.Level > 1.0, PT=500)
        self.On = self.delay.Q
        self.Speed = 1400 if self.On else 0
        self.scans += 1


def logged(method):
    @wraps(method)
    def wrapper(self):
        return method(self)

    return wrapper


def count_a_scan(pump):
    pump.scans += 1


def rung_with_helpers(self):
    self.delay(IN=self.Run and self.Level > 1.0, PT=500)
    self.On = self.delay.Q
    self.Speed = 1400 if self.On else 0
    count_a_scan(self)


class HelpedPump(Pump):
    """It has a decorated method, and passes itself on."""

    scan = logged(rung_with_helpers)


class BarePump:
    __slots__ = ("Level", "On", "Run", "Speed", "delay", "scans")

    def __init__(self):
        self.delay, self.scans = BareTon(), 0

    def __call__(self, Run, Level):  # noqa: N803
        self.Run, self.Level = Run, Level
        self.delay(IN=self.Run and self.Level > 1.0, PT=500)
        self.On = self.delay.Q
        self.Speed = 1400 if self.On else 0
        self.scans += 1


class BareHelpedPump(BarePump):
    __slots__ = ()
    scan = logged(rung_with_helpers)

    def __call__(self, Run, Level):  # noqa: N803
        self.Run, self.Level = Run, Level
        self.scan()


def bare_cell(view, address):
    def get(self):
        return view[address]

    def put(self, value):
        view[address] = value

    return property(get, put)


def bare_real(view, address):
    real, words = struct.Struct(">f"), struct.Struct(">HH")

    def get(self):
        return real.unpack(words.pack(view[address], view[address + 1]))[0]

    def put(self, value):
        view[address], view[address + 1] = words.unpack(real.pack(value))

    return property(get, put)


def timed(main, work):
    for n in range(PUMPS):
        setattr(main, f"run{n}", True)
        setattr(main, f"level{n}", 2.5)
    took = seconds_of(work)
    assert (main.motor49, main.speed49, main.trim49, main.flow49) == (True, 1400, -SCANS, 700.0)
    return took * 1e6 / SCANS


def ours(kind=Pump):
    def setup(self):
        self.pumps = [kind() for _ in range(PUMPS)]

    body = {"scan": LOGIC["scan"], "setup": setup}
    for n in range(PUMPS):
        body |= {
            f"run{n}": at(f"%I{n + 1}"),
            f"motor{n}": at(f"%Q{n + 1}"),
            f"speed{n}": at(f"%R{6 * n + 1}"),
            f"trim{n}": at(f"%R{6 * n + 2}", INT),
            f"level{n}": at(f"%R{6 * n + 3}", REAL),
            f"flow{n}": at(f"%R{6 * n + 5}", REAL),
        }
    sim = Sim()
    return timed(sim.load(type("Main", (Program,), body)), lambda: sim.scan(SCANS))


def bare(kind=BarePump):
    def run():
        for scan in range(SCANS):
            NOW[0] = 10 * scan
            main.scan()

    bits, raw = memoryview(bytearray(2 * PUMPS)).cast("?"), memoryview(bytearray(12 * PUMPS))
    words, signed = raw.cast("H"), raw.cast("h")
    body = {"scan": LOGIC["scan"], "__slots__": ("pumps",)}
    for n in range(PUMPS):
        body |= {
            f"run{n}": bare_cell(bits, n),
            f"motor{n}": bare_cell(bits, PUMPS + n),
            f"speed{n}": bare_cell(words, 6 * n),
            f"trim{n}": bare_cell(signed, 6 * n + 1),
            f"level{n}": bare_real(words, 6 * n + 2),
            f"flow{n}": bare_real(words, 6 * n + 4),
        }
    main = type("Main", (), body)()
    main.pumps = [kind() for _ in range(PUMPS)]
    return timed(main, run)


def snapshot(make):
    """A scan that does nothing but take one, in ms."""

    class Main(Program):
        retained = ("held",)

        def setup(self):
            self.held = make()

    sim = Sim()
    sim.load(Main)
    sim.scan()
    return seconds_of(lambda: sim.scan(10)) * 100


def floats():
    return [n / 7 for n in range(86_400)]


def measure(processes):
    mine, theirs = in_turn(31, ours, bare)
    work = "Scan of 50 user's blocks and 350 located reads and writes"
    yield row(work, mine, "hand-written classes", theirs, "µs", at_most=1.3)
    mine, theirs = in_turn(31, partial(ours, HelpedPump), partial(bare, BareHelpedPump))
    work = "The same, with a decorated method that passes `self` on"
    yield row(work, mine, "hand-written classes", theirs, "µs", at_most=1.3)
    values = floats()
    mine, counters, theirs = in_turn(
        3,
        lambda: snapshot(floats),
        lambda: snapshot(lambda: [CTU() for _ in range(2000)]),
        lambda: seconds_of(lambda: json.dumps(values)) * 1000,
    )
    yield row("Snapshot of 86,400 floats, unchanged", mine, "their JSON", theirs, "ms", at_most=0.1)
    yield row("Snapshot of 2000 counters, unchanged", counters, "that JSON", theirs, "ms")
