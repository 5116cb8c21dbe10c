"""``softplc demo``: a pump station on a pty, with no hardware."""

import os
import secrets
import shutil
import sys
import textwrap
from collections import deque
from contextlib import closing, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import attrs
import click

from softplc._cli.params import control_socket, monitor_address, reporting_errors, run_time
from softplc._cli.scenes import RED, SCENES, Scene
from softplc._clock import MS, SECOND, Timer
from softplc._companions import http_url
from softplc._host.controller import Controller, summary
from softplc._host.output import LogHandler, Writer
from softplc._language.program import Program
from softplc._ports.pty_bridge import PtyBridge
from softplc._ports.real_clock import RealClock
from softplc._ports.simulated import SimulatedLine
from softplc._project.model import (
    MONITOR_ADDRESS,
    Config,
    HistoryConfig,
    MonitorConfig,
    PortConfig,
    TaskConfig,
)
from softplc._protocols.line import PortOptions
from softplc._protocols.link import Surroundings
from softplc._protocols.trace import Decoder, Entry
from softplc._runtime.plc import Plc

_HOME, _END_LINE, _END_SCREEN, _RESET = "\x1b[H", "\x1b[K\n", "\x1b[J", "\x1b[0m"
_BOLD = "\x1b[1m"


@click.command()
@click.argument("plant", type=click.Choice(list(SCENES)), default="tank")
@run_time
@click.option("--monitor", is_flag=True, help="Also serve the web monitor.")
@monitor_address
@control_socket
def demo(
    plant: str,
    duration: float | None,
    monitor: bool,
    monitor_at: tuple[str, int] | None,
    control: Path | None,
) -> None:
    """Control a simulated plant over Modbus. Needs no hardware.

    The tank is run by two XXMIT blocks, and the booster by points and the process blocks.
    """
    clock = RealClock()
    line = SimulatedLine("plant", PortOptions(), Surroundings.on(clock), seed="demo")
    scene = SCENES[plant](clock)
    for device in scene.devices:
        line.attach(device)
    bridge = PtyBridge(clock, line)
    web = None
    if monitor or monitor_at:
        web = MonitorConfig(
            monitor_at or MONITOR_ADDRESS,
            token=secrets.token_urlsafe(16),
            overview=scene.overview,
            source=True,
        )
    task, data = TaskConfig("main", (scene.program,), scene.period), TemporaryDirectory()
    ports = {1: PortConfig(bridge.path, PortOptions(line="19200"))}
    config = Config((task,), ports, monitor=web, control=control, data=Path(data.name))
    if web:
        config = attrs.evolve(config, history=HistoryConfig(scene.overview, max_size=20_000_000))
    if scene.program.retained:
        config = config.retaining_in(Path(data.name, "retain.db"))
    live = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    with (
        reporting_errors(),
        data,
        closing(bridge),
        closing(Writer(1)) as out,
        nullcontext() if live else LogHandler(),
        Controller(config, clock) as controller,
    ):
        controller.set_up()
        view = _View(controller.plc, scene, bridge.path, web, out, live)
        status = controller.run(duration)
        view.finish()
    sys.exit(status)


class _View:
    """A screen that is redrawn on a terminal, and plain lines anywhere else."""

    def __init__(
        self, plc: Plc, scene: Scene, path: str, web: MonitorConfig | None, out: Writer, live: bool
    ) -> None:
        self._plc, self._scene, self._out, self._live = plc, scene, out, live
        self._title = f"softplc demo: {scene.title} on {path}"
        self._link = f"Monitor: {http_url(*web.address)}#token={web.token}" if web else ""
        self._decoder, self._seen = Decoder(), 0
        self._frames: deque[Entry] = deque(maxlen=8)
        self._timer = Timer(plc.clock, self._update)
        self._timer.set(plc.clock.now() + 305 * MS)
        out.write(_HOME + _END_SCREEN if live else f"{self._title}\n{self._link}".rstrip() + "\n")

    def finish(self) -> None:
        self._update()
        self._timer.cancel()

    def _update(self) -> None:
        now = self._plc.clock.now()
        self._timer.set(now + (200 * MS if self._live else SECOND))
        records, self._seen = self._plc.surroundings.trace.since(self._seen, 1000)
        self._frames.extend(entry for entry in self._decoder.feed(records) if entry.raw)
        (station,) = self._plc.programs.values()
        self._out.write(self._screen(station) if self._live else self._lines(station, now))

    def _lines(self, station: Program, now: int) -> str:
        figures = self._plc.tasks[0].statistics()
        values = (
            f"{now / SECOND:6.1f} s  {self._scene.line(station)}  "
            f"scan {figures['scan_mean']:.3f} ms, {figures['overruns']} overruns"
        )
        return "".join(f"{line}\n" for line in (values, *list(self._frames)[-2:]))

    def _screen(self, station: Program) -> str:
        width, height = shutil.get_terminal_size()
        frames = [(RED * each.bad, part) for each in self._frames for part in _fitted(each, width)]
        events = (str(event) for event in list(self._plc.log.entries)[-2:])
        rows = [(colour, f"  {text}") for colour, text in self._scene.rows(station)]
        lines = [
            (_BOLD, self._title),
            ("", f"{self._scene.hint} Ctrl-C stops."),
            ("", self._link),
            *rows,
            *(
                ("", f"  Scan   {part}")
                for part in summary(self._plc.tasks[0].statistics()).split("; ")
            ),
            (_BOLD, "Line"),
            *frames[-max(min(height - len(rows) - 11, 8), 2) :],
            (_BOLD, "Events"),
            *(
                ("", part)
                for event in events
                for part in textwrap.wrap(event, width - 1, subsequent_indent=" " * 11)
            ),
        ]
        shown = (
            f"{style}{text[: width - 1]}{_RESET}{_END_LINE}" for style, text in lines[: height - 1]
        )
        return _HOME + "".join(shown) + _END_SCREEN


def _fitted(entry: Entry, width: int) -> list[str]:
    """On a narrow terminal, the meaning goes under the bytes."""
    return [str(entry)] if width > 120 else str(entry).replace("  | ", "\n" + " " * 11).split("\n")
