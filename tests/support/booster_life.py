"""The booster station through a life of random events, held to promises 1 to 5 in every scan.

Troubles last for random times, so stops, power cuts and reloads meet them. What is true comes from
the simulated devices, and from this model's own record of what it has done to them.
"""

import math
import random
import re
from collections import Counter, deque
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from softplc.programs import booster_station
from softplc.programs.booster_plant import BoosterPlant
from softplc.testing import Replay, Sim
from support.bus import alarm
from support.bus_model import Broken, require
from support.control import client_of
from support.recording import recording

MAIN, PERIOD, RETAIN_INTERVAL, TRIAL = "BoosterStation", 500, 10_000, 1000
SETTLES = 25_000  # ms after a trouble: the longest back-off, and the log's delay
POWER_UP_SPEED = 60  # beyond its limits, so the program never gives it
FINDS_OUT = 3000  # the read-back period, and two seconds
CONFIG = f"""
[tasks.main]
programs = ["main.py"]
period = "{PERIOD}ms"
[ports.1]
device = "/dev/none"
line = "19200"
[retain]
file = "unused.db"
interval = "{RETAIN_INTERVAL}ms"
"""
SOURCE = Path(booster_station.__file__).read_text()
SCAN = "        is_fresh = self.inputs.good()\n"
SOUND_EDITS = (
    ("kp=4", "kp=3.5"),
    ("every=250", "every=300"),
    ("    tripped = ", '    word = point("40011")\n    tripped = '),
    ("unit=4, every=2000", "unit=4, every=2500"),
    ("        self.log = ", "        self.spare = Ramp()\n        self.log = "),
    ("on_delay=45_000", "on_delay=40_000"),
)
STATIONS = {1: "inputs", 2: "drives[0]", 3: "drives[1]", 4: "meter"}
# The points that are read, with their longest periods
POINTS = {
    1: {"pressure": 300, "level": 300},
    2: {"running": 1000, "tripped": 1000},
    3: {"running": 1000, "tripped": 1000},
    4: {"power": 2500, "energy": 60_000},
}


