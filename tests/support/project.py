"""A project on the disk with a retain file and four drives, which a test edits."""

import textwrap

import pytest

from softplc.testing import ModbusDevice, Sim
from support.control import client_of

HEADER = """\
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from softplc import *
from softplc.blocks import *

class Drive(Station):
    speed = point("40001", write=True, safe=0)

class Pump(Block):
    tag: str = Input("")
    unit: int = Input(1)
    hand: bool = Input(False)
    retained = ("hand",)
    def setup(self):
        self.drive = Drive(unit=self.unit)
    def scan(self):
        self.drive.speed = 25 if self.hand else 0
"""
CONFIG = """\
[tasks.main]
programs = ["main.py"]
period = "50ms"
[retain]
file = "retain.db"
[ports.1]
device = "absent"
"""


class Project:
    def __init__(self, folder, source):
        self.file, self.config = folder / "main.py", folder / "plc.toml"
        self.file.write_text(HEADER + textwrap.dedent(source))
        self.config.write_text(CONFIG)
        self.sim = Sim.from_config(self.config)
        self.drives = {unit: ModbusDevice(unit) for unit in (1, 2, 3, 4)}
        for each in self.drives.values():
            self.sim.far(1).attach(each)
        self._events_before = 0

    @property
    def main(self):
        return self.sim.programs["Main"]

    @property
    def running_units(self):
        return {unit for unit, each in self.drives.items() if each.memory["400001"]}

    @property
    def log(self):
        """Since the last reload or restart began."""
        events = self.sim.events[self._events_before :]
        return "\n".join(f"{each.level}: {each.text}" for each in events)

    def ask(self, operation, **arguments):
        return client_of(self.sim).ask(operation, **arguments)

    def edit(self, *pairs):
        """Each old text is followed by its new one."""
        text = self.file.read_text()
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            assert old in text, old
            text = text.replace(old, new)
        self.file.write_text(text)

    def reload(self, *pairs, **answers):
        return self._change(pairs, lambda: self.sim.reload(trial=500, **answers))

    def restart(self, *pairs, **answers):
        def stop_and_start():
            self.sim.stop()
            self.sim.power_cycle(**answers)

        return self._change(pairs, stop_and_start)

    def _change(self, pairs, action):
        self.sim.run(600)
        self.edit(*pairs)
        self._events_before = len(self.sim.events)
        action()
        self.sim.run(600)
        return self.sim.programs.get("Main")


either_way = pytest.mark.parametrize("change", [Project.reload, Project.restart])

PUMPS = """
    class Main(Program):
        retained = ("pumps",)
        def setup(self):
            self.pumps = [Pump(tag=f"P{unit}", unit=unit) for unit in (1, 2)]
        def scan(self):
            for pump in self.pumps:
                pump()
"""
PUMPS_AND_HOURS = PUMPS.replace('("pumps",)', '("pumps", "hours")').replace(
    "        def scan", "            self.hours = [0] * len(self.pumps)\n        def scan"
)
FOLLOW = {"Main.hours[0]": "Main.hours[1]", "Main.hours[1]": "Main.hours[2]"}
