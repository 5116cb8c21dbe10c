"""``softplc monitor``"""

from pathlib import Path

import click

from softplc._cli.params import BadSetUp, monitor_address, reporting_errors, token_file
from softplc._cli.remote import remote_command
from softplc._control.client import Client, Follower
from softplc._host.companions import monitor_settings
from softplc._project.model import MONITOR_ADDRESS, MonitorConfig


@remote_command
@monitor_address
@token_file
def monitor(client: Client, monitor_at: tuple[str, int] | None, token_file: Path | None) -> None:
    """Serve the web monitor for a PLC that is already running."""
    follower = Follower(client)
    with reporting_errors():
        settings = monitor_settings(
            MonitorConfig(monitor_at or MONITOR_ADDRESS, token_file=token_file)
        )
    from softplc._companions.monitor.server import serve

    try:
        serve(follower, settings, click.echo, lambda _: True)
    except OSError as error:
        raise BadSetUp(str(error)) from None
