"""``softplc map``"""

from pathlib import Path
from typing import Any, BinaryIO

import click

from softplc._cli.params import BadSetUp, Parsed
from softplc._memory.references import Table
from softplc._register_tables.addresses import NUMBERINGS
from softplc._register_tables.columns import ROLES
from softplc._register_tables.datatypes import is_type
from softplc._register_tables.model import Options, Report, TableError
from softplc._register_tables.points import read_points
from softplc._register_tables.source import class_name, summary, write_class
from softplc._spelling import suggest

_TABLES = {
    "holding": Table.HOLDING,
    "input": Table.INPUT_REGISTERS,
    "coils": Table.COILS,
    "discrete": Table.DISCRETE_INPUTS,
}


def _column(text: str) -> tuple[str, str]:
    role, equals, title = text.partition("=")
    if role not in ROLES:
        raise ValueError(f"{role!r} is not a role; {suggest(role, ROLES)}")
    if not equals:
        raise ValueError(f"write {role}=TITLE or {role}=NUMBER, or {role}= for no column")
    return role, title.strip()


def _type(text: str) -> tuple[str, str]:
    spelling, _, meant = text.rpartition("=")
    if not is_type(meant):
        raise ValueError(f"{meant!r} is not a type such as INT, UDINT, REAL or STRING(16)")
    return spelling, meant


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--name", type=Parsed("name", class_name), required=True, help="Of the class.")
@click.option("--addresses", type=click.Choice(NUMBERINGS), help="How the addresses count.")
@click.option("--table", type=click.Choice(list(_TABLES)), help="For rows that name none.")
@click.option(
    "--factor",
    type=click.Choice(["multiplies", "divides"]),
    help="What the factor does to the raw value.",
)
@click.option(
    "--type",
    "types",
    type=Parsed("[SPELLING=]TYPE", _type),
    multiple=True,
    help="What a spelling stands for, or the type of rows that have none.",
)
@click.option(
    "--column",
    "columns",
    type=Parsed("ROLE=TITLE", _column),
    multiple=True,
    help=f"A column by its title or number. The roles: {', '.join(ROLES)}.",
)
@click.option(
    "--order",
    type=click.Choice(["ABCD", "CDAB", "BADC", "DCBA"]),
    help="The byte order of rows that give none.",
)
@click.option(
    "--limits", type=click.Choice(["raw", "scaled"]), help="Take min and max, as such values."
)
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark.")
@click.option("--encoding", help="For a file that is neither Unicode nor cp1252.")
def map(
    file: BinaryIO,
    name: str,
    table: str | None,
    types: tuple[tuple[str, str], ...],
    columns: tuple[tuple[str, str], ...],
    **others: Any,
) -> None:
    """Print a Station class for a register table, saved as CSV or with tabs.

    What was assumed, and the rows that were skipped, are listed above the class. The limits are
    10 MB and 65,536 rows.
    """
    options = Options(dict(columns), dict(types), table=_TABLES.get(table or ""), **others)
    file_name = Path(getattr(file, "name", "<stdin>")).name
    report = Report()
    try:
        points = read_points(file, options, report)
    except TableError as error:
        raise BadSetUp(f"{click.format_filename(file_name)}: {error}") from None
    # As bytes, since Python source is UTF-8 whatever the terminal's encoding.
    click.echo(write_class(name, file_name, options.order, points, report).encode(), nl=False)
    click.echo(f"{name}: {summary(points, report)}. Read the notes above the class.", err=True)
