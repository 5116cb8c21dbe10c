"""Forces: points and places that keep a value, whatever programs and masters write there."""

import logging
from typing import Any

from softplc._control.showing import show
from softplc._control.variables import Variables
from softplc._language.variables import Channel, Variable
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Cell, Place, hold_forces
from softplc._runtime.plc import Plc

_A_CHANGE = "the online change"
_MOST = 64  # entries; every write to memory puts them all back


class Forces:
    """A stop releases them all, so that none stands in the way of a safe value."""

    def __init__(self, plc: Plc) -> None:
        self._plc = plc
        self._held: dict[str, tuple[Any, dict[Cell, int]]] = {}
        self._channels: dict[str, Channel] = {}
        self._lifted: dict[str, tuple[str, Any, Channel | None]] = {}  # by their new names
        plc.hooks.stopping.append(lambda: self.release(None, "the stop"))
        plc.hooks.changing.append(self._lift)

    def active(self) -> list[tuple[str, Any, list[str]]]:
        """The name and value of each, and the references that it covers."""
        return [
            (name, value, [str(Reference(Table(cell.table), cell.address)) for cell in cells])
            for name, (value, cells) in self._held.items()
        ]

    def covering(self, variable: Variable) -> list[str]:
        if variable.channel:
            return [name for name, each in self._channels.items() if each is variable.channel]
        cells = variable.place.cells if variable.place and self._held else []
        return [
            name
            for name, (_, held) in self._held.items()
            if any(cell.overlaps(other) for cell in cells for other in held)
        ]

    def hold(self, variable: Variable) -> bool:
        """Whether all of it is forced, or a part."""
        return bool(self.covering(variable))

    def stand_in_the_way_of(self, variable: Variable) -> list[str]:
        """A word with one bit forced can still be written: the bit holds."""
        cells = variable.place.cells if variable.place else []
        return [
            name
            for name in self.covering(variable)
            if all(held.mask & cells[0].mask == cells[0].mask for held in self._held[name][1])
        ]

    def force(self, variable: Variable, value: Any, by: str) -> None:
        self._force(variable, value)
        if variable.channel:
            variable.channel.insist()
        self._plc.log.record(logging.WARNING, "force", f"{variable.name} = {value!r}, by {by}")

    def _force(self, variable: Variable, value: Any) -> None:
        if variable.channel:
            try:
                variable.channel.force(value)
            except ValueError as error:
                raise ValueError(f"{variable.name}: {error}") from None
            self._held[variable.name] = show(value), {}
            self._channels[variable.name] = variable.channel
        else:
            self._force_place(variable, value)
        self._plc.forced[variable.name] = variable

    def _force_place(self, variable: Variable, value: Any) -> None:
        place = variable.place
        if place is None:
            raise ValueError(
                f"{variable.name} is not in memory, so the program's own assignments would undo a "
                "force; write it, or declare it with at()"
            )
        cells = _cells_of(place, value)
        if len(self._plc.memory._forces.keys() | cells.keys()) > _MOST:
            raise ValueError(f"no more than {_MOST} bits and registers can be forced at once")
        for name in self.covering(variable):
            if name != variable.name:
                self._release(name, "a new force on the same place")
        self._held[variable.name], memory = (value, cells), self._plc.memory
        for cell in cells:
            memory._unforced.setdefault(cell, memory._cells[cell.table][cell.address] & cell.mask)
        memory._forces |= cells
        hold_forces(memory)

    def release(self, variable: Variable | None, by: str) -> list[str]:
        """With no variable, all of them. Each place keeps its value until it is next written."""
        names = self.covering(variable) if variable else list(self._held)
        for name in names:
            self._release(name, by)
        return names

    def _lift(self, names: dict[str, str]) -> None:
        """Before an online change, which must move the values beneath them and not theirs."""
        for name in [each for each in self._held if not names.get(each)]:
            self._release(name, _A_CHANGE)
        memory = self._plc.memory
        memory._forces = memory._unforced
        hold_forces(memory)
        memory._forces, memory._unforced = {}, {}
        for name, (value, _) in self._held.items():
            self._lifted[names[name]] = name, value, self._channels.get(name)
        self._held, self._channels, self._plc.forced = {}, {}, {}

    def find_again(self, variables: Variables) -> None:
        """After that change, each goes to the point or place that the plan has given it."""
        lifted, self._lifted = self._lifted, {}
        for name, (before, value, channel) in lifted.items():
            try:
                variable = variables.find(name)
                self._force(variable, variables.parse(variable, str(value)) if channel else value)
                text = f"{before} is now {name}, and stays forced" if name != before else ""
            except ValueError as error:
                text = f"{before} is released, by {_A_CHANGE}: {error}"
            if text:
                self._plc.log.record(logging.WARNING, "force", text)
        for _, _, channel in lifted.values():
            if channel and channel not in self._channels.values():
                channel.release()

    def _release(self, name: str, by: str) -> None:
        del self._plc.forced[name]
        if name in self._channels:
            self._channels.pop(name).release()
        for cell in self._held.pop(name)[1]:
            del self._plc.memory._forces[cell], self._plc.memory._unforced[cell]
        self._plc.log.record(logging.WARNING, "force", f"{name} is released, by {by}")


def _cells_of(place: Place[Any], value: Any) -> dict[Cell, int]:
    return dict(zip(place.cells, place.encode(value), strict=True))
