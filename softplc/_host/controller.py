"""Puts a PLC together on the real clock, runs it, and takes it apart again."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from softplc._clock import MS, NEVER, SECOND
from softplc._control.server import ControlServer
from softplc._control.service import Json, Service
from softplc._host import realtime
from softplc._host.companions import about, companion_settings
from softplc._host.output import keep_programs_off_stderr
from softplc._host.restarts import LIMIT, Restarts
from softplc._host.watchdog import Watchdog, longest_start
from softplc._memory.tables import Memory
from softplc._ports.real_clock import RealClock
from softplc._ports.targets import open_link
from softplc._project.assembly import Assembly, blaming_the_program
from softplc._project.model import Config, ConfigError, PortConfig, ProgramError, RetainConfig
from softplc._protocols.link import Surroundings
from softplc._retention.restoring import Restorer
from softplc._runtime import faults, program_log
from softplc._runtime.plc import State
from softplc._state.plan import Answers

if TYPE_CHECKING:
    from softplc._host.black_box import BlackBox
    from softplc._host.csv_files import CsvFiles
    from softplc._ports.simulated import SimulatedLine

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


class Controller(ExitStack):
    """Use it in a ``with`` block, on the main thread."""

    def __init__(
        self,
        config: Config,
        clock: RealClock,
        restarts: Restarts | None = None,
        source: tuple[Path, Config] | None = None,
    ) -> None:
        """`source` is the file that it is run from, and what that says."""
        super().__init__()
        memory = Memory(**config.memory)
        self._assembly = Assembly(config, Surroundings.on(clock), memory, blaming_the_program)
        self.plc = self._assembly.plc
        self._config, self._clock = config, clock
        self._restarts = restarts or Restarts(None)
        self._source = source
        self._black_box: BlackBox | None = None
        self._data_folder = config.data_folder()
        self._data_logs: CsvFiles | None = None
        self._lines: dict[int, SimulatedLine] = {}
        self._watchdog = Watchdog(self.plc, config.watchdog) if config.watchdog else None

    def set_up(self, cold: bool = False, answers: Answers | None = None) -> None:
        config, assembly = self._config, self._assembly
        companions = companion_settings(config)
        # They come back last, so that a second signal cannot cut the last save short.
        for number in _SIGNALS:
            self.callback(signal.signal, number, signal.getsignal(number))
        self.enter_context(program_log.listening(self._log_for_a_program))
        program_log.hear_info()
        if self._watchdog:
            self.enter_context(self._watchdog)
        if config.retain:
            self._open_retain_file(config.retain, cold)
        self.plc.prepare_log = self._prepare_data_logs
        self.callback(self._close_data_logs)
        self._open_ports()
        assembly.load(assembly.add_tasks(), answers=answers)
        if config.is_simulated:
            self._simulate_devices()
        if self.plc.fault:  # the watchdog's, which a program has swallowed
            raise ProgramError(faults.describe(self.plc.fault))
        keep_programs_off_stderr()
        assembly.report(assembly.new_mistakes())
        if assembly.keeper and config.retain:
            self._tell_of_retention(assembly.keeper.restorer, config.retain.file)
        if config.record:
            from softplc._host.black_box import BlackBox

            folder = config.record.folder or self._data_folder / "recordings"
            self._black_box = BlackBox(self.plc, self._clock, config.record, folder)
            self.callback(self._serve_until, 0)  # to hear where the last one went
            self.callback(self._black_box.close)
        if config.listen:
            from softplc._host.listening import Listening

            self.callback(Listening(self.plc, self._clock, config.listen).close)
        if control := self._open_control_socket():
            self._start_companions(control, companions)

    def run(self, duration: float | None) -> int:
        """Run for so many ms, or until stopped. Returns the exit status."""
        plc = self.plc
        for number in _SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN or number is not signal.SIGHUP:
                signal.signal(number, self._on_signal)
        sys.setswitchinterval(0.0002)  # how long one of our threads may keep a scan waiting
        if address := os.environ.pop("NOTIFY_SOCKET", None):
            from softplc._host.systemd import Notifier

            notifier = Notifier(plc, address, longest_start(self._config), self._restarts.count > 0)
            self.callback(lambda: notifier.close(self._restarts.is_due))
        realtime.apply(self._config.realtime, plc)
        if self._watchdog:
            self._watchdog.watch_scans()
        plc.stays_after_fault = self._config.on_fault != "exit"
        plc.log.record(logging.INFO, "plc", f"running {', '.join(plc.programs)}")
        began = self._clock.now()
        try:
            plc.start()
        except BaseException as error:
            plc.fail(error)
        end = NEVER if duration is None else plc.tasks[0].due + round(duration * MS)
        while plc.is_up and self._clock.now() < end and not self._restarts.is_due:
            if not plc.fault:
                plc.run_until(end)
            elif not self._after_fault(began, end):
                break
        if plc.state is State.RUNNING:
            plc.stop()
        plc.request_stop("time is up")  # one that was stopped by hand must not be resumed now
        # Closing a port discards its output, and a frame that is half sent should be finished.
        self._serve_while(lambda: any(port.link.output.sending for port in plc.ports.values()), 0.5)
        # So that `softplc stop` hears of the fault.
        self._serve_while(lambda: bool(plc.fault and plc.is_held_by_hand), 0.2)
        for task in plc.tasks:
            plc.log.record(logging.INFO, f"task {task.name}", summary(task.statistics()))
        return 1 if plc.fault else 0

    def _after_fault(self, began: int, end: int) -> bool:
        """Stay up to show why, until the end or a restart. True if a reload has revived it."""
        plc, clock, restarts = self.plc, self._clock, self._restarts
        restart_at = NEVER
        if self._config.on_fault == "restart" and not plc.is_held_by_hand:
            delay = restarts.delay_after((clock.now() - began) / MS)
            if delay is None:
                plc.log.record(logging.ERROR, "plc", f"giving up after {LIMIT} restarts in a row")
                return False
            restart_at = clock.now() + round(delay * MS)
            text = f"restart {restarts.count} of {LIMIT} in {delay / 1000:g} s"
            plc.log.record(logging.WARNING, "plc", text)
        else:
            plc.log.record(
                logging.WARNING, "plc", "staying up to show the fault; nothing is scanned"
            )
        while plc.is_up and clock.now() < (
            until := end if plc.is_held_by_hand else min(end, restart_at)
        ):
            plc.run_until(until)
            if not plc.fault:
                return True
        restarts.is_due = plc.is_up and clock.now() < end
        restarts.time_left = None if end == NEVER else (end - clock.now()) / MS
        return False

    def _log_for_a_program(self, record: logging.LogRecord) -> None:
        entry = program_log.entry_of(record)
        if threading.current_thread() is threading.main_thread():
            self.plc.log.happening(*entry)
        else:
            self._clock.post(lambda: self.plc.log.happening(*entry))

    def _tell_of_retention(self, restorer: Restorer, file: Path) -> None:
        is_warm = any(each.verdict != "dropped" for each in restorer.entries)
        self.plc.log.info("retain", f"{'warm' if is_warm else 'cold'} start, with {file}")
        if unclaimed := restorer.unclaimed():
            names = ", ".join(unclaimed[:50])
            if len(unclaimed) > 50:
                names += ", and more"
            self.plc.log.info("retain", f"kept in the file, but not retained now: {names}")

    def _on_signal(self, number: int, _: object) -> None:
        self._clock.post(lambda: self.plc.request_stop(signal.Signals(number).name))

    def _open_retain_file(self, wanted: RetainConfig, cold: bool) -> None:
        from softplc._host.retain_file import Damaged, RetainFile, Unusable

        plc = self.plc

        try:
            file = RetainFile(wanted.file, partial(self._alarm, "retain file"))
            self.callback(self.plc.log.catch_up)
            self.callback(self._serve_until, 0)  # to hear how the last write went
            self.callback(file.close)
            try:
                saved = {} if cold else file.load()
            except Damaged as damage:
                if wanted.on_damage != "cold":
                    raise Unusable(
                        f"{damage}. Restore a copy, or start afresh with --cold"
                    ) from None
                plc.raise_alarm("lost state", f"{damage}; started cold", is_past=True)
                cold, saved = True, {}
            if cold and (kept := file.set_aside()):
                plc.log.info("retain", f"the old file is kept as {kept}")
        except Unusable as error:
            raise ConfigError(str(error)) from None
        self._assembly.retain(saved, file.save)

    def _prepare_data_logs(self) -> None:
        if self._data_logs:
            return
        from softplc._host.csv_files import CsvFiles

        self._data_logs = CsvFiles(
            self._data_folder, lambda name, text: self._alarm(f"log {name}", text)
        )
        self.plc.add_row = self._data_logs.add

    def _close_data_logs(self) -> None:
        if self._data_logs:
            self._data_logs.close()
            self._serve_until(0)  # to hear how the last write went

    def _alarm(self, name: str, text: str | None) -> None:
        """From another thread. With no text, it is cleared."""
        plc = self.plc
        self._clock.post(lambda: plc.raise_alarm(name, text) if text else plc.clear_alarm(name))

    def _open_ports(self) -> None:
        for number, port in self._config.ports.items():
            if self._config.is_simulated:
                self._lines[number] = self._assembly.simulate_port(number, port)
                continue
            link = open_link(f"port {number}", port.target, port.options, self.plc.surroundings)
            self._assembly.add_port(number, link, port)
            self.callback(link.join, 0.5)
        self.callback(self.plc.close)

    def _simulate_devices(self) -> None:
        from softplc._project.plant import Plant
        from softplc._project.simulation import Simulation, ports_in_use

        if self._config.folder is None:  # a lone program needs no --port
            for number in ports_in_use(self.plc) - self._lines.keys():
                self._lines[number] = self._assembly.simulate_port(number, PortConfig(""))
        source, folder = self._config.plant, self._config.folder
        given = Plant(self.plc, source, folder, self._lines).devices if source and folder else {}
        Simulation(self.plc, self._lines, given)

    def _make_reloader(self) -> object:
        from softplc._host.reloader import Reloader

        assert self._source
        return Reloader(self._assembly, self._clock, *self._source)

    def _open_control_socket(self) -> Path | None:
        """Control goes on without one, unless it was asked for by name."""
        try:
            server = ControlServer(
                self._clock,
                Service(
                    self.plc,
                    about(self._config),
                    self._source and cache(self._make_reloader),
                    self._black_box,
                ),
                self._config.control,
            )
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
            self._alarm(name, f"{name}: {text}")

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
            self._serve_until(clock.now() + 2 * MS)

    def _serve_until(self, deadline: int) -> None:
        """After the stop, when nothing that fails may keep the process from ending properly."""
        try:
            if not self._clock.serve_until(deadline):  # the stop's interruption was still pending
                self._clock.serve_until(deadline)
        except Exception as error:
            self.plc.log.error("fault", f"while ending: {faults.describe(error)}")


def summary(statistics: dict[str, float]) -> str:
    return (
        "{scans} scans at {period:g} ms, {overruns} overruns; scan time mean {scan_mean:.3f} ms, "
        "max {scan_max:.3f}; lateness p99 {late_p99:.3f} ms, max {late_max:.3f}"
    ).format(**statistics)
