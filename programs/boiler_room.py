"""A boiler room: one burner, and two mixed heating circuits that follow the weather."""

from softplc import INT, REAL, Block, Input, Output, Program, T, at
from softplc.blocks import (
    PID,
    TON,
    Alarm,
    AlarmGroup,
    Curve,
    DataLog,
    Hysteresis,
    MinOnOff,
    Motor,
    Schedule,
    Station,
    ThreePoint,
    point,
)

ZONE = "Europe/Berlin"
HOLIDAYS = "Dec 24..Jan 1, May 1"
LEAST_OPENING = 15  # percent, of a valve whose sensor has failed
NO_SENSOR = 0x8000  # what the module gives for a broken wire


class Temperatures(Station):
    outside = point("30001", INT, scale=0.1, units="°C", invalid=NO_SENSOR)
    boiler = point("30002", INT, scale=0.1, units="°C", invalid=NO_SENSOR)
    flow = point("30003", INT, count=2, scale=0.1, units="°C", invalid=NO_SENSOR)


class Relays(Station):
    """The module has no keypad, so what it loses can be sent again."""

    pump_runs = point("10001", count=2)
    # Only `MinOnOff` may start the burner, so it is a setting, which a restart does not bring back.
    burner = point("00001", write=True, read=True, safe=False)
    lamp = point("00002", write=True, safe=True, keep=True)
    pump = point("00003", count=2, write=True, safe=False, keep=True)
    # A valve's open and close relays go in one request, so that no lost frame leaves both on.
    valve_0 = point("00005", count=2, write=True, safe=False, keep=True, group="radiators")
    valve_1 = point("00007", count=2, write=True, safe=False, keep=True, group="floor")


class HeatMeter(Station):
    power = point("30001", REAL, units="kW")
    energy = point("30003", REAL, units="kWh")


class Circuit(Block):
    """A pump, and a valve that mixes the boiler's water down to the flow temperature."""

    retained = ("is_cold", "curve", "loop", "valve", "pump", "too_hot")

    name: str = Input("")
    times: str = Input("06:00-22:00")
    hottest: float = Input(70.0)  # the flow at 15 degrees below zero

    outside: float = Input(0.0)
    is_outside_known: bool = Input(False)
    is_freezing: bool = Input(False)
    flow: float = Input(0.0)
    is_flow_known: bool = Input(False)
    pump_runs: bool = Input(False)
    is_pump_there: bool = Input(False)
    is_valve_there: bool = Input(False)
    reset: bool = Input(False)

    setpoint: float = Output(0.0)  # 0 while it needs no heat

    def setup(self) -> None:
        self.occupied = Schedule(times=self.times, holidays=HOLIDAYS, zone=ZONE)
        self.is_cold = Hysteresis(on=15, off=17)
        self.curve = Curve()
        self.loop = PID(kp=1.5, ti=T("90s"))
        self.valve = ThreePoint(stroke=T("2m"))
        self.adrift = Alarm(text=f"{self.name}: valve fault", on_delay=T("2s"), off_delay=T("30s"))
        self.pump = Motor(run_on=T("5m"))
        self.too_hot = Alarm(text=f"{self.name}: too hot", priority=1, on_delay=T("1m"), latch=True)
        self.failed = Alarm(text=f"{self.name}: the pump has tripped", priority=1)

    def scan(self) -> None:
        self.occupied.times = self.times
        self.is_cold(input=self.outside, valid=self.is_outside_known)
        self.curve.points = (-15, self.hottest), (20, 22)
        self.curve(input=self.outside, valid=self.is_outside_known)
        if self.occupied.active and self.is_cold.output:
            self.setpoint = self.curve.output
        else:
            self.setpoint = 25.0 if self.is_freezing else 0.0

        self.too_hot(condition=self.flow > self.hottest + 10, valid=self.is_flow_known)
        self.pump(
            demand=self.setpoint > 0,
            permit=not self.too_hot.active,
            running=self.pump_runs,
            valid=self.is_pump_there,
            reset=self.reset,
        )
        self.failed(condition=self.pump.tripped)

        # The valve is shut while the water stands. With no sensor, it stays open against frost.
        self.loop(
            setpoint=self.setpoint,
            measured=self.flow,
            tracking=self.valve.position,
            manual=not (self.pump.run and self.is_flow_known),
            manual_value=max(self.loop.output, LEAST_OPENING) if self.pump.run else 0,
        )
        self.adrift(condition=not self.is_valve_there)
        is_adrift = self.adrift.active
        self.valve(target=self.loop.output, valid=not is_adrift, find_end=is_adrift)


