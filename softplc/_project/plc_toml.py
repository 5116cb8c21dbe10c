"""What each key of plc.toml means.

Each table has one function, which lists its keys with their readers, so that an unknown key is
refused. Only the keys that are there are passed on, and their defaults stand in `model`.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from softplc._clock import parse_duration
from softplc._memory.references import Reference, parse_range
from softplc._memory.tables import LARGEST, Area, Memory
from softplc._ports.targets import check_target
from softplc._project.document import (
    Section,
    duration,
    each,
    flag,
    one_of,
    read_document,
    size,
    text,
    whole,
)
from softplc._project.model import (
    Config,
    HistoryConfig,
    ListenConfig,
    MonitorConfig,
    MqttConfig,
    PortConfig,
    ProgramFile,
    Realtime,
    RecordConfig,
    RetainConfig,
    TaskConfig,
)
from softplc._project.values import (
    SWITCHES,
    TIMES,
    check_wait,
    parse_address,
    parse_broker,
    parse_network,
    parse_number,
    parse_role,
    parse_topic,
    parse_watchdog,
)
from softplc._protocols.line import PortOptions, parse_line
from softplc._protocols.modbus.slave import Ranges
from softplc._runtime.roles import Role
from softplc._runtime.task import SHORTEST_PERIOD
from softplc._spelling import suggest


def read_config(path: Path) -> Config:
    root, document = read_document(path)
    root.allow(
        "plc",
        "tasks",
        "ports",
        "listen",
        "memory",
        "retain",
        "realtime",
        "monitor",
        "mqtt",
        "history",
        "record",
        "simulate",
    )
    sizes = (
        root.section("memory")
        .allow(*LARGEST)
        .given(**{name: whole(0, most) for name, most in LARGEST.items()})
    )
    memory = Memory(**sizes)
    tasks = tuple(map(_task, root.sections("tasks", "main")))
    if not tasks:
        raise root.error("tasks", 'there is none; add [tasks.main] with programs = ["main.py"]')
    plc = root.section("plc").allow(
        "watchdog", "stop_scans", "wait_for_devices", "strict", "on_fault", "data"
    )
    return Config(
        tasks,
        _ports(root, memory),
        sizes,
        listen=_listen(root.section("listen"), memory) if "listen" in root.values else None,
        retain=_retain(root.section("retain"), memory) if "retain" in root.values else None,
        realtime=_realtime(root.section("realtime")),
        monitor=_monitor(root.section("monitor")) if "monitor" in root.values else None,
        mqtt=_mqtt(root.section("mqtt")) if "mqtt" in root.values else None,
        history=_history(root.section("history")) if "history" in root.values else None,
        record=_record(root.section("record")) if "record" in root.values else None,
        plant=_plant(root.section("simulate")) if "simulate" in root.values else None,
        folder=path.absolute().parent,
        documents={str(path.absolute()): document},
        **plc.given(
            watchdog=lambda value: parse_watchdog(str(value)),
            stop_scans=whole(1, 6000),
            wait_for_devices=lambda value: check_wait(parse_duration(str(value))),
            strict=flag,
            data=plc.file,
            on_fault=one_of(("exit", "stay", "restart")),
        ),
    )


def _file_and_class(section: Section, value: Any) -> ProgramFile:
    """From ``main.py``, or ``main.py:Main``."""
    name, _, only = text(value).partition(".py:")
    return ProgramFile(section.file(f"{name}.py" if only else name), only or None)


def _plant(section: Section) -> ProgramFile:
    def read(value: Any) -> ProgramFile:
        # A controller that runs the real plant need not have the file.
        source = _file_and_class(section, value)
        if not source.only:
            raise ValueError('name the file and the class, as in "plant.py:Plant"')
        return source

    return section.allow("plant").need("plant", read, '"plant.py:Plant"')


def _task(section: Section) -> TaskConfig:
    def program(value: Any) -> ProgramFile:
        path, only = _file_and_class(section, value)
        if not path.is_file():
            near = suggest(path.name, (file.name for file in path.parent.glob("*.py")))
            raise ValueError(f"there is no file {path}; {near}")
        return ProgramFile(path, only)

    section.allow("programs", "period", "priority")
    programs = section.need("programs", lambda value: each(program)(value) or None, '["main.py"]')
    assert programs
    timing = section.given(period=duration(SHORTEST_PERIOD), priority=whole(0, 255))
    return TaskConfig(section.names[-1], programs, **timing)


def _ports(root: Section, memory: Memory) -> dict[int, PortConfig]:
    readers = {
        "line": lambda value: parse_line(str(value)),
        "fifo": whole(64, 1 << 20),
        **dict.fromkeys(SWITCHES, flag),
        **dict.fromkeys(TIMES, duration(0, 60_000)),
    }
    ports: dict[int, PortConfig] = {}
    for section in root.sections("ports", "1"):
        section.allow("device", "slave", "writable", "read_only", *readers)
        try:
            number = parse_number(section.names[-1], "a port's name", 1, 255)
        except ValueError as error:
            raise section.error("", str(error)) from None
        device = section.need("device", lambda value: check_target(text(value)), '"/dev/ttyUSB0"')
        device = device if "://" in device else str(section.file(device))
        for other, port in ports.items():
            if other == number or (port.target == device and "://" not in device):
                raise section.error("device", f"is already in use as port {other}")
        role = section.get("slave", _role, None)
        options = PortOptions(**section.given(**readers))
        ports[number] = PortConfig(device, options, role, _writable(section, memory))
    return ports


def _role(value: Any) -> Role:
    return parse_role(",".join(map(str, value)) if isinstance(value, list) else str(value))


def _listen(section: Section, memory: Memory) -> ListenConfig:
    section.allow("address", "allow", "writable", "read_only", "connections", "idle")
    if section.values.get("allow") == []:
        raise section.error(
            "allow", "is empty; name a network, or remove the key to admit every host"
        )
    return ListenConfig(
        *section.get("address", lambda value: parse_address(str(value)), ("127.0.0.1", 502)),
        writable=_writable(section, memory),
        **section.given(
            allow=each(lambda value: parse_network(text(value))),
            connections=whole(1, 500),
            idle=duration(100),
        ),
    )


def _writable(section: Section, memory: Memory) -> Ranges | None:
    if not section.get("read_only", flag, False):
        return _ranges(section, "writable", memory)
    if "writable" in section.values:
        raise section.error("writable", "contradicts read_only; keep one of them")
    return ()


def _ranges(section: Section, key: str, memory: Memory) -> Ranges | None:
    def read(value: Any) -> tuple[Reference, int]:
        found = parse_range(text(value))
        Area(memory, *found)
        return found

    return section.get(key, each(read), None)


def _retain(section: Section, memory: Memory) -> RetainConfig:
    section.allow("file", "interval", "ranges", "on_damage")
    return RetainConfig(
        section.need("file", section.file, '"retain.db"'),
        _ranges(section, "ranges", memory) or (),
        **section.given(interval=duration(10), on_damage=one_of(("refuse", "cold"))),
    )


def _realtime(section: Section) -> Realtime:
    readers = {
        "priority": whole(1, 99),
        "cpus": each(whole(0, 1023)),
        "lock_memory": flag,
        "idle_gc": flag,
    }
    return Realtime(**section.allow(*readers).given(**readers))


def _monitor(section: Section) -> MonitorConfig:
    readers = {
        "address": lambda value: parse_address(str(value)),
        "token_file": section.existing_file,
        "hosts": each(text),
        "overview": _names(48),
        "source": flag,
    }
    return MonitorConfig(**section.allow(*readers).given(**readers))


def _history(section: Section) -> HistoryConfig:
    readers = {
        "variables": _names(200),
        "period": duration(100, 3_600_000),
        "interval": duration(100, 600_000),
        "max_size": size(2_000_000),
    }
    return HistoryConfig(**section.allow(*readers).given(**readers))


def _record(section: Section) -> RecordConfig:
    readers = {
        "folder": section.file,
        "length": duration(100, 86_400_000),
        "memory": size(100_000, 200_000_000),
        "keep": whole(1, 1000),
        "alarms": _names(200),
    }
    return RecordConfig(**section.allow(*readers).given(**readers))


def _names(most: int) -> Callable[[Any], tuple[str, ...]]:
    def read(value: Any) -> tuple[str, ...]:
        if len(names := tuple(dict.fromkeys(each(text)(value)))) > most:
            raise ValueError(f"has {len(names)} names, and can have {most} at most")
        return names

    return read


def _mqtt(section: Section) -> MqttConfig:
    tls_files = "ca_file", "cert_file", "key_file"
    readers = {
        "topic": lambda value: parse_topic(text(value)),
        "variables": each(text),
        "interval": duration(50),
        "backlog": whole(10, 1_000_000),
        "username": text,
        **dict.fromkeys(("password_file", *tls_files), section.existing_file),
    }
    section.allow("broker", *readers)
    host, port, tls = section.need(
        "broker", lambda value: parse_broker(text(value)), '"mqtts://broker.example"'
    )
    for key in section.values.keys() & tls_files:
        if not tls:
            raise section.error(key, "is for TLS, so the broker must start with mqtts://")
    for key, needed in ("password_file", "username"), ("key_file", "cert_file"):
        if key in section.values and needed not in section.values:
            raise section.error(key, f"needs {needed} too")
    return MqttConfig(host, port, tls, **section.given(**readers))
