"""``softplc ports``"""

import os
from pathlib import Path

import click
from serial.tools.list_ports import comports

from softplc._cli.remote import printable

_STABLE_NAMES = Path("/dev/serial")


@click.command()
def ports() -> None:
    """List the serial adapters, with the names that do not change. It opens none."""
    found = sorted(comports(), key=lambda port: port.device)
    for port in found:
        facts = [port.description] * (port.description not in ("n/a", port.name))
        if port.vid is not None:
            facts.append(f"USB {port.vid:04x}:{port.pid:04x}")
        if not os.access(port.device, os.R_OK | os.W_OK):
            facts.append("this user may not open it (join its group, usually dialout)")
        click.echo(printable(f"{port.device}  {', '.join(facts)}".rstrip()))
        for folder, follows in ("by-id", "this adapter"), ("by-path", "this socket"):
            for link in sorted((_STABLE_NAMES / folder).glob("*")):
                if link.resolve() == Path(port.device).resolve():
                    click.echo(printable(f"  {link}  (always {follows})"))
    if not found:
        click.echo("No serial adapter was found. `softplc simulate modbus` makes a pty to try.")
