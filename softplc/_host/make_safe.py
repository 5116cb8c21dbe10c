"""Sending every `safe` value of a project while no PLC runs, as after a kill.

The programs are imported and set up, since only that tells which devices there are. They are never
scanned, and their ``safe_stop()`` is not called, since it would work on state that is not the
plant's. What ``setup()`` has given to outputs is withdrawn, so that nothing is started. An ordinary
safe stop then does the rest, with its order, its retries and its verdict.
"""

from contextlib import ExitStack
from typing import NamedTuple

import attrs

from softplc._host.watchdog import Watchdog
from softplc._memory.tables import Memory
from softplc._ports.real_clock import RealClock
from softplc._ports.targets import open_link
from softplc._project.assembly import Assembly, blaming_the_program
from softplc._project.model import Config
from softplc._protocols.link import Surroundings
from softplc._runtime.plc import UNSAFE, Plc
from softplc._runtime.safe_stop import has_safe_values
from softplc.blocks._present import stations_in


class Outcome(NamedTuple):
    covered: list[str]  # the outputs that have a safe value
    uncovered: list[str]  # what else the programs write
    trouble: str  # why some of the first may not be safe


def make_safe(config: Config) -> Outcome:
    """Raises ConfigError or ProgramError."""
    config = attrs.evolve(config, retain=None)
    clock = RealClock()
    memory = Memory(**config.memory)
    assembly = Assembly(config, Surroundings.on(clock), memory, blaming_the_program)
    plc = assembly.plc
    with ExitStack() as ending:
        if config.watchdog:
            ending.enter_context(Watchdog(plc, config.watchdog))
        for number, port in config.ports.items():
            if port.slave is None:
                link = open_link(f"port {number}", port.target, port.options, plc.surroundings)
                plc.add_port(number, link)
                ending.callback(link.join, 0.5)
        ending.callback(plc.close)
        assembly.load(assembly.add_tasks())
        covered, uncovered = _leave_only_safe_values(plc)
        plc.stop()
    return Outcome(covered, uncovered, plc.fault_text or plc.alarms.get(UNSAFE, ""))


def _leave_only_safe_values(plc: Plc) -> tuple[list[str], list[str]]:
    covered, uncovered = [], []
    for station in stations_in(plc.made):
        for point in station._points.outputs.values() if station._points else ():
            point.withdraw()
            if point.point.safe is None:
                uncovered.append(f"{station._name}.{point.name}")
            else:
                covered.append(f"{station._name}.{point.name}")
        for job in station._transfers:
            job.is_enabled = False
            if job.writes:
                uncovered.append(f"the {job} of {station._name}")
    for name, program in plc.programs.items():
        if has_safe_values({name: program}):
            uncovered.append(f"what else {name}.safe_stop() does")
    plc.programs.clear()
    return covered, uncovered
