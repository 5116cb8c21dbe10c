"""Putting a PLC together: the one way, for `run`, `check` and `Sim`."""

import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from softplc._analysis.findings import Finding
from softplc._analysis.mistakes import find_mistakes
from softplc._clock import MS
from softplc._language.program import Logic, Program
from softplc._memory.tables import Memory
from softplc._project.loader import programs_in, sources
from softplc._project.model import (
    Config,
    ConfigError,
    PortConfig,
    ProgramError,
    ProgramFile,
    TaskConfig,
)
from softplc._protocols.link import Link, Surroundings
from softplc._retention.identity import Identities, Identity
from softplc._retention.keeper import Keeper
from softplc._retention.restoring import Restorer
from softplc._retention.rows import Snapshot
from softplc._runtime import faults
from softplc._runtime.plc import Plc
from softplc._runtime.roles import give_role
from softplc._runtime.task import Task
from softplc._spelling import suggest

if TYPE_CHECKING:
    from softplc._ports.simulated import SimulatedLine

Guard = Callable[[], AbstractContextManager[object]]


def config_of(file: Path) -> Config:
    """A Python file stands for one task with all its programs."""
    if file.suffix.lower() != ".toml":
        return Config((TaskConfig("main", (ProgramFile(file),)),))
    from softplc._project.plc_toml import read_config

    return read_config(file)


@contextmanager
def blaming_the_program() -> Iterator[None]:
    try:
        yield
    except (ConfigError, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise ProgramError(faults.describe(error)) from None


class Wanted(NamedTuple):
    cls: type[Program]
    task: Task
    file: str = ""  # in the project


def check_classes(classes: Iterable[object]) -> None:
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, Program)):
            raise TypeError(f"load a subclass of Program, not {cls!r}")


