import contextlib
import ctypes.util
import json
import os
import shutil
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from softplc._cli.main import main

SOFTPLC = (sys.executable, "-m", "softplc")
PEERS = Path(__file__).with_name("peers.py")


def need(name):
    """A program or library of the system. In CI, one that is missing is a failure."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    found = found or ctypes.util.find_library(name)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=15):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(0.01)
    return result


class Process(subprocess.Popen):
    """Its output goes to files, so that it can be read at any time and never blocks."""

    def __init__(self, command, stem, **options):
        self._files = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._files[0].open("wb") as out, self._files[1].open("wb") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            super().__init__(command, **streams | options)

    @property
    def out(self):
        return self._files[0].read_text()

    @property
    def err(self):
        return self._files[1].read_text()

    def says(self, text, seconds=15):
        wait_for(lambda: self.poll() is not None or text in self.out + self.err, seconds)
        assert text in self.out + self.err, self.out + self.err
        return self

    def ends(self, status=0, seconds=30):
        assert self.wait(seconds) == status, self.out + self.err
        return self

    def children(self):
        threads = Path(f"/proc/{self.pid}/task").glob("*/children")
        return [int(pid) for each in threads for pid in each.read_text().split()]

    def stop(self):
        self.terminate()
        return self.ends()


class Processes(contextlib.ExitStack):
    """Starts processes in a folder, and ends those that are left."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)
        self.sockets = self.folder / "run" / "softplc"
        self.sockets.parent.mkdir(exist_ok=True)
        # So that no test reaches a PLC of the user's own.
        self._own_sockets = {"XDG_RUNTIME_DIR": str(self.sockets.parent), "SOFTPLC_CONTROL": ""}
        self._count = 0

    def start(self, *command, env=None, **options):
        self._count += 1
        environment = os.environ | self._own_sockets | (env or {})
        stem = self.folder / f"process{self._count}"
        process = Process(
            list(map(str, command)), stem, cwd=self.folder, env=environment, **options
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def softplc(self, *arguments, env=None):
        return self.start(*SOFTPLC, *arguments, env=env)

    def write(self, source, name="main.py"):
        header = "from softplc import *; from softplc.blocks import *\n"
        path = self.folder / name
        path.write_text(header + textwrap.dedent(source).lstrip("\n"))
        return path

    def run(self, source, *arguments, env=None):
        """`softplc run` on a program whose first line is line 2 of main.py."""
        return self.softplc("run", self.write(source), *arguments, env=env)

    def control(self, *arguments):
        """A command to the PLC that was started in this folder. It runs in this process."""
        return CliRunner().invoke(main, arguments, env=self._own_sockets, catch_exceptions=False)

    def value(self, name):
        return json.JSONDecoder().raw_decode(self.control("read", name).stdout.partition(" = ")[2])[
            0
        ]

    def peer(self, library, framing, where):
        if library == "libmodbus":
            need("modbus")
        return self.start(sys.executable, PEERS, library, framing, where).says("ready")

    def simulate(self, *arguments):
        process = self.softplc("simulate", *arguments).says("\n")
        process.path = process.out.splitlines()[0]
        return process
