"""Ten million scans that span 50 days of virtual time, which is past 2**32 ms."""

from softplc import Program
from softplc.blocks import CTU, TON, TP, PollList
from softplc.testing import ModbusDevice, Sim
from support.report import resident_mb

SCANS, PERIOD, DAY = 10_000_000, 432, 86_400_000
LONG = 2**32 + 1000


class Clockwork(Program):
    retained = ("days", "400001")

    def setup(self):
        self.long, self.pulse, self.days = TON(PT=LONG), TP(PT=10 * PERIOD), CTU()
        self.meter = PollList().station(1)
        self.meter.read("400001", into="400001", every=10_000)
        self.long_ended_at, self.pulse_scans = None, 0

    def scan(self):
        self.long(IN=True)
        self.pulse(IN=self.now % DAY < PERIOD)
        self.days(CU=self.pulse.Q)
        self.pulse_scans += self.pulse.Q
        if self.long.Q and not self.long_ended_at:
            self.long_ended_at = self.now
        assert self.first_scan or self.meter.age < 10_100


def measure(_):
    sim = Sim(period=PERIOD, retain_interval=10_000)
    sim.port(1, device=ModbusDevice())._line.received = None  # which would keep every byte
    main = sim.load(Clockwork)
    sim.scan(SCANS // 10)
    early = resident_mb()
    sim.scan(SCANS - SCANS // 10)
    late = resident_mb()
    assert (sim.now, main.days.CV, main.pulse_scans) == (50 * DAY, 50, 500)
    assert 0 <= main.long_ended_at - LONG < PERIOD
    assert late - early < 1
    yield (
        f"{SCANS:,} scans over 50 virtual days",
        f"every timer on its scan; {early:.1f} MB after a tenth, {late:.1f} MB at the end",
    )
