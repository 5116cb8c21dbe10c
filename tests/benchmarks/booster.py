"""The booster station and the boiler room with their plants, in virtual time."""

import os
import subprocess
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.rows import in_turn, row
from softplc.blocks._stations import points
from support.booster import booster

RELEASE = "024b975"
HERE = Path(__file__).parent


def unpack_the_release(folder):
    """From the repository's history, laid out as it would be installed."""
    names = "softplc", "blocks", "programs"
    archive = subprocess.check_output(["git", "archive", RELEASE, *names], cwd=HERE.parents[1])
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    for name in names[1:]:
        Path(folder, name).rename(Path(folder, "softplc", name))


def times_real_time(plant, line, folder=""):
    """With a folder, of the release that is in it."""
    command = [sys.executable, "-P", HERE / "plant_speed.py", plant, line]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}, text=True)
    figure, file = output.split(maxsplit=1)
    assert file.startswith(folder)
    return float(figure)


def line_load(with_read_backs):
    """In percent, over a minute of steady running."""
    none = patch.object(points, "make_read_backs", return_value=[])
    with nullcontext() if with_read_backs else none:
        sim, _, _ = booster(ideal=False, retain_interval=10_000)
    sim.run(60_000)
    shares = [(sim.run(10_000), sim._plc.ports[1].link.load.share())[1] for _ in range(6)]
    assert sim.programs["BoosterStation"].chart.at("running")
    return 100 * sum(shares) / len(shares)


def measure(_):
    load, without = line_load(True), line_load(False)
    yield row("The booster's line load", load, "with no read-back", without, "%")
    yield row("What read-back adds to that", load - without, "the limit", 10, "points", at_most=1)
    with TemporaryDirectory() as folder:
        unpack_the_release(folder)
        for line in "ideal", "exact":
            plants = ("booster", line), ("booster", line, folder), ("boiler", line)
            now, before, boiler = in_turn(5, *(partial(times_real_time, *each) for each in plants))
            work = f"and its plant, at 100 ms, on the {line} line"
            yield row(
                f"Virtual seconds of the booster {work}", now, RELEASE, before, "/s", at_least=1.5
            )
            yield row(
                f"Virtual seconds of the boiler room {work}", boiler, "the booster", now, "/s"
            )
