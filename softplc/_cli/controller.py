"""Puts a PLC together on the real clock, runs it, and takes it apart again."""

import logging
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import attrs

from softplc._clock import MS, NEVER, SECOND
from softplc._config.model import Config, ConfigError, ListenConfig
from softplc._memory.tables import Memory
from softplc._ports.real_clock import RealClock
from softplc._ports.targets import open_link
from softplc._runtime import faults
from softplc._runtime.loader import programs_in
from softplc._runtime.plc import Plc, State
from softplc._runtime.program import Program
from softplc._runtime.roles import give_role
from softplc._runtime.task import Task

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


class ProgramError(Exception):
    """A program failed before its first scan. It ends in exit status 1."""


def load_programs(plc: Plc, config: Config) -> None:
    for wanted in config.tasks:
        task = plc.add_task(Task(wanted.name, wanted.period, wanted.priority))
        for source in wanted.programs:
            try:
                for program in _programs_of(source):
                    plc.load(program, task)
            except ConfigError:
                raise
            except (Exception, SystemExit) as error:
                raise ProgramError(faults.describe(error)) from None


def _programs_of(source: Path | type[Program]) -> list[type[Program]]:
    if not isinstance(source, Path):
        return [source]
    if programs := programs_in(source):
        return programs
    raise ConfigError(f"{source} defines no program; write one as `class Main(softplc.Program):`")


class Controller(ExitStack):
    """Use it in a ``with`` block, on the main thread."""

    def __init__(self, config: Config, clock: RealClock) -> None:
        super().__init__()
        self.plc = Plc(clock, Memory(**config.memory))
        self._config = config
        self._clock = clock

    def set_up(self) -> None:
        self._open_ports()
        load_programs(self.plc, self._config)
        if self._config.listen:
            self._listen(self._config.listen)

    def run(self, duration: float | None) -> int:
        """Run for so many ms, or until stopped. Returns the exit status."""
        plc = self.plc
        for number in _SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN or number is not signal.SIGHUP:
                self.callback(signal.signal, number, signal.signal(number, self._on_signal))
        sys.setswitchinterval(0.0002)  # how long one of our threads may keep a scan waiting
        plc.log.record(logging.INFO, "plc", f"running {', '.join(plc.programs)}")
        plc.start()
        plc.run_until(NEVER if duration is None else plc.tasks[0].due + round(duration * MS))
        if plc.state is State.RUNNING:
            plc.stop()
        self._finish_sending()
        for task in plc.tasks:
            plc.log.record(logging.INFO, f"task {task.name}", summary(task.statistics()))
        return 1 if plc.fault else 0

    def _on_signal(self, number: int, _: object) -> None:
        self._clock.post(lambda: self.plc.request_stop(signal.Signals(number).name))

    def _open_ports(self) -> None:
        for number, port in self._config.ports.items():
            link = open_link(f"port {number}", port.target, port.options, self.plc.surroundings)
            self.plc.add_port(number, link)
            if port.slave is not None:
                give_role(self.plc, number, port.slave, port.writable)
            self.callback(link.join, 0.5)
        self.callback(self.plc.close)

    def _listen(self, wanted: ListenConfig) -> None:
        from softplc._ports.tcp_server import ModbusServer

        try:
            server = ModbusServer(
                self._clock, self.plc.log, self.plc.memory, **attrs.asdict(wanted, recurse=False)
            )
        except OSError as error:
            advice = "; ports below 1024 need CAP_NET_BIND_SERVICE" * isinstance(
                error, PermissionError
            )
            raise ConfigError(
                f"cannot listen on {wanted.host}:{wanted.port}: {error.strerror}{advice}"
            ) from None
        self.callback(server.close)

    def _finish_sending(self) -> None:
        """Closing a port discards its output, and a frame that is half sent should be finished."""
        clock = self._clock
        limit = clock.now() + SECOND // 2
        while clock.now() < limit and any(port.link.sending for port in self.plc.ports.values()):
            clock.serve_until(clock.now() + MS)


def summary(statistics: dict[str, float]) -> str:
    return (
        "{scans} scans at {period:g} ms, {overruns} overruns; scan time mean {scan_mean:.3f} ms, "
        "max {scan_max:.3f}; lateness p99 {late_p99:.3f} ms, max {late_max:.3f}"
    ).format(**statistics)
