"""The monitor's routes."""

import asyncio
import contextlib
import os
import socket
import threading
from collections.abc import Callable
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from softplc._companions import http_url
from softplc._companions.monitor import metrics
from softplc._companions.monitor.feed import Feed
from softplc._companions.monitor.guard import Guard
from softplc._control.client import Client, Refused, Unreachable
from softplc._control.service import Json
from softplc._memory.references import parse_reference

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_LAST_LOOK = 0.4  # seconds that an open page gets to see how the PLC ended


def serve(
    client: Client, settings: Json, report: Callable[[str], None], until: threading.Event | None
) -> None:
    """Raises OSError, in words, if it cannot listen."""

    async def run() -> None:
        host, port = settings["host"], settings["port"]
        guard = Guard(settings["token"], settings["is_local"], settings["hosts"])
        runner = web.AppRunner(_Routes(Feed(client), guard).app, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            reason = (
                error.strerror
                if isinstance(error, socket.gaierror)
                else os.strerror(error.errno or 0)
            )
            raise OSError(f"cannot listen on {host}:{port}: {reason}") from None
        report(
            f"at {http_url(host, runner.addresses[0][1])}" + " (read-only)" * (not guard.has_token)
        )
        await (asyncio.to_thread(until.wait) if until else asyncio.Event().wait())
        await asyncio.sleep(_LAST_LOOK)
        await runner.cleanup()

    asyncio.run(run())


class _Routes:
    def __init__(self, feed: Feed, guard: Guard) -> None:
        self._feed, self._guard = feed, guard
        folder = files("softplc._companions.monitor").joinpath("static")
        self._assets = {each.name: each.read_bytes() for each in folder.iterdir()}

        @web.middleware
        async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
            guard.check(request)
            try:
                response = await handler(request)
            except Unreachable as error:
                response = web.Response(status=503, text=str(error))
            except (Refused, ValueError) as error:
                response = web.Response(status=400, text=str(error))
            response.headers.update(_HEADERS)
            return response

        self.app = web.Application(middlewares=[guarded], client_max_size=8192)
        self.app.add_routes(
            [
                web.get("/api/live", self._live),
                web.get("/api/read", self._read),
                web.get("/api/entries", self._entries),
                web.post("/api/{operation:write|force|release}", self._change),
                web.get("/metrics", self._metrics),
                web.get("/{name:[^/]*}", self._asset),
            ]
        )

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._assets:
            raise web.HTTPNotFound
        kind = _TYPES[name.rpartition(".")[2]]
        return web.Response(body=self._assets[name], content_type=kind, charset="utf-8")

    async def _live(self, request: web.Request) -> web.Response:
        seen = (int(request.query.get(name, 0)) for name in ("trace", "events"))
        access = "locked" if self._guard.has_token else "read-only"
        access = "unlocked" if self._guard.is_trusted(request) else access
        extras = {"host": socket.gethostname(), "access": access}
        return web.json_response(await self._feed.live(*seen) | extras)

    async def _read(self, request: web.Request) -> web.Response:
        names = request.query.getall("name", [])
        return web.json_response(await self._feed.ask("read", names=names))

    async def _entries(self, request: web.Request) -> web.Response:
        first = parse_reference(request.query.get("first", ""))
        count = int(request.query.get("count", 1))
        values = await self._feed.ask("entries", first=str(first), count=count)
        return web.json_response([(str(first.plus(n)), each) for n, each in enumerate(values)])

    async def _change(self, request: web.Request) -> web.Response:
        operation, body = request.match_info["operation"], await request.json()
        keys = ["name"] if operation == "release" else ["name", "value"]
        if not isinstance(body, dict) or not all(isinstance(body.get(key), str) for key in keys):
            raise ValueError(f"send a JSON object with {' and '.join(keys)} as text")
        arguments = {key: body[key] for key in keys}
        by = f"the monitor, from {request.remote}"
        return web.json_response(await self._feed.ask(operation, by=by, **arguments))

    async def _metrics(self, _: web.Request) -> web.Response:
        status = None
        with contextlib.suppress(Unreachable):
            status = await self._feed.status()
        return web.Response(
            body=metrics.render(status), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )
