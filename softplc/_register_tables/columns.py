"""Finds the header, and the role of each column."""

import re
from collections.abc import Mapping

from softplc._register_tables.datatypes import is_type
from softplc._register_tables.model import Record, Report, Row, Sheet, TableError, quoted
from softplc._register_tables.rows import HEADER_WITHIN
from softplc._register_tables.words import ACCESS, by_spelling, key, table_named, table_of_heading
from softplc._spelling import suggest

# Where several columns could fill a role, the title that is listed first wins.
ROLES = {
    "name": "name tagname tag pointname registername parametername variablename signalname title"
    " label parameter variable signal point item measurement bezeichnung nom nombre",
    "address": "reference modbusreference modiconaddress address modbusaddress registeraddress"
    " regaddress addr regaddr startaddress startingaddress startregister startreg pduaddress"
    " wireaddress protocoladdress physicaladdress dataaddress register modbusregister"
    " registernumber registerno regno reg adresse adr direccion holdingregister inputregister"
    " addressoffset registeroffset ref dec hex id",
    "table": "table registertype regtype objecttype modbustable modbustype area registertable",
    "function": "functioncode functioncodes fc function functions func readfunction",
    "type": "datatype type dataformat format valuetype dtype datentyp typ sizeofvariable",
    "bit": "bit bits bitnumber bitno bitposition bitoffset",
    "length": "length len size datalength datasize count cnt quantity qty",
    "registers": "registers words regs numberofregisters noofregisters registercount wordcount",
    "bytes": "bytes bytecount numberofbytes",
    "factor": "scale scaling scalefactor scalingfactor factor gain ratio coefficient faktor sf",
    "multiplier": "multiplier multiplicationfactor multiplyby resolution res",
    "divisor": "divisor divider divisionfactor divideby",
    "exponent": "exponent poweroften powerof10 conversionindex",
    "decimals": "decimals decimalplaces",
    "offset": "valueoffset offset",
    "units": "units unit uom engineeringunits engineeringunit engunits einheit unite unidad",
    "access": "access rw readwrite accesstype accessmode mode permission permissions zugriff",
    "writable": "writable writeable write",
    "min": "min minimum minvalue minimumvalue lowlimit lowerlimit",
    "max": "max maximum maxvalue maximumvalue highlimit upperlimit",
    "order": "byteorder wordorder endianness endian",
    "description": "description desc info comment comments notes note remarks details beschreibung",
}
_ROLE_OF = by_spelling(ROLES)
_RANK = {title: rank for rank, title in enumerate(_ROLE_OF)}
_ASIDE = re.compile(r"[(\[].*|\b(hex|dec)(adecimal|imal)?\b|\b(0|1|zero|one).?based\b", re.I)
_EMPTY = {"", "-", "--", "---", "/", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "none", "null"}


def _is_empty(cell: str) -> bool:
    return cell.lower() in _EMPTY


def read_sheet(rows: list[Row], chosen: Mapping[str, str], report: Report) -> Sheet:
    at = _find_header(rows, chosen)
    header = rows[at].cells if at >= 0 else []
    sample = rows[at + 1 : at + 200]
    places = _places(header, sample, chosen)
    titles = {role: _title(header, place) for role, place in places.items()}
    used = ", ".join(f"{role}={quoted(title)}" for role, title in titles.items())
    report.note(f"Columns (--column): {used}.")
    if unused := [quoted(c) for i, c in enumerate(header) if c and i not in places.values()]:
        report.note(f"Columns not used (--column): {', '.join(unused)}.")

    # The row above the header may be the heading of the first section.
    records = [_heading(row) for row in rows[max(at - 1, 0) : max(at, 0)] if _heads_a_table(row)]
    for row in rows[at + 1 :]:
        cells = row.cells
        if _is_heading(row, places["address"]):
            records.append(_heading(row))
        elif _is_header(cells, header):
            if cells != header:
                header, places = cells, _places(cells, sample, chosen)
                _add_titles(titles, row, places)
        elif header and any(cells[len(header) :]):
            report.skip(row.line, "it has more cells than the header; check its quotes")
        else:
            found = {r: cells[i] for r, i in places.items() if i < len(cells)}
            records.append(Record(row.line, {r: c for r, c in found.items() if not _is_empty(c)}))
    return Sheet(titles, records)


def _title(header: list[str], place: int) -> str:
    return header[place] if place < len(header) and header[place] else f"column {place + 1}"


def _spelling(title: str) -> str:
    """The title as `ROLES` has it, or else nothing."""
    return next((k for k in (key(title), key(_ASIDE.sub("", title[:80]))) if k in _ROLE_OF), "")


def _roles(cells: list[str]) -> set[str]:
    return {_ROLE_OF[spelling] for spelling in map(_spelling, cells) if spelling}