class BoilerRoom(Program):
    reset = at("000001")  # an HMI sets it, to acknowledge the alarms and reset the pumps

    retained = ("circuits", "frost", "burner", "too_hot")

    def setup(self) -> None:
        self.temperatures = Temperatures(port=1, unit=1, every=T("2s"))
        self.relays = Relays(port=1, unit=2, every=T("1s"))
        self.meter = HeatMeter(port=2, unit=1, every=T("10s"))
        self.circuits = [
            Circuit(name="Radiators", hottest=65, times="Mon-Fri 05:30-19:00"),
            Circuit(name="Floor", hottest=40, times="04:00-20:00; Hol 08:00-18:00"),
        ]
        self.frost = Hysteresis(on=2, off=4)
        self.thermostat = Hysteresis(on=4, off=-4)
        self.burner = MinOnOff(min_on=T("3m"), min_off=T("3m"), starts_per_hour=6)
        self.unconfirmed = TON(PT=T("5s"))  # A new value needs time to reach the relay.
        self.too_hot = Alarm(text="The boiler is too hot", priority=1, latch=True)
        self.blind = Alarm(text="A sensor or a module has failed", on_delay=T("30s"))
        self.no_outside = Alarm(text="No outside temperature", on_delay=T("1m"))
        alarms = [self.too_hot, self.blind, self.no_outside]
        for circuit in self.circuits:
            alarms += [circuit.too_hot, circuit.failed, circuit.adrift]
        self.alarms = AlarmGroup(alarms=alarms, active_at="300001")
        self.log = DataLog(name="heat", every=T("1h"), zone=ZONE)

    def scan(self) -> None:
        temperatures, relays = self.temperatures, self.relays

        # Once the sensor has been away for a while, it may be freezing outside, so that is assumed.
        self.no_outside(condition=not temperatures.good("outside"))
        outside = 0.0 if self.no_outside.active else temperatures.outside
        is_outside_known = temperatures.good("outside") or self.no_outside.active
        self.frost(input=outside, valid=is_outside_known)
        for n, circuit in enumerate(self.circuits):
            circuit(
                outside=outside,
                is_outside_known=is_outside_known,
                is_freezing=self.frost.output,
                flow=temperatures.flow[n],
                is_flow_known=temperatures.good(f"flow[{n}]"),
                pump_runs=relays.pump_runs[n],
                is_valve_there=relays.good(f"valve_{n}"),
                is_pump_there=relays.good(f"pump_runs[{n}]", f"pump[{n}]"),
                reset=self.reset,
            )
            relays.pump[n] = circuit.pump.run
        relays.valve_0 = self.circuits[0].valve.opens, self.circuits[0].valve.closes
        relays.valve_1 = self.circuits[1].valve.opens, self.circuits[1].valve.closes

        # The boiler is kept some degrees above the circuit that needs the most.
        needed = max(circuit.setpoint for circuit in self.circuits)
        is_boiler_known = temperatures.good("boiler")
        self.thermostat(input=needed + 10 - temperatures.boiler, valid=is_boiler_known)
        self.too_hot(condition=temperatures.boiler > 95, valid=is_boiler_known)
        was_burning = self.burner.output
        self.unconfirmed(IN=relays.burner != was_burning or not relays.online)
        self.burner(
            demand=needed > 0 and self.thermostat.output and relays.online,
            trip=self.too_hot.active or self.unconfirmed.Q or not is_boiler_known,
            running=relays.burner,
        )
        if not (self.burner.output and was_burning):  # The order to start is given only once.
            relays.burner = self.burner.output

        do_relays_work = relays.good("pump", "lamp") and not self.unconfirmed.Q
        self.blind(condition=not (temperatures.good() and relays.good() and do_relays_work))
        self.alarms(acknowledge=self.reset)
        relays.lamp = self.alarms.active or self.alarms.unacknowledged
        self.reset = False
        self.log.write(kwh=self.meter.energy if self.meter.good() else None)
