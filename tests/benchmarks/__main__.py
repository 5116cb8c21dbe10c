from support.report import run_groups

GROUPS = (
    "scan",
    "user_code",
    "scaling",
    "lateness",
    "monitor",
    "cpu",
    "throughput",
    "bus",
    "points",
    "booster",
    "change",
    "tcp",
    "footprint",
    "retain",
)

run_groups("benchmarks", GROUPS, ("Work", "softplc", "Beside", "Ratio", "Target", "Met"))