class Assembly:
    """Users' code runs inside `guard`, which decides what becomes of its exceptions."""

    def __init__(
        self, config: Config, surroundings: Surroundings, memory: Memory, guard: Guard = nullcontext
    ) -> None:
        self.plc = Plc(surroundings, memory, config.stop_scans)
        self.plc.wait_for_devices = round(config.wait_for_devices * MS)
        self.plc.sources.update(config.documents)
        self.keeper: Keeper | None = None
        self.wanted: list[Wanted] = []  # all that has been loaded
        self.is_undoing = False  # the outputs of a change that failed are being made safe
        self.config, self._guard = config, guard
        self._half_made: list[Logic] = []
        self._identities: Counter[tuple[str, str, str]] = Counter()
        self._names: Counter[str] = Counter()
        self._restored: set[str] = set()  # instances of Globals
        self._is_warm = False  # in what all programs share
        self._root: Path | None = None
        self._told: set[Finding] = set()

    def retain(self, saved: Snapshot, save: Callable[[Snapshot], None]) -> None:
        assert self.config.retain
        self.keeper = Keeper(self.plc, saved, save, self.config.retain.interval)

    def add_port(self, number: int, link: Link, port: PortConfig) -> None:
        self.plc.add_port(number, link)
        if port.slave is not None:
            give_role(self.plc, number, port.slave, port.writable)

    def simulate_port(self, number: int, port: PortConfig) -> "SimulatedLine":
        from softplc._ports.simulated import SimulatedLine

        name, surroundings = f"port {number}", self.plc.surroundings
        line = SimulatedLine(name, port.options, surroundings, name, is_tcp=port.is_tcp)
        self.add_port(number, line.near, port)
        return line

    def add_tasks(self) -> list[Wanted]:
        """Those of the configuration. Returns their programs, imported."""
        wanted = []
        for each in self.config.tasks:
            task = self.plc.add_task(Task(each.name, each.period, each.priority))
            for source in each.programs:
                with self._guard(), self.plc.watched():
                    wanted += self._import(source, task)
        return wanted

    def load(self, wanted: list[Wanted], with_ranges: bool = True) -> list[Program]:
        """Set them all up, and then give them their retained state."""
        check_classes(each.cls for each in wanted)
        loaded: dict[str, tuple[Program, str]] = {}
        with self.plc.origin.noting(self.plc):
            for (cls, task, _), prefix in zip(wanted, self._claim(wanted), strict=True):
                with self._guard():
                    self._half_made.append(program := cls.__new__(cls))
                    restorer = self.keeper.restorer if self.keeper else None
                    self.set_warm(program, self.will_be_warm(cls, prefix, restorer))
                    loaded[self.plc.load(program, task)] = program, prefix
                    self._half_made.pop()
        self.wanted = [*self.wanted, *wanted]
        self._restore(loaded, with_ranges)
        return [program for program, _ in loaded.values()]

    def import_again(self, config: Config) -> list[Wanted]:
        """For an online change. Its tasks are those that there are."""
        tasks = {task.name: task for task in self.plc.tasks}
        self.plc.sources.update(config.documents)
        sources = ((source, tasks[each.name]) for each in config.tasks for source in each.programs)
        return [each for source, task in sources for each in self._import(source, task)]

    def restorer_for(
        self, wanted: list[Wanted], saved: Snapshot, former: dict[str, str]
    ) -> Restorer | None:
        """For an online change, whose programs are just set up. They get what is `saved`.

        `former` has the prefix under which a program was saved before it was renamed.
        """
        if not (self.keeper and self.config.retain):
            return None
        restorer, roots = Restorer(self.plc.memory, self.plc.log, saved), self.plc.variables.roots
        restorer.identities = Identities(self.keeper.restorer.identities.row(), lambda _: None)
        restorer.keep_ranges(self.config.retain.ranges)
        self._identities.clear()
        self._names.clear()
        shared = [name for name in roots if name not in self.plc.programs and roots[name].retained]
        identities = [self._identify(cls, file, task.name) for cls, task, file in wanted]
        prefixes = restorer.identities.claim(identities)
        prefixes += restorer.identities.claim([self._identify(type(roots[n])) for n in shared])
        for name, prefix in zip([*self.plc.programs, *shared], prefixes, strict=True):
            if name in former:
                restorer.take_over(former[name], prefix)
            if restorer.keep(roots[name], name, prefix) and name in self.plc.programs:
                self.set_warm(self.plc.programs[name], True)
        return restorer

    def keep_ranges(self) -> None:
        if self.keeper and self.config.retain:
            self._is_warm |= self.keeper.restorer.keep_ranges(self.config.retain.ranges)
            self.keeper.take_up()

    def new_mistakes(self, in_ports: bool = True) -> list[Finding]:
        try:
            found = find_mistakes(self.plc, self._half_made, in_ports)
        except Exception as error:  # a fault of ours must not keep a plant from starting
            self.plc.log.warning("check", f"the programs could not be checked: {error!r}")
            return []
        found = [each for each in found if each not in self._told]
        self._told.update(found)
        return found

    def report(self, mistakes: list[Finding]) -> None:
        """Log them, or refuse to go on if the configuration is strict."""
        if self.config.strict and any(each.bars_a_strict_start for each in mistakes):
            lines = "\n".join(each.lines("error") for each in mistakes)
            raise ProgramError(f"the programs do not pass a strict check\n{lines}")
        for each in mistakes:
            self.plc.log.record(logging.WARNING, "check", str(each))

    def _import(self, source: ProgramFile | type[Program], task: Task) -> list[Wanted]:
        if not isinstance(source, ProgramFile):
            if file := getattr(sys.modules.get(source.__module__), "__file__", None):
                self.plc.sources[file] = Path(file).read_bytes()
            return [Wanted(source, task)]
        self._root = root = self.config.folder or source.path.absolute().parent
        found = programs_in(source.path, root)
        self.plc.sources |= sources()
        if not found:
            advice = "write `class Main(softplc.Program):`"
            raise ConfigError(f"{source.path} defines no program; {advice}")
        names = [program.__name__ for program in found]
        if source.only and source.only not in names:
            advice = suggest(source.only, names)
            raise ConfigError(f"{source.path} has no program {source.only}; {advice}")
        file = os.path.relpath(source.path, root)
        return [Wanted(cls, task, file) for cls in found if source.only in (None, cls.__name__)]

    def _claim(self, wanted: list[Wanted]) -> list[str]:
        """What each program is called in the retain file."""
        named = [self._identify(cls, file, task.name) for cls, task, file in wanted]
        if not self.keeper:
            return [name for name, _ in named]
        return self.keeper.restorer.identities.claim(named)

    def _identify(self, cls: type, file: str = "", task: str = "") -> tuple[str, Identity]:
        module = getattr(sys.modules.get(cls.__module__), "__file__", None) or cls.__module__
        key = cls.__name__, file or self._in_project(getattr(cls, "_plc_file", module)), task
        self._identities[key] += 1
        self._names[cls.__name__] += 1
        count = self._names[cls.__name__]
        name = f"{cls.__name__}_{count}" if count > 1 else cls.__name__
        return name, Identity(*key, self._identities[key] - 1)

    def _in_project(self, file: str) -> str:
        if self._root is None:
            return os.path.basename(file)
        return os.path.relpath(os.path.realpath(file), self._root.resolve())

    def will_be_warm(self, cls: type[Program], prefix: str, restorer: Restorer | None) -> bool:
        if not (restorer and self.config.retain):
            return False
        if cls.retained:
            return restorer.has_saved(cls, prefix)
        ranges = self.config.retain.ranges
        return restorer.identities.knows_globals() or any(
            restorer.ranges.was_saved(*each) for each in ranges
        )

    def set_warm(self, program: Program, is_warm: bool) -> None:
        (self.plc.warm.add if is_warm else self.plc.warm.discard)(id(program))

    def _restore(self, loaded: dict[str, tuple[Program, str]], with_ranges: bool) -> None:
        roots = self.plc.variables.roots
        if not self.keeper:
            if names := ", ".join(name for name, each in roots.items() if each.retained):
                self.plc.log.warning("retain", f"there is no retain file, so {names} will forget")
            return
        restorer = self.keeper.restorer
        if with_ranges:
            self.keep_ranges()
        shared = [n for n in roots if n not in self.plc.programs and n not in self._restored]
        shared = [name for name in shared if roots[name].retained]
        self._restored.update(shared)
        prefixes = restorer.identities.claim([self._identify(type(roots[n])) for n in shared])
        for name, prefix in zip(shared, prefixes, strict=True):
            with self._guard():
                self._is_warm |= restorer.keep(roots[name], name, prefix)
        for name, (program, prefix) in loaded.items():
            with self._guard():
                is_warm = restorer.keep(program, name, prefix)
                self.set_warm(program, is_warm if program.retained else self._is_warm)
        self.keeper.take_up()
