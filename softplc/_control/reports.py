"""The state of a PLC, its tasks and its ports, as JSON."""

import os
from itertools import islice
from typing import TYPE_CHECKING, Any

from softplc._clock import MS
from softplc._control.showing import show
from softplc._ports.port import Port
from softplc._protocols.bus.jobs import Contact
from softplc._runtime.plc import UNSAFE, Plc, State
from softplc._runtime.task import Task

if TYPE_CHECKING:
    from softplc.blocks._process.sequence import Sequence
    from softplc.blocks._stations.station import Station

Json = dict[str, Any]


def of_plc(plc: Plc) -> Json:
    is_stepping = plc.state is State.RUNNING and plc.is_stepping
    return {
        "pid": os.getpid(),
        "now": plc.clock.now(),
        "epoch": plc.clock.epoch(),
        "state": "stepping" if is_stepping else plc.state.value,
        "fault": plc.fault_text,
        "unsafe": plc.alarms.get(UNSAFE, ""),
        "alarms": list(plc.alarms.values()),
        "programs": list(plc.programs),
        "task_count": len(plc.tasks),
        "port_numbers": list(plc.ports),
    }


def of_task(task: Task, seen: int) -> Json:
    """Its statistics, and its worst scan time and lateness since `seen` scans."""
    fresh = max(task.scans - seen, 0)
    took, late = (
        max(islice(reversed(times), fresh), default=0) / MS
        for times in (task.durations, task.lateness)
    )
    return {"name": task.name, "scan_peak": took, "late_peak": late, **task.statistics()}


def of_port(port: Port) -> Json:
    link, fifo = port.link, port.holder and port.holder.fifo
    return {
        "number": port.number,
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
        "counters": {**link.counters, "uart_errors": link.uart_errors(), **_slave_counters(port)},
    }


def of_station(station: "Station") -> Json:
    contact = station._remote.contact
    return {
        "name": station._name,
        "kind": type(station).__name__,
        "port": show(station.port),
        "unit": show(station.unit),
        "contact": "not polled" if contact is Contact.UNKNOWN else contact.name.lower(),
    }


def of_sequence(block: "Sequence") -> Json:
    return {
        "name": block._name,
        "step": block._step,
        "steps": list(islice(block._steps, 100)),
        "elapsed": show(block.elapsed),
        "held": bool(block.hold),
        "timed_out": bool(block.timed_out),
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
