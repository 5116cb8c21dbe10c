"""A PLC on a virtual clock."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import attrs

from softplc._change.change import TRIAL, Change
from softplc._change.restarting import needs_a_restart
from softplc._clock import MS, Clock, Timer, VirtualClock
from softplc._events import Event
from softplc._language.block import Block
from softplc._language.program import Program
from softplc._memory.references import parse_range
from softplc._memory.tables import Memory
from softplc._project.assembly import Assembly, Wanted, check_classes, config_of
from softplc._project.model import Config, ConfigError, PortConfig, RetainConfig, TaskConfig
from softplc._project.values import check_wait
from softplc._protocols.device import Device
from softplc._protocols.line import PortOptions
from softplc._protocols.link import Surroundings
from softplc._protocols.trace import decode
from softplc._retention.rows import Snapshot
from softplc._runtime import program_log
from softplc._runtime.log_row import LogRow
from softplc._runtime.plc import State
from softplc._runtime.roles import Role, give_role
from softplc._runtime.task import Task
from softplc._state.plan import Answers
from softplc.testing._far_end import FarEnd
from softplc.testing._view import View

P = TypeVar("P", bound=Program)
B = TypeVar("B", bound=Block)
M = TypeVar("M", bound=Callable[[float], object])

_REPORT_LINES = 20


class Sim(View):
    """The real runtime, scanning every `period` ms of virtual time. `seed` fixes the line faults.

    `retain` lists ranges that survive `power_cycle`, `retain_interval` ms stale at most.
    `start` is the date and time at which it begins.
    The first scan waits up to `wait_for_devices` ms, until each station has been read or is lost.
    With `strict`, what ``softplc check`` would warn of is an error.
    A program's exception stops the PLC, as on a controller, and is then raised to the test.
    """

    def __init__(
        self,
        period: float = 10,
        *,
        seed: int = 0,
        memory: Memory | None = None,
        retain: Iterable[str] = (),
        retain_interval: float = 0,
        strict: bool = False,
        start: datetime | None = None,
        wait_for_devices: float = 0,
    ) -> None:
        ranges = tuple(parse_range(each) for each in retain)
        self._config = Config(
            (TaskConfig("main", (), period),),
            retain=RetainConfig(Path(), ranges, retain_interval),
            strict=strict,
            wait_for_devices=check_wait(wait_for_devices),
        )
        self._clock = self._make_clock()
        if start is not None:
            self.set_clock(start)
        self._rows: dict[str, list[dict[str, Any]]] = {}
        self._surroundings = Surroundings.on(self._clock)
        self._listener = program_log.into(self._surroundings.log)
        self._seed = seed
        self._file: Path | None = None
        self._plant_error: Exception | None = None
        self._saved: Snapshot = {}
        self._ports: dict[int, PortConfig] = {}
        self._far: dict[int, FarEnd] = {}
        self._power_up(memory or Memory())

    @classmethod
    def from_config(
        cls,
        file: str | os.PathLike[str],
        *,
        seed: int = 0,
        strict: bool = False,
        start: datetime | None = None,
    ) -> Self:
        """Load a project, with every port simulated. No device, socket or retain file is opened."""
        config = config_of(Path(file))
        sim = cls(seed=seed, start=start)
        sim._plc.close()
        sim._file = Path(file)
        sim._config = attrs.evolve(config, strict=strict or config.strict)
        wanted = sim._power_up(Memory(**config.memory))
        for number, port in config.ports.items():
            sim._add_port(number, port)
        sim._load(wanted, is_power_up=True)
        sim._assembly.report(sim._assembly.new_mistakes(in_ports=config.folder is not None))
        return sim

    @property
    def running(self) -> bool:
        return self._plc.state is State.RUNNING

    @property
    def events(self) -> list[Event]:
        """The event log. Each entry has `time`, `level`, `source` and `text`."""
        return list(self._plc.log.entries)

    def rows(self, log: str = "log") -> list[dict[str, Any]]:
        """What a `DataLog` of that name has written, each row with its `time`. No file is made."""
        return list(self._rows.get(log, ()))

    def set_clock(self, date: datetime) -> None:
        """Set the date and time, as a person or a time server would. Without a zone, it is UTC."""
        cast(VirtualClock, self._clock).set_date(date)

    def plant(self, model: M) -> M:
        """Call `model` before each scan, with the ms that have passed. It goes on through stops."""

        last = self._clock.now()

        def step() -> None:
            nonlocal last
            now, task = self._clock.now(), self._task
            elapsed, last = now - last, now
            timer.set(now + (task.due - now - 1) % task.period + 1)
            try:
                model(elapsed / MS)
            except Exception as error:  # it is no fault of the PLC's
                timer.cancel()
                self._plant_error = error

        timer = Timer(self._clock, step)
        timer.set(0)
        return model

    def port(
        self,
        number: int,
        device: Device | Iterable[Device] = (),
        *,
        tcp: bool = False,
        **options: Any,
    ) -> FarEnd:
        """Configure a port, with a device or several on its line, and any of the port options.

        With `tcp` it stands for ``modbus-tcp://``.
        """
        if number in self._plc.ports:
            raise ValueError(f"port {number} is configured already; keep what sim.port() returned")
        target = "modbus-tcp:" if tcp else ""
        far = self._add_port(number, PortConfig(target, PortOptions(**options)))
        for each in device if isinstance(device, Iterable) else [device]:
            far.attach(each)
        return far

    def far(self, number: int) -> FarEnd:
        """The other end of a port's line."""
        if number not in self._far:
            raise ValueError(f"port {number} is not configured")
        return self._far[number]

    def slave(self, port: int, unit: Role) -> None:
        """Give a configured port the slave role, as a unit, a list of units, or ``"ncmz"``."""
        if port not in self._plc.ports:
            raise ValueError(f"port {port} is not configured; call sim.port({port}) first")
        give_role(self._plc, port, unit)
        self._ports[port] = self._ports.get(port, PortConfig(""))._replace(slave=unit)

    def load(self, program: type[P], *, period: float | None = None, priority: int = 0) -> P:
        """Set a program up, to scan after those before it. A `period` gives it its own task."""
        task = self._task
        if period is not None:
            task = self._plc.add_task(Task(program.__name__, period, priority))
            task.due = self._clock.now()
        return cast(P, self._load([Wanted(program, task)], is_power_up=False)[0])

    def add(self, block: type[B], **pins: Any) -> B:
        """Test one block with no program: it is called in every scan, with the pins you assign."""

        class Single(Program):
            def setup(self) -> None:
                self.block = block(**pins)

            def scan(self) -> None:
                cast(Callable[[], None], self.block)()

        Single.__name__ = block.__name__
        return self.load(Single).block

    def scan(self, n: int = 1) -> None:
        """Run `n` scans, each followed by the rest of its period."""
        task = self._task
        self._advance((task.due if self.running else self._clock.now()) + n * task.period)

    def run(self, ms: float) -> None:
        """Let time pass."""
        if ms < 0:
            raise ValueError(f"time runs forwards: {ms} ms cannot pass")
        self._advance(self._clock.now() + round(ms * MS))

    def run_until(self, predicate: Callable[[], object], ms: float = 10_000) -> None:
        """Scan until the predicate holds, or fail after `ms` with a `report`."""
        __tracebackhide__ = True
        deadline = self._clock.now() + round(ms * MS)
        while not predicate():
            if self._clock.now() >= deadline:
                raise AssertionError(f"still not true after {ms:g} ms\n{self.report()}")
            self.scan()

    def stop(self) -> None:
        """Stop as SIGTERM would, with the safe-stop scans."""
        self._plc.request_stop("the test called stop()")
        self.run(0)

    def power_cycle(
        self,
        *programs: type[Program],
        cold: bool = False,
        move: Mapping[str, str] | None = None,
        reset: Iterable[str] = (),
        keep: Iterable[str] = (),
    ) -> list[Any]:
        """Cut the power, with no safe stop, and start again. Returns the new program instances.

        All but the retained state is lost; with `cold`, that too. The lines and their devices stay.
        A project's files are read again. Or give `programs`, to come back up with other ones.
        `move`, `reset` and `keep` are the options of ``softplc run`` with those names.
        """
        answers = Answers.given(move, reset, keep)
        if self._file and not needs_a_restart(self._config, config := config_of(self._file)):
            self._config = attrs.evolve(self._config, tasks=config.tasks)  # for their programs
        before, again, old_tasks = self._plc, self._assembly.wanted, self._tasks
        before.close()
        for table in before.memory._arrays:
            table.fill(0)
        if cold:
            self._saved.clear()
        of_the_files = self._power_up(before.memory)
        for number, port in before.ports.items():
            self._assembly.add_port(number, port.link, self._ports.get(number, PortConfig("")))
        if programs:
            return self._load([Wanted(each, self._task) for each in programs], True, answers)
        tasks = dict(zip(old_tasks, self._tasks, strict=True))
        for _, old, _ in again:
            if old not in tasks:
                tasks[old] = self._plc.add_task(Task(old.name, old.period / MS, old.priority))
                tasks[old].due = self._clock.now()
        given = [each._replace(task=tasks[each.task]) for each in again if not each.file]
        was_from_files = len(given) < len(again)
        return self._load(of_the_files * was_from_files + given, True, answers)

    def reload(
        self,
        *programs: type[Program],
        trial: float = TRIAL,
        move: Mapping[str, str] | None = None,
        reset: Iterable[str] = (),
        keep: Iterable[str] = (),
    ) -> list[Any]:
        """Change to these programs, or to the project's files as they are now. Returns them.

        Time passes only while new points are read, and removed outputs are made safe. If they fail
        within `trial` ms, the old ones go on, and `programs` has those again. A question
        raises an error, and `move`, `reset` and `keep` settle it, as in ``softplc reload``.
        """
        __tracebackhide__ = True
        running = self._assembly.wanted
        assembly, from_files = self._assembly, not programs and self._file is not None
        load = self._read_again if from_files else lambda: self._in_their_tasks(programs, running)
        change = Change(assembly, load, from_files, trial, True, Answers.given(move, reset, keep))
        with program_log.listening(self._listener), closing(change.steps()) as steps:
            for is_waiting in steps:
                if is_waiting:
                    self.run(min(self._plc.tasks[0].period / MS, 10))
        return list(self._plc.programs.values())

    def report(self) -> str:
        """The latest line traffic and events, and the pins of every block."""
        plc = self._plc
        blocks = plc.variables.blocks().items()
        traffic = decode(plc.surroundings.trace.entries, self._clock.now())
        sections = {
            "Line traffic": [str(entry) for entry in traffic[-_REPORT_LINES:]],
            "Events": [str(event) for event in self.events[-_REPORT_LINES:]],
            "Blocks": [f"{name} = {block!r}" for name, block in blocks][: 2 * _REPORT_LINES],
        }
        return f"At {self.now} ms, the PLC is {plc.state.value}." + "".join(
            f"\n{title}:\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines
        )

    def _read_again(self) -> list[Wanted]:
        assert self._file
        config = config_of(self._file)
        if keys := needs_a_restart(self._config, config):
            raise ConfigError(f"a change of {', '.join(keys)} needs a restart")
        return self._assembly.import_again(config)

    def _in_their_tasks(
        self, programs: tuple[type[Program], ...], old: list[Wanted]
    ) -> list[Wanted]:
        """That of the old program with the same name, or else in the same position."""
        check_classes(programs)
        tasks = {each.cls.__name__: each.task for each in old}
        by_position = (
            [each.task for each in old]
            if len(old) == len(programs)
            else [self._task] * len(programs)
        )
        return [
            Wanted(cls, tasks.get(cls.__name__, task) if len(tasks) == len(old) else task)
            for cls, task in zip(programs, by_position, strict=True)
        ] or old

    def _make_clock(self) -> Clock:
        return VirtualClock()

    def _power_up(self, memory: Memory) -> list[Wanted]:
        """Returns the programs of the configuration."""
        self._assembly = assembly = Assembly(self._config, self._surroundings, memory)
        self._plc = assembly.plc
        self._plc.add_row = self._add_row
        self._has_unchecked_ports = False
        if self._config.retain:
            assembly.retain(dict(self._saved), self._save)
            assembly.keep_ranges()
        wanted = assembly.add_tasks()
        by_name = {task.name: task for task in self._plc.tasks}
        self._tasks = [by_name[each.name] for each in self._config.tasks]
        self._task = self._tasks[0]
        self._plc.start()
        return wanted

    def _add_port(self, number: int, port: PortConfig) -> FarEnd:
        seed = f"{self._seed} {number}"
        far = FarEnd(f"port {number}", port.options, self._surroundings, seed, port.is_tcp)
        self._assembly.add_port(number, far._line.near, port)
        self._ports[number], self._far[number] = port, far
        return far

    def _load(
        self, wanted: list[Wanted], is_power_up: bool, answers: Answers | None = None
    ) -> list[Any]:
        __tracebackhide__ = True
        program_log.hear_info()
        with program_log.listening(self._listener):
            loaded = self._assembly.load(wanted, is_power_up, answers)
        self._assembly.report(self._assembly.new_mistakes(in_ports=False))
        self._has_unchecked_ports = self._config.strict  # a test may add them after its programs
        return loaded

    def _add_row(self, row: LogRow) -> None:
        self._rows.setdefault(row.log, []).append({"time": row.time} | row.values)

    def _save(self, snapshot: Snapshot) -> None:
        """As in the retain file, what changes moves to the end."""
        for name, data in snapshot.items():
            self._saved.pop(name, None)
            self._saved[name] = data

    def _advance(self, until: int) -> None:
        __tracebackhide__ = True
        plc = self._plc
        if plc.fault:
            raise RuntimeError("the PLC has faulted, and does not run again") from plc.fault
        if self._has_unchecked_ports:
            self._has_unchecked_ports = False
            self._assembly.report(self._assembly.new_mistakes())
        with program_log.listening(self._listener):
            plc.run_until(until)
        if self._plant_error or plc.fault:
            raise self._plant_error or cast(BaseException, plc.fault)
        while not self.running and not self._clock.serve_until(until):
            pass  # the slave role and the devices carry on
