"""The Horner RTM705-01: broadcasts two global tables to OIU037 panels, and polls their changes."""

from collections import Counter
from itertools import cycle
from typing import NamedTuple

import numpy as np

from softplc._clock import MS
from softplc._language.block import Input
from softplc._memory.references import Reference
from softplc._memory.tables import Area, Memory
from softplc._protocols.failures import Cause, Fault, Refusal
from softplc._protocols.line import Mode, Traffic
from softplc._protocols.modbus import horner, requests
from softplc._protocols.modbus.horner import PanelReport
from softplc._protocols.modbus.master import Policy
from softplc._runtime.task import Task
from softplc.blocks._horner.rack import (
    BIT_TYPES,
    OK,
    WORD_TYPES,
    Channel,
    Coded,
    Module,
    Pointer,
    line_of,
)

_TASK = 101
_RS232, _CYCLED = 0x0010, 0x0020
_RETRIES = 3
_SCREENS_AT = 64
_STATUS = Pointer("the slave status table", WORD_TYPES, 0xC2, 0xC3)
_INFO = Pointer("the slave information table", WORD_TYPES, 0xC4, 0xC5)
_DISCRETE = Pointer("the discrete global table", BIT_TYPES, 0xC6, 0xC7)
_ANALOG = Pointer("the analog global table", WORD_TYPES, 0xC9, 0xCA)
_CODES = {
    Cause.NO_REPLY: 0x81,
    Cause.BAD_CRC: 0x82,
    Cause.BAD_LRC: 0x82,
    Cause.UART_ERROR: 0x82,
    Cause.UNEXPECTED_REPLY: 0x83,
    Cause.FLOOD: 0x84,
    Cause.WRONG_LENGTH: 0x85,
}


class _Setup(NamedTuple):
    panels: int
    mode: Mode
    cycled: bool
    turnaround: int
    statuses: Area
    info: Area
    discrete: Area
    analog: Area


def _read_setup(memory: Memory, words: list[int]) -> _Setup:
    panels, baud, parameters, turnaround = words[6:10]
    if not 1 <= panels <= 32:
        raise Coded(0xC0, f"there are {panels} panels, not 1 to 32")
    mode = Mode(line_of(baud, parameters, 0xC1), Traffic.MODBUS, rs485=not parameters & _RS232)
    tables = [
        _STATUS.follow(memory, words[11], words[12], 32),
        _INFO.follow(memory, words[13], words[14], 96),
    ]
    for pointer, (kind, offset, length), most, too_long in (
        (_DISCRETE, words[15:18], 2000, 0xC8),
        (_ANALOG, words[18:21], 250, 0xCB),
    ):
        if length > most:
            raise Coded(too_long, f"{pointer.name} has {length} points; the limit is {most}")
        kind = kind if length or kind else next(iter(pointer.types))  # an unused table may be all 0
        tables.append(pointer.follow(memory, kind, offset, length))
    return _Setup(panels, mode, bool(parameters & _CYCLED), turnaround * MS, *tables)


class RTM705_01(Module):
    """TASK is 101. Each good COM_REQ starts it afresh."""

    retained = ("_applied",)

    port: int = Input(2)

    def setup(self) -> None:
        super().setup()
        # By panel, the last change applied. It outlives a COM_REQ, or that one would come twice.
        self._applied: Counter[int] = Counter()

    def poll_request(self, applied: int) -> tuple[int, int]:
        """The address and count of the function 4 that polls a panel and acknowledges a change.

        The manual gives neither this nor the reply's layout, so both are our own. Override them to
        suit real panels.
        """
        return applied, horner.REPORT.size // 2

    def read_report(self, data: bytes) -> tuple[int, int, int, bool, int, int]:
        """From a reply: keys, screen, change number (0 for none), is discrete, offset, value."""
        return PanelReport.decode(data)

    def _request(self, task: int, first: Reference, status: Area) -> None:
        if task != _TASK:
            raise ValueError(f"TASK is {task}, but an RTM705-01 has only {_TASK}")
        words = self._words(first, 21)
        if words[0] != 15:
            raise ValueError(f"the data block length is {words[0]}, not 15")
        if running := self._channels.pop(task, None):
            running.evict()
        setup = _read_setup(self.memory, words)
        self._launch(task, _PanelChannel(self, setup), status)
        self._plc.log.info(
            self._name, f"{setup.panels} panels on port {self.port}, {setup.mode.line}"
        )


