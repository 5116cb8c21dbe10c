"""What the steps hand to each other."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from softplc._memory.references import Reference, Table


class TableError(Exception):
    """Nothing can safely be made of the table. The message says what to do."""


class Unusable(Exception):
    """One row cannot be used, for this reason."""


class Options(NamedTuple):
    """What the user has said. None leaves it to the table."""

    columns: Mapping[str, str]
    types: Mapping[str, str]
    addresses: str | None
    table: Table | None
    factor: str | None
    limits: str | None
    order: str | None
    decimal: str | None
    encoding: str | None


class Row(NamedTuple):
    line: int
    cells: list[str]


class Record(NamedTuple):
    """A row's cells by their role. Those that are empty are left out."""

    line: int
    cells: dict[str, str]

    def get(self, role: str) -> str:
        return self.cells.get(role, "")


class Sheet(NamedTuple):
    titles: dict[str, str]  # by role
    records: list[Record]


class Point(NamedTuple):
    line: int
    name: str
    reference: Reference
    is_reference: bool  # in the table, and so in the class
    size: int  # in registers
    type: str | None
    arguments: dict[str, Any]
    exponent: str  # another point: its title, until `link_exponents` puts its name
    title: str
    description: str


class Report:
    """What was assumed, and what was left out."""

    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self.skipped: list[tuple[int, str]] = []

    def note(self, text: str) -> None:
        self.notes[text] = None

    def skip(self, line: int, reason: str) -> None:
        self.skipped.append((line, reason))


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
