"""From a configuration to programs that are set up, for `run` and `check` alike."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from softplc._language.program import Program
from softplc._project.loader import programs_in
from softplc._project.model import Config, ConfigError, ProgramError, ProgramFile, TaskConfig
from softplc._runtime import faults
from softplc._runtime.plc import Plc
from softplc._runtime.retained import Keeper
from softplc._runtime.task import Task
from softplc._spelling import suggest


def config_of(file: Path) -> Config:
    """A Python file stands for one task with all its programs."""
    if file.suffix.lower() != ".toml":
        return Config((TaskConfig("main", (ProgramFile(file),)),))
    from softplc._project.plc_toml import read_config

    return read_config(file)


def load_programs(plc: Plc, config: Config, keeper: Keeper | None) -> None:
    for wanted in config.tasks:
        task = plc.add_task(Task(wanted.name, wanted.period, wanted.priority))
        for source in wanted.programs:
            with _blaming_the_program():
                for program in _programs_of(source):
                    plc.load(program, task)
    if keeper:
        keeper.keep_ranges(config.retain.ranges if config.retain else ())
        with _blaming_the_program():
            for name, program_ in plc.programs.items():
                keeper.keep(program_, name)
        if unclaimed := keeper.unclaimed():
            plc.log.info(
                "retain", f"kept in the file, but not retained now: {', '.join(unclaimed)}"
            )
    elif forgetful := [name for name, each in plc.programs.items() if each.retained]:
        plc.log.warning("retain", f"there is no retain file, so {', '.join(forgetful)} will forget")


@contextmanager
def _blaming_the_program() -> Iterator[None]:
    try:
        yield
    except ConfigError:
        raise
    except (Exception, SystemExit) as error:
        raise ProgramError(faults.describe(error)) from None


def _programs_of(source: ProgramFile | type[Program]) -> list[type[Program]]:
    if not isinstance(source, ProgramFile):
        return [source]
    found = programs_in(source.path)
    if not found:
        raise ConfigError(f"{source.path} defines no program; write `class Main(softplc.Program):`")
    names = [program.__name__ for program in found]
    if source.only and source.only not in names:
        raise ConfigError(
            f"{source.path} has no program {source.only}; {suggest(source.only, names)}"
        )
    return [program for program in found if source.only in (None, program.__name__)]