class _PanelChannel(Channel):
    def __init__(self, module: RTM705_01, setup: _Setup) -> None:
        super().__init__(module._plc, module._port(module.port), module._name, setup.mode)
        self._module, self._setup = module, setup
        self._misses: Counter[int] = Counter()
        self._info = np.zeros_like(setup.info.array)
        self._frames = [
            (
                function,
                start,
                Area(self.plc.memory, area.first.plus(start), min(most, size - start)),
            )
            for function, area in ((15, setup.discrete), (16, setup.analog))
            for size, most in [(len(area.array), requests.LARGEST_COUNT[function])]
            for start in range(0, size, most)
        ]
        self._policy = Policy(setup.mode, 2 * setup.turnaround, turnaround=setup.turnaround)
        self._unseen: set[tuple[bool, int]] = set()  # points changed since the program's last scan

    def move_to(self, module: RTM705_01) -> None:
        self._module = module

    def station_codes(self) -> dict[int, int]:
        codes = self._setup.statuses.array[: self._setup.panels].tolist()
        return {unit: code for unit, code in enumerate(codes, 1) if code}

    def after_scan(self, task: Task) -> None:
        super().after_scan(task)
        if task is self._module._task:
            self._unseen.clear()

    async def cycle(self) -> None:
        setup, in_turn = self._setup, cycle(self._frames)
        self.report(OK)
        while True:
            frames = [next(in_turn)] if setup.cycled and self._frames else self._frames
            for function, address, area in frames:
                await self.ask(
                    requests.write(requests.BROADCAST, function, address, area), self._policy
                )
            before, polled = self._info.copy(), False
            for index in range(setup.panels):
                if not setup.statuses.array[index]:
                    polled = True
                    await self._poll(index)
            if (self._info != before).any():
                setup.info.array[:] = self._info
            if not (frames or polled):
                await self.idle()

    async def _poll(self, index: int) -> None:
        unit, module = index + 1, self._module
        request = requests.read(unit, 4, *module.poll_request(module._applied[unit]))
        try:
            data = await self.ask(request, self._policy)
            self._misses[unit] = 0
            self._take(index, PanelReport(*module.read_report(data)))
        except Fault as fault:
            if fault.cause not in _CODES:
                raise
            self._misses[unit] += 1
            if self._misses[unit] > _RETRIES:
                self._give_up(index, _CODES[fault.cause], fault)
        except Refusal as refusal:
            self._give_up(index, 0x90 + refusal.code, refusal)
        except Coded as error:
            self._give_up(index, error.code, error)

    def _take(self, index: int, report: PanelReport) -> None:
        self._info[2 * index : 2 * index + 2] = report.keys & 0xFFFF, report.keys >> 16
        self._info[_SCREENS_AT + index] = report.screen
        applied = self._module._applied
        point = report.is_discrete, report.offset
        if report.number in (0, applied[index + 1]) or point in self._unseen:
            return  # a change that is not acknowledged comes again
        self._unseen.add(point)
        applied[index + 1] = report.number  # even a bad change, or it would come for ever
        table = (self._setup.discrete if report.is_discrete else self._setup.analog).array
        if not len(table):
            raise Coded(0xA4, "it changed a point of a global table that is not in use")
        if report.offset >= len(table):
            raise Coded(0xA3, f"it changed offset {report.offset} of a table of {len(table)}")
        table[report.offset] = report.value

    def _give_up(self, index: int, code: int, reason: Exception) -> None:
        self._misses[index + 1] = 0
        self._setup.statuses.array[index] = code
        self.plc.log.warning(self.name, f"panel {index + 1}: error {code:02X}h: {reason}")
