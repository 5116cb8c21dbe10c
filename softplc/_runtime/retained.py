"""What survives a restart: finding it in the programs, taking snapshots, and putting them back.

A snapshot maps names to bytes. A variable is JSON under its dotted name. Registers are big-endian
words, and bits are packed, under the range that they cover. Both forms are part of the file format.
"""

import json
from collections import deque
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any

import numpy as np

from softplc._clock import MS, SECOND, Timer
from softplc._language.block import Block
from softplc._language.names import member_names
from softplc._language.program import Logic
from softplc._memory.references import Reference, parse_range
from softplc._memory.tables import Area, Memory, without_forces
from softplc._protocols.modbus.slave import Ranges
from softplc._runtime.plc import Plc, State
from softplc._runtime.task import Task
from softplc._spelling import suggest

Snapshot = dict[str, bytes]

LAST_FAULT = "(fault)"

_SOURCE = "retain"
_PIECE = 512  # entries: a change rewrites one piece of a long range, not all of it
_CONTAINERS: dict[str, type] = {"tuple": tuple, "set": set}


def _plain(value: object, is_inner: bool = False) -> object:
    """A variable is put back into the type that it has. What is inside it has no such model."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.tolist()
    if is_inner and type(value) not in (list, dict, bytes, tuple, set):
        raise TypeError(f"a {type(value).__name__} inside another value cannot be retained")
    if isinstance(value, Enum):
        return _plain(value.value, True)
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, bytes | bytearray):
        return {"bytes": value.hex()}
    if isinstance(value, dict):
        return {"dict": [_plain(list(pair), True) for pair in value.items()]}
    if isinstance(value, list | deque | tuple | set):
        items = [_plain(item, True) for item in value]
        tags = (tag for tag, kind in _CONTAINERS.items() if isinstance(value, kind))
        return next(({tag: items} for tag in tags), items)
    raise TypeError(f"a {type(value).__name__} cannot be retained")


def _untag(tagged: dict[str, Any]) -> object:
    ((tag, content),) = tagged.items()
    return bytes.fromhex(content) if tag == "bytes" else _CONTAINERS.get(tag, dict)(content)


def _put_back(owner: Logic, name: str, value: Any) -> None:
    """Arrays are filled in place, since blocks may already hold them."""
    now = getattr(owner, name)
    if isinstance(now, np.ndarray):
        if np.shape(value) != now.shape:
            raise ValueError(f"it had the shape {np.shape(value)}")
        now[...] = value
    elif isinstance(now, list | deque | bytearray) and isinstance(value, list | bytes):
        now.clear()
        now.extend(value)
    elif isinstance(now, dict) and isinstance(value, dict):
        now.clear()
        now.update(value)
    elif isinstance(value, tuple) and hasattr(now, "_make"):
        setattr(owner, name, now._make(value))
    elif isinstance(now, Enum):
        setattr(owner, name, type(now)(value))
    elif None in (now, value) or _kind(now) is _kind(value):
        setattr(owner, name, value)
    else:
        raise TypeError(f"it is now a {type(now).__name__}")


def _kind(value: object) -> type:
    value = value.item() if isinstance(value, np.generic) else value
    return next((kind for kind in (bytes, dict, tuple) if isinstance(value, kind)), None) or (
        float if isinstance(value, int | float) else type(value)
    )


class Keeper:
    """Hands `save` a snapshot of the end of a scan, at most `interval` ms after any change."""

    def __init__(
        self, plc: Plc, saved: Snapshot, save: Callable[[Snapshot], None], interval: float
    ) -> None:
        self._plc = plc
        self._saved = saved
        self._save = save
        self._interval = int(interval * MS)
        self._variables: dict[str, tuple[Logic, str]] = {}
        self._areas: dict[str, Area] = {}
        self._last: Snapshot = {}
        self._next_at = 0
        plc.warm_start = bool(saved)
        if LAST_FAULT in saved and (fault := saved[LAST_FAULT].decode()):
            plc.log.warning(_SOURCE, f"the last run ended in a fault: {fault}")
        plc.hooks.after_scan.append(self._after_scan)
        plc.hooks.stopping.append(self._at_stop)
        self._as_stopped: Snapshot = {}
        self._timer = Timer(plc.clock, self._while_stopped)
        plc.hooks.stopped.append(self._stopped)
        plc.hooks.closing += self._while_stopped, self._timer.cancel

    def keep_ranges(self, ranges: Ranges) -> None:
        memory = self._plc.memory
        before = self._ranges_as_saved()
        for first, count in ranges:
            Area(memory, first, count)
            for start in range(0, count, _PIECE):
                piece, size = first.plus(start), min(_PIECE, count - start)
                self._areas[f"{piece}-{piece.plus(size - 1)}"] = area = Area(memory, piece, size)
                for at, old in before:  # oldest first, and whatever overlaps: ranges get edited
                    low = max(at.address, piece.address)
                    high = min(at.address + len(old), piece.address + size)
                    if at.table is piece.table and low < high:
                        overlap = old[low - at.address : high - at.address]
                        area.array[low - piece.address : high - piece.address] = overlap

    def keep(self, owner: Logic, path: str) -> None:
        """Take up what a program lists as `retained`, and restore it."""
        if isinstance(owner.retained, str):
            raise TypeError(f'{path}.retained is a tuple of names: write ("{owner.retained}",)')
        for name in owner.retained:
            if not name.isidentifier():
                self.keep_ranges([parse_range(name)])
            elif not hasattr(owner, name):
                raise ValueError(
                    f"{path} retains {name!r}, which it lacks; {suggest(name, member_names(owner))}"
                )
            elif blocks := list(_blocks_in(getattr(owner, name), f"{path}.{name}")):
                for inner, block in blocks:
                    if not block.retained:
                        raise TypeError(
                            f"{inner} is a {type(block).__name__}, which retains nothing"
                        )
                    self.keep(block, inner)
            else:
                self._keep_variable(owner, name, f"{path}.{name}")

    def unclaimed(self) -> list[str]:
        return [name for name in self._saved if name[0].isalpha() and name not in self._variables]

    def _keep_variable(self, owner: Logic, name: str, path: str) -> None:
        self._variables[path] = owner, name
        self._encode(path)
        if path in self._saved:
            try:
                _put_back(owner, name, json.loads(self._saved[path], object_hook=_untag))
            except (TypeError, ValueError, OverflowError) as error:
                was = self._saved[path][:200].decode(errors="replace")
                self._plc.log.warning(_SOURCE, f"{path} was {was}, but starts afresh: {error}")

    def _ranges_as_saved(self) -> list[tuple[Reference, Any]]:
        scratch, found = Memory(), []
        for name, data in self._saved.items():
            if name[0].isdigit() or name[0] == "%":
                area = Area(scratch, *parse_range(name))
                area.unpack(data)
                found.append((area.first, area.array.copy()))
        return found

    def _encode(self, path: str) -> bytes:
        try:
            return json.dumps(_plain(getattr(*self._variables[path]))).encode()
        except (TypeError, RecursionError) as error:
            raise TypeError(f"{path}: {error}") from None

    def _after_scan(self, task: Task) -> None:
        """Waiting for the next scan might overshoot the interval, so this one has to do."""
        now = self._plc.clock.now()
        if now + task.period > self._next_at or self._plc.is_stepping:
            self._next_at = now + self._interval
            self._offer(self._snapshot())

    def _at_stop(self) -> None:
        """A fault may have cut a scan in half, so then the last snapshot stands."""
        if self._plc.fault:
            self._save(self._last | {LAST_FAULT: self._plc.fault_text.encode(errors="replace")})
        else:
            self._offer(self._snapshot())

    def _stopped(self) -> None:
        self._as_stopped = self._snapshot()
        self._while_stopped()

    def _while_stopped(self) -> None:
        """What people and masters write now is kept, though what `safe_stop` wrote is not."""
        if self._plc.state is State.STOPPED and self._as_stopped:
            before, self._as_stopped = self._as_stopped, self._snapshot()
            self._offer(dict(self._as_stopped.items() - before.items()))
            self._timer.set(self._plc.clock.now() + max(self._interval, SECOND))

    def _snapshot(self) -> Snapshot:
        try:
            with without_forces(self._plc.memory):
                snapshot = {path: self._encode(path) for path in self._variables}
                snapshot |= {name: area.pack() for name, area in self._areas.items()}
        except TypeError as error:
            self._plc.raise_alarm("retained value", f"nothing is saved: {error}")
            return {}
        self._plc.clear_alarm("retained value")
        return snapshot | {LAST_FAULT: b""}

    def _offer(self, news: Snapshot) -> None:
        if (snapshot := self._last | news) != self._last:
            self._last = snapshot
            self._save(snapshot)


def _blocks_in(value: object, path: str) -> Iterator[tuple[str, Block]]:
    if isinstance(value, Block):
        yield path, value
    elif isinstance(value, list | tuple | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, Block):
                yield f"{path}[{key}]", item
