"""``softplc make-safe``"""

from pathlib import Path

import click

from softplc._cli.params import config_file, reporting_errors
from softplc._cli.remote import printable
from softplc._host import make_safe as sending
from softplc._project.assembly import config_of


@click.command("make-safe")
@config_file
def make_safe(file: Path) -> None:
    """Send every `safe` value of a project, while no PLC runs it.

    The unit does this after a kill. The exit status is 1 if an output may not be safe.
    """
    with reporting_errors():
        outcome = sending.make_safe(config_of(file))
    for name in outcome.uncovered:
        click.echo(printable(f"no safe value: {name}"))
    if outcome.trouble:
        raise click.ClickException(printable(outcome.trouble))
    click.echo(printable(f"made safe: {', '.join(outcome.covered) or 'nothing'}"))
