"""Taking up what programs list as `retained`, and giving it its saved values."""

import json
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from softplc._events import EventLog
from softplc._language.block import Block
from softplc._language.program import Logic
from softplc._language.variables import member_names
from softplc._memory.references import parse_range
from softplc._memory.tables import Memory
from softplc._protocols.modbus.slave import Ranges
from softplc._retention.fitting import Fitting, model_of, put_back
from softplc._retention.identity import PROGRAMS, Identities
from softplc._retention.rows import RangeRows, Snapshot, VariableRows, encode_as
from softplc._retention.values import REPLACED, decode
from softplc._spelling import suggest

SOURCE = "retain"
_MODEL = "(model) "  # before the name of a variable


class Outcome(NamedTuple):
    verdict: str  # "kept", "changed" or "dropped"
    path: str
    detail: str = ""  # what no warning has said


class Restorer:
    def __init__(self, memory: Memory, log: EventLog, saved: Snapshot) -> None:
        self.variables, self.ranges = VariableRows(), RangeRows(memory, saved)
        self.identities = Identities(saved.get(PROGRAMS), lambda text: log.warning(SOURCE, text))
        self.outcomes: list[Outcome] = []
        self.models: Snapshot = {}  # they are saved with the first snapshot
        self.prefixes: dict[str, str] = {}  # by the path of each owner
        self._log, self._saved = log, dict(saved)

    def take_over(self, old: str, new: str) -> None:
        """The rows under one prefix, for a program that has been renamed."""
        for stem in "", _MODEL:
            for key in [each for each in self._saved if each.startswith(f"{stem}{old}.")]:
                self._saved[stem + new + key.removeprefix(stem + old)] = self._saved[key]

    def has_saved(self, cls: type[Logic], prefix: str) -> bool:
        """Can be asked before `setup`."""
        names = () if isinstance(cls.retained, str) else cls.retained
        stems = {
            key.partition(".")[2].partition(".")[0].partition("[")[0]
            for key in self._saved
            if key.startswith(f"{prefix}.")
        }
        return any(
            name in stems if name.isidentifier() else self.ranges.was_saved(*parse_range(name))
            for name in names
        )

    def keep_ranges(self, ranges: Ranges) -> bool:
        """Returns whether anything was restored, as `keep` does."""
        is_warm = False
        for first, count in ranges:
            self.ranges.add(first, count)
            if self.ranges.was_saved(first, count):
                self.outcomes.append(Outcome("kept", f"{first}-{first.plus(count - 1)}"))
                is_warm = True
        return is_warm

    def keep(self, owner: Logic, path: str, prefix: str) -> bool:
        """`path` is its name in the PLC, and `prefix` its name in the file."""
        if isinstance(owner.retained, str):
            raise TypeError(f'{path}.retained is a tuple of names: write ("{owner.retained}",)')
        is_warm, self.prefixes[path] = False, prefix
        for name in dict.fromkeys(owner.retained):
            if not name.isidentifier():
                is_warm |= self.keep_ranges([parse_range(name)])
            elif not hasattr(owner, name):
                raise ValueError(
                    f"{path} retains {name!r}, which it lacks; {suggest(name, member_names(owner))}"
                )
            elif any(isinstance(each, Block) for _, each in _items_of(getattr(owner, name))):
                is_warm |= self._keep_blocks(
                    getattr(owner, name), f"{path}.{name}", f"{prefix}.{name}"
                )
            else:
                is_warm |= self._keep_variable(owner, name, f"{path}.{name}", f"{prefix}.{name}")
        return is_warm

    def unclaimed(self) -> list[str]:
        return [key for key in self._saved if key[0].isalpha() and key not in self.variables.paths]

    def _keep_blocks(self, held: object, path: str, prefix: str) -> bool:
        is_warm = False
        for key, block in _items_of(held):
            step = "" if block is held else f"[{key.name if isinstance(key, Enum) else key}]"
            if isinstance(key, Enum) and PROGRAMS not in self._saved:  # format 1 named it otherwise
                old = f"{prefix}[{key}]"
                for row in [each for each in self._saved if each.startswith(old)]:
                    self._saved[prefix + step + row.removeprefix(old)] = self._saved.pop(row)
            if not isinstance(block, Block):
                if block is not None:
                    self._log.warning(
                        SOURCE, f"{path}{step} lies among blocks, and is not retained"
                    )
            elif block.retained:
                is_warm |= self.keep(block, path + step, prefix + step)
            else:
                raise TypeError(f"{path}{step} is a {type(block).__name__}, which retains nothing")
        return is_warm

    def _keep_variable(self, owner: Logic, name: str, path: str, key: str) -> bool:
        default = getattr(owner, name)
        encode_as(path, default)
        self.models[_MODEL + key] = json.dumps(model_of(default)).encode()
        self.variables.add(key, path, owner, name)
        if key not in self._saved:
            return False
        fitting, model = Fitting(), json.loads(self._saved.get(_MODEL + key, b"null"))
        try:
            value = fitting.fit(decode(self._saved[key], default), model, default)
            put_back(owner, name, value, self._saved[key].startswith(REPLACED[:-3]))
        except Exception as error:  # no saved value may keep the PLC from starting
            detail = f"was {self._saved[key][:200].decode(errors='replace')}, but starts afresh"
            self._log.warning(SOURCE, f"{path} {detail}: {error}")
            self.outcomes.append(Outcome("dropped", path))
            return False
        notes = fitting.losses + fitting.additions
        detail = "; ".join(notes[:10]) + f"; and {len(notes) - 10} more" * (len(notes) > 10)
        if notes:
            (self._log.warning if fitting.losses else self._log.info)(SOURCE, f"{path}: {detail}")
        self.outcomes.append(
            Outcome("changed" if notes else "kept", path, "" if fitting.losses else detail)
        )
        return True


def _items_of(value: object) -> Iterable[tuple[object, object]]:
    if isinstance(value, dict):
        return value.items()
    return enumerate(value) if isinstance(value, list | tuple) else [(None, value)]
