"""Start-up time and resident memory of a one-port program, beside numpy alone."""

import subprocess
import sys
import textwrap
import time

from benchmarks.lines import VALUES, paced_slaves
from benchmarks.rows import in_turn, row
from support.processes import SOFTPLC
from support.report import resident_mb

PROGRAM = f"""
    from softplc import Program
    from softplc.blocks import XXMIT, Command, read_holding

    class Main(Program):
        def setup(self):
            self.poll = XXMIT(Command=Command.MODBUS, MsgLen=5, MsgOut=read_holding(1, 1, 10, 1))

        def scan(self):
            if self.first_scan:
                print("started")
            self.poll(Start=True)
            if self.poll.Done:
                print(self.memory.holding[:10].tolist() == {VALUES})
"""
NUMPY = "import numpy, time; print('started\\nTrue', flush=True); time.sleep(60)"


def start(processes, *command):
    """Milliseconds to its first line, and megabytes once it works."""
    began = time.perf_counter()
    cached = {"PYTHONDONTWRITEBYTECODE": ""}  # as an installed package has its bytecode
    process = processes.start(*command, stdout=subprocess.PIPE, env=cached)
    with process.stdout as lines:
        assert lines.readline() == b"started\n"
        took = time.perf_counter() - began
        assert lines.readline() == b"True\n"
        memory = resident_mb(process.pid)
        process.kill()
    time.sleep(0.05)
    return took * 1000, memory


def measure(processes):
    (path,) = paced_slaves(processes, 115_200)
    (file := processes.folder / "main.py").write_text(textwrap.dedent(PROGRAM))
    ours = *SOFTPLC, "run", file, "--port", f"1={path}"
    commands = ours, (sys.executable, "-c", NUMPY)
    mine, numpy = in_turn(15, *(lambda each=each: start(processes, *each)[0] for each in commands))
    yield row("Start-up of a one-port program", mine, "import numpy", numpy, "ms", at_most=2)
    mine, numpy = (start(processes, *each)[1] for each in commands)
    *cells, _, _ = row("Its resident memory", mine, "import numpy", numpy, "MB")
    yield *cells, "at most 15 MB more", "yes" if mine - numpy <= 15 else "NO"