def _find_header(rows: list[Row], chosen: Mapping[str, str]) -> int:
    """The index of the row with most known titles, or -1 for a table that has no header."""
    named = {key(title) for title in chosen.values() if title and not title.isdecimal()}
    scores = [
        len(_roles(row.cells)) + 2 * len(named.intersection(map(key, row.cells)))
        for row in rows[:HEADER_WITHIN]
    ]
    if max(scores) >= 2:
        return scores.index(max(scores))
    if chosen.get("address", "").isdecimal():
        return -1
    raise TableError(
        f"found no header; line {rows[0].line} is {quoted(', '.join(rows[0].cells))}. Give the "
        "columns by title or number, as in --column name=1 --column address=2"
    )


def _is_header(cells: list[str], header: list[str]) -> bool:
    """Each section may repeat the header, or have one of its own."""
    if cells == header:
        return True
    if not header or any(cell[:1].isdigit() for cell in cells):
        return False
    roles = _roles(cells)
    return len(roles) > 1 and not roles.isdisjoint(("address", "offset"))


def _add_titles(titles: dict[str, str], header: Row, places: dict[str, int]) -> None:
    """How numbers count is settled once, so later headers must agree with the first."""
    for role, place in places.items():
        title = _title(header.cells, place)
        first = titles.setdefault(role, title)
        if role in ("address", "length", "factor") and key(first) != key(title):
            raise TableError(
                f"line {header.line}: {quoted(title)} takes the place of {quoted(first)}; "
                "give them the same title if they mean the same, or else split the file"
            )


def _is_heading(row: Row, address: int) -> bool:
    filled = [place for place, cell in enumerate(row.cells) if cell]
    if len(filled) == 2 and _heads_a_table(row):  # as in "Table 2", "Holding registers"
        return address not in filled or not row.cells[address][0].isdigit()
    return len(filled) == 1 and not (filled == [address] and row.cells[address][:2].isdigit())


def _heads_a_table(row: Row) -> bool:
    return table_of_heading(" ".join(row.cells)) is not None


def _heading(row: Row) -> Record:
    return Record(row.line, {"heading": " ".join(row.cells).strip()})


def _places(header: list[str], sample: list[Row], chosen: Mapping[str, str]) -> dict[str, int]:
    places = {role: _chosen(header, role, title) for role, title in chosen.items() if title}
    known = [(_RANK[s], place, s) for place, s in enumerate(map(_spelling, header)) if s]
    for _, place, spelling in sorted(known):
        cells = [row.cells[place] for row in sample if place < len(row.cells)]
        role = _by_content(spelling, [cell for cell in cells if not _is_empty(cell)])
        if role and role not in chosen and place not in places.values():
            places.setdefault(role, place)
    if "offset" in places and "offset" not in chosen:
        _settle_offset(places)
    if "address" not in places:
        raise TableError(
            f"found no column of addresses among {quoted(', '.join(header))}; "
            "give --column address=TITLE"
        )
    return dict(sorted(places.items(), key=lambda each: each[1]))


def _chosen(header: list[str], role: str, title: str) -> int:
    if title.isdecimal() and int(title[:9]) > 0:
        return int(title[:9]) - 1
    for spell in str, key:
        if spell(title) in (titles := list(map(spell, header))):
            return titles.index(spell(title))
    hint = suggest(title, map(quoted, filter(None, header)))
    raise TableError(f"--column {role}: no column has the title {quoted(title)}; {hint}")


def _by_content(spelling: str, cells: list[str]) -> str:
    """The role of a column. A few titles mean different things to different vendors."""
    if spelling in ("type", "size", "registertype", "regtype", "mode"):
        counts = {
            "table": sum(table_named(cell) is not None for cell in cells),
            "access": sum(key(cell) in ACCESS for cell in cells),
            "type": sum(map(is_type, cells)),
        }
        for role, count in counts.items():
            if 2 * count > len(cells):
                return role
    if spelling == "function" and 2 * sum(len(cell) > 12 for cell in cells) > len(cells):
        return "description"
    if spelling == "quantity" and 2 * sum(cell[0].isalpha() for cell in cells) > len(cells):
        return "name"
    if spelling == "format" and any(re.fullmatch(r"FIX\d", cell) for cell in cells):
        return "decimals"
    if _ROLE_OF[spelling] == "factor" and any(cell.endswith("_SF") for cell in cells):
        return "exponent"  # SunSpec
    return _ROLE_OF[spelling]


def _settle_offset(places: dict[str, int]) -> None:
    """An "Offset" is an address, unless it stands nearer to the factor than to the address."""
    offset = places["offset"]
    if "address" not in places:
        places["address"] = places.pop("offset")
        return
    factors = [places[role] for role in ("factor", "multiplier", "divisor") if role in places]
    if abs(offset - places["address"]) < min((abs(offset - each) for each in factors), default=2):
        del places["offset"]
