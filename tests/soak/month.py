"""The booster for 30 virtual days, through all that `support.booster_life` can do to it."""

import gc
import os
import sys

from support.booster_life import PERIOD, Life
from support.report import resident_mb

DAYS, SEED = int(os.environ.get("DAYS", 30)), int(os.environ.get("SEED", 0))
HOUR = 3_600_000


def measure(processes):
    life, sizes, objects = Life(processes.folder, SEED), [], []
    for day in range(1, DAYS + 1):
        life.live(day * 24 * HOUR - life.sim.now, longest_lull=HOUR / 6)
        gc.collect()
        sizes.append(resident_mb())
        objects.append(len(gc.get_objects()))
        print(f"day {day}: {sizes[-1]:.1f} MB, {objects[-1]:,} objects", file=sys.stderr)
    counts = life.counts
    scans, troubles = counts.pop("scans"), {each.__name__ for each in Life.TROUBLES}
    reloads = sum(count for name, count in counts.items() if name.startswith(("edit", "fail")))
    assert sizes[-1] - sizes[len(sizes) // 3] < 2, sizes
    yield (
        f"The booster for {DAYS} virtual days, {scans:,} scans of {PERIOD} ms",
        f"no promise broken in {counts.total():,} events: "
        f"{sum(counts[each] for each in troubles):,} troubles, {counts['stop_and_start']:,} stops, "
        f"{counts['cut_the_power']:,} power cuts, {reloads:,} reloads, "
        f"{counts['record_and_replay']:,} replays; {sizes[len(sizes) // 3]:.1f} MB after a third, "
        f"{sizes[-1]:.1f} MB at the end",
    )
