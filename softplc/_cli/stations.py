"""The devices of `softplc simulate stations`."""

import re
from pathlib import Path

from softplc._cli.params import BadSetUp, reporting_errors
from softplc._control.variables import parse_like
from softplc._devices.modbus import ModbusDevice
from softplc._project.assembly import blaming_the_program
from softplc._project.loader import import_file
from softplc._protocols.line import Line
from softplc._spelling import suggest
from softplc.blocks import Station


def devices_of(
    classes: tuple[str, ...], values: tuple[str, ...], line: Line | None
) -> list[ModbusDevice]:
    kinds: dict[int, type[Station]] = {}
    for given in classes:
        match = re.fullmatch(r"([0-9]{1,3})=(.+):(\w+)", given)
        if not match or not 1 <= int(match[1]) <= 255:
            raise BadSetUp(
                f"{given!r} is not a unit of 1 to 255 and a class, as in 1=plant.py:Meter"
            )
        if int(match[1]) in kinds:
            raise BadSetUp(f"unit {match[1]} is given twice")
        kinds[int(match[1])] = _station_in(Path(match[2]), match[3])
    devices = {unit: ModbusDevice(unit, line=line, points=kind) for unit, kind in kinds.items()}
    for given in values:
        match = re.fullmatch(r"([0-9]{1,3})\.(\w+)=(.*)", given)
        if not match or int(match[1]) not in kinds:
            raise BadSetUp(f"{given!r} is not a point of one of the units, as in 1.volts=230")
        unit, name = int(match[1]), match[2]
        codecs = kinds[unit]._description.codecs
        if name not in codecs:
            raise BadSetUp(f"unit {unit} has no point {name!r}; {suggest(name, codecs)}")
        try:
            devices[unit][name] = parse_like(codecs[name].zero, match[3], name)
        except ValueError as error:
            raise BadSetUp(str(error)) from None
    return list(devices.values())


def _station_in(file: Path, name: str) -> type[Station]:
    if not file.is_file():
        raise BadSetUp(f"there is no file {file}")
    with reporting_errors(), blaming_the_program():
        members = vars(import_file(file, file.absolute().parent))
    found = {
        key: each
        for key, each in members.items()
        if isinstance(each, type) and issubclass(each, Station) and each._declared
    }
    if name not in found:
        raise BadSetUp(f"{file} has no station {name} with points; {suggest(name, found)}")
    return found[name]