class Life:
    def __init__(self, folder, seed):
        self.pick, self.file = random.Random(seed), folder / "main.py"
        self.file.write_text(SOURCE)
        (folder / "plc.toml").write_text(CONFIG)
        start = datetime(
            2026, 3, 15, 12, tzinfo=ZoneInfo(booster_station.ZONE)
        )  # summer time comes
        self.sim = sim = Sim.from_config(folder / "plc.toml", seed=seed, start=start)
        self.plant, self.far = BoosterPlant(), sim.far(1)
        self.far.ideal = self.far.two_wire = True
        self.far._line.received = None  # which would keep every byte
        self.devices = {each.unit: self.far.attach(each) for each in self.plant.devices}
        self.troubles = {}  # by what they affect: when each ends, and what ends it
        self.calm_from = Counter()  # by the same
        self.known_from = Counter()  # by unit: when the PLC must know that it has forgotten
        self.held = deque(maxlen=200)  # times, and what the devices held from then on
        self.verified, self.last_said, self.forced, self.counts = {}, {}, set(), Counter()
        self.source, self.day_bar, self.log_seen = SOURCE, 4.5, 0
        self.written_at, self.latest = 0, deque(maxlen=8)  # the set point; events
        self.powered_up()
        self.note_what_is_held()
        sim.plant(self.before_a_scan)

    @property
    def main(self):
        return self.sim._plc.programs[MAIN]

    def station(self, unit):
        main = self.main
        return main.inputs if unit == 1 else main.meter if unit == 4 else main.drives[unit - 2]

    def ask(self, operation, **arguments):
        return self.client.ask(operation, **arguments, by="an operator")

    def powered_up(self):
        self.client = client_of(self.sim)
        self.forced.clear()
        self.disturb("line")

    # Troubles

    def disturb(self, what):
        self.calm_from[what] = self.sim.now + SETTLES

    def trouble(self, what, end, longest):
        """Most are short."""
        self.troubles[what] = self.sim.now + self.pick.uniform(0, 1) ** 3 * longest, end

    def mend(self, what):
        if what in self.troubles:
            self.troubles.pop(what)[1]()
            self.disturb(what)
            self.note_what_is_held()

    def is_calm(self, *these):
        now = self.sim.now
        return all(each not in self.troubles and now > self.calm_from[each] for each in these)

    def run(self, ms):
        until = self.sim.now + ms
        while self.sim.now < until:
            ends = min([until, *(end for end, _ in self.troubles.values())])
            self.sim.run(max(math.ceil(ends - self.sim.now), 1))
            for what in [each for each, (end, _) in self.troubles.items() if end <= self.sim.now]:
                self.mend(what)

    # The promises

    def note_what_is_held(self):
        now = {
            unit: each.online and [each[name] for name in POINTS[unit]]
            for unit, each in self.devices.items()
        }
        self.held.append((self.sim.now, now))

    def before_a_scan(self, ms):
        self.plant(ms)
        self.note_what_is_held()
        self.counts["scans"] += 1
        is_polling = self.sim.running and self.is_calm("line")
        for unit in STATIONS:
            station = self.station(unit)
            self.good_means_true(unit, station)
            if is_polling and self.is_calm(unit):
                is_good = station.good("power") if unit == 4 else station.good()
                require(4, is_good, f"unit {unit} is sound, and is not good")
        for unit in 2, 3:
            drive, device = self.station(unit), self.devices[unit]
            if device["run"] and self.sim.running:
                require(2, device["speed"] != POWER_UP_SPEED, f"unit {unit} runs at its own speed")
            if drive.good("speed", "run") and self.sim.now >= self.known_from[unit]:
                is_held = abs(device["speed"] - drive.speed) < 0.051 and device["run"] == drive.run
                require(2, is_held, f"unit {unit} does not hold {drive.speed} and {drive.run}")

    def good_means_true(self, unit, station):
        now = self.sim.now
        for n, (name, period) in enumerate(POINTS[unit].items()):
            if (unit, name) in self.forced or not station.good(name):
                continue
            value, age = getattr(station, name), station.age_of(name)
            require(1, age <= period + max(period, 1000) + 500, f"{name} is good at {age} ms")
            if self.verified.get((unit, name)) == (value, now - age):
                continue
            self.verified[unit, name] = value, now - age
            for since, held in reversed(self.held):
                if held[unit] and held[unit][n] == value:
                    break
                require(1, since >= now - age, f"unit {unit} held no {name} of {value} in {age} ms")

    def outputs_are_safe(self):
        for unit in 2, 3:
            if self.devices[unit]["speed"] or self.devices[unit]["run"]:
                is_reachable = not {"line", unit} & self.troubles.keys()
                require(3, not is_reachable, f"unit {unit} was not made safe")
                require(3, f"unit {unit} " in alarm(self.sim), f"no alarm names unit {unit}")

    def read_the_log(self):
        events, self.log_seen = self.sim._plc.log.since(self.log_seen, 500)
        for each in events:
            if contact := re.match(r"unit \d is (lost|online)", each.text):
                self.last_said[each.source] = contact[1]
            elif each.source == "port 1" and (up := re.match("is open|the adapter", each.text)):
                self.last_said[each.source] = up[0]

    def what_is_said_is_true(self):
        """Call it after `SETTLES` in which nothing was begun."""
        self.read_the_log()
        status, said = self.client.status(), self.last_said
        contacts = {each["unit"]: each["contact"] for each in status["stations"]}
        for unit, name in STATIONS.items():
            path, is_dead = f"{MAIN}.{name}", not self.devices[unit].online
            if self.is_calm("line") and (is_dead or self.is_calm(unit)):
                minute_on = max(self.calm_from[unit], self.calm_from["line"]) + 60_000
                truth = "lost" if is_dead else "online"
                require(5, contacts[unit] == truth, f"status: unit {unit} is {contacts[unit]}")
                require(5, said.get(path, "online") == truth, f"the log: {name} is not {truth}")
                trouble = status["blocks"][path]
                is_recent = trouble.startswith("read of energy") and self.sim.now < minute_on
                require(5, is_recent or bool(trouble) == is_dead, f"status: {name}: {trouble!r}")
        if self.is_calm("line"):
            require(5, not status["ports"][0]["down"], "status: the port is down")
            require(5, said.get("port 1", "is open") == "is open", "the log: the port is down")
        forced = {f"{MAIN}.{STATIONS[unit]}.{name}" for unit, name in self.forced}
        require(5, {each[0] for each in status["forces"]} == forced, f"status: {status['forces']}")
        require(5, abs(self.main.day_bar - self.day_bar) < 1e-4, "the set point was lost")

    # What can happen

    def spoil_the_line(self):
        def end():
            far.drop = far.corrupt = far.split = far.noise = far.delay = 0

        far = self.far
        self.mend("line")
        for name in self.pick.sample(("drop", "corrupt", "split", "noise"), 2):
            setattr(far, name, self.pick.choice((0.02, 0.1, 0.5)))
        far.delay = self.pick.choice((0, 0, 0, 100, 200))  # the time-out is 150 ms
        self.trouble("line", end, 90_000)

    def pull_the_plug(self):
        self.mend("line")
        self.far.unplug()
        self.trouble("line", self.far.plug_in, 300_000)

    def stall_the_adapter(self):
        self.mend("line")
        self.far.stalled = True
        self.trouble("line", lambda: setattr(self.far, "stalled", False), 40_000)

    def switch_a_device_off(self):
        def end():
            device.online = True
            self.known_from[unit] = self.sim.now + FINDS_OUT

        unit, device = self.pick.choice([*self.devices.items()])
        self.mend(unit)
        device.online = False
        if unit in (2, 3):  # it forgets, however short the outage is
            device["speed"], device["run"] = POWER_UP_SPEED, 0
            self.known_from[unit] = math.inf
        self.trouble(unit, end, 200_000)

    def make_a_device_awkward(self):
        unit, device = self.pick.choice([*self.devices.items()])
        place = {1: "30002", 4: "30053"}.get(unit) or self.pick.choice(("40001", "40002", "40011"))
        self.mend(unit)
        if self.pick.random() < 0.3:
            device.exception = 6
            self.trouble(unit, lambda: setattr(device, "exception", None), 30_000)
        else:
            self.pick.choice((device.refuse, device.ignore))(place)
            self.trouble(unit, device.accept_all, 100_000)

    def trip_a_drive(self):
        drive = self.pick.choice(self.plant.drives)
        self.mend("trip")
        drive["tripped"] = True
        self.trouble("trip", lambda: drive.__setitem__("tripped", False), 600_000)

    def lose_the_supply(self):
        self.plant.has_supply = False
        self.trouble("supply", lambda: setattr(self.plant, "has_supply", True), 200_000)

    def change_the_draw(self):
        self.plant.draw = self.pick.uniform(0.05, 0.6)

    def set_the_clock(self):
        now = datetime.fromtimestamp(self.sim._plc.clock_time() / 1000, self.sim._clock.zone)
        self.sim.set_clock(now + timedelta(seconds=self.pick.uniform(-90, 90)))

    def write_a_set_point(self):
        self.day_bar = self.pick.choice((0, 99, round(self.pick.uniform(3, 5), 2)))
        self.ask("write", name=f"{MAIN}.day_bar", value=str(self.day_bar))
        self.written_at = self.sim.now

    def acknowledge(self):
        self.ask("acknowledge", name=None)

    def shelve(self):
        self.ask("shelve", name=f"{MAIN}.{self.pick.choice(('dry', 'low'))}", ms=60_000)

    def force(self):
        def end():
            self.ask("release", name=None)
            self.forced.clear()

        choices = (1, "level", "12"), (2, "speed", "30"), (3, "run", "1"), (3, "tripped", "1")
        unit, name, value = self.pick.choice(choices)
        self.ask("force", name=f"{MAIN}.{STATIONS[unit]}.{name}", value=value)
        self.forced.add((unit, name))
        self.trouble("force", end, 300_000)

    def stop_and_start(self):
        self.ask("stop")
        self.sim.run(0)
        self.forced.clear()
        self.outputs_are_safe()
        self.run(self.pick.choice((0, 1000, 60_000)))
        self.pick.choice((self.write_a_set_point, self.acknowledge, self.edit))()
        if self.pick.random() < 0.2:
            self.run(RETAIN_INTERVAL + 1000)
            self.cut_the_power()
        else:
            self.ask("start")
            self.disturb("line")
            self.run(TRIAL + 2 * PERIOD)

    @contextmanager
    def starting_afresh(self, unsaved=0):
        """All that is retained comes back, as it was at most an interval ago."""
        hours, most = [each.hours for each in self.main.hours], RETAIN_INTERVAL + unsaved
        is_recent = self.sim.now - self.written_at <= most + 20_000 * bool(unsaved)
        yield
        self.disturb("line")
        for before, meter in zip(hours, self.main.hours, strict=True):
            lost = (before - meter.hours) * 3_600_000
            require(5, -1 < lost <= most + 1, f"{lost} ms of run time were lost")
        self.day_bar = self.main.day_bar if is_recent else self.day_bar

    def cut_the_power(self):
        with self.starting_afresh():
            self.sim.power_cycle()
        self.powered_up()

    def reload(self, source, trial):
        self.file.write_text(source)
        try:
            self.sim.reload(trial=trial)
        finally:
            self.file.write_text(self.source)  # or a power cut would bring the broken one

    def edit(self):
        self.source = SOURCE
        for old, new in self.pick.sample(SOUND_EDITS, self.pick.randint(0, 3)):
            self.source = self.source.replace(old, new, 1)
        hours = [each.hours for each in self.main.hours]
        self.reload(self.source, TRIAL)
        for before, meter in zip(hours, self.main.hours, strict=True):
            require(5, 0 <= meter.hours - before < 0.01, "the change upset the run time")
        self.run(TRIAL + 2 * PERIOD)

    def edit_badly(self):
        running = self.main
        old, new = self.pick.choice((("def scan(self)", "def scan(self"), ("kp=4", "kpp=4")))
        with suppress(SyntaxError, TypeError):
            self.reload(SOURCE.replace(old, new), TRIAL)
        require(5, self.main is running, "a broken edit was taken")

    def with_a_fault(self):
        """An edit whose third scan starts both pumps at full speed, and then fails."""
        old, new = self.pick.choice(SOUND_EDITS)
        lines = (
            "self.tried += 1",
            "if self.tried == 3:",
            "    for each in self.drives: each.speed, each.run = 50, 1",
            '    raise RuntimeError("the third scan")',
        )
        fault = "".join(f"        {line}\n" for line in lines)
        source = SOURCE.replace(old, new, 1).replace("self.log = ", "self.tried = 0; self.log = ")
        return source.replace(SCAN, fault + SCAN)

    def fail_on_trial(self):
        running = self.main
        self.reload(self.with_a_fault(), 10_000)
        self.run(4 * PERIOD)
        require(4, self.sim.running and self.main is running, "the old programs do not go on")
        require(5, "the third scan" in alarm(self.sim), "no alarm tells of the failed change")

    def fail_after_the_trial(self):
        self.reload(self.with_a_fault(), 0)
        with suppress(RuntimeError):
            self.sim.run(4 * PERIOD)
        self.forced.clear()
        require(5, "the third scan" in self.client.status()["fault"], "status shows no fault")
        self.outputs_are_safe()
        with self.starting_afresh(4 * PERIOD):
            self.reload(self.source, TRIAL)

    def record_and_replay(self):
        """The recorder lasts until the power is cut."""
        save = recording(self.sim, self.file.with_name("life.rec"))
        self.happen(self.pick.choice(self.TROUBLES + self.OPERATORS))
        self.run(self.pick.choice((2000, 20_000)))
        replay = Replay(save(), type(self.main))
        replay.run()
        require(5, replay.difference is None, f"the replay differs: {replay.difference}")
        self.cut_the_power()

    def see_it_hold_the_pressure(self):
        for what in list(self.troubles):
            self.mend(what)
        self.run(61_000)  # for a shelving to end
        self.acknowledge()
        self.run(120_000)
        main = self.main
        error = self.plant.pressure.value - main.setpoint.output
        require(4, main.chart.at("running") and abs(error) < 0.3, f"it is {error} bar off")

    TROUBLES = (
        *(spoil_the_line, switch_a_device_off, make_a_device_awkward) * 2,
        *(pull_the_plug, stall_the_adapter, trip_a_drive, lose_the_supply),
    )
    OPERATORS = (write_a_set_point, acknowledge, acknowledge, shelve, force, change_the_draw)
    EVENTS = (
        *TROUBLES,
        *OPERATORS,
        *(stop_and_start, edit) * 2,
        *(cut_the_power, edit_badly, fail_on_trial, fail_after_the_trial),
        *(set_the_clock, record_and_replay, see_it_hold_the_pressure),
    )

    def happen(self, event):
        self.counts[event.__name__] += 1
        self.latest.append(f"{self.sim.now} {event.__name__}")
        event(self)
        self.note_what_is_held()

    def live(self, ms, longest_lull):
        """Events come in bursts, with a lull after each."""
        until = self.sim.now + ms
        try:
            while self.sim.now < until:
                for _ in range(self.pick.randint(1, 5)):
                    self.happen(self.pick.choice(self.EVENTS))
                    self.run(self.pick.choice((0, 30, 400, 3000)))
                    self.read_the_log()
                self.run(SETTLES)
                self.what_is_said_is_true()
                self.run(self.pick.uniform(0, longest_lull))
        except Broken as broken:
            story = f"after {', '.join(self.latest)}; with {list(self.troubles)}"
            raise Broken(f"{broken}\n{story}\n{self.sim.report()}") from None
