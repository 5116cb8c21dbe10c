"""A program with every stock block, and a world that keeps them all busy, by a seed."""

import random
from collections import deque
from dataclasses import dataclass, field
from enum import Enum

from softplc import REAL, Block, Globals, Input, Output, Program, at, blocks
from softplc.blocks import Command, Station, point
from softplc.testing import OIU037, DuplineDevice, ModbusDevice, Scale, Sim
from support.horner import MULTIDROP, rtm705_01_block


class Mode(Enum):
    OFF = 0
    AUTO = 1
    HAND = 2


@dataclass
class Batch:
    weights: list = field(default_factory=list)
    mode: Mode = Mode.OFF


class Totals(Globals):
    def setup(self):
        self.frames = 0


class Latest(Block):
    value: int = Input(0)
    total: int = Output(0)

    def setup(self):
        self._held, self._delay = deque(maxlen=3), blocks.TON(PT=30)

    def scan(self):
        self._delay(IN=not self._delay.Q)
        if self._delay.Q:
            self._held.append(self.value)
        self.total = sum(self._held)


class Drive(Station):
    speed = point("40001", scale=0.1, write=True, safe=0)
    mode = point("40011", enum=Mode)
    current = point("40012")


class EveryBlock(Program):
    a, b, c = at("000001"), at("000002"), at("000003")
    level = at("400011", REAL)

    def setup(self):
        self.totals, self.batch, self.latest = Totals(), Batch(), Latest()
        self._set_up_logic()
        self._set_up_lines()

    def scan(self):
        self._logic(self.a, self.b, self.c, self.level)
        self._lines(self.a, self.b, self.c)

    def _set_up_logic(self):
        b = blocks
        self.timers = [b.TON(PT=70), b.TOF(PT=50), b.TP(PT=90)]
        self.edges, self.sr, self.rs = (b.R_TRIG(), b.F_TRIG()), b.SR(), b.RS()
        self.up, self.down, self.both = b.CTU(PV=3), b.CTD(PV=3), b.CTUD(PV=2)
        self.analog, self.lag = b.AnalogInput(high=10), b.Lag(time_constant=100)
        self.mean, self.ramp = b.MovingAverage(window=80), b.Ramp(rise=5, fall=9)
        self.pid = b.PID(kp=2, ti=300, td=20, low=0, high=50)
        self.motor, self.mixer = b.Motor(run_on=40), b.ThreePoint(stroke=300, pause=20, shortest=10)
        self.pulses, self.bend = b.PWM(period=100), b.Curve(points=[(0, 0), (10, 100)])
        self.limiter = b.MinOnOff(min_on=30, min_off=50)
        self.switch, self.lamp = b.Hysteresis(on=6, off=4), b.Blinker(on_time=30, off_time=50)
        self.hours, self.total = b.HourMeter(), b.Totaliser()
        self.duty = b.DutyStandby(change_at=0.00001)
        self.alarms = {
            "high": b.Alarm(text="High", on_delay=30, off_delay=20),
            "stuck": b.Alarm(text="Stuck", latch=True),
        }
        self.group = b.AlarmGroup(alarms=list(self.alarms.values()), acknowledge_at="400020")
        self.chart = b.Sequence(steps=["idle", "fill", "drain"], timeouts={"fill": 60})
        self.calendar, self.shift = b.Calendar(zone="UTC"), b.Schedule(times="06:00-22:00")
        self.log = b.DataLog(every=100, zone="UTC")

    def _logic(self, a, b, c, level):
        for each in self.timers:
            each(IN=a)
        for each in self.edges:
            each(CLK=b)
        self.sr(S1=a, R=c), self.rs(S=b, R1=c)
        self.up(CU=a, R=b and c), self.down(CD=b, LD=a and c), self.both(CU=a, CD=b)
        self.analog(raw=level, valid=a or b)
        self.lag(input=self.analog.value), self.mean(input=level), self.ramp(target=level)
        self.pid(setpoint=self.ramp.output, measured=self.lag.output, manual=a and b and c)
        self.switch(input=level), self.lamp(enable=a), self.total(rate=level)
        self.motor(demand=a, running=b, reset=c), self.limiter(demand=b), self.bend(input=level)
        self.mixer(target=self.bend.output), self.pulses(input=self.bend.output)
        self.hours(running=b), self.latest(value=int(level))
        self.duty(demand=a, available=[True, b], hours=[self.hours.hours, 0])
        self.alarms["high"](condition=self.switch.output)
        self.alarms["stuck"](condition=self.chart.timed_out)
        self.group(), self.chart(hold=c and a)
        self.chart.move("idle", "fill", when=a)
        self.chart.move("fill", "drain", when=b, after=20)
        self.chart.move("drain", "idle", after=40)
        self.day = self.calendar.time.date() if self.calendar.valid and self.shift.active else None
        self.log.write(level=level, output=self.pid.output)

    def _set_up_lines(self):
        b, words = blocks, self.memory.words
        self.drive = Drive(port=1, unit=1, every=40, timeout=40)
        self.drive.mirror("current", into="300001")
        self.list = b.PollList(port=1, timeout=40)
        meter = self.list.station(2)
        self.read = meter.read("40001", into="400101", count=2, every=60)
        self.write = meter.write("40021", source="400011", count=2, on_change=True)
        table = b.read_holding(1, 12, 1, 111)
        self.xxmit = b.XXMIT(Command=Command.MODBUS, MsgOut=table, MsgLen=5, Port=2, RespTout=40)
        self.xxmit.RetryLmt = 1
        self.line = bytearray(20)
        self.text = b.XXMIT(Command=0x0290, MsgOut=b.terminated_by("\n"), MsgLen=20, Port=3)
        self.text.MsgIn, self.text.RespTout = self.line, 200
        b.put_text(words("400201", 10), "Twenty characters.\r\n")
        settings = b.XMIT_SET(CommandWord=0x0200, MessageLen=20, RespTimeOut=100)
        self.xmit = b.XMIT(SET=settings, MSG_OUT=words("400201", 10), PORT=4)
        self.heard = bytearray(40)
        self.rtxmit = b.RTXMIT(Port=5, TxBuff=b"P\r\n" * 5, TxLength=15, BuffRx=self.heard)
        self.rtxmit.RxLength, self.rtxmit.EndDelCt, self.rtxmit.EndDel1 = 40, 1, 10
        self.reader = b.FrameReader(port=6, end=b"\r\n")
        self.writer = b.TextWriter(port=11, flow="xon/xoff")
        self.dupline = b.Dupline(port=7, last="B8", timeout=60)
        self.module, self.panels = b.RTM705(SYSID=2, ports=(8, 10)), b.RTM705_01(SYSID=3, port=9)
        words("%R1001", 15)[3], words("%R2001", 6)[:] = 1, (1, 3, 0, 2, 8, 700)
        request = 11, 0, 8, 98, 0, 0, MULTIDROP, 1, 8, 1000, 1, 8, 2000, 19200, 0, 100, 0
        words("%R901", 17)[:], words("%R951", 21)[:] = request, rtm705_01_block(1, registers=0)
        self.requests = [
            b.COM_REQ(EN=True, IN="%R901", SYSID=2, TASK=101),
            b.COM_REQ(EN=True, IN="%R951", SYSID=3, TASK=101),
        ]

    def _lines(self, a, b, c):
        self.drive.speed = self.pid.output
        self.batch.mode = self.drive.mode if self.drive.good() else Mode.OFF
        self.ages = self.read.age, self.drive.age_of("current"), self.write.good
        self.xxmit(Start=not (self.xxmit.Done or self.xxmit.Error))
        self.text(Start=not (self.text.Done or self.text.Error))
        self.xmit(START=a, ABORT=b and c)
        self.rtxmit(TxStart=b, RxStart=not (self.rtxmit.DoneRx or self.rtxmit.ErrorRx))
        self.reader()
        self.totals.frames += len(self.reader.frames)
        self.batch.weights = [*self.batch.weights[-2:], *self.reader.frames]
        if self.edges[0].Q and not (self.writer.sending or self.writer.fault):
            self.writer.send(f"{self.level:.1f} m, and a tail that takes some scans\r\n")
        self.dupline()
        self.dupline["B1"] = self.dupline["A1"] and c
        for each in self.requests:
            each()


