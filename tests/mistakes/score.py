"""Runs `softplc check` and both type checkers on the seeded mistakes, and on the examples.

Give it a folder that holds an installed softplc, since neither checker follows an editable one.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
SEEDED = HERE / "seeded.py"


def output_of(*words, **options):
    command = [sys.executable, "-m", *map(str, words)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, **options).stdout


def by_mypy(target, installed):
    options = "--strict", "--cache-dir", HERE.parents[1] / ".mypy_cache" / "seeded"
    found = output_of("mypy", *options, target, env=os.environ | {"MYPYPATH": str(installed)})
    assert re.search("^(Success|Found)", found, re.M), found
    return [(int(line), text) for line, text in re.findall(r"py:(\d+): error: (.*)", found)]


def by_pyright(target, installed):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(installed)]}))
        options = "--outputjson", "--pythonpath", sys.executable, "-p", folder
        quiet = os.environ | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}
        found = json.loads(output_of("pyright", *options, target, env=quiet))
    assert found["summary"]["filesAnalyzed"]
    return [
        (each["range"]["start"]["line"] + 1, each["message"])
        for each in found["generalDiagnostics"]
    ]


def main(installed):
    lines = enumerate(SEEDED.read_text().splitlines(), 1)
    seeded = {number for number, line in lines if re.search("  # (check|types)", line)}
    report = output_of("softplc", "check", HERE / "plc.toml", stderr=subprocess.STDOUT)
    checked = set(map(int, re.findall(r"seeded\.py:(\d+)", report)))
    print(f"softplc check: {len(checked & seeded)} of {len(seeded)} seeded mistakes")
    failures = [f"softplc check: line {line} is correct" for line in checked - seeded]
    for name, checker in ("mypy", by_mypy), ("pyright", by_pyright):
        found = dict(checker(SEEDED, installed))
        caught = (checked | found.keys()) & seeded
        print(f"with {name}: {len(caught)}; it misses lines {sorted(seeded - caught)}")
        failures += [f"{name} catches too few"] * (len(caught) < 0.9 * len(seeded))
        failures += [f"{name}: line {n}: {found[n]}" for n in found.keys() - seeded]
        examples = checker(installed / "softplc" / "programs", installed)
        failures += [f"{name}, in programs/: line {n}: {text}" for n, text in examples]
    return "\n".join(failures) or 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
