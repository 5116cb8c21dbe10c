"""Copying the line trace to a file or a terminal."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import IO

from softplc._clock import US
from softplc._control.client import Client, TraceReader


def copy_trace(
    client: Client, file: IO[str], goes_on: Callable[[float], bool], port: int | None = None
) -> None:
    """`goes_on` waits for so many seconds, and says whether to continue."""
    began = datetime.now().astimezone() - timedelta(microseconds=client.ask("state")["now"] / US)
    file.write(f"# Seconds since {began:%Y-%m-%d %H:%M:%S %z}. -> sent, <- received, <= echo\n")
    reader, is_last = TraceReader(client), False
    while not is_last:
        is_last = not goes_on(0.05)
        for entry in reader.take(is_last):
            if port is None or entry.port in (f"port {port}", "trace"):
                file.write(f"{entry}\n")
        file.flush()
