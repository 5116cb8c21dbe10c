"""What the benchmarks and the soak have in common."""

import importlib
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

from support.processes import Processes


def run_groups(package, groups, heads):
    """Each group is a module whose `measure` gives rows. They are printed as one table."""
    if unknown := set(sys.argv[1:]) - set(groups):
        sys.exit(f"there is no group {', '.join(unknown)}; choose from {', '.join(groups)}")
    rows, before = [], stolen_seconds()
    for name in sys.argv[1:] or groups:
        print(f"running {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:
            rows += importlib.import_module(f"{package}.{name}").measure(processes)
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"Linux {platform.release().partition('-')[0]}, Python {platform.python_version()}\n"
        f"A hypervisor took {stolen_seconds() - before:.1f} CPU seconds from this run.\n"
    )
    for row in heads, ["---"] * len(heads), *rows:
        print("|", " | ".join(row), "|")


def stolen_seconds():
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid="self", field="VmRSS"):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024
