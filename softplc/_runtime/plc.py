"""The PLC: memory, ports and tasks on one clock, and the cycle that runs them."""

import logging
from collections.abc import Callable
from enum import Enum
from typing import TypeVar

from softplc._clock import MS, NEVER
from softplc._language.context import setting_up
from softplc._language.located import check_located
from softplc._language.names import blocks_within
from softplc._language.program import Program
from softplc._memory.tables import Memory, hold_forces
from softplc._ports.port import Port
from softplc._protocols.bus.write import Write
from softplc._protocols.link import Link, Surroundings
from softplc._runtime import faults
from softplc._runtime.safe_stop import make_safe
from softplc._runtime.task import Task

P = TypeVar("P", bound=Program)

STOP_SCANS = 300
UNSAFE = "safe stop"  # an alarm


class State(Enum):
    RUNNING = "running"
    STOPPING = "stopping"
    STOPPED = "stopped"
    FAULTED = "faulted"


class Hooks:
    """Where blocks and services join the cycle. Each runs on the scan thread."""

    def __init__(self) -> None:
        self.starting: list[Callable[[], None]] = []
        self.after_scan: list[Callable[[Task], None]] = []
        self.stopping: list[Callable[[], object]] = []  # before the safe-stop scans
        self.releasing: list[Callable[[], None]] = []  # the ports, after them or at a power cut
        self.stopped: list[Callable[[], None]] = []
        self.closing: list[Callable[[], None]] = []


