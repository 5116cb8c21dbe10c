"""The slave role of a serial port."""

from collections.abc import Sequence
from typing import Literal, cast

from softplc._clock import MS, Timer
from softplc._protocols.modbus.ncmz import HOLDING_NEEDED, NcmzSlave
from softplc._protocols.modbus.slave import Ranges, Slave
from softplc._runtime.plc import Plc

Role = int | Sequence[int] | Literal["ncmz"]


def units_of(role: int | Sequence[int]) -> list[int]:
    units = list(role) if isinstance(role, list | tuple | range) else [role]
    if not units or any(unit not in range(1, 256) for unit in units):
        raise ValueError(
            f'a slave is a unit from 1 to 255, a list of them, or "ncmz", not {role!r}'
        )
    return list(dict.fromkeys(cast(list[int], units)))


def give_role(plc: Plc, number: int, role: Role, writable: Ranges | None = None) -> None:
    port = plc.ports[number]
    port.has_slave_role = True
    if role != "ncmz":
        port.serve([Slave(plc.memory, unit, writable) for unit in units_of(role)])
        return

    def power_up() -> None:
        """First tried once the programs are set up. Like the module, it goes on until it can."""
        slave = NcmzSlave(plc.memory, writable)
        try:
            line = slave.power_up(port.link.options.line.baud)
        except ValueError as error:
            plc.log.error(port.link.name, f"the NCMZ-798 stays silent: {error}")
            timer.set(plc.clock.now() + 100 * MS)
        else:
            plc.log.info(port.link.name, f"is an NCMZ-798 at address {slave.unit}, {line}")
            if len(plc.memory.holding) < HOLDING_NEEDED:
                plc.log.warning(
                    port.link.name,
                    f"the NCMZ-798's map needs {HOLDING_NEEDED} holding registers; "
                    "a request beyond the last gets exception 2",
                )
            port.serve([slave], line)

    timer = Timer(plc.clock, power_up)
    timer.set(0)
    plc.hooks.closing.append(timer.cancel)
