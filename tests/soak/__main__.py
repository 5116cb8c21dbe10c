from support.report import run_groups

GROUPS = ("exchanges", "long_life", "real_time", "reloads", "fuzz", "month")

run_groups("soak", GROUPS, ("Run", "Result"))
