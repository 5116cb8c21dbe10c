"""The recorder. It keeps a ring of stretches, each a `Start` and the scans after it, as bytes."""

import contextlib
import marshal
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import Any

from softplc._clock import MS
from softplc._language.walk import PLAIN
from softplc._memory.shadow import Cells, Shadow, noting
from softplc._memory.spelling import spell_place
from softplc._memory.tables import Cell
from softplc._recording.entries import Facts
from softplc._recording.watcher import Watcher, brief
from softplc._runtime.plc import Plc
from softplc._runtime.tape import Method, key_of, since, tap
from softplc._runtime.task import Task
from softplc._state.addresses import CONSTANTS
from softplc._state.frozen import ABSENT, Frozen, is_same
from softplc._state.owners import owners_of

ALARM = "recorder"

_STRETCHES = 8
_OVERHEAD = 45  # bytes for each entry, beside its own


class _Stretch:
    def __init__(self, began: int, start: bytes) -> None:
        self.began, self.entries, self.size = began, [start], len(start)


class Recorder:
    """It holds `length` ms or `memory` bytes, whichever is less. `failed` hears of a fault."""

    def __init__(self, plc: Plc, length: float, memory: int, failed: Callable[[], None]) -> None:
        self._plc, self._length, self._memory, self._failed = plc, int(length * MS), memory, failed
        self.is_open = False
        self.begin()
        plc.tape, plc.observers = self, [self, *plc.observers]
        plc.hooks.changed.append(self.begin)

    def begin(self) -> None:
        """Afresh, since the scans so far were those of other programs."""
        plc = self._plc
        self._owners = owners_of(plc.variables, plc.made)
        self._watcher, self._shadow = Watcher(plc.memory, self._owners), Shadow(plc.memory)
        self._freeze, self._paths = self._watcher.freezer.freeze, self._watcher.freezer.paths
        self._news: dict[Any, object] = {
            each: None for each in plc.made if hasattr(each, "_plc_news")
        }
        self._stretches: deque[_Stretch] = deque()
        self._standing: dict[str, Frozen] = {}
        self._facts: Facts | None = None
        self._traced, self._is_broken = plc.surroundings.trace.total, False
        tap(plc.made)

    def contents(self) -> list[bytes]:
        """What the programs are, a start, and every scan since. Empty if there has been none."""
        if not self._stretches:
            return []
        later = (each for stretch in self._stretches for each in islice(stretch.entries, 1, None))
        return [self._heading(), self._stretches[0].entries[0], *later]

    # As an observer

    def before(self, task: Task) -> None:
        if not self._is_broken:
            try:
                self._before(task)
            except Exception as error:
                self._break(error)

    def after(self, task: Task, error: BaseException | None) -> bool:
        self.is_open = False
        if not self._is_broken:
            try:
                self._after(error)
            except Exception as failure:
                self._break(failure)
        if error is not None:
            self._failed()
        return False

    # As the tape

    def ask(self, block: Any, name: str, method: Method, arguments: tuple[Any, ...]) -> Any:
        answer = method(block, *arguments)
        frozen = answer if type(answer) in PLAIN else self._freeze(answer)
        key = key_of(self._paths.get(id(block), ""), name, arguments)
        self._asked.setdefault(key, []).append(since(name, frozen, self._plc.now))
        return answer

    def call(self, block: Any, name: str, method: Method, arguments: tuple[Any, ...]) -> Any:
        freezer, memory, result, has_raised = self._watcher.freezer, self._plc.memory, None, True
        before, cells = freezer.all_of(block), Cells()
        views = [each[2] for each in before.values() if type(each) is tuple and each[0] == "view"]
        held = [
            memory._arrays[table][start : start + count].copy() for table, start, count in views
        ]
        noted, written = memory._written, set[Cell]()
        try:
            memory._written = written
            with (
                noting(memory, cells)
                if block._plc_may_write_anywhere()
                else contextlib.nullcontext()
            ):
                result = method(block, *arguments)
            has_raised = False
            return result
        finally:
            memory._written = noted
            places = [*cells, *(each[:2] for each in sorted(written))]
            for (table, start, count), old in zip(views, held, strict=True):
                changed = (memory._arrays[table][start : start + count] != old).nonzero()[0]
                places += [(table, start + at) for at in changed.tolist()]
            changes = [
                (int(table), [at], [memory._arrays[table][at].item()]) for table, at in places
            ]
            pins = {k: v for k, v in freezer.all_of(block).items() if not is_same(v, before.get(k))}
            key = key_of(self._paths.get(id(block), ""), name, ())
            given, answer = self._freeze(arguments), self._freeze(result)
            self._calls.append((key, given, answer, pins, changes, has_raised))

    # The rest

    def _before(self, task: Task) -> None:
        plc = self._plc
        now, facts = plc.busy_since or 0, self._facts_now()
        memory, values, answers = self._shadow.catch_up(), self._watcher.look(), self._prime()
        trace = plc.surroundings.trace
        fresh = islice(reversed(trace.entries), trace.total - self._traced)
        traffic = [(*each[:3], each.data.hex(), each.framing) for each in fresh][::-1]
        news = None if facts == self._facts else tuple(facts)
        self._traced, self._facts = trace.total, facts
        if self._is_time_for_a_start(now):
            self._start(now)
        self._head = task.name, now, plc.first_scan, news, traffic, memory, values, answers
        self._asked: dict[str, list[Frozen]] = {}
        self._calls: list[tuple[Any, ...]] = []
        self.is_open = True

    def _after(self, error: BaseException | None) -> None:
        standing, answers = self._standing, {}
        for key, given in self._asked.items():
            if given.count(standing.get(key, ABSENT)) < len(given):
                answers[key], standing[key] = given, given[-1]
        values = [(path, name, brief(each)) for path, name, each in self._watcher.look()]
        fault = None if error is None else (type(error).__name__, text_of(error))
        entry = _packed((*self._head, answers, self._calls, self._shadow.catch_up(), values, fault))
        stretch = self._stretches[-1]
        stretch.entries.append(entry)
        stretch.size += len(entry) + _OVERHEAD
        while (
            len(self._stretches) > 1 and sum(each.size for each in self._stretches) > self._memory
        ):
            self._stretches.popleft()
        if stretch.size > self._memory:
            raise ValueError("the state of the programs, with one scan, is larger than its memory")

    def _prime(self) -> dict[str, Frozen]:
        """Answers to what another version of the programs might ask."""
        changed, standing, now = {}, self._standing, self._plc.now
        for block, before in self._news.items():
            if (news := block._plc_news()) != before:
                self._news[block], path = news, self._paths[id(block)]
                for name, arguments, answer in block._plc_answers():
                    key = key_of(path, name, arguments)
                    frozen = since(name, self._freeze(answer), now)
                    if standing.get(key, ABSENT) != frozen:
                        changed[key] = standing[key] = frozen
        return changed

    def _facts_now(self) -> Facts:
        plc = self._plc
        forces = tuple((*map(int, cell), int(value)) for cell, value in plc.memory._forces.items())
        is_failing = bool(plc.alarms) and plc.is_retain_failing
        return Facts(plc.clock_time() - plc.now, plc.started_at, is_failing, forces)  # type: ignore[arg-type]

    def _is_time_for_a_start(self, now: int) -> bool:
        if not self._stretches:
            return True
        last = self._stretches[-1]
        grown = last.size - len(last.entries[0])
        is_long = now - last.began >= self._length // _STRETCHES
        return is_long or grown >= self._memory // (2 * _STRETCHES)

    def _start(self, now: int) -> None:
        origin = self._plc.origin
        values, homes, _ = origin.snapshot(self._plc.memory, self._owners)
        homes = homes or {}
        names = {home[1][1:] for home in homes.values() if home[0] == CONSTANTS}
        names |= origin.short_constants  # a variable may go by the positions in one
        about = list(homes.items()), {name: origin.constants[name] for name in names}
        seen = [(*key, brief(each)) for key, each in self._watcher.values.items()]
        start = (
            values,
            seen,
            self._shadow.contents(),
            self._standing,
            tuple(self._facts or ()),
            *about,
        )
        self._stretches.append(_Stretch(now, _packed(start)))
        while len(self._stretches) > 1 and now - self._stretches[1].began >= self._length:
            self._stretches.popleft()

    def _heading(self) -> bytes:
        plc, paths = self._plc, self._paths
        heading = {
            "tasks": [
                (t.name, t.period / MS, [paths[id(each)] for each in t.programs]) for t in plc.tasks
            ],
            "programs": list(plc.programs),
            "warm": [name for name, each in plc.programs.items() if id(each) in plc.warm],
            "memory": [len(each) for each in plc.memory._arrays],
            "ports": [(number, port.link.mbap) for number, port in plc.ports.items()],
            "zone": plc.clock.zone_name(),
            "is_zone_given": plc.clock.zone is not None,
            "kinds": plc.origin.kinds,
            "identities": {name: tuple(each) for name, each in plc.origin.identities.items()},
            "addresses": plc.origin.addresses.owners,
            "aliases": [
                each for each in plc.origin.addresses.aliases.items() if each[0][0] != CONSTANTS
            ],
            "places": {
                path: {name: spell_place(place) for name, place in places.items()}
                for path, places in plc.origin.places.items()
                if places
            },
            "declared": declarations_in(self._owners),
            "first_values": plc.origin.values,
            "first_cells": [
                (int(table), at, value) for (table, at), value in plc.origin.cells.items()
            ],
        }
        return _packed(heading)

    def _break(self, error: Exception) -> None:
        """A fault of ours must not stop a plant."""
        self._is_broken, self.is_open = True, False
        self._stretches.clear()
        self._plc.raise_alarm(ALARM, f"nothing is recorded: {error}")


def declarations_in(owners: dict[str, Any]) -> dict[str, str]:
    """Of each point and job of the stations. A replay cannot show what an edit of one would do."""
    return {
        f"{path}.{name}": text
        for path, owner in owners.items()
        for name, text in getattr(owner, "_plc_declarations", dict)().items()
    }


def _packed(entry: Any) -> bytes:
    return marshal.dumps(entry, 2)


def text_of(error: BaseException) -> str:
    try:
        return str(error)[:1000]
    except Exception:
        return ""
