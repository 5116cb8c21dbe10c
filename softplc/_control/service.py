"""The operations of the control socket. Each runs between two scans, and does a bounded amount."""

import logging
import os
from collections.abc import Callable
from itertools import islice
from typing import Any, TypeVar

from softplc._clock import MS
from softplc._control.alarms import Alarms
from softplc._control.forces import Forces
from softplc._control.showing import in_words, show
from softplc._control.variables import Variables
from softplc._language.block import Block
from softplc._language.variables import Variable
from softplc._memory.references import parse_reference
from softplc._memory.tables import Area
from softplc._ports.port import Port
from softplc._runtime.plc import UNSAFE, Plc, State
from softplc.blocks._process.sequence import Sequence

Json = dict[str, Any]
T = TypeVar("T")

NAMES_PER_READ, ENTRIES_PER_READ, LONGEST_REQUEST = 16, 500, 16_384
_ROWS_PER_PAGE, _RECORDS_PER_PAGE, _EVENTS_PER_PAGE = 40, 50, 50


class Service:
    """Every public method is an operation. `by` says who asks for a change, for the log."""

    def __init__(self, plc: Plc) -> None:
        self._plc = plc
        self._variables = Variables(plc)
        self._paths = list(plc.variables.owners)
        self._forces = Forces(plc)
        self._alarms = Alarms(plc)
        self._sequences = [each for each in plc.made if isinstance(each, Sequence)]
        self._fallible = [
            block
            for block in plc.variables.blocks().values()
            if type(block)._trouble is not Block._trouble
        ]

    # Looking

    def state(self) -> Json:
        plc = self._plc
        is_stepping = plc.state is State.RUNNING and plc.is_stepping
        return {
            "pid": os.getpid(),
            "now": plc.clock.now(),
            "epoch": plc.clock.epoch(),
            "state": "stepping" if is_stepping else plc.state.value,
            "fault": plc.fault_text,
            "unsafe": plc.alarms.get(UNSAFE, ""),
            "alarms": list(plc.alarms.values()),
            "forces": self._forces.active(),
            "programs": list(plc.programs),
            "task_count": len(plc.tasks),
            "port_numbers": list(plc.ports),
        }

    def task(self, index: int, seen: int = 0) -> Json:
        """Its statistics, and its worst scan time and lateness since `seen` scans."""
        task = self._plc.tasks[index]
        fresh = max(task.scans - seen, 0)
        took, late = (
            max(islice(reversed(times), fresh), default=0) / MS
            for times in (task.durations, task.lateness)
        )
        return {"name": task.name, "scan_peak": took, "late_peak": late, **task.statistics()}

    def port(self, number: int) -> Json:
        port = self._plc.ports[number]
        link, fifo = port.link, port.holder and port.holder.fifo
        return {
            "number": number,
            "device": getattr(link, "target", "simulated"),
            "line": "Modbus TCP" if link.mbap else str(link.mode.line),
            "down": link.down,
            "user": _user_of(port),
            "signals": link.read_back() if link.has_handshake and not link.down else {},
            "load": link.load.share(),
            "demand": port.bus.demand.share,
            "warning": port.bus.demand.warning,
            "fifo": len(fifo.waiting) if fifo else 0,
            "fifo_size": fifo.size if fifo else link.options.fifo,
            "counters": {
                **link.counters,
                "uart_errors": link.uart_errors(),
                **_slave_counters(port),
            },
        }

    def troubles(self, start: int = 0) -> Json:
        """A page of the blocks that can fail, each with what is wrong, if anything is."""
        return _page(self._fallible, start, lambda block: (block._name, block._trouble()))

    def alarms(self, start: int = 0) -> Json:
        """A page of the programs' alarms."""
        return _page(self._alarms.blocks, start, self._alarms.describe)

    def sequences(self, start: int = 0) -> Json:
        return _page(self._sequences, start, _describe_sequence)

    def variables(self, owner: int = 0, start: int = 0) -> Json:
        """A page of programs and blocks: the path, the class and the rows of each."""
        items, room = [], _ROWS_PER_PAGE
        while owner < len(self._paths) and room > 0:
            path = self._paths[owner]
            rows = self._variables.rows_of(path, start, room)
            items.append((path, type(self._plc.variables.owners[path]).__name__, rows))
            owner, start = (owner, start + room) if len(rows) == room else (owner + 1, 0)
            room -= max(len(rows), 1)
        more = owner < len(self._paths)
        return {"items": items, "next": {"owner": owner, "start": start} if more else None}

    def read(self, names: list[str]) -> list[Json]:
        """All from between the same two scans. One bad name does not spoil the rest."""
        if len(names) > NAMES_PER_READ:
            raise ValueError(f"one read takes {NAMES_PER_READ} names at most")
        return [self._read(name) for name in names]

    def entries(self, first: str, count: int) -> list[int]:
        """As many of them as the table has."""
        if not 1 <= count <= ENTRIES_PER_READ:
            raise ValueError(f"a range has 1 to {ENTRIES_PER_READ} entries, not {count}")
        start, memory = parse_reference(first), self._plc.memory
        count = max(min(count, len(memory._arrays[start.table]) - start.address), 1)
        values: list[int] = Area(memory, start, count).array.tolist()
        return values

    def events(self, seen: int) -> Json:
        found, upto = self._plc.log.since(seen, _EVENTS_PER_PAGE)
        return {"items": found, "seen": upto}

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

    def _read(self, name: str) -> Json:
        try:
            variable = self._variables.find(name)
        except (ValueError, TypeError) as error:
            return {"name": name, "error": str(error)}
        value = self._variables.read(variable)
        is_forced = bool(self._forces.covering(variable))
        reading = {
            "name": name,
            "value": show(value),
            "words": in_words(value),
            "forced": is_forced,
        }
        if variable.channel:
            reading |= {"units": variable.units, "quality": variable.quality()}
        return reading

    def _log(self, source: str, text: str) -> None:
        self._plc.log.record(logging.INFO, source, text)


def _page(items: list[T], start: int, describe: Callable[[T], object]) -> Json:
    end = start + _ROWS_PER_PAGE
    return {
        "items": [describe(each) for each in items[start:end]],
        "next": {"start": end} if end < len(items) else None,
    }


def _describe_sequence(block: Sequence) -> Json:
    flags = {"held": bool(block.hold), "timed_out": block.timed_out}
    steps = list(islice(block._steps, 100))
    return {
        "name": block._name,
        "step": block._step,
        "steps": steps,
        "elapsed": show(block.elapsed),
        **flags,
    }


def _user_of(port: Port) -> str:
    if port.user:
        return port.user
    return f"slave {', '.join(str(each.unit) for each in port.slaves)}" if port.slaves else ""


def _slave_counters(port: Port) -> dict[str, int]:
    """Of all its units. What counts the whole bus is the same for each, and is taken once."""
    counters: dict[str, int] = {}
    for slave in port.slaves:
        for name, count in slave.counters.items():
            before = counters.get(key := f"slave_{name}", 0)
            counters[key] = max(before, count) if name.startswith("bus_") else before + count
    return counters
