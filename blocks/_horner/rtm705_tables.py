"""The RTM705's three tables, word for word: the COM_REQ block, the SCBs and the MCBs."""

import re
from enum import IntEnum
from typing import NamedTuple

from softplc._clock import MS
from softplc._memory.references import Table
from softplc._memory.tables import Area, Memory, Words
from softplc._protocols.line import Line
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.requests import Request
from softplc.blocks._horner.rack import BIT_TYPES, WORD_TYPES, Coded, Pointer, line_of

COM_REQ_WORDS, SCB_WORDS, MCB_WORDS = 17, 15, 6
STATUS, FAILED_MCB, RETRIES, STATION, DELAY, DIAL_STRING = range(6)  # within an SCB
COMMAND = 1  # within an MCB
ONE_SHOT = 0x8000

_INTERACTIVE = 0x0020
_SCBS = Pointer("the SCB list", WORD_TYPES, 0xC2, 0xC3)
_MCBS = Pointer("the MCB list", WORD_TYPES, 0xC5, 0xC6)


class RtmMode(IntEnum):
    DIRECT = 1
    MULTIDROP = 2
    RADIO = 3
    ORIGINATE = 4
    ANSWER = 5


class Setup(NamedTuple):
    """A COM_REQ block, checked. The SCBs are live, and so are the MCBs if it is interactive."""

    mode: RtmMode
    scbs: Words
    mcbs: Words
    line: Line
    interactive: bool
    timeout: int
    cts_timeout: int


def read_setup(memory: Memory, words: list[int]) -> Setup:
    mode, stations, scb_type, scb_at, messages, mcb_type, mcb_at = words[6:13]
    baud, parameters, turnaround, cts_time = words[13:]
    if words[0] != 11:
        raise Coded(0xC8, f"the data block length is {words[0]}, not 11")
    if not 1 <= mode <= len(RtmMode):
        raise Coded(0xC0, f"the mode is {mode}, not 1 to 5")
    if not 1 <= stations <= 32:
        raise Coded(0xC1, f"there are {stations} SCBs, not 1 to 32")
    scbs = _SCBS.follow(memory, scb_type, scb_at, stations * SCB_WORDS).array
    if not 1 <= messages <= 1024:
        raise Coded(0xC4, f"there are {messages} MCBs, not 1 to 1024")
    mcbs = _MCBS.follow(memory, mcb_type, mcb_at, messages * MCB_WORDS).array
    interactive = bool(parameters & _INTERACTIVE)
    return Setup(
        RtmMode(mode),
        scbs.reshape(-1, SCB_WORDS),
        (mcbs if interactive else mcbs.copy()).reshape(-1, MCB_WORDS),
        line_of(baud, parameters, bad_rate=0xC7),
        interactive,
        timeout=(turnaround or 2500) * MS,
        cts_timeout=(cts_time or 250) * MS,
    )


def read_message(memory: Memory, mcb: list[int], interactive: bool) -> tuple[Request, Area]:
    """The request that an MCB stands for, and the area that any reply data is for."""
    unit, command, address, count, kind, offset = mcb
    if command & ONE_SHOT and not interactive:
        raise Coded(0xA5, "a one-shot command needs the Interactive bit")
    function = command & ~ONE_SHOT
    table = (requests.READS | requests.WRITES).get(function)
    if table is None and function != 7:
        raise Coded(0xA1, f"command {function} is not 1 to 7, 15 or 16")
    if unit == requests.BROADCAST and function not in requests.WRITES:
        raise Coded(0xA6, f"command {function} reads, so it cannot be broadcast")
    if table is None:  # the exception status goes to eight bits, or to one word
        area = _local(WORD_TYPES | BIT_TYPES).follow(
            memory, kind, offset, 8 if kind in BIT_TYPES else 1
        )
        return requests.read_exception_status(unit), area
    if function in (5, 6):
        count = 1
    if not 1 <= count <= (most := requests.LARGEST_COUNT[function]):
        raise Coded(0xA2, f"command {function} moves 1 to {most} items, not {count}")
    area = _local(BIT_TYPES if table.holds_bits else WORD_TYPES).follow(memory, kind, offset, count)
    return requests.transfer(unit, function, address, area), area


def _local(types: dict[int, Table]) -> Pointer:
    return Pointer("the PLC reference", types, 0xA3, 0xA4)


def dial_string(scb: Words) -> bytes:
    text, ended, _ = scb[DIAL_STRING:].astype("<u2").tobytes().partition(b"\0")
    if not ended:
        raise Coded(0x8B, "the dial string has no zero byte after it; 19 characters fit")
    if not re.fullmatch(rb"(?i)[-0-9A-F*#,;@!WTP()+. ]+", text):
        raise Coded(0x8B, f"{text!r} is not a dial string")
    return text
