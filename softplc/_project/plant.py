"""The model of a plant under ``softplc run --simulate``: the same class that the tests use.

It is made with no arguments, has its simulated devices in `ports` or `devices`, and is called with
the ms that have passed. It goes on through stops and reloads, as a real plant would.
"""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from softplc._clock import MS, Timer
from softplc._ports.simulated import SimulatedLine
from softplc._project.assembly import blaming_the_program
from softplc._project.loader import import_file
from softplc._project.model import ConfigError, ProgramFile
from softplc._protocols.device import Device
from softplc._runtime import faults
from softplc._runtime.plc import Plc
from softplc._spelling import suggest

_ALARM = "plant"


class Plant:
    def __init__(
        self, plc: Plc, source: ProgramFile, folder: Path, lines: Mapping[int, SimulatedLine]
    ) -> None:
        self._plc, self._name = plc, f"[simulate] plant: {source.only}"
        with blaming_the_program(), plc.watched():
            self._model = _class_in(source, folder)()
        if not callable(self._model):
            raise ConfigError(f"{self._name} needs a method __call__(self, ms)")
        self.devices = self._devices_by_port(list(lines))
        for number, devices in self.devices.items():
            for each in devices:
                lines[number].attach(each)
        self._period = min(task.period for task in plc.tasks)
        self._stepped_at = plc.clock.now()
        self._timer = Timer(plc.clock, self._step)
        self._timer.set(0)
        plc.hooks.closing.append(self._timer.cancel)

    def _devices_by_port(self, numbers: list[int]) -> dict[int, list[Device]]:
        ports = getattr(self._model, "ports", None)
        if ports is None and len(numbers) == 1 and hasattr(self._model, "devices"):
            ports = {numbers[0]: self._model.devices}
        if not isinstance(ports, Mapping):
            raise ConfigError(f"{self._name} needs its devices, as in self.ports = {{1: [meter]}}")
        found = {}
        for number, given in ports.items():
            if number not in numbers:
                raise ConfigError(f"{self._name} uses port {number!r}, which is not configured")
            found[number] = list(given) if isinstance(given, Iterable) else [given]
            if not all(isinstance(each, Device) for each in found[number]):
                raise ConfigError(f"{self._name}: port {number} takes devices such as ModbusDevice")
        return found

    def _step(self) -> None:
        plc, now = self._plc, self._plc.clock.now()
        elapsed, self._stepped_at = now - self._stepped_at, now
        try:
            with plc.watched():
                self._model(elapsed / MS)
        except (Exception, SystemExit) as error:  # it is no fault of the PLC's
            reason = faults.describe(error)
            plc.log.record(logging.ERROR, _ALARM, reason)
            plc.raise_alarm(_ALARM, f"the plant's model has stopped: {reason.splitlines()[0]}")
        else:
            self._timer.set(now + self._period)


def _class_in(source: ProgramFile, folder: Path) -> Any:
    module = import_file(source.path, folder)
    classes = [name for name, each in vars(module).items() if isinstance(each, type)]
    if source.only not in classes:
        advice = suggest(source.only or "", classes)
        raise ConfigError(f"[simulate] plant: {source.path} has no class {source.only}; {advice}")
    return getattr(module, source.only)
