"""A random plant on one line, put through random events, and held to promises 1 to 4.

Everything is checked against what the simulated devices hold. Each input register holds the number
of the scan, plus an offset of its own, so a value tells where and when it was read.
"""

import math
import random
from types import SimpleNamespace

import numpy as np

from softplc import Program
from softplc._clock import MS, Timer
from softplc._control.service import Service
from softplc.blocks import XXMIT, Command, PollList, write_register
from softplc.testing import ModbusDevice, Sim
from support.bus import alarm

PERIOD = 20
SPACING = 16  # between the first addresses of a station's jobs
SAFE = 0


class Broken(AssertionError):
    pass


def require(promise, condition, text):
    if not condition:
        raise Broken(f"promise {promise}: {text}")


class Plant:
    def __init__(self, seed):
        self.pick = pick = random.Random(seed)
        self.sim = Sim(PERIOD, seed=seed)
        self.timeout, self.retries = pick.choice((100, 200, 600)), pick.choice((0, 1, 1, 2))
        self.devices = [ModbusDevice(unit) for unit in range(1, pick.choice((3, 4, 5, 9)))]
        self.is_tcp = pick.random() < 0.2
        self.far = self.sim.port(1, device=self.devices, line="57600", tcp=self.is_tcp)
        self.far.two_wire = True
        self.reads, self.writes, self.triggers = [], [], []
        self.is_plugged, self.was_late = True, False
        self.offsets = (np.arange(6 * SPACING) // SPACING * 9001 % 30_000).astype(np.uint16)
        for device in self.devices:
            device.objections, device.delay = {}, pick.choice((0, 5, 20))
            device.is_tampered = False  # it has changed in a way that the PLC may not know yet
        self.ticker = Timer(self.sim._clock, self.tick)
        self.tick()
        self.program = self.sim.load(self.make_program())
        self.service = Service(self.sim._plc)

    def make_program(plant):  # noqa: N805
        class Main(Program):
            def setup(self):
                self.bus = PollList(timeout=plant.timeout, retries=plant.retries)
                for device in plant.devices:
                    plant.declare(self.bus, device)
                self.other = XXMIT(Command=Command.MODBUS, MsgLen=5, Baudrate=57600)
                self.other.RespTout = plant.timeout + 20
                self.waits = plant.pick.random() < 0.5

            def scan(self):
                for write in plant.writes:
                    if write.is_restless:
                        write.give(1 + self.now // PERIOD)
                self.other(Start=self.other.Start and not (self.other.Done or self.other.Error))

            def safe_stop(self):
                if not plant.has_safe_values:  # once, so that nothing may undo them
                    plant.has_safe_values = True
                    for write in plant.writes:
                        if not getattr(write, "is_declared_safe", False):
                            write.give(SAFE)
                return all(each.station.written for each in plant.devices) or not self.waits

        return Main

    def declare(self, bus, device):
        pick, words = self.pick, self.sim.memory.words
        on_loss = pick.choice(("hold", "zero"))
        device.station = station = bus.station(device.unit, on_loss=on_loss, max_registers=4)
        for slot in range(pick.randint(1, 3)):
            count, local = pick.choice((1, 1, 1, 12)), f"%AI{100 * device.unit + SPACING * slot}"
            every = pick.choice((200, 200, 500, 4000)) * (pick.random() > 0.03)
            start = f"%AI{SPACING * slot + 1}"
            job = station.read(start, count, into=local, every=every)
            values = words(local, count)
            self.reads.append(SimpleNamespace(**locals(), offset=int(self.offsets[SPACING * slot])))
        for slot in range(pick.randint(0, 2)):
            count, local = pick.choice((1, 1, 8)), f"%R{100 * device.unit + SPACING * slot}"
            how = pick.choice(({"on_change": True}, {"on_change": True}, {"every": 3000}))
            start, source = f"%R{SPACING * slot + 1}", words(local, count)
            job = station.write(start, count, source=local, **how)
            held, is_restless = device.memory.words(start, count), pick.random() < 0.15
            self.writes.append(SimpleNamespace(**locals(), give=source.fill, value=source.tolist))
            if pick.random() < 0.3:  # its source follows a set point in the device
                device.memory.words("%R201", count).fill(77)
                station.read("%R201", count, into=local, every=500)
        if pick.random() < 0.5:
            local = f"%R{100 * device.unit + 90}"
            job = station.write("%R91", source=local, every=None)
            self.triggers.append(SimpleNamespace(**locals(), allowed={0}, seen=0))

    def tick(self):
        now = self.sim.now
        self.ticker.set((now + PERIOD) * MS)
        for device in self.devices:
            device.memory.input_registers[: len(self.offsets)] = self.offsets + 1 + now // PERIOD

    # The promises that hold in every scan

    def run(self, ms):
        for _ in range(ms // PERIOD):
            self.sim.scan()
            self.check_reads()
            self.check_writes()

    def check_reads(self):
        now, attempt = self.sim.now, self.timeout + 15
        for read in self.reads:
            age = read.job.age
            require(1, age < math.inf or not read.job.good, "good, with no data")
            if age < math.inf:
                scans = [value - read.offset - 1 for value in read.values.tolist()]
                is_true = now - age <= (min(scans) + 1) * PERIOD and max(scans) * PERIOD <= now
                require(1, is_true, f"{read.job} at {now} ms holds what scans {scans} saw")
            if read.every and read.job.good:
                late = max(read.every, (self.retries + 2) * attempt, 1000)
                require(1, age <= read.every + late + 3 * attempt, f"{read.job} is overdue")

    def check_writes(self):
        for write in self.writes:
            if write.station.written and not write.device.is_tampered:
                require(2, write.held.tolist() == write.value(), f"{write.job} is not held")
        for trigger in self.triggers:
            value = trigger.device.memory["%R91"]
            require(2, value == trigger.seen or value in trigger.allowed, "fired by itself")
            trigger.seen = value
            if trigger.job.good:
                require(2, value == trigger.latest, f"{trigger.job} is not held")
            if trigger.job.fault:
                trigger.allowed = set()

    # What can happen

    def change_a_value(self):
        if self.writes:
            write = self.pick.choice(self.writes)
            before = write.value()[0]
            write.give(self.pick.randint(1, 100))
            if self.pick.random() < 0.5:
                self.run(PERIOD)
                write.give(before)

    def trigger(self):
        if self.triggers:
            trigger = self.pick.choice(self.triggers)
            self.sim.memory[trigger.local] = trigger.latest = 1 + self.sim.now // PERIOD
            trigger.allowed.add(trigger.latest)
            trigger.job.trigger()
            if self.pick.random() < 0.3:
                self.stop_and_start()

    def write_behind_its_back(self):
        if self.writes and not self.program.other.Start:
            write, self.sim.memory["%R1"] = self.pick.choice(self.writes), 999
            self.program.other.MsgOut = write_register(write.device.unit, write.start, source=1)
            self.program.other.Start = True

    def switch_a_device(self):
        """One that is known to have been off comes back empty."""
        device = self.pick.choice(self.devices)
        if not device.online and not device.station.online:
            device.memory.holding[:80] = 55
        device.online = not device.online

    def restart_a_device(self):
        """Only an outage that is seen can be made good for a write that is not read back."""
        device = self.pick.choice(self.devices)
        self.restart(device, 60_000)
        device.is_tampered = True
        for _ in range(60_000 // PERIOD):
            self.run(PERIOD)
            if not device.station.online:
                break
        self.restart(device, 0)
        device.is_tampered = device.station.online

    def restart(self, device, ms):
        """The register for commands stays, since it is the record of the last that was fired."""
        command = device.memory["%R91"]
        device.restart(ms)
        device.memory["%R91"] = command

    def switch_most_devices_off(self):
        for device in self.devices[:-1]:
            device.online = False
        if self.pick.random() < 0.5:
            self.stop_and_start()

    def object(self):
        work = self.pick.choice(self.reads + self.writes)
        device, how = work.device, self.pick.choice(("refuse", "ignore", "accept_all"))
        if how == "accept_all":
            device.accept_all()
            device.objections.clear()
        elif work.start not in device.objections:
            getattr(device, how)(work.start)
            device.objections[work.start] = how

    def be_busy(self):
        self.pick.choice(self.devices).be_busy(self.pick.randint(50, 500))

    def answer_slowly(self):
        self.pick.choice(self.devices).delay = self.pick.choice((0, 20, self.timeout - 10))

    def answer_late(self):
        """After the time-out, but within the quiet time, for a while."""
        device = self.pick.choice(self.devices)
        before, device.delay, self.was_late = device.delay, self.timeout + 40, True
        self.run(1000)
        device.delay = before
        self.run(2 * self.timeout + 200)

    def lose_frames(self):
        self.far.drop = self.far.corrupt = 0.1 * (not self.is_tcp)
        self.run(1000)
        self.far.drop = self.far.corrupt = 0

    def stall(self):
        if self.is_plugged:
            self.far.stalled = True
            self.run(4000)
            self.pull_the_plug()
            self.far.stalled = False

    def pull_the_plug(self):
        (self.far.unplug if self.is_plugged else self.far.plug_in)()
        self.is_plugged = not self.is_plugged

    def is_reachable(self, work):
        return self.is_plugged and work.device.online and work.start not in work.device.objections

    def stop_and_start(self):
        self.has_safe_values, collisions = False, self.far.collisions
        before = [(each, each.job.good or each.job.fault) for each in self.triggers]
        asked = len(self.far.received)
        self.service.stop("the test")
        self.sim._plc.run_until(self.sim._clock.now())
        for write in self.writes:
            if write.held.tolist() != [SAFE] * write.count:
                require(3, not self.is_reachable(write), f"{write.job} was not made safe")
                named = f"unit {write.device.unit} " in alarm(self.sim)
                require(3, named, f"{write.job} is not safe, and no alarm names it")
        require(3, self.far.collisions == collisions, "a request was sent over a reply")
        for trigger, _ in before:
            frame = bytes([trigger.device.unit, 6, 0, 90])
            require(3, frame not in self.far.received[asked + 4 :], "the stop fired a trigger")
            trigger.seen = trigger.device.memory["%R91"]
        self.sim._clock.serve_until(self.sim._clock.now() + 500 * MS)
        self.service.start("the test")

    def see_it_recover(self):
        for device in self.devices:
            device.delay = 0
        for write in self.writes:
            write.is_restless = False
        for _ in range(90):
            self.run(1000)
            if all(read.job.good for read in self.reads if self.is_reachable(read)):
                return
        require(4, False, "a read that can be answered is still not good")

    def see_new_trouble_kept_apart(self):
        """What can be reached recovers. Then more fails, and gets a bounded share of the line."""
        self.see_it_recover()
        unlucky = self.reads[0]
        unlucky.device.ignore(unlucky.start)
        unlucky.device.objections[unlucky.start] = "ignore"
        for device in self.devices[2:]:
            device.online = False
        healthy = [read for read in self.reads if self.is_reachable(read)]
        # A station that ignores a job is left in peace for the quiet time after it, too.
        quick = [each for each in healthy if each.every == 200 and not each.device.objections]
        waits = []
        dying = [
            each.station for each in self.reads if each.device in self.devices[2:] and each.job.good
        ]
        while len(waits) < 6000 // PERIOD:
            self.run(PERIOD)
            for read in healthy:
                require(4, read.station.online, f"unit {read.device.unit} is lost, but answers")
                require(4, not read.job.fault, f"{read.job} has another's fault")
            if not any(station.online for station in dying):
                waits.append(any(read.job.age > 300 for read in quick))
        require(4, sum(waits) < 0.3 * len(waits), f"sound reads were late in {sum(waits)} scans")

    EVENTS = (
        *(change_a_value,) * 4,
        *(trigger, switch_a_device, object, stop_and_start) * 2,
        *(write_behind_its_back, switch_most_devices_off, be_busy, answer_slowly, answer_late),
        *(lose_frames, stall, pull_the_plug, restart_a_device),
    )

    def live(self, events):
        self.run(1000)
        for _ in range(events):
            if not self.is_plugged and self.pick.random() < 0.5:
                self.pull_the_plug()
            self.pick.choice(self.EVENTS)(self)
            self.run(self.pick.choice((PERIOD, 100, 400, 1500)))
        self.see_new_trouble_kept_apart()
        self.stop_and_start()


def hold_to_the_promises(seed, events=16, kind=Plant):
    plant = kind(seed)
    try:
        plant.live(events)
    except Broken as broken:
        raise Broken(f"{broken} (seed {seed})\n{plant.sim.report()}") from None
