"""A million exchanges over a simulated line that drops, corrupts, splits, echoes and adds noise."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from support.bad_line import exchange_repeatedly

EACH = 250_000


def measure(_):
    with ProcessPoolExecutor(2) as pool:
        runs = pool.map(exchange_repeatedly, [EACH] * 4, (8, 8, 7, 7), (True, False, True, False))
        statuses = sum(runs, Counter())
    faults = ", ".join(f"{count:,} with {code}" for code, count in sorted(statuses.items()) if code)
    yield (
        f"{statuses.total():,} exchanges on a bad line, RTU and ASCII",
        f"no wrong value, stuck block or exception; {statuses[0]:,} done, {faults}",
    )
