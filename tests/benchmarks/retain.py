"""200 SIGKILLs at random moments. Each restart must find one whole scan, and a recent one."""

from benchmarks.rows import row
from support.power_cuts import INTERVAL, kill_repeatedly


def measure(processes):
    oldest = max(kill_repeatedly(processes, 200))
    work = "Oldest snapshot after 200 SIGKILLs, all whole"
    yield row(work, oldest * 1000, "the interval", INTERVAL * 1000, "ms")
