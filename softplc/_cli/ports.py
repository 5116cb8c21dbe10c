"""``softplc ports``"""

import os
from collections.abc import Iterator
from pathlib import Path

import click
from serial.tools.list_ports_linux import SysFS

from softplc._cli.remote import printable

_STABLE_NAMES = Path("/dev/serial")


def _serial_devices() -> Iterator[SysFS]:
    """pyserial's own list leaves out the UARTs on a board, to hide a PC's absent ones."""
    for tty in Path("/sys/class/tty").glob("*"):
        is_absent = (tty / "type").exists() and (tty / "type").read_text().strip() == "0"
        is_hardware = (tty / "device").exists() or tty.name.startswith("rfcomm")
        if is_hardware and not is_absent and Path("/dev", tty.name).exists():
            yield SysFS(f"/dev/{tty.name}")


@click.command()
def ports() -> None:
    """List the serial ports and adapters, with the names that do not change. It opens none."""
    found = sorted(_serial_devices(), key=lambda port: port.device)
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
