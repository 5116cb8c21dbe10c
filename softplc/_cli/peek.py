"""``softplc peek``"""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any, get_args

import click
import numpy as np

from softplc._cli.asking import exchange, wait_until_open
from softplc._cli.params import DURATION, Parsed
from softplc._cli.remote import printable
from softplc._clock import MS
from softplc._memory.references import Reference, parse_range, wire
from softplc._memory.types import (
    BCD,
    DINT,
    HALF,
    INT,
    LINT,
    LREAL,
    REAL,
    UDINT,
    UINT,
    ULINT,
    DataType,
)
from softplc._ports.real_clock import RealClock
from softplc._ports.targets import open_link
from softplc._project.model import PortConfig
from softplc._project.values import parse_port
from softplc._protocols.line import Mode, Traffic
from softplc._protocols.link import Surroundings
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import Master, Policy
from softplc._protocols.points.codec import Codec, Unfit
from softplc._protocols.points.declaration import Order
from softplc._spelling import suggest
from softplc.blocks import point

_MOST, _USUAL = 16, 2
_KINDS: tuple[DataType[Any], ...] = (
    UINT,
    INT,
    HALF,
    BCD(4),
    UDINT,
    DINT,
    REAL,
    BCD(8),
    ULINT,
    LINT,
    LREAL,
)
_TABLES = [table.name.lower() for table in requests.READS.values()]
_ORDERS: tuple[Order, ...] = get_args(Order)


def _span(text: str) -> tuple[Reference, int]:
    if wired := re.fullmatch(r"(?:wire\()?(\w+)=(\w+)(?:-(\w+))?\)?", text.replace(" ", "")):
        if wired[1] not in _TABLES:
            raise ValueError(f"there is no table {wired[1]!r}; {suggest(wired[1], _TABLES)}")
        ends = (
            int(each, 16 if each[:2].lower() == "0x" else 10) for each in wired.groups()[1:] if each
        )
        text = "-".join(wire(**{wired[1]: each}) for each in ends)
    elif re.fullmatch(r"[0-9]{1,4}|0x[0-9a-f]{1,4}", text.lower()):
        raise ValueError(f"{text} names no table; write holding={text} or input_registers={text}")
    first, count = parse_range(text)
    if first.table not in requests.READS.values():
        raise ValueError(f"{first} lies in {first.table.name.lower()}, which no device has")
    if count > _MOST:
        raise ValueError(f"{text} is {count} long, and peek shows {_MOST} at most")
    is_range = count > 1 or re.search(r"-|\.\.", text)
    return first, count if is_range else 0


@click.command()
@click.argument(
    "device", type=Parsed("DEVICE[,19200,8E1]", lambda text: parse_port(f"1={text}")[1])
)
@click.argument("registers", type=Parsed("30001[-30004]", _span))
@click.option("--unit", type=click.IntRange(0, 255), default=1, show_default=True)
@click.option("--timeout", type=DURATION, default="500ms", show_default=True)
@click.option(
    "--expect", type=float, help="Name the types that give this value, times a power of ten."
)
def peek(
    device: PortConfig,
    registers: tuple[Reference, int],
    unit: int,
    timeout: float,
    expect: float | None,
) -> None:
    """Read a few registers, and show them in every type and order. It only reads.

    DEVICE is as for `run --port`. REGISTERS are references, or addresses from 0 as in
    holding=0x10-0x13. One stands for itself and the next.
    """
    if not (unit or device.is_tcp):
        raise click.UsageError("unit 0 is a broadcast, which cannot be read except over Modbus TCP")
    first, count = registers
    usual = [1] if first.table.holds_bits or first.address == 0xFFFF else [_USUAL, 1]
    data, count = _read(device, unit, first, [count] if count else usual, timeout)
    if first.table.holds_bits:
        bits = np.unpackbits(np.frombuffer(data, np.uint8), count=count, bitorder="little")
        lines = [f"{_title(first.plus(n))}  {'on' if bit else 'off'}" for n, bit in enumerate(bits)]
    else:
        lines = [*_tables(first, data), *(() if expect is None else _matches(first, data, expect))]
    click.echo("\n".join(lines))


def _read(
    device: PortConfig, unit: int, first: Reference, counts: list[int], timeout: float
) -> tuple[bytes, int]:
    """The first of the counts that the device will give."""
    function = next(key for key, table in requests.READS.items() if table is first.table)
    policy = Policy(
        Mode(device.options.line, Traffic.MODBUS), int(timeout * MS), 1, is_polling=True
    )
    link = open_link(device.target, device.target, device.options, Surroundings.on(RealClock()))
    try:
        wait_until_open(link)
        master = Master(link)
        for count in counts:
            done = exchange(master, requests.read(unit, function, first.address, count), policy)
            if not done.failure:
                return done.result, count
    finally:
        link.close()
        link.join(1)
    raise click.ClickException(str(done.failure))


def _readings(first: Reference, data: bytes, at: int) -> Iterator[tuple[DataType[Any], list[Any]]]:
    """Each type that fits from register `at` on, with its value in each order, or None."""
    for kind in _KINDS:
        if len(part := data[2 * at :][: 2 * kind.size]) == 2 * kind.size:
            declared = point(str(first.plus(at)), kind)
            yield kind, [_decoded(Codec(declared, order), part) for order in _ORDERS]


def _decoded(codec: Codec, data: bytes) -> Any:
    with contextlib.suppress(Unfit):
        return codec.decode(data, {})
    return None


def _tables(first: Reference, data: bytes) -> Iterator[str]:
    for at in range(len(data) // 2):
        word = int.from_bytes(data[2 * at :][:2])
        high, low = divmod(word, 256)
        yield f"{_title(first.plus(at))}  0x{word:04X}  bits {word:019_b}  bytes {high}, {low}"
        rows = [("", *_ORDERS)] + [
            (str(kind), *map(_text, values)) for kind, values in _readings(first, data, at)
        ]
        width = max(len(cell) for row in rows for cell in row[1:]) + 2
        yield from (
            f"  {name:7}" + "".join(f"{cell:>{width}}" for cell in cells) for name, *cells in rows
        )
    swapped = np.frombuffer(data, np.uint16).byteswap().tobytes()
    for order, text in ("ABCD", data), ("BADC", swapped):
        yield f'STRING({len(data)}), {order}  "{printable(text.decode("latin-1"))}"'


def _matches(first: Reference, data: bytes, wanted: float) -> list[str]:
    found = []
    for at in range(len(data) // 2):
        for kind, values in _readings(first, data, at):
            for order, value in zip(_ORDERS, values, strict=True):
                is_alike = kind.size == 1 and order in ("CDAB", "DCBA")
                if is_alike or (scale := _scale_between(value, wanted)) is None:
                    continue
                arguments = f'"{first.plus(at)}", {kind}'
                if scale != 1:
                    arguments += f", scale={scale:g}"
                if order != "ABCD":
                    arguments += f', order="{order}"'
                found.append(f"  point({arguments})  # {value * scale:.7g}")
    if not found:
        return [f"Nothing is within 2% of {wanted:g}."]
    return [f"Within 2% of {wanted:g}:", *found]


def _scale_between(value: float | None, wanted: float) -> float | None:
    """The power of ten that brings the value within 2% of what is wanted, if one does."""
    if not (value and 0 < wanted / value < math.inf):
        return None
    power = round(math.log10(wanted / value))
    is_near = abs(power) <= 6 and abs(value * 10.0**power / wanted - 1) <= 0.02
    return 10.0**power if is_near else None


def _title(reference: Reference) -> str:
    return f"{reference} (wire {reference.address})"


def _text(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
