"""Serving the monitor."""

import asyncio
import os
import socket
from collections.abc import Callable

from aiohttp import web

from softplc._companions import http_url
from softplc._companions.monitor.feed import Feed
from softplc._companions.monitor.guard import Guard
from softplc._companions.monitor.routes import Routes
from softplc._control.client import Client
from softplc._control.service import Json

_LAST_LOOK = 0.4  # seconds that an open page gets to see how the PLC ended


def serve(
    client: Client, settings: Json, report: Callable[[str], None], goes_on: Callable[[float], bool]
) -> None:
    """Raises OSError, in words, if it cannot listen."""

    async def run() -> None:
        host, port = settings["host"], settings["port"]
        guard = Guard(settings["token"], settings["is_local"], settings["hosts"])
        runner = web.AppRunner(Routes(Feed(client), guard).app, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            is_lookup = isinstance(error, socket.gaierror)
            reason = error.strerror if is_lookup else os.strerror(error.errno or 0)
            raise OSError(f"cannot listen on {host}:{port}: {reason}") from None
        url = http_url(host, runner.addresses[0][1])
        report(f"at {url}" if guard.has_token else f"at {url} (read-only)")
        while goes_on(0):
            await asyncio.sleep(0.1)
        await asyncio.sleep(_LAST_LOOK)
        await runner.cleanup()

    asyncio.run(run())
