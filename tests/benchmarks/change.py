"""Online change, the recorder and replay."""

import json
import math
import time
from contextlib import closing
from functools import partial

from benchmarks.rows import in_turn, row, seconds_of
from softplc.programs.booster_station import BoosterStation
from softplc.testing import Replay, Sim
from support.booster import booster
from support.processes import wait_for
from support.ptys import Cable
from support.recording import recording
from support.reloading import SOURCE

MANY = """
    class Main(Program):
        def setup(self):
            self.timers = [TON(PT=1000 + n) for n in range(100)]
            self.counters = [CTU(PV=5) for _ in range(50)]
            self.lags = [Lag(time_constant={}) for _ in range(25)]
            self.loops = [PID(kp=1, ti=1000) for _ in range(25)]

        def scan(self):
            for timer in self.timers:
                timer(IN=not timer.Q)
            for timer, counter in zip(self.timers, self.counters):
                counter(CU=timer.Q)
            for lag, loop in zip(self.lags, self.loops):
                lag(input=loop.output)
                loop(setpoint=5, measured=lag.output)
"""
RELOADS = 10


def dropped_scans(processes):
    def overruns():
        return json.loads(processes.control("status", "--json").output)["tasks"][0]["overruns"]

    plc = processes.run(MANY.format(1), "--period", "20ms").says("running Main")
    wait_for(lambda: processes.value("Main.timers[0].ET") > 200)
    before = overruns()
    for n in range(RELOADS):
        processes.write(MANY.format(100 + n))
        assert processes.control("reload", "--trial", "500ms").exit_code == 0
    dropped = overruns() - before
    plc.stop()
    return dropped


def cpu_of_the_booster(processes, *options):
    """Milliseconds in each second, at 100 ms, against pymodbus."""

    def used():
        with open(f"/proc/{plc.pid}/schedstat") as file:
            return int(file.read().split()[0]) / 1e6

    (file := processes.folder / "booster.py").write_text(SOURCE)
    with closing(Cable()) as cable:
        peer = processes.peer("pymodbus", "booster", cable.b)
        plc = processes.softplc("run", file, f"--port=1={cable.a}", "--period=100ms", *options)
        plc.says("filling -> running")
        before = used()
        time.sleep(5)
        result = (used() - before) / 5
        plc.stop()
        peer.kill()
    return result


def replay_speed(file):
    sim, plant, _ = booster()
    sim.plant(lambda _: setattr(plant, "draw", 0.5 + 0.3 * math.sin(sim.now / 60_000)))
    saved = recording(sim, file, length=300_000)
    sim.run(400_000)
    saved()
    played = []
    took = seconds_of(lambda: played.append(Replay(file, BoosterStation)) or played[0].run())
    assert played[0].difference is None
    return played[0].scans / 10 / took


def scans_of_many(processes, is_on_trial):
    """Microseconds for each."""
    sim = Sim.from_config(processes.write(MANY.format(1000)))
    sim.scan(20)
    if is_on_trial:
        sim.reload(trial=3_600_000)
    return seconds_of(lambda: sim.scan(200)) * 1e6 / 200


def measure(processes):
    on, off = in_turn(9, *(partial(scans_of_many, processes, each) for each in (True, False)))
    yield row("Scan of 200 blocks on trial", on, "not on trial", off, "µs", at_most=5)
    dropped = dropped_scans(processes)
    work = f"Scans of a 20 ms task that {RELOADS} reloads of 200 blocks drop"
    yield work, str(dropped), "", "", "none", "NO" if dropped else "yes"
    on, off = in_turn(
        3,
        lambda: cpu_of_the_booster(processes, "--record", "kept"),
        lambda: cpu_of_the_booster(processes),
    )
    yield row("CPU of the booster, recorded", on, "not recorded", off, "ms/s", at_most=1.25)
    speed = replay_speed(processes.folder / "booster.rec")
    yield row("Replay of five minutes of it", speed, "real time", 1, "/s", at_least=100)
