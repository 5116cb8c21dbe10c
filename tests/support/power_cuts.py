"""Killing a controller at random moments, for the test and the benchmark."""

import json
import random
import time

from support.processes import wait_for

INTERVAL = 0.05

PROGRAM = """
    import json, time

    class Ledger(Program):
        retained = ("count", "twice", "stamp", "400001-402000")

        def setup(self):
            self.count = self.twice = self.stamp = 0

        def scan(self):
            if self.first_scan:
                words = sorted(set(self.memory.holding[:2000].tolist()))
                print(json.dumps([self.count, self.twice, self.stamp, words]))
            self.count += 1
            self.memory.holding[:2000] = self.count % 65536
            self.twice, self.stamp = 2 * self.count, time.monotonic()
"""
CONFIG = f"""
    [tasks.main]
    programs = ["main.py"]
    period = "2ms"

    [retain]
    file = "retain.db"
    interval = "{INTERVAL}s"
"""


def kill_repeatedly(processes, kills):
    """Checks that each restart finds one whole scan. Returns the age of each at its kill."""
    processes.write(PROGRAM)
    (processes.folder / "plc.toml").write_text(CONFIG)
    pick, ages, killed_at, before = random.Random(1), [], None, 0
    for _ in range(kills + 1):
        run = processes.softplc("run").says("]]")
        count, twice, stamp, words = json.loads(run.out)
        assert (twice, words) == (2 * count, [count % 65536])
        assert count >= before
        if killed_at:
            assert count > 0
            ages.append(killed_at - stamp)
        wait_for((processes.folder / "retain.db").exists)
        time.sleep(pick.uniform(2, 5) * INTERVAL)
        killed_at, before = time.monotonic(), count
        run.kill()
        run.wait()
    return ages
