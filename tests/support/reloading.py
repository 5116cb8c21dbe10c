"""The booster on a pty against pymodbus, edited while it runs. For the test and the soak."""

import json
from contextlib import closing
from itertools import cycle, dropwhile, islice, pairwise
from operator import not_
from pathlib import Path

from softplc.programs import booster_station
from support.processes import wait_for
from support.ptys import Cable
from support.report import resident_mb

SOURCE = Path(booster_station.__file__).read_text().replace("after=3000", "after=100")
SCAN = "        is_fresh = self.inputs.good()\n"
TENTH = f"""\
        self.tried = getattr(self, "tried", 0) + 1
        if self.tried == 10:
            self.drives[0].speed = self.drives[1].speed = 1
            raise RuntimeError("the tenth scan")
{SCAN}"""
EDITS = (  # the old text and the new, and what the command must say
    ("kp=4", "kp=5", "set: BoosterStation.loop.kp"),
    ("def scan(self)", "def scan(self", "SyntaxError"),
    ("self.log = ", "self.log = 1 / 0, ", "ZeroDivisionError"),
    (SCAN, TENTH, "RuntimeError: the tenth scan"),
    ("    tripped = ", '    word = point("40011")\n    tripped = ', "connected anew"),
    ("", "", "changed; "),
)


def reload_repeatedly(processes, count):
    """Returns the exchanges, the largest step of the reference, and megabytes after each."""
    file, sizes = processes.folder / "main.py", []
    file.write_text(SOURCE)
    with closing(Cable()) as cable:
        peer = processes.peer("pymodbus", "booster", cable.b)
        plc = processes.softplc("run", file, "--port", f"1={cable.a}", "--period", "20ms")
        plc.says("filling -> running")
        for old, new, expected in islice(cycle(EDITS), count):
            file.write_text(SOURCE.replace(old, new, 1))
            done = processes.control("reload", "--trial", "400ms" if new is TENTH else "40ms")
            assert expected in done.output, done.output
            assert done.exit_code == ("Error" in expected)
            sizes.append(resident_mb(plc.pid))
        written = peer.out
        wait_for(lambda: peer.out != written)
        status, writes = json.loads(processes.control("status", "--json").output), peer.out
        plc.stop()
    speeds = [each.split()[1::2] for each in writes.splitlines() if each.split()[2:3] == ["1"]]
    duty = next(unit for unit, speed in speeds if int(speed))
    running = list(dropwhile(not_, (int(speed) for unit, speed in speeds if unit == duty)))
    counters = status["ports"][0]["counters"]
    assert status["state"] == "running"
    assert [name for name in ("no_reply", "retries", "bad_crc") if counters.get(name)] == []
    assert plc.err.count("chart: ") == 2, plc.err
    return counters["requests"], max(abs(a - b) for a, b in pairwise(running)) / 10, sizes
