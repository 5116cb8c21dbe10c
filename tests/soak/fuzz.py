"""Our own parsers under atheris, a minute each. The suite runs the same targets on seeded input."""

import re
import sys
from pathlib import Path

from support.fuzz_targets import TARGETS

SECONDS = 60
DRIVER = """
import sys, atheris
with atheris.instrument_imports(include=["softplc"]):
    from support.fuzz_targets import TARGETS
atheris.Setup(sys.argv[:1] + sys.argv[2:], TARGETS[sys.argv[1]])
atheris.Fuzz()
"""


def measure(processes):
    env, counts = {"PYTHONPATH": str(Path(__file__).parents[1])}, []
    for name in TARGETS:
        options = f"-max_total_time={SECONDS}", "-max_len=600", "-timeout=2"
        run = processes.start(sys.executable, "-c", DRIVER, name, *options, env=env)
        runs = re.search(r"Done (\d+) runs", run.ends(seconds=2 * SECONDS).err)[1]
        counts.append(f"{name} {int(runs):,}")
    yield f"Fuzzing, {SECONDS} s for each parser", f"no finding in these runs: {', '.join(counts)}"
