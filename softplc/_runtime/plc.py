"""The PLC: memory, ports and tasks on one clock, and the cycle that runs them."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from functools import partial
from typing import Any, Protocol

from softplc._clock import MS, NEVER, SECOND
from softplc._language.context import setting_up
from softplc._language.globals import Globals, make_globals, seal
from softplc._language.guard import NameGuard
from softplc._language.located import check_located
from softplc._language.naming import Naming
from softplc._language.program import Program
from softplc._language.variables import Variable, VariableTable
from softplc._memory.references import Reference
from softplc._memory.tables import Memory, hold_forces
from softplc._ports.port import Port
from softplc._protocols.bus.write import Write
from softplc._protocols.link import Link, Surroundings
from softplc._runtime import faults
from softplc._runtime.connection import Connection
from softplc._runtime.leftovers import Leftovers
from softplc._runtime.log_row import LogRow
from softplc._runtime.safe_stop import SafeStop
from softplc._runtime.tape import Tape
from softplc._runtime.task import Task
from softplc._state.freezing import Freezer
from softplc._state.origin import Origin
from softplc._state.owners import owners_of

STOP_SCANS = 300
UNSAFE, FAULT = "safe stop", "fault"  # alarms

_WAITING_STEP = 10 * MS


class State(Enum):
    RUNNING = "running"
    STOPPING = "stopping"
    STOPPED = "stopped"
    FAULTED = "faulted"


class ScanObserver(Protocol):
    """It sees each scan begin and end, with nothing else in between."""

    def before(self, task: Task) -> None: ...

    def after(self, task: Task, error: BaseException | None) -> bool:
        """True if it has undone a scan that failed, so that the PLC can go on."""


class Hooks:
    """Where blocks and services join the cycle. Each runs on the scan thread."""

    def __init__(self) -> None:
        self.starting: list[Callable[[], None]] = []
        self.after_scan: list[Callable[[Task], None]] = []
        self.faulted: list[Callable[[BaseException], None]] = []  # before anything is changed
        self.stopping: list[Callable[[], object]] = []  # before the safe-stop scans
        self.making_safe: list[Callable[[bool], None]] = []  # after each; is it the last?
        self.made_safe: list[Callable[[], None]] = []  # all of it, by a stop or after one
        self.releasing: list[Callable[[], None]] = []  # the ports, after that or at a power cut
        self.stopped: list[Callable[[], None]] = []
        self.written: list[Callable[[Variable], None]] = []  # by a person
        # Just before a change, with the new name of each forced variable that stays forced.
        self.changing: list[Callable[[dict[str, str]], None]] = []
        self.changed: list[Callable[[], None]] = []  # the programs, by an online change
        self.closing: list[Callable[[], None]] = []

    def remove(self, *hooks: object) -> None:
        """From every list. Each is replaced, since a hook may be removed while its list is run."""
        for event, listed in vars(self).items():
            setattr(self, event, [each for each in listed if each not in hooks])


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
        self.variables = VariableTable()
        self.shared: dict[object, Globals] = {}
        self.made: list[Any] = []  # every block, even one that no variable holds
        self.guard = NameGuard()
        self.naming = Naming()
        self.forced: dict[str, Variable] = {}  # by the name that it was forced under
        self.modules: dict[int, object] = {}  # by rack and slot
        self.remote_writes: list[Write] = []  # what a stop must bring to the stations
        self.unsafe_bits: set[object] = set()  # of the outputs that the last stop may have missed
        self.had_no_safe_stop = False  # the run before this one
        self.state = State.STOPPED
        self.fault: BaseException | None = None
        self.fault_text = ""
        self.alarms: dict[str, str] = {}
        self.past_alarms: set[str] = set()  # they stand until they are acknowledged
        self.warm: set[int] = set()
        self.now = self.started_at = 0
        self.connections: list[Connection] = []
        self.origin = Origin()
        self.is_preparing = False  # an online change is setting its programs up
        self.observers: list[ScanObserver] = []
        self.tape: Tape | None = None  # the recorder's, or a replay's
        self.sources: dict[str, bytes] = {}  # the project's files, as they were loaded
        self.failed_reads: dict[tuple[Reference, int], str] = {}  # of the transmit blocks
        self.before_program: Callable[[Program], None] | None = None
        self.prepare_log: Callable[[], None] = lambda: None  # a DataLog has been made
        self.add_row: Callable[[LogRow], None] = lambda row: None  # to a data log
        self.first_scan = True
        self.is_save_due = False  # a block has retained something that cannot wait
        self.busy_since: int | None = None  # while users' code runs; the watchdog reads it
        self.stop_scans = stop_scans
        self.is_stepping = False  # running, but with no scan due until the next `resume`
        self.stays_after_fault = False  # `run_until` goes on serving, until it is asked to end
        self.wait_for_devices = 0  # in ns: how long a start may hold the first scan
        self._is_waiting_for_devices = False
        self._leftovers: Leftovers | None = None
        self._stop_reason: str | None = None
        self._date = -1, 0  # of the latest scan that asked for it
        self._is_ending = False
        self._stays_up = False

    def time_ns(self) -> int:
        """It holds still during a scan, and goes on between scans."""
        return self.clock.now() if self.busy_since is None else self.busy_since

    def time(self) -> int:
        """The same in ms."""
        return self.time_ns() // MS

    @property
    def is_retain_failing(self) -> bool:
        return any(name.startswith("retain") for name in self.alarms)

    def clock_time(self) -> int:
        """In ms since 1970. It holds still during a scan."""
        now = self.time()
        if self._date[0] != now or self.busy_since is None:
            self._date = now if self.busy_since is not None else -1, self.clock.epoch() + now
        return self._date[1]

    def add_task(self, task: Task) -> Task:
        self.tasks.append(task)
        self.tasks.sort(key=lambda task: task.priority)
        return task

    def add_port(self, number: int, link: Link) -> Port:
        self.ports[number] = Port(number, link)
        return self.ports[number]

    def load(self, program: Program, task: Task) -> str:
        """Set up a program that is fresh from ``__new__``. Returns its name."""
        program._plc = self
        with self.watched(), setting_up(self, task), self.naming.watching(program):
            program.__init__()  # type: ignore[misc]
            program.setup()
        check_located(program)
        self.programs[name := self.variables.add(program, self.naming.names)] = program
        self.guard.check()
        task.programs.append(program)
        task.is_fresh = True
        return name

    @contextmanager
    def loading(self, classes: Iterable[type]) -> Iterator[None]:
        """Around the `load` of some programs, to note what their `setup` gives."""
        try:
            with self.origin.noting(self, classes):
                yield
        finally:
            self.naming.names.clear()
        freezer = Freezer(self.memory, owners_of(self.variables, self.made))
        for each in self.connections:
            each.note_declaration(freezer)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Around users' code, other than a scan."""
        self.busy_since = self.clock.now()
        try:
            yield
        finally:
            self.busy_since = None

    def share(self, cls: type[Any]) -> Globals:
        if cls._plc_key not in self.shared:
            self.shared[cls._plc_key] = made = make_globals(cls, self)
            with self.naming.watching(made):
                made.setup()
            check_located(made)
            seal(made)
            self.variables.add(made, self.naming.names)
        return self.shared[cls._plc_key]

    def start(self) -> None:
        self.state = State.RUNNING
        self._stays_up = self._is_ending = self.is_stepping = False
        self._end_leftovers()
        self.clear_alarm(UNSAFE)
        self._is_waiting_for_devices = self.wait_for_devices > 0
        now = self.clock.now()
        self.started_at = now // MS
        for task in self.tasks:
            task.due, task.is_fresh = now, True
        for hook in self.hooks.starting:
            hook()

    def resume(self, single_scan: bool = False) -> None:
        """Go on after a stop with `stay_up`, or after a single scan."""
        if self.state is State.STOPPED and self._stays_up and not self._is_ending:
            self.start()
        elif self.state is not State.RUNNING or self._stop_reason:
            raise RuntimeError(f"the PLC is {'faulted' if self.fault else 'stopping'}")
        self.is_stepping = single_scan
        for task in self.tasks:
            task.due = self.clock.now()
        self.clock.interrupt()

    def revive(self) -> None:
        """After a fault, with other programs. If a person has stopped it, it stays stopped."""
        self.fault, self.fault_text = None, ""
        del self.alarms[FAULT]
        self.log.record(logging.INFO, "alarm", f"{FAULT}: cleared")
        if self.is_held_by_hand:
            self.state, self._stays_up = State.STOPPED, True
        else:
            self.start()
        self.clock.interrupt()

    def request_stop(self, reason: str, stay_up: bool = False) -> None:
        """Takes effect between scans. With `stay_up`, `run_until` goes on, waiting for `resume`."""
        self._is_ending |= not stay_up
        if self.state is State.RUNNING and not self._stop_reason:
            self._stop_reason, self._stays_up = reason, stay_up
        elif self.state is State.FAULTED:
            self._stays_up |= stay_up  # so that it is not restarted
        self.clock.interrupt()

    @property
    def is_up(self) -> bool:
        """It is running, or waiting for `resume`, or showing a fault."""
        waits = self.stays_after_fault if self.fault else self._stays_up
        return self.state is State.RUNNING or (waits and not self._is_ending)

    @property
    def is_held_by_hand(self) -> bool:
        """A person has stopped it, or is stepping it."""
        return self._stays_up or self.is_stepping

    def run_until(self, deadline: int = NEVER) -> None:
        """Run the scans that are due before the deadline. Returns early unless it `is_up`."""
        while self.is_up:
            was_faulted = self.state is State.FAULTED
            try:
                if self._scan_until(deadline):
                    return
            except BaseException as error:
                self.fail(error)
            if self._stop_reason:
                self.log.record(logging.INFO, "plc", f"stopping: {self._stop_reason}")
                self.stop()
            if was_faulted or self.state is State.FAULTED:
                return  # whoever runs it decides what follows

    def scan(self, task: Task) -> None:
        now = self.clock.now
        self.busy_since = start = now()
        self.now = start // MS
        self.first_scan, task.is_fresh = task.is_fresh, False
        task.scans += 1
        if self.memory._forces:
            hold_forces(self.memory)
        try:
            for observer in self.observers:
                observer.before(task)
            for program in task.programs:
                if self.before_program:
                    self.before_program(program)
                program.scan()
            self.guard.check()
            if self.fault:  # the program swallowed the watchdog's exception
                raise self.fault
        except BaseException as error:
            self.busy_since = None
            if [each for each in self.observers if each.after(task, error)]:
                return
            raise
        self.busy_since = None
        if self.memory._forces:
            hold_forces(self.memory)
        for observer in self.observers:
            observer.after(task, None)
        for hook in self.hooks.after_scan:
            hook(task)
        if task.account(start, now()):
            self._tell_of_overrun(task)
        if self.is_stepping:
            task.due = NEVER

    def fail(self, error: BaseException) -> None:
        has_stopped = self.state is State.FAULTED
        self._note_fault(error, "")
        self._is_ending |= has_stopped  # it cannot even show why
        if not has_stopped:
            self.stop()

    def raise_alarm(self, name: str, text: str, is_past: bool = False) -> None:
        """Something needs a person, but control goes on. What `is_past` has no end to wait for."""
        (self.past_alarms.add if is_past else self.past_alarms.discard)(name)
        if self.alarms.get(name) != text:
            self.alarms[name] = text
            self.log.change(logging.ERROR, "alarm", text, name)

    def clear_alarm(self, name: str) -> None:
        if self.alarms.pop(name, None):
            self.log.change(logging.INFO, "alarm", f"{name}: cleared", name)

    def stop(self) -> None:
        """Give the programs their safe-stop scans, then take the ports from every block.

        No step that fails keeps the others from being taken.
        """
        self._stop_reason = None
        self.state = State.STOPPING
        self._take(each._plc_stop for each in self.made)
        # A scanner that is waiting has safe values to send.
        self._take([*self.hooks.stopping, *(port.link.nudge for port in self.ports.values())])
        self.memory._is_being_made_safe = True
        self.first_scan = False
        self._take([self._make_safe])
        self.memory._is_being_made_safe = False
        self._clear_ports()
        self.state = State.FAULTED if self.fault else State.STOPPED
        self.had_no_safe_stop = False
        if self._leftovers and self.is_up:
            self._take([self._leftovers.begin])
        self._take(self.hooks.stopped)
        if self.fault:
            self.state, self.alarms[FAULT] = State.FAULTED, f"stopped by a fault: {self.fault_text}"

    def close(self) -> None:
        """Cease at once, as when the power goes."""
        self._end_leftovers()
        self._clear_ports()
        self._take([*self.hooks.closing, *(port.link.close for port in self.ports.values())])
        self.log.catch_up()

    def _take(self, steps: Iterable[Callable[[], object]]) -> None:
        for step in steps:
            try:
                step()
            except BaseException as error:
                self._note_fault(error, "while stopping: ")

    def _make_safe(self) -> None:
        stop = SafeStop(
            self.surroundings,
            self.ports.values(),
            self._run_safe_stop,
            lambda is_last: self._take(partial(hook, is_last) for hook in self.hooks.making_safe),
            self._note_fault,
        )
        try:
            stop.run(self.programs, self.remote_writes, self.stop_scans, bool(self.fault))
        finally:
            self._judge(stop)

        def delivered(write: Write) -> None:
            stop.undelivered.remove(write)
            self._judge(stop)

        self._leftovers = Leftovers(self.clock, delivered)
        self._leftovers.take(stop.undelivered, [port.bus for port in self.ports.values()])

    def _judge(self, stop: SafeStop) -> None:
        doubtful = set(stop.doubtful)
        outputs = (one for each in self.connections if doubtful for one in each.outputs())
        self.unsafe_bits = {bit for one in outputs if one.write in doubtful for bit in one.bits}
        if trouble := stop.verdict():
            self.raise_alarm(UNSAFE, trouble)
        else:
            self.clear_alarm(UNSAFE)
            self._take(self.hooks.made_safe)

    def _end_leftovers(self) -> None:
        if self._leftovers:
            self._leftovers.end()
            self._leftovers = None

    def _run_safe_stop(self, program: Program, now: int) -> bool:
        self.now = now // MS
        with self.watched():
            is_done = bool(program.safe_stop())
            self.guard.check()
        return is_done

    def _tell_of_overrun(self, task: Task) -> None:
        text = f"overran its period of {task.period / MS:g} ms"
        if (late := task.lateness[-1]) > SECOND:
            text = f"was held up for {late / SECOND:.1f} s, and so {text}"
        self.log.warning(f"task {task.name}", f"{text}; scans dropped")

    def _scan_until(self, deadline: int) -> bool:
        """False if something comes up before the deadline."""
        clock, tasks = self.clock, self.tasks
        if self.state is not State.RUNNING:
            return clock.serve_until(deadline)
        while not self._stop_reason:
            task = tasks[0] if len(tasks) == 1 else self._next_task()
            if task.due < deadline:
                if not clock.serve_until(task.due):
                    continue
                if not (self._is_waiting_for_devices and self._holds_the_first_scan()):
                    self.scan(task if len(tasks) == 1 else self._next_task())
            elif clock.serve_until(deadline):
                return True
        return False

    def _holds_the_first_scan(self) -> bool:
        """While it does, the stations are read, and the tasks are put off a little at a time."""
        now = self.clock.now()
        unread = [name for each in self.connections for name in each.read_ahead()]
        is_holding = bool(unread) and now < self.started_at * MS + self.wait_for_devices
        if unread and not is_holding:
            text = f"the first scan waits no longer for {', '.join(unread[:20])} to be read"
            self.log.warning("plc", text)
        step = min(_WAITING_STEP, *(task.period for task in self.tasks)) if is_holding else 0
        for task in self.tasks:
            task.due = now + step
        self._is_waiting_for_devices = is_holding
        return is_holding

    def _clear_ports(self) -> None:
        self._take(self.hooks.releasing)
        for write in self.remote_writes:
            write.is_withheld = False
        self.remote_writes.clear()
        for port in self.ports.values():
            self._take([port.bus.end_stop])
            self._take([port.holder.evict] if port.holder else [])

    def _note_fault(self, error: BaseException, prefix: str) -> None:
        text = prefix + faults.describe(error)
        self.fault = error if self.fault is None else self.fault
        is_the_first = not self.fault_text
        self.fault_text = self.fault_text or text.partition("\n")[0]
        self.log.catch_up()  # what led to it must come first
        self.log.record(logging.ERROR, "fault", text)
        self._take(partial(hook, error) for hook in self.hooks.faulted if is_the_first)

    def _next_task(self) -> Task:
        """Of the tasks that are due, the first in priority. Else the one that is due soonest."""
        now = self.clock.now()
        return min(self.tasks, key=lambda task: max(task.due, now))
