"""Puts a PLC together on the real clock, runs it, and takes it apart again."""

import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import attrs

from softplc._clock import MS, NEVER, SECOND
from softplc._control.server import ControlServer
from softplc._control.service import Json, Service
from softplc._host import realtime
from softplc._host.companions import companion_settings
from softplc._host.watchdog import Watchdog
from softplc._memory.tables import Memory
from softplc._ports.real_clock import RealClock
from softplc._ports.targets import open_link
from softplc._project.assembly import load_programs
from softplc._project.model import Config, ConfigError, ListenConfig, RetainConfig
from softplc._protocols.link import Surroundings
from softplc._runtime.plc import Plc, State
from softplc._runtime.retained import Keeper
from softplc._runtime.roles import give_role

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


class Controller(ExitStack):
    """Use it in a ``with`` block, on the main thread."""

    def __init__(self, config: Config, clock: RealClock) -> None:
        super().__init__()
        self.plc = Plc(Surroundings.on(clock), Memory(**config.memory), config.stop_scans)
        self._config = config
        self._clock = clock

    def set_up(self, cold: bool = False) -> None:
        companions = companion_settings(self._config)
        keeper = self._open_retain_file(self._config.retain, cold) if self._config.retain else None
        self._open_ports()
        load_programs(self.plc, self._config, keeper)
        if self._config.listen:
            self._listen(self._config.listen)
        if control := self._open_control_socket():
            self._start_companions(control, companions)

    def run(self, duration: float | None) -> int:
        """Run for so many ms, or until stopped. Returns the exit status."""
        plc = self.plc
        for number in _SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN or number is not signal.SIGHUP:
                self.callback(signal.signal, number, signal.signal(number, self._on_signal))
        sys.setswitchinterval(0.0002)  # how long one of our threads may keep a scan waiting
        if address := os.environ.pop("NOTIFY_SOCKET", None):
            from softplc._host.systemd import Notifier

            self.callback(Notifier(plc, address).close)
        realtime.apply(self._config.realtime, plc)
        if self._config.watchdog:
            self.enter_context(Watchdog(plc, self._config.watchdog))
        plc.log.record(logging.INFO, "plc", f"running {', '.join(plc.programs)}")
        plc.start()
        plc.run_until(NEVER if duration is None else plc.tasks[0].due + round(duration * MS))
        if plc.state is State.RUNNING:
            plc.stop()
        plc.request_stop("time is up")  # one that was stopped by hand must not be resumed now
        # Closing a port discards its output, and a frame that is half sent should be finished.
        self._serve_while(lambda: any(port.link.output.sending for port in plc.ports.values()), 0.5)
        for task in plc.tasks:
            plc.log.record(logging.INFO, f"task {task.name}", summary(task.statistics()))
        return 1 if plc.fault else 0

    def _on_signal(self, number: int, _: object) -> None:
        self._clock.post(lambda: self.plc.request_stop(signal.Signals(number).name))

    def _open_retain_file(self, wanted: RetainConfig, cold: bool) -> Keeper:
        from softplc._host.retain_file import Damaged, RetainFile, Unusable

        plc = self.plc

        def report(failure: str | None) -> None:
            if failure:
                plc.raise_alarm("retain file", failure)
            else:
                plc.clear_alarm("retain file")

        try:
            file = RetainFile(
                wanted.file, lambda failure: self._clock.post(lambda: report(failure))
            )
            self.callback(self._clock.serve_until, 0)  # to hear how the last write went
            self.callback(file.close)
            try:
                saved = {} if cold else file.load()
            except Damaged as damage:
                if wanted.on_damage != "cold":
                    raise Unusable(
                        f"{damage}. Restore a copy, or start afresh with --cold"
                    ) from None
                plc.raise_alarm("lost state", f"{damage}; started cold")
                cold, saved = True, {}
            if cold and (kept := file.set_aside()):
                plc.log.info("retain", f"the old file is kept as {kept}")
        except Unusable as error:
            raise ConfigError(str(error)) from None
        plc.log.info("retain", f"{'warm' if saved else 'cold'} start, with {wanted.file}")
        return Keeper(plc, saved, file.save, wanted.interval)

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

    def _open_control_socket(self) -> Path | None:
        """Control goes on without one, unless it was asked for by name."""
        try:
            server = ControlServer(self._clock, Service(self.plc), self._config.control)
        except OSError as error:
            reason = error.strerror or error
            if self._config.control:
                raise ConfigError(f"cannot listen on {self._config.control}: {reason}") from None
            self.plc.raise_alarm("control", f"no control socket, and so no monitor: {reason}")
            return None
        self.callback(server.close)
        return server.path

    def _start_companions(self, control: Path, wanted: dict[str, Json]) -> None:
        if not wanted:
            return
        from softplc._companions.supervisor import Supervisor

        def report(name: str, text: str) -> None:
            self._clock.post(lambda: self.plc.raise_alarm(name, f"{name}: {text}"))

        companions = [
            Supervisor(name, settings | {"control": str(control)}, partial(report, name))
            for name, settings in wanted.items()
        ]
        for companion in companions:
            self.callback(companion.kill)
        self.callback(self._serve_while, lambda: any(each.is_alive for each in companions), 3)
        for companion in companions:
            self.callback(companion.end)

    def _serve_while(self, condition: Callable[[], bool], seconds: float) -> None:
        clock = self._clock
        limit = clock.now() + seconds * SECOND
        while clock.now() < limit and condition():
            clock.serve_until(clock.now() + 2 * MS)


def summary(statistics: dict[str, float]) -> str:
    return (
        "{scans} scans at {period:g} ms, {overruns} overruns; scan time mean {scan_mean:.3f} ms, "
        "max {scan_max:.3f}; lateness p99 {late_p99:.3f} ms, max {late_max:.3f}"
    ).format(**statistics)
