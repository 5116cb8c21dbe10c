"""A booster station: two pumps on drives lift water from a break tank, and hold the pressure."""

from softplc import REAL, Program, at
from softplc.blocks import (
    PID,
    Alarm,
    AlarmGroup,
    AnalogInput,
    DataLog,
    DutyStandby,
    HourMeter,
    Ramp,
    Schedule,
    Sequence,
    Station,
    point,
)

ZONE = "Europe/Berlin"


class Inputs(Station):
    pressure = point("30001", scale=0.001, units="mA")
    level = point("30002", scale=0.001, units="mA")


class Drive(Station):
    speed = point("40002", scale=0.1, units="Hz", write=True, safe=0, limits=(0, 50))
    # The drive stops if this stays away.
    run = point("40001", write=True, safe=0, needs=speed, every=2000)
    running = point("40011", bit=0)
    tripped = point("40011", bit=3)


class Meter(Station):
    power = point("30053", REAL, scale=0.001, units="kW")
    energy = point("30073", REAL, units="kWh", every=60_000)


class BoosterStation(Program):
    day_bar = at("400001", REAL)  # the set points, which an HMI writes
    night_bar = at("400003", REAL)

    retained = ("day_bar", "night_bar", "hours", "dry", "no_pressure")

    def setup(self) -> None:
        self.day_bar, self.night_bar = 4.5, 3.5
        self.inputs = Inputs(unit=1, every=250, timeout=150)
        self.drives = [Drive(unit=unit, every=1000, timeout=150) for unit in (2, 3)]
        self.meter = Meter(unit=4, every=2000, timeout=150)
        self.meter.mirror("power", into="300003", good="100001")
        self.pressure = AnalogInput(low=0, high=10, units="bar")
        self.level = AnalogInput(low=0, high=3, units="m")

        self.dry = Alarm(text="Dry run: the tank is empty", priority=1, on_delay=2000, latch=True)
        self.no_pressure = Alarm(text="No pressure after a start", priority=1, latch=True)
        self.blind = Alarm(text="Pressure or level unknown", priority=1, on_delay=2000)
        self.trips = [Alarm(text=f"Pump {n} is tripped or silent", on_delay=2000) for n in (1, 2)]
        self.stalls = [
            Alarm(text=f"Pump {n} does not run", on_delay=5000, latch=True) for n in (1, 2)
        ]
        self.low = Alarm(text="The main has no pressure", priority=1, on_delay=45_000)
        self.alarms = AlarmGroup(
            alarms=[self.dry, self.no_pressure, self.blind, self.low, *self.trips, *self.stalls],
            active_at="300005",
            unacknowledged_at="300006",
            acknowledge_at="400005",
        )
        self.chart = Sequence(steps=["stopped", "filling", "running"], timeouts={"filling": 30_000})
        self.hours = [HourMeter(), HourMeter()]
        self.duty = DutyStandby(change_at=24)
        self.night = Schedule(times="22:00-06:00", zone=ZONE)
        self.setpoint = Ramp(rise=0.3, fall=0.3)
        self.loop = PID(kp=4, ti=2000, low=0, high=50)
        self.log = DataLog(name="booster", every=3_600_000, zone=ZONE)

    def scan(self) -> None:
        is_fresh = self.inputs.good()
        self.pressure(raw=self.inputs.pressure, valid=is_fresh)
        self.level(raw=self.inputs.level, valid=is_fresh)
        bar, is_known = self.pressure.value, self.pressure.good and self.level.good

        self.dry(condition=self.level.value < 0.3, valid=self.level.good)
        self.no_pressure(condition=self.chart.timed_out)
        self.blind(condition=not is_known)
        self.low(condition=bar < 1.5)
        fit = []
        for n, drive in enumerate(self.drives):
            is_sound = drive.good() and not drive.tripped
            self.trips[n](condition=not is_sound)
            self.stalls[n](condition=drive.run and not drive.running)
            self.hours[n](running=is_sound and drive.running)
            fit.append(is_sound and not self.stalls[n].active)
        self.alarms()

        may_run = is_known and any(fit) and not (self.dry.active or self.no_pressure.active)
        self.chart(reset=not may_run)
        self.chart.move("stopped", "filling", when=self.level.value > 0.5, after=3000)
        self.chart.move("filling", "running", when=bar > 1.5)
        is_on, is_by_hand = not self.chart.at("stopped"), not self.chart.at("running")

        wanted = self.night_bar if self.night.active else self.day_bar
        self.setpoint(target=min(max(wanted, 2), 6), reset=is_by_hand, start=bar)
        self.loop.manual_value = 28 + self.chart.elapsed / 1000 if is_on else 0  # to fill the pipe
        self.loop(setpoint=self.setpoint.output, measured=bar, manual=is_by_hand)
        self.duty(demand=is_on, available=fit, hours=[each.hours for each in self.hours])
        for drive, run in zip(self.drives, self.duty.run, strict=True):
            drive.speed, drive.run = self.loop.output if run else 0, run

        self.log.write(
            bar=bar if self.pressure.good else None,
            kwh=self.meter.energy if self.meter.good("energy") else None,
            hours_1=self.hours[0].hours,
            hours_2=self.hours[1].hours,
        )
