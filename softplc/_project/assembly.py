"""Putting a PLC together: the one way, for `run`, `check` and `Sim`."""

import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from softplc._analysis.findings import Finding
from softplc._analysis.mistakes import find_mistakes
from softplc._analysis.usage import Usage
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
from softplc._retention.identity import Identities
from softplc._retention.keeper import Keeper
from softplc._retention.listed import unlisted_blocks
from softplc._retention.restoring import SOURCE, Restorer
from softplc._retention.rows import Snapshot
from softplc._retention.spent import Spent
from softplc._retention.starting import restore
from softplc._runtime import faults
from softplc._runtime.plc import Plc
from softplc._runtime.roles import give_role
from softplc._runtime.task import Task
from softplc._spelling import suggest
from softplc._state.owners import owners_of
from softplc._state.plan import Answers, BadAnswer
from softplc._state.programs import Identity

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

    def load(
        self, wanted: list[Wanted], is_power_up: bool = True, answers: Answers | None = None
    ) -> list[Program]:
        """Set them all up, and then give them their retained state."""
        check_classes(each.cls for each in wanted)
        identities = self._identities_of(wanted)
        restorer = self.keeper.restorer if self.keeper else None
        prefixes = restorer.identities.claim(identities) if restorer else {}
        loaded: dict[str, str] = {}  # the prefix of each, by its name
        with self.plc.loading(each.cls for each in wanted):
            for (cls, task, _), (name, identity) in zip(wanted, identities.items(), strict=True):
                with self._guard():
                    self._half_made.append(program := cls.__new__(cls))
                    prefix = prefixes.get(name, name)
                    self.set_warm(program, self.will_be_warm(cls, prefix, restorer))
                    path = self.plc.load(program, task)
                    loaded[path], self.plc.origin.identities[path] = prefix, identity
                    self._half_made.pop()
        self.wanted = [*self.wanted, *wanted]
        shared = self._identify_globals()
        if self.keeper and restorer:
            if is_power_up:
                self.keep_ranges()
            self._retain(restorer, shared, loaded, answers or Answers(), is_power_up)
            self.keeper.take_up()
        elif answers:
            raise ConfigError("--move, --reset and --keep are for retained state; there is no file")
        elif names := [name for name, each in self.plc.variables.roots.items() if each.retained]:
            self.plc.log.warning(
                SOURCE, f"there is no retain file, so {', '.join(names)} will forget"
            )
        return [self.plc.programs[name] for name in loaded]

    def set_up_again(self, wanted: list[Wanted], is_warm: Callable[[type[Program]], bool]) -> None:
        """For an online change, whose generation is in preparation."""
        plc, identities = self.plc, self._identities_of(wanted).values()
        with plc.loading(each.cls for each in wanted):
            for (cls, task, _), identity in zip(wanted, identities, strict=True):
                self.set_warm(program := cls.__new__(cls), is_warm(cls))
                plc.origin.identities[plc.load(program, task)] = identity
        self._identify_globals()

    def import_again(self, config: Config) -> list[Wanted]:
        """For an online change. Its tasks are those that there are."""
        tasks = {task.name: task for task in self.plc.tasks}
        self.plc.sources.update(config.documents)
        sources = ((source, tasks[each.name]) for each in config.tasks for source in each.programs)
        return [each for source, task in sources for each in self._import(source, task)]

    def restorer_for(self, saved: Snapshot, answers: Answers) -> Restorer | None:
        """For an online change, whose programs are just set up. They get what is `saved`."""
        if not (self.keeper and self.config.retain):
            return None
        restorer, identities = (
            Restorer(self.plc.memory, self.plc.log, saved),
            self.plc.origin.identities,
        )
        restorer.identities = Identities(self.keeper.restorer.identities.row(), lambda _: None)
        restorer.spent = Spent(self.keeper.restorer.spent.row())
        restorer.set_aside = set() if saved else self.keeper.restorer.set_aside
        if not saved:  # it is no start, so `answers` are only noted
            restorer.spent.note(answers)
            answers = Answers()
        restorer.keep_ranges(self.config.retain.ranges)
        programs = restorer.identities.claim({name: identities[name] for name in self.plc.programs})
        shared = {name: each for name, each in identities.items() if name not in programs}
        self._retain(restorer, shared, programs, answers, is_all=True, is_a_start=bool(saved))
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

    def _identities_of(self, wanted: list[Wanted]) -> dict[str, Identity]:
        """By the name that each will have, unless it shares that with a class of Globals."""
        known = [each for each in self.plc.origin.identities.values() if each.task]
        found = {}
        for cls, task, file in wanted:
            identity = Identity(cls.__name__, file or self._file_of(cls), task.name)
            copies = sum(each[:3] == identity[:3] for each in known)
            known.append(identity := identity._replace(copy=copies))
            count = sum(each.name == identity.name for each in known)
            found[f"{identity.name}_{count}" if count > 1 else identity.name] = identity
        return found

    def _identify_globals(self) -> dict[str, Identity]:
        """Returns those that are new."""
        identities, found = self.plc.origin.identities, {}
        for name, root in self.plc.variables.roots.items():
            if name not in identities and name not in self.plc.programs:
                identity = Identity(type(root).__name__, self._file_of(type(root)), "")
                copies = sum(each[:3] == identity[:3] for each in identities.values())
                identities[name] = found[name] = identity._replace(copy=copies)
        return found

    def _file_of(self, cls: type) -> str:
        module = getattr(sys.modules.get(cls.__module__), "__file__", None) or cls.__module__
        return self._in_project(getattr(cls, "_plc_file", module))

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

    def _retain(
        self,
        restorer: Restorer,
        shared: dict[str, Identity],
        programs: dict[str, str],
        answers: Answers,
        is_all: bool,
        is_a_start: bool = True,
    ) -> None:
        """Take up what these Globals and programs retain. `programs` has the prefix of each."""
        plc, roots = self.plc, self.plc.variables.roots
        owners = owners_of(plc.variables, plc.made)
        shared = {
            n: each for n, each in shared.items() if roots[n].retained or plc.origin.places[n]
        }
        prefixes, warm = restorer.identities.claim(shared) | programs, set()
        is_any = answers or any(roots[name].retained for name in prefixes)
        addresses = plc.origin.addresses.owners if is_any else {}
        homes = {id(owners[path]): at for path, at in addresses.items() if path in owners}
        for name, prefix in prefixes.items():
            with self._guard():
                if restorer.keep(roots[name], name, prefix, homes):
                    warm.add(name)
        restorer.describe(plc.origin)
        indices = cache(lambda: Usage(owners.values(), plc.sources).indices)
        try:
            warm |= restore(restorer, plc.origin, prefixes, answers, indices, is_all)
        except BadAnswer as error:
            raise ConfigError(str(error)) from None
        self._is_warm |= not warm.isdisjoint(shared)
        for name in programs if is_a_start else ():
            self.set_warm(
                plc.programs[name], name in warm if roots[name].retained else self._is_warm
            )
        blocks = {
            p: e for p, e in plc.variables.blocks().items() if p.partition(".")[0] in prefixes
        }
        if paths := unlisted_blocks(blocks, restorer.owners):
            text = "has a `retained` of its own, but will forget, since its holder does not list it"
            for path in paths[:10]:
                plc.log.warning(SOURCE, f"{path} {text}")
