"""The operations of the control socket. Each runs between two scans, and does a bounded amount."""

import logging
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from softplc._clock import SECOND
from softplc._control import reports
from softplc._control.alarms import Alarms
from softplc._control.files import checksum
from softplc._control.forces import Forces
from softplc._control.online import Online
from softplc._control.outline import Links, outline_of
from softplc._control.sampler import Sampler, is_numeric
from softplc._control.showing import in_full, in_words, show
from softplc._control.variables import Variables
from softplc._language.block import Block
from softplc._language.variables import Variable
from softplc._memory.references import parse_reference
from softplc._memory.tables import Area
from softplc._runtime.plc import Plc, State
from softplc._state.plan import Answers
from softplc.blocks._present import sequences_in, stations_in

Json = reports.Json
T = TypeVar("T")

NAMES_PER_READ, ENTRIES_PER_READ, LONGEST_REQUEST = 16, 500, 16_384
_ROWS_PER_PAGE, _RECORDS_PER_PAGE, _EVENTS_PER_PAGE = 25, 50, 50
_LIVE, _MOST_TRENDED = (250, 2400), 24  # the period and the depth of a trend that has no history


class Service:
    """Every public method is an operation. `by` says who asks for a change, for the log."""

    def __init__(
        self, plc: Plc, about: Json | None = None, reloader: Any = None, black_box: Any = None
    ) -> None:
        self._plc, self._version = plc, 0
        self._about: Json = (about or {}) | {"run": os.urandom(8).hex()}
        self._alarm_names: set[str] = set()  # even former ones, whose events may still be asked for
        self._index()
        self._forces = Forces(plc)
        self._online = Online(plc, lambda: self._variables, self._forces.hold)
        self._samplers = {"live": Sampler(plc, lambda: self._variables, *_LIVE)}
        if history := self._about.get("history"):
            depth = int((2 * history["interval"] + 120_000) / history["period"]) + 2
            self._samplers["history"] = Sampler(
                plc, lambda: self._variables, history["period"], depth
            )
            for name in history["variables"]:
                self._samplers["history"].add(name)
        self._reloader, self._black_box = reloader, black_box
        plc.hooks.changed.append(self._follow_a_change)

    def _follow_a_change(self) -> None:
        self._index()
        self._online.forget()
        self._forces.find_again(self._variables)
        for each in self._samplers.values():
            each.find_again()

    def _index(self) -> None:
        plc, self._version = self._plc, self._version + 1
        self._variables, self._alarms = Variables(plc), Alarms(plc)
        self._alarm_names |= {each._name for each in self._alarms.blocks}
        self._paths = list(plc.variables.paths.values())
        self._sequences, self._stations = sequences_in(plc.made), stations_in(plc.made)
        blocks = plc.variables.blocks().values()
        self._fallible = [each for each in blocks if type(each)._trouble is not Block._trouble]
        self._links = Links(plc)
        self._sums = {file: checksum(data) for file, data in plc.sources.items()}

    # Looking

    def about(self) -> Json:
        """What the project says of its monitor and its history, and the files that are running."""
        return self._about | {"files": self._sums, "version": self._version}

    def state(self) -> Json:
        more = {"forces": self._forces.active(), "fault_lines": self._online.fault_lines[-20:]}
        return reports.of_plc(self._plc) | more | {"fault_owner": self._online.fault_owner}

    def task(self, index: int, seen: int = 0) -> Json:
        return reports.of_task(self._plc.tasks[index], seen)

    def port(self, number: int) -> Json:
        return reports.of_port(self._plc.ports[number])

    def troubles(self, start: int = 0) -> Json:
        """A page of the blocks that can fail, each with what is wrong, if anything is."""
        return _page(self._fallible, start, lambda block: (block._name, block._trouble()))

    def alarms(self, start: int = 0) -> Json:
        """A page of the programs' alarms."""
        return _page(self._alarms.blocks, start, self._alarms.describe)

    def sequences(self, start: int = 0) -> Json:
        return _page(self._sequences, start, reports.of_sequence)

    def stations(self, start: int = 0) -> Json:
        return _page(self._stations, start, reports.of_station)

    def variables(self, owner: int = 0, start: int = 0, only: str = "") -> Json:
        """A page of programs and blocks, or of the one at `only`: its path, class and rows."""
        items, room, paths = [], _ROWS_PER_PAGE, [only] if only else self._paths
        while owner < len(paths) and room > 0:
            path = paths[owner]
            rows = self._variables.rows_of(path, start, room, self._forces.hold)
            items.append((path, type(self._plc.variables.owners[path]).__name__, rows))
            owner, start = (owner, start + room) if len(rows) == room else (owner + 1, 0)
            room -= max(len(rows), 1)
        after = {"owner": owner, "start": start, "only": only}
        return {"items": items, "next": after if owner < len(paths) else None}

    def read(self, names: list[str], whole: bool = False) -> list[Json]:
        """All from between the same two scans. One bad name does not spoil the rest.

        With `whole`, a list or a dict comes as JSON, and not as a short text.
        """
        if len(names) > NAMES_PER_READ:
            raise ValueError(f"one read takes {NAMES_PER_READ} names at most")
        return [self._read(name, whole) for name in names]

    def qualities(self, first: str, count: int) -> list[str]:
        start = parse_reference(first)
        return [self._variables.feeds.of_entry(start.plus(n)) for n in range(min(count, 50))]

    def source(self, file: str, start: int = 0) -> Json:
        """A page of a program's file, as it was when it was loaded."""
        if not file.endswith(".py") or file not in self._plc.sources:
            raise ValueError("that is not one of the project's program files")
        data, end = self._plc.sources[file], start + 16_384
        after = {"file": file, "start": end} if end < len(data) else None
        return {"items": [data[start:end].hex()], "next": after}

    def links(self) -> int:
        """It changes when the outline does."""
        return self._links.stamp()

    def outline(self, start: int = 0) -> Json:
        return _page(self._paths, start, lambda path: outline_of(self._plc, path), 5)

    def watch(self, view: str, names: list[str], start: int) -> None:
        self._online.watch(view, names, start)

    def watched(self, view: str, start: int = 0) -> Json | None:
        return self._online.values(view, start)

    def trend(self, name: str) -> None:
        """Sample it for the next ten minutes."""
        value, sampler = self._variables.read(self._variables.find(name)), self._samplers["live"]
        if not is_numeric(value):
            raise ValueError(f"{name} is not a number or a flag")
        if name not in sampler.tracks and len(sampler.tracks) >= _MOST_TRENDED:
            sampler.drop_the_least_wanted()
        sampler.add(name, self._plc.clock.now() + 600 * SECOND)

    def samples(self, kind: str, seen: int) -> Json:
        return self._samplers[kind].since(seen)

    def entries(self, first: str, count: int) -> list[int]:
        """As many of them as the table has."""
        if not 1 <= count <= ENTRIES_PER_READ:
            raise ValueError(f"a range has 1 to {ENTRIES_PER_READ} entries, not {count}")
        start, memory = parse_reference(first), self._plc.memory
        count = max(min(count, len(memory._arrays[start.table]) - start.address), 1)
        values: list[int] = Area(memory, start, count).array.tolist()
        return values

    def events(self, seen: int) -> Json:
        """Each with its clock time last. `alarms` are those of their sources that are alarms."""
        found, upto = self._plc.log.since(seen, _EVENTS_PER_PAGE)
        dates = self._plc.log.dates.since(seen, _EVENTS_PER_PAGE)[0]
        items = [(*each, date) for each, date in zip(found, dates, strict=True)]
        alarms = list({each.source for each in found} & self._alarm_names)
        return {"items": items, "seen": upto, "alarms": alarms}

    def recording(self, start: int = 0) -> Json:
        if self._black_box is None:
            raise ValueError(
                "the recorder is off; turn it on with [record] in plc.toml, or --record"
            )
        return dict(self._black_box.page(start))

    def trace(self, seen: int) -> Json:
        ring, items, size = self._plc.surroundings.trace, [], 0
        found, upto = ring.since(seen, _RECORDS_PER_PAGE)
        for record in found:
            items.append((*record[:3], record.data.hex(), record.framing))
            if (size := size + len(record.data)) > 8192:
                break
        upto -= len(found) - len(items)
        return {"items": items, "seen": upto, "total": ring.total, "now": self._plc.clock.now()}

    # Changing

    def write(self, name: str, value: str, by: str) -> Json:
        variable = self._to_change(name)
        parsed = self._variables.parse(variable, value)
        if forced := self._forces.stand_in_the_way_of(variable):
            raise ValueError(f"{forced[0]} is forced; release it first")
        before = show(self._variables.read(variable))
        try:
            elsewhere = variable.write(self._plc.memory, parsed)
        except ValueError as error:
            raise ValueError(f"{name}: {error}" if variable.channel else error) from None
        for hook in self._plc.hooks.written:
            hook(variable)
        self._log("write", f"{variable.name} = {show(parsed)!r}, was {before!r}, by {by}")
        return self._read(name) | ({"value": show(parsed), "words": elsewhere} if elsewhere else {})

    def force(self, name: str, value: str, by: str) -> Json:
        variable = self._to_change(name)
        self._forces.force(variable, self._variables.parse(variable, value), by)
        return self._read(name)

    def release(self, name: str | None, by: str) -> list[str]:
        released = self._forces.release(None if name is None else self._variables.find(name), by)
        if name and not released:
            raise ValueError(f"{name} is not forced")
        return released

    def acknowledge(self, name: str | None, by: str) -> list[str]:
        return self._alarms.acknowledge(name, by)

    def shelve(self, name: str, ms: float, by: str) -> float:
        return self._alarms.shelve(name, ms, by)

    def reload(
        self, is_dry: bool, trial: float, by: str, answers: Sequence[Any] = ({}, (), ())
    ) -> int:
        """Returns a number for `reloading`."""
        if self._reloader is None:
            raise ValueError("this PLC was not started from a file, so it cannot be reloaded")
        return int(self._reloader().begin(is_dry, float(trial), by, Answers.given(*answers)))

    def reloading(self, number: int, start: int) -> Json:
        return dict(self._reloader().progress(number, start))

    def stop(self, by: str) -> None:
        if self._plc.state is State.STOPPED:
            self._forces.release(None, "the stop")
        self._plc.request_stop(f"asked for by {by}", stay_up=True)

    def start(self, by: str) -> None:
        if self._plc.state is not State.RUNNING or self._plc.is_stepping:
            self._plc.resume()
            self._log("plc", f"running, started by {by}")

    def step(self, by: str) -> None:
        if self._plc.state is State.RUNNING and not self._plc.is_stepping:
            raise ValueError("the PLC is running; stop it first")
        self._plc.resume(single_scan=True)
        self._log("plc", f"one scan, by {by}; outputs are live until the next stop")

    def report(self, source: str, text: str, is_alarm: bool | None) -> None:
        """For our companions, which have no log of their own. None leaves an alarm as it is."""
        if is_alarm:
            self._plc.raise_alarm(source, f"{source}: {text}")
            return
        if is_alarm is not None:
            self._plc.clear_alarm(source)
        self._plc.log.change(logging.INFO, source, text)

    def _to_change(self, name: str) -> Variable:
        if self._plc.state is State.STOPPING:
            raise ValueError("the PLC is making its outputs safe; try again when it has stopped")
        return self._variables.find(name)

    def _read(self, name: str, whole: bool = False) -> Json:
        try:
            variable = self._variables.find(name)
        except (ValueError, TypeError) as error:
            return {"name": name, "error": str(error)}
        value = self._variables.read(variable)
        reading: Json = {
            "name": name,
            "value": show(value),
            "words": in_words(value),
            "forced": self._forces.hold(variable),
        }
        if whole:
            try:
                reading["value"] = in_full(value)
            except ValueError as error:
                return {"name": name, "error": f"{name} {error}"}
        quality = self._variables.quality(variable)
        return reading | {
            "reference": variable.reference,
            "units": variable.units,
            "quality": quality,
        }

    def _log(self, source: str, text: str) -> None:
        self._plc.log.record(logging.INFO, source, text)


def _page(
    items: list[T], start: int, describe: Callable[[T], object], size: int = _ROWS_PER_PAGE
) -> Json:
    end = start + size
    return {
        "items": [describe(each) for each in items[start:end]],
        "next": {"start": end} if end < len(items) else None,
    }
