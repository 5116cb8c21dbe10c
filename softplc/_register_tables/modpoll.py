"""The configuration files of modpoll, which have no header.

device,NAME,UNIT
poll,TABLE,START,COUNT,BYTE_ORDER
ref,NAME,ADDRESS,TYPE,ACCESS,UNITS,MULTIPLIER
"""

from softplc._register_tables.model import Record, Report, Row, Sheet, quoted
from softplc._register_tables.rows import HEADER_WITHIN

_REF = "name", "address", "type", "access", "units", "multiplier"


def is_modpoll(rows: list[Row]) -> bool:
    return {"poll", "ref"} <= {row.cells[0].lower() for row in rows[:HEADER_WITHIN]}


def read_modpoll(rows: list[Row], report: Report) -> Sheet:
    report.note("This is a modpoll file: each poll row gives the table and the byte order.")
    records = []
    poll: dict[str, str] = {}
    devices = 0
    for line, (kind, *cells) in rows:
        if kind.lower() == "device":
            devices += 1
        elif devices > 1:
            report.skip(line, "it belongs to another device; give each a file of its own")
        elif kind.lower() == "poll":
            poll = dict(zip(("table", "order"), cells[::3], strict=False))
        elif kind.lower() == "ref":
            found = poll | dict(zip(_REF, cells, strict=False))
            records.append(Record(line, {role: cell for role, cell in found.items() if cell}))
        else:
            report.skip(line, f"{quoted(kind)} is not device, poll or ref")
    return Sheet({role: role for role in _REF} | {"address": "wire address"}, records)
