"""A recording, played to programs in virtual time."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta, timezone, tzinfo
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from softplc._clock import VirtualClock
from softplc._events import Event
from softplc._language.program import Program
from softplc._memory.references import Reference, Table
from softplc._memory.shadow import apply, put_cells
from softplc._memory.tables import LARGEST, Cell, Memory
from softplc._project.assembly import Assembly, Wanted, check_classes, config_of
from softplc._project.model import Config, PortConfig
from softplc._protocols.link import Surroundings
from softplc._recording.beginning import restore
from softplc._recording.entries import Facts, Scan
from softplc._recording.file import Recording
from softplc._recording.outside import Outside, unrecorded_in
from softplc._recording.player import SOURCE, Player
from softplc._recording.recorder import declarations_in, text_of
from softplc._recording.watcher import Delta, Watcher, brief
from softplc._runtime import program_log
from softplc._runtime.plc import Hooks, State
from softplc._runtime.stock import StockBlock
from softplc._runtime.tape import tap
from softplc._runtime.task import Task
from softplc._state.frozen import ABSENT, is_same, shown
from softplc._state.plan import Answers, BadAnswer
from softplc._state.thawing import Lost
from softplc._zones import zone_named
from softplc.testing._view import View


class Difference(NamedTuple):
    """The first variable that is not as it was recorded. `scan` counts from 1."""

    scan: int
    variable: str
    recorded: str
    now: str

    def __str__(self) -> str:
        return f"in scan {self.scan}, {self.variable} was {self.recorded}, and is now {self.now}"


class Replay(View):
    """Feeds a recording to some programs, or to those of a Python file or a plc.toml.

    They get what the recorded programs got, whatever they send. Iterate over it for one scan at a
    time, or call `run`. A program's exception is raised to the test. `move`, `reset` and `keep`
    settle what is not certain after an edit, as in a reload.
    """

    def __init__(
        self,
        file: str | os.PathLike[str],
        *programs: type[Program] | str | os.PathLike[str],
        move: Mapping[str, str] | None = None,
        reset: Iterable[str] = (),
        keep: Iterable[str] = (),
    ) -> None:
        answers = Answers.given(move, reset, keep)
        self.difference: Difference | None = None
        self.scans = 0
        self._recording = recording = Recording(Path(file))
        self._waiting, self._outside = recording.scans(), Outside()
        self._clock = VirtualClock()
        self._scan: Scan | None = None
        with self._reading():
            sizes = dict(zip(LARGEST, recording.heading["memory"], strict=True))
            memory, self._expected_memory = Memory(**sizes), Memory(**sizes)
            self._clock._epoch = recording.start.facts.epoch
            tasks = [Task(name, period) for name, period, _ in recording.heading["tasks"]]
        assembly = Assembly(Config(()), Surroundings.on(self._clock), memory)
        self._plc = plc = assembly.plc
        self._listener = program_log.into(plc.log)
        self._tasks = {task.name: plc.add_task(task) for task in tasks}
        with self._reading():
            for number, is_tcp in recording.heading["ports"]:
                assembly.simulate_port(number, PortConfig("modbus-tcp:" if is_tcp else ""))
        assembly.load(self._wanted(assembly, programs))
        with self._reading():
            self._restore(answers)

    @property
    def time(self) -> datetime:
        """By the recorded PLC's clock."""
        return datetime.fromtimestamp((self._clock.epoch() + self.now) / 1000, self._clock.zone)

    @property
    def events(self) -> list[Event]:
        return [each for each in self._plc.log.entries if each.source != "retain"]

    def __iter__(self) -> Iterator[int]:
        """The number of each scan, after it."""
        while self._prepare():
            self._play()
            yield self.scans

    def run(self) -> None:
        """To the end of the recording."""
        for _ in self:
            pass

    def run_until(self, predicate: Callable[[], object]) -> None:
        __tracebackhide__ = True
        if not (predicate() or any(predicate() for _ in self)):
            raise AssertionError(
                f"still not true at the end of the recording, after {self.scans} scans"
            )

    # Setting up

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except BadAnswer:
            raise
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            ArithmeticError,
            RecursionError,
        ) as error:
            raise self._recording.damaged(error) from None

    def _wanted(self, assembly: Assembly, programs: tuple[Any, ...]) -> list[Wanted]:
        """Each runs in the task that had a program of its name, or in its own, or in the first."""
        first = next(iter(self._tasks.values()))
        if len(programs) == 1 and not isinstance(programs[0], type):
            config = config_of(Path(programs[0]))
            assembly.config = attrs.evolve(assembly.config, folder=config.folder)
            sources = (
                (source, self._tasks.get(each.name, first))
                for each in config.tasks
                for source in each.programs
            )
            wanted = [each for source, task in sources for each in assembly._import(source, task)]
        elif programs:
            check_classes(programs)
            wanted = [Wanted(each, first) for each in programs]
        else:
            raise TypeError(
                "give Replay the programs to feed, or the path of their file or plc.toml"
            )
        tasks = [
            (name, self._tasks[task])
            for task, _, names in self._recording.heading["tasks"]
            for name in names
        ]
        if (
            len(tasks) == len(wanted)
            and not {each.cls.__name__ for each in wanted} & dict(tasks).keys()
        ):
            return [each._replace(task=task) for each, (_, task) in zip(wanted, tasks, strict=True)]
        counts = Counter[str]()
        for n, each in enumerate(wanted):
            counts[name := each.cls.__name__] += 1
            if counts[name] > 1:
                name = f"{name}_{counts[name]}"
            wanted[n] = each._replace(task=dict(tasks).get(name, each.task))
        return wanted

    def _restore(self, answers: Answers) -> None:
        plc, heading, start = self._plc, self._recording.heading, self._recording.start
        versions = restore(self._recording, plc, answers)
        self._owners = {path: versions.owners[to] for path, to in versions.paths.items()}
        former = {to: path for path, to in versions.paths.items()}
        self._moved = {  # the variables that --move names, under the recorded paths of their owners
            (path, name): (former[target[0]], target[1])
            for path, values in (start.values.items() if answers.move else ())
            for name in values
            if (target := versions.target_of(path, name)) and target[0] in former
        }
        plc.tape = self._player = Player(plc, self._owners, start.answers)
        self._stations = [each for each in self._owners.values() if hasattr(each, "_plc_replay")]
        for path, owner in self._owners.items():
            for name in getattr(owner, "_declared", ()) if owner in self._stations else ():
                if name in start.values[path]:
                    self._give([(path, name, start.values[path][name])])
        for array in plc.memory._arrays:
            array.fill(0)
        apply(plc.memory, start.memory)
        apply(self._expected_memory, start.memory)
        first_cells = {(table, at): value for table, at, value in heading["first_cells"]}
        put_cells(plc.memory, dict(plc.origin.cells.items() - first_cells.items()))
        plc.hooks, plc.state = Hooks(), State.RUNNING
        plc.observers = [_Observer(self._player, self._compare)]
        plc.warm = {id(self._owners[name]) for name in heading["warm"] if name in self._owners}
        self._clock.zone = _zone_of(*heading["zone"])
        self._clock.is_zone_the_systems = not heading.get("is_zone_given")
        self._take(start.facts)
        self._expected = {(path, name): value for path, name, value in self._renamed(start.seen)}
        self._watcher = Watcher(plc.memory, self._owners)
        self._suspects = dict.fromkeys(self._expected)
        tap(plc.made)
        self._warn_of_what_is_not_recorded()

    def _warn_of_what_is_not_recorded(self) -> None:
        warn = partial(self._plc.log.record, logging.WARNING, SOURCE)
        for path, values in self._recording.start.values.items():
            for name, value in values.items():
                if kind := unrecorded_in(value):
                    warn(f"{path}.{name} holds a {kind}, which is neither restored nor compared")
        for path, owner in self._owners.items():
            if isinstance(owner, StockBlock) and owner._is_fixed and owner._plc_called:
                was = self._recording.heading["first_values"][path]
                for pin in sorted(owner._inputs):
                    if not is_same(was.get(pin), self._watcher.freezer.freeze(getattr(owner, pin))):
                        warn(f"{path}.{pin} is given otherwise, but has no effect on a replay")
        recorded, now = self._recording.heading["declared"], declarations_in(self._owners)
        for name in recorded | now:
            if recorded.get(name) != now.get(name):
                warn(f"{name} is declared otherwise, but gets only what was recorded")
                was, is_now = (each.get(name, "absent").split(", ") for each in (recorded, now))
                texts = (
                    ", ".join(e for e in a if e not in b) for a, b in ((was, is_now), (is_now, was))
                )
                self.difference = self.difference or Difference(1, name, *texts)

    # A scan

    def _prepare(self) -> bool:
        if (scan := next(self._waiting, None)) is None:
            return False
        self._scan, self.scans = scan, self.scans + 1
        self._player.is_open = False
        with self._reading():
            self._task, self._clock._now = self._tasks[scan.task], int(scan.time)
            self._task.is_fresh, self._task.due = scan.is_first, scan.time
            self._player.load(scan)
            if scan.facts:
                self._take(scan.facts)
            if self.scans > 1:  # the start has these already
                apply(self.memory, scan.memory_before)
                apply(self._expected_memory, scan.memory_before)
                self._give(scan.values_before)
                self._expect(scan.values_before)
            for each in self._stations:
                each._plc_replay(self._player)
        return True

    def _play(self) -> None:
        __tracebackhide__ = True
        with program_log.listening(self._listener), self._outside.watching():
            self._plc.scan(self._task)

    def _compare(self, error: BaseException | None) -> None:
        scan = self._scan
        assert scan
        if self.difference is None:
            with self._reading():
                apply(self._expected_memory, scan.memory_after)
                self._expect(scan.values_after)
                fault = None if error is None else (type(error).__name__, text_of(error))
                self.difference = (
                    self._in_variables()
                    or self._in_memory()
                    or self._in_calls()
                    or self._in_faults(scan.fault, fault)
                )

    def _take(self, facts: Facts) -> None:
        plc = self._plc
        self._clock._epoch, plc.started_at = int(facts.epoch), int(facts.started_at)
        plc.alarms = {"retain file": "as recorded"} if facts.retain_failing else {}
        plc.memory._forces = {Cell(*each[:3]): each[3] for each in facts.forces}

    def _renamed(self, values: Delta) -> Delta:
        if not self._moved:
            return values
        return [
            (*self._moved.get((path, name), (path, name)), value) for path, name, value in values
        ]

    def _give(self, values: Delta) -> None:
        for path, name, value in self._renamed(values):
            if path in self._owners and hasattr(self._owners[path], name):
                with suppress(Lost):
                    self._player.give(self._owners[path], name, value)

    def _expect(self, values: Delta) -> None:
        for path, name, value in self._renamed(values):
            self._expected[path, name], self._suspects[path, name] = brief(value), None

    def _in_variables(self) -> Difference | None:
        """A variable that is gone counts once it was seen to change. One that is new never does."""
        changed = {(path, name): None for path, name, _ in self._watcher.look()}
        suspects, self._suspects, differing = self._suspects | changed, {}, []
        has_changed = (
            {(path, name) for path, name, _ in self._scan.values_after} if self._scan else set()
        )
        for key in suspects:
            recorded = self._expected.get(key, ABSENT)
            now = brief(self._watcher.values.get(key, ABSENT))
            if not (recorded is ABSENT or is_same(recorded, now)) and (
                now is not ABSENT or key in has_changed
            ):
                differing.append(Difference(self.scans, ".".join(key), shown(recorded), shown(now)))
        return min(differing, key=lambda each: "._" in each.variable, default=None)

    def _in_memory(self) -> Difference | None:
        for table, (now, recorded) in enumerate(
            zip(self.memory._arrays, self._expected_memory._arrays, strict=True)
        ):
            if not np.array_equal(now.view(np.uint8), recorded.view(np.uint8)):
                at = int((now != recorded).nonzero()[0][0])
                for variable in self._plc.variables.located():
                    if variable.place and (table, at) in [
                        cell[:2] for cell in variable.place.cells
                    ]:
                        values = variable.read(self._expected_memory), variable.read(self.memory)
                        if repr(values[0]) != repr(values[1]):
                            return Difference(self.scans, variable.name, *map(repr, values))
                return Difference(
                    self.scans, str(Reference(Table(table), at)), str(recorded[at]), str(now[at])
                )
        return None

    def _in_calls(self) -> Difference | None:
        found = self._player.sent_otherwise
        return Difference(self.scans, found[0], *map(shown, found[1:])) if found else None

    def _in_faults(
        self, recorded: tuple[str, str] | None, now: tuple[str, str] | None
    ) -> Difference | None:
        texts = (": ".join(each) if each else "none" for each in (recorded, now))
        return None if recorded == now else Difference(self.scans, "the fault", *texts)


class _Observer(NamedTuple):
    player: Player
    compare: Callable[[BaseException | None], None]

    def before(self, task: Task) -> None:
        self.player.is_open = True

    def after(self, task: Task, error: BaseException | None) -> bool:
        self.player.is_open = False
        self.compare(error)
        self.player.is_open = True
        return False


def _zone_of(name: str, offset: int) -> tzinfo:
    with suppress(ValueError):
        if zone := zone_named(name):
            return zone
    return timezone(timedelta(seconds=offset))
