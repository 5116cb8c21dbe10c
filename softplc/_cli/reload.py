"""``softplc reload``"""

import sys
import time

import click

from softplc._cli.operate import BY
from softplc._cli.params import DURATION, answer_options
from softplc._cli.remote import printable, remote_command
from softplc._control.client import Client
from softplc._control.service import Json
from softplc._state.plan import AFRESH, Answers, Entry, news_in

_NO_ITEMS = 1 << 30  # a page that starts past the last entry


@remote_command
@click.option(
    "--dry-run", is_flag=True, help="Say what would be kept and changed, and change nothing."
)
@click.option(
    "--trial",
    type=DURATION,
    default="10s",
    show_default=True,
    help="If the new programs fault within this time, the old ones go on.",
)
@answer_options
def reload(client: Client, dry_run: bool, trial: float, answers: Answers) -> None:
    """Have a running PLC take up its edited files, without stopping the plant.

    The exit status is 1 if the change is refused, leaves a question, or is undone in its trial.
    """
    options = {"answers": answers} if answers else {}  # the PLC may be of an earlier release
    number = client.ask("reload", is_dry=dry_run, trial=trial, by=BY, **options)
    progress = _wait(client, number, "busy")
    if progress["state"] == "refused":
        raise click.ClickException(f"refused; the old programs go on\n{progress['reason']}")
    if progress.get("warnings"):
        click.echo(progress["warnings"])
    if questions := progress.get("questions"):
        click.echo("\n".join(map(printable, questions.splitlines())))
    entries = _show_entries(client, number, 0)
    kept = sum(each.verdict == "kept" for each in entries)
    what = "the retained" if AFRESH[0] in entries else kept
    if questions:
        click.echo("a reload would be refused; nothing has been changed")
        sys.exit(1)
    if dry_run:
        click.echo(f"{what} variables would keep their values; nothing has been changed")
        return
    click.echo(f"changed; {what} variables keep their values")
    if client.ask("state")["state"] == "running":
        progress = _wait(client, number, "trial")
        _show_entries(client, number, len(entries))
    if progress["state"] == "undone":
        raise click.ClickException(
            f"the new programs failed, and the old ones go on: {progress['reason']}"
        )
    if unsafe := [each.name for each in entries if each.verdict == "NOT SAFE"]:
        raise click.ClickException(f"removed, but not made safe: {', '.join(unsafe)}")


def _show_entries(client: Client, number: int, start: int) -> list[Entry]:
    entries: list[Entry] = []
    while page := client.ask("reloading", number=number, start=start + len(entries))["items"]:
        entries += (Entry(*each) for each in page)
    for each in news_in(entries):
        click.echo(printable(str(each)))
    return entries


def _wait(client: Client, number: int, state: str) -> Json:
    while True:
        progress: Json = client.ask("reloading", number=number, start=_NO_ITEMS)
        if progress["state"] != state:
            return progress
        time.sleep(0.02)