def busy(seed):
    """The Sim, with the program loaded."""
    sim, pick = Sim(10, seed=seed), random.Random(seed)
    drive, meter, dupline, panel = ModbusDevice(1), ModbusDevice(2), DuplineDevice(), OIU037()
    scales = [Scale(12.5, every=70) for _ in range(3)]
    ends = {1: [drive, meter], 2: drive, 3: scales[0], 4: (), 5: scales[1], 6: scales[2]}
    ends[2] = ModbusDevice(1, memory=drive.memory)
    ends |= {7: dupline, 8: ModbusDevice(1, memory=meter.memory), 9: panel, 11: ()}
    for number, device in ends.items():
        far = sim.port(number, device=device, **{"line": "38400"} if number == 1 else {})
        far.drop = far.corrupt = 0.1

    def disturb(_):
        memory = sim.memory
        memory.coils[pick.randrange(3)] ^= pick.random() < 0.4
        memory.holding[19] = pick.random() < 0.05
        if pick.random() < 0.3:
            sim.programs["EveryBlock"].level = pick.uniform(2, 21)
            drive.memory.holding[10:12] = pick.randrange(3), pick.randrange(999)
            meter.memory.holding[0], dupline["A1"] = pick.randrange(999), pick.random() < 0.5
            pick.choice(scales).weight = pick.randrange(100)

    sim.load(EveryBlock)
    sim.plant(disturb)
    return sim
