"""The commands that change something in a running PLC."""

import os
import time

import click

from softplc._cli.params import DURATION
from softplc._cli.remote import reading_line, remote_command
from softplc._control.client import Client

BY = f"user {os.environ.get('SUDO_USER') or os.environ.get('USER') or os.getuid()}"


@remote_command
@click.argument("name")
@click.argument("value")
def write(client: Client, name: str, value: str) -> None:
    """Set a variable or a register once. The program may change it again."""
    click.echo(reading_line(client.ask("write", name=name, value=value, by=BY)))


@remote_command
@click.argument("name")
@click.argument("value")
def force(client: Client, name: str, value: str) -> None:
    """Hold a point, a register or a located variable at a value, until it is released."""
    client.ask("force", name=name, value=value, by=BY)


for _command in write, force:
    _command.context_settings["ignore_unknown_options"] = True  # so that -5 is a value


@remote_command
@click.argument("name", required=False)
def release(client: Client, name: str | None) -> None:
    """End one force, or with no name all of them."""
    released = client.ask("release", name=name, by=BY)
    click.echo(f"released {', '.join(released)}" if released else "nothing is forced")


@remote_command
@click.argument("name", required=False)
def acknowledge(client: Client, name: str | None) -> None:
    """Acknowledge one of the programs' alarms, or with no name all that are shown."""
    done = client.ask("acknowledge", name=name, by=BY)
    click.echo(f"acknowledged {', '.join(done)}" if done else "nothing to acknowledge")


@remote_command
@click.argument("name")
@click.argument("duration", type=DURATION)
def shelve(client: Client, name: str, duration: float) -> None:
    """Hide an alarm for a while, as in 2h. 0 shows it again. Its interlocks go on working."""
    ms = client.ask("shelve", name=name, ms=duration, by=BY)
    click.echo(f"{name} is shelved for {ms / 60_000:g} min" if ms else f"{name} is not shelved")


@remote_command
def stop(client: Client) -> None:
    """Make the outputs safe and stop scanning. The process stays up."""
    client.ask("stop", by=BY)
    while (now := client.ask("state"))["state"] in ("running", "stepping", "stopping"):
        time.sleep(0.02)
    click.echo(now["state"])
    if now["unsafe"] or now["fault"]:
        raise click.ClickException(now["unsafe"] or now["fault"])


@remote_command
def start(client: Client) -> None:
    """Run again after `stop` or `step`."""
    client.ask("start", by=BY)
    click.echo(client.ask("state")["state"])


@remote_command
def step(client: Client) -> None:
    """Scan each task of a stopped PLC once. Its outputs are then live."""
    client.ask("step", by=BY)
    for task in client.status()["tasks"]:
        click.echo(f"task {task['name']}: {task['scans']} scans so far")
