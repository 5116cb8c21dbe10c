"""Mistakes in where things lie: overlaps, two writers of one place, and ports that cannot work."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

from softplc._analysis.findings import Finding
from softplc._analysis.sources import Survey
from softplc._analysis.statements import PORT_PINS, PortGiven
from softplc._language.globals import Globals
from softplc._language.located import Located, located_in
from softplc._language.program import Logic
from softplc._language.source import Spot
from softplc._language.walk import names_in
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Cell
from softplc._memory.types import FLOATS, STRING
from softplc._ports.port import MUTE_SLAVE_ADVICE
from softplc._protocols.line import Line
from softplc._runtime.plc import Plc
from softplc._runtime.stock import StockBlock
from softplc.blocks._present import poll_lists_in, port_keepers_in, stations_in
from softplc.blocks._stations.job import Job

Writers = dict[tuple[type, str], list[tuple[Logic, Spot]]]

_ELSEWHERE = "give each a place of its own"


def _ports_used(plc: Plc, given: list[PortGiven]) -> list[PortGiven]:
    """A block has the port that it was made with, unless the source gives it others."""
    uses = [each for each in given if each.number is not None]
    listed = {s for each in poll_lists_in(plc.made) for s in each.stations}
    made_at = {each.block._plc_spot for each in given}
    for block in plc.made:
        if isinstance(block, StockBlock) and block._plc_spot not in made_at and block not in listed:
            pins = block._inputs & PORT_PINS
            uses += [PortGiven(block, getattr(block, pin), block._plc_spot) for pin in pins]
    return uses


def missing_ports(plc: Plc, given: list[PortGiven]) -> Iterator[Finding]:
    have = " or ".join(map(str, plc.ports))
    for block, number, spot in _ports_used(plc, given):
        if number not in plc.ports:
            text = f"{block._name} uses port {number}, but there is no [ports.{number}]"
            yield Finding(spot, text, f"add it, or use port {have}" if have else "add it")


def mute_slaves(plc: Plc, given: list[PortGiven]) -> Iterator[Finding]:
    """One finding for each port with a slave role, at the first block that keeps the port."""
    ports = [port for port in plc.ports.values() if port.has_slave_role]
    if not ports:
        return
    uses = [use for use in _ports_used(plc, given) if port_keepers_in([use.block])]
    for port in ports:
        if first := next((use for use in uses if use.number == port.number), None):
            # Findings go to the log, so the port need not say it again when polling begins.
            port.is_mute_slave_reported = True
            text = port.mute_slave_text(first.block._name)
            yield Finding(first.spot, text, MUTE_SLAVE_ADVICE, bars_a_strict_start=False)


def lines_ignored(plc: Plc, survey: Survey, given: list[PortGiven]) -> Iterator[Finding]:
    """XXMIT and RTXMIT have settings of their own, which are easily left at their defaults."""
    moving = {each.block._plc_spot for each in given}  # they get their port in a scan
    for block in (each for each in plc.made if each._plc_spot not in moving):
        is_ours = isinstance(block, StockBlock) and type(block).__module__.startswith("softplc")
        port = plc.ports.get(getattr(block, "Port", 0)) if is_ours else None
        if port is None or port.slaves or port.link.mbap or port.link.options.line == Line():
            continue
        line = port.link.options.line
        wanted = {"Baudrate": line.baud}
        if "Databits" in block._pins:
            wanted |= {"Databits": line.data_bits, "Parity": "NOE".find(line.parity)}
        else:
            wanted |= {"DataBits": line.data_bits, "Parity": line.parity != "N"}
        is_another = partial(_is_another, block, plc, survey)
        left = [
            f"{pin}={value}"
            for pin, value in wanted.items()
            if getattr(block, pin) != value and not survey.may_give(pin, is_another)
        ]
        if left:
            text = f"{block._name} does not take {line} from port {port.number}, but has its own"
            yield Finding(block._plc_spot, f"{text} settings", f"give it {', '.join(left)}")


def _is_another(block: Any, plc: Plc, survey: Survey, node: ast.expr, file: str) -> bool:
    """The expression surely makes, or names, some other block."""
    name = getattr(node, "attr", getattr(node, "id", ""))
    if name in ("XXMIT", "RTXMIT"):
        return bool(Spot(file, node.lineno) != block._plc_spot)
    holders = [each for each in plc.variables.everything.values() if name in names_in(each)]
    return (isinstance(node, ast.Attribute) and bool(holders)) and all(
        isinstance(held := getattr(each, name), StockBlock)
        and held is not block
        and sum(mention.is_store for mention in survey.mentions(each, name)) == 1
        for each in holders
    )


class Layout:
    """Which located variables lie in each entry of the tables."""

    def __init__(self, plc: Plc, owners: dict[str, Logic]) -> None:
        self._owners = owners
        self._classes: dict[Located[Any], set[type]] = defaultdict(set)
        self._at: dict[tuple[int, int], list[Located[Any]]] = defaultdict(list)
        self._jobs = [each for each in plc.made if isinstance(each, Job)]
        self._showing = [each for each in plc.made if isinstance(each, StockBlock)]
        self._stations = [each for each in stations_in(plc.made) if each._is_set_up]
        for owner in {type(each): each for each in owners.values()}.values():
            for located in located_in(owner).values():
                if located not in self._classes:
                    for cell in located.place.cells:
                        self._at[cell[:2]].append(located)
                self._classes[located].add(type(owner))

    def overlaps(self) -> Iterator[Finding]:
        pairs = (pair for sharing in self._at.values() for pair in combinations(sharing, 2))
        for first, second in dict.fromkeys(pairs):
            one, other = first.place, second.place
            is_same = one.cells == other.cells
            if one.bit is not None or other.bit is not None:
                is_wrong = bool({one.type, other.type} & {*FLOATS})  # integers have bits
            else:
                forms = {
                    (p.type in FLOATS, p.type.size > 1 and p.is_low_first) for p in (one, other)
                }
                is_wrong = not is_same or len(forms) > 1
            is_twice = is_same and str(one.type) == str(other.type)
            if is_wrong or (is_twice and self._classes[first] & self._classes[second]):
                size = one.type.size
                fix = f"a {one.type} takes {size} registers" if size > 1 else _ELSEWHERE
                text = f"{other.label} ({other.type}) overlaps {one.label} ({one.type})"
                yield Finding(second.spot, text, fix)

    def torn_numbers(self) -> Iterator[Finding]:
        for job in self._jobs:
            first, count = job._transfer.area.first, len(job._transfer.area.array)
            inside = range(first.address, first.address + count)
            ends = (self._at.get((first.table, at), []) for at in (inside[0], inside[-1]))
            for located in dict.fromkeys(each for end in ends for each in end):
                place = located.place
                if not isinstance(place.type, STRING) and any(
                    c.address not in inside for c in place.cells
                ):
                    yield Finding(
                        job._plc_spot,
                        f"the {job._transfer} covers only a part of {place.label}",
                        f"a {place.type} takes {place.type.size} registers; "
                        f"give {located.name} in place of the reference and the count",
                    )

    def bits_in_numbers(self) -> Iterator[Finding]:
        """As when an AlarmGroup has its bits in a REAL. A word may well be meant to show them."""
        for block in self._showing:
            cells = block._plc_shows_in()
            sharing = (each for cell in cells for each in self._at.get(cell[:2], ()))
            for located in dict.fromkeys(sharing):
                place = located.place
                if place.type in FLOATS or isinstance(place.type, STRING):
                    text = f"{block._name} has bits within {place.label} ({place.type})"
                    yield Finding(block._plc_spot, text, _ELSEWHERE)

    def two_writers(self, assignments: Writers) -> Iterator[Finding]:
        """Programs that share a variable of Globals have said that they mean to."""
        claims: dict[tuple[int, int], list[tuple[Cell, str, Spot]]] = defaultdict(list)
        told = set()
        for cells, name, spot in self._writers(assignments):
            for cell in cells:
                for held, other, _ in claims[cell[:2]]:
                    if other != name and cell.overlaps(held) and (name, other) not in told:
                        told.add((name, other))
                        where = f"{Reference(Table(cell.table), cell.address)}"
                        yield Finding(spot, f"{name} and {other} both write {where}", _ELSEWHERE)
                if len(claims[cell[:2]]) < 4:
                    claims[cell[:2]].append((cell, name, spot))

    def _writers(self, assignments: Writers) -> Iterator[tuple[list[Cell], str, Spot]]:
        for job in self._jobs:
            transfer = job._transfer
            if transfer.is_enabled and not (transfer.writes or transfer.is_one_off):
                first, count = transfer.area.first, len(transfer.area.array)
                cells = [Cell(first.table, first.address + n, 0xFFFF) for n in range(count)]
                where = f"unit {transfer.peer.unit}, line {job._plc_spot.line}"
                yield cells, f"the {transfer} ({where})", job._plc_spot
        for mirror in (each for station in self._stations for each in station._mirrors):
            for place, what in zip(mirror.places, ("mirror", "quality"), strict=False):
                name = f"the {what} of {mirror.point.station}.{mirror.point.name}"
                yield place.cells, name, mirror.spot
        for (cls, name), found in assignments.items():
            cells = getattr(cls, name).place.cells
            for writer, spot in found:
                if issubclass(cls, Globals):
                    yield cells, f"{cls.__name__}.{name}", spot
                    continue
                paths = [path for path, each in self._owners.items() if type(each) is type(writer)]
                for path in paths[:2]:
                    yield cells, path, spot