class Plc:
    """The same object runs on the real clock and the virtual one."""

    def __init__(
        self, surroundings: Surroundings, memory: Memory, stop_scans: int = STOP_SCANS
    ) -> None:
        self.clock = surroundings.clock
        self.memory = memory
        self.surroundings = surroundings
        self.log = self.surroundings.log
        self.hooks = Hooks()
        self.tasks: list[Task] = []
        self.ports: dict[int, Port] = {}
        self.programs: dict[str, Program] = {}
        self.modules: dict[int, object] = {}  # by rack and slot
        self.remote_writes: list[Write] = []  # what a stop must bring to the stations
        self.state = State.STOPPED
        self.fault: BaseException | None = None
        self.fault_text = ""
        self.alarms: dict[str, str] = {}
        self.warm_start = False
        self.now = 0
        self.first_scan = True
        self.busy_since: int | None = None  # while users' code runs; the watchdog reads it
        self.stop_scans = stop_scans
        self.is_stepping = False  # running, but with no scan due until the next `resume`
        self._stop_reason: str | None = None
        self._stays_up = False

    def add_task(self, task: Task) -> Task:
        self.tasks.append(task)
        self.tasks.sort(key=lambda task: task.priority)
        return task

    def add_port(self, number: int, link: Link) -> Port:
        self.ports[number] = Port(number, link)
        return self.ports[number]

    def load(self, cls: type[P], task: Task) -> P:
        if not (isinstance(cls, type) and issubclass(cls, Program)):
            raise TypeError(f"load a subclass of Program, not {cls!r}")
        with setting_up(self, task):
            program = cls.__new__(cls)
            program._plc = self
            program.__init__()  # type: ignore[misc]
            program.setup()
        check_located(program)
        name, copies = cls.__name__, 1
        while name in self.programs:
            copies += 1
            name = f"{cls.__name__}_{copies}"
        for path, block in blocks_within(program, name):
            block._name = path
        self.programs[name] = program
        task.programs.append(program)
        task.is_fresh = True
        return program

    def start(self) -> None:
        self.state = State.RUNNING
        self._stays_up = self.is_stepping = False
        self.clear_alarm(UNSAFE)
        now = self.clock.now()
        for task in self.tasks:
            task.due, task.is_fresh = now, True
        for hook in self.hooks.starting:
            hook()

    def resume(self, single_scan: bool = False) -> None:
        """Go on after a stop with `stay_up`, or after a single scan."""
        if self.state is State.STOPPED and self._stays_up:
            self.start()
        elif self.state is not State.RUNNING or self._stop_reason:
            raise RuntimeError(f"the PLC is {'faulted' if self.fault else 'stopping'}")
        self.is_stepping = single_scan
        for task in self.tasks:
            task.due = self.clock.now()
        self.clock.interrupt()

    def request_stop(self, reason: str, stay_up: bool = False) -> None:
        """Takes effect between scans. With `stay_up`, `run_until` goes on, waiting for `resume`."""
        if self.state is State.RUNNING and not self._stop_reason:
            self._stop_reason, self._stays_up = reason, stay_up
            self.clock.interrupt()
        elif self._stays_up and not stay_up:
            self._stays_up = False
            self.clock.interrupt()

    def run_until(self, deadline: int = NEVER) -> None:
        """Run the scans that are due before the deadline. Returns early if the PLC stops."""
        while self.state is State.RUNNING or (self._stays_up and not self.fault):
            try:
                if self._scan_until(deadline):
                    return
            except (Exception, SystemExit, faults.WatchdogTrip) as error:
                self.fail(error)
            if self._stop_reason:
                self.log.record(logging.INFO, "plc", f"stopping: {self._stop_reason}")
                self.stop()

    def scan(self, task: Task) -> None:
        now = self.clock.now
        self.busy_since = start = now()
        self.now = start // MS
        self.first_scan, task.is_fresh = task.is_fresh, False
        task.scans += 1
        if self.memory._forces:
            hold_forces(self.memory)
        try:
            for program in task.programs:
                program.scan()
        finally:
            self.busy_since = None
        if self.fault:  # the program swallowed the watchdog's exception
            raise self.fault
        if self.memory._forces:
            hold_forces(self.memory)
        for hook in self.hooks.after_scan:
            hook(task)
        if task.account(start, now()):
            self.log.warning(
                f"task {task.name}", f"overran its period of {task.period / MS:g} ms; scans dropped"
            )
        if self.is_stepping:
            task.due = NEVER

    def fail(self, error: BaseException) -> None:
        self._note_fault(error, "")
        self.stop()

    def raise_alarm(self, name: str, text: str) -> None:
        """Something needs a person, but control goes on."""
        self.alarms[name] = text
        self.log.error("alarm", text)

    def clear_alarm(self, name: str) -> None:
        if self.alarms.pop(name, None):
            self.log.info("alarm", f"{name}: cleared")

    def stop(self) -> None:
        """Give the programs their safe-stop scans, then take the ports from every block."""
        self._stop_reason = None
        self.state = State.STOPPING
        for hook in self.hooks.stopping:
            hook()
        for port in self.ports.values():
            port.link.nudge()  # a scanner that is waiting has safe values to send
        self.memory._is_being_made_safe = True
        self.first_scan = False
        if trouble := make_safe(self, self._note_fault):
            self.raise_alarm(UNSAFE, trouble)
        self.memory._is_being_made_safe = False
        self._clear_ports()
        self.state = State.FAULTED if self.fault else State.STOPPED
        for hook in self.hooks.stopped:
            hook()

    def close(self) -> None:
        """Cease at once, as when the power goes."""
        self._clear_ports()
        for hook in self.hooks.closing:
            hook()
        for port in self.ports.values():
            port.link.close()

    def _scan_until(self, deadline: int) -> bool:
        """False if something comes up before the deadline."""
        clock, tasks = self.clock, self.tasks
        if self.state is not State.RUNNING:
            return clock.serve_until(deadline)
        while not self._stop_reason:
            task = tasks[0] if len(tasks) == 1 else self._next_task()
            if task.due < deadline:
                if clock.serve_until(task.due):
                    self.scan(task if len(tasks) == 1 else self._next_task())
            elif clock.serve_until(deadline):
                return True
        return False

    def _clear_ports(self) -> None:
        for hook in self.hooks.releasing:
            hook()
        self.remote_writes.clear()
        for port in self.ports.values():
            port.bus.end_stop()
            if port.holder:
                port.holder.evict()

    def _note_fault(self, error: BaseException, prefix: str) -> None:
        text = prefix + faults.describe(error)
        self.fault = self.fault or error
        self.fault_text = self.fault_text or text.partition("\n")[0]
        self.log.record(logging.ERROR, "fault", text)

    def _next_task(self) -> Task:
        """Of the tasks that are due, the first in priority. Else the one that is due soonest."""
        now = self.clock.now()
        return min(self.tasks, key=lambda task: max(task.due, now))
