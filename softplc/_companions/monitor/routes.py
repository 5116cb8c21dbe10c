"""The monitor's routes."""

import asyncio
import contextlib
import json
import socket
import sqlite3
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from softplc._companions.monitor import metrics, trends
from softplc._companions.monitor.feed import Feed
from softplc._companions.monitor.guard import Guard
from softplc._control.client import Refused, Unreachable
from softplc._memory.references import parse_reference

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_FIELDS: dict[str, dict[str, type]] = {
    "write": {"name": str, "value": str},
    "force": {"name": str, "value": str},
    "release": {"name": str},
    "acknowledge": {"name": str},
    "shelve": {"name": str, "ms": int},
}
_MOST_TRENDS, _EVENTS, _LATEST_DATE = 8, 100, 10**14


class Routes:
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
            except sqlite3.Error as error:
                response = web.Response(status=500, text=f"The history cannot be read: {error}")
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
                web.get("/api/program/{part:source|values|find}", self._program),
                web.get("/api/trends", self._trends),
                web.get("/api/trends.csv", self._csv),
                web.get("/api/history", self._history),
                web.post(f"/api/{{operation:{'|'.join(_FIELDS)}}}", self._change),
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
        """With no `view`, everything."""
        feed, view = self._feed, request.query.get("view")
        trace, events = (int(request.query.get(name, 0)) for name in ("trace", "events"))
        found = await feed.live(trace if view in (None, "lines") else None, events)
        access = "locked" if self._guard.has_token else "read-only"
        access = "unlocked" if self._guard.is_trusted(request) else access
        found |= {"host": socket.gethostname(), "access": access}
        history = feed.about["history"] or {}
        found |= {"kept": history.get("variables"), "interval": history.get("interval")}
        if view in ("overview", "trends"):
            found["overview"] = await feed.overview()
        text = json.dumps(found)
        if view in (None, "variables", "devices"):
            text = f'{text[:-1]}, "owners": {await feed.owners(view == "devices")}}}'
        return web.json_response(text=text)

    async def _read(self, request: web.Request) -> web.Response:
        return web.json_response(
            await self._feed.ask("read", names=request.query.getall("name", []))
        )

    async def _entries(self, request: web.Request) -> web.Response:
        first = parse_reference(request.query.get("first", ""))
        count = int(request.query.get("count", 1))
        values, qualities = await self._feed.entries(str(first), count)
        qualities = qualities + [""] * len(values)
        return web.json_response(
            [(str(first.plus(n)), each, qualities[n]) for n, each in enumerate(values)]
        )

    async def _program(self, request: web.Request) -> web.Response:
        await self._feed.status()
        if not (self._feed.about["shows_source"] or self._guard.is_trusted(request)):
            setting = "source = true under [monitor]"
            raise web.HTTPForbidden(
                text=f"The source may hold secrets, so it needs the token, or {setting}."
            )
        query, part = request.query, request.match_info["part"]
        file, line = int(query.get("file", 0)), int(query.get("line", 0))
        chosen = query.get("instance", "")
        work = {
            "source": lambda programs: programs.page(file, chosen),
            "values": lambda programs: programs.values(file, chosen, line),
            "find": lambda programs: programs.find(query.get("name", "")),
        }
        return web.json_response(await self._feed.programs(request.path_qs, work[part]))

    async def _trends(self, request: web.Request) -> web.Response:
        names, start, end = _range_of(request)
        readings = await self._feed.read(names)
        tails = await self._feed.tails(names)
        rows = await asyncio.to_thread(
            trends.series, self._feed.about["history"], tails, start, end
        )
        return web.json_response([each | {"rows": rows[each["name"]]} for each in readings])

    async def _csv(self, request: web.Request) -> web.StreamResponse:
        names, start, end = _range_of(request)
        tails = await self._feed.tails(names)  # first, since it brings `about` up to date
        pieces = trends.as_csv(self._feed.about["history"], tails, start, end)
        kind = {
            "Content-Type": "text/csv",
            "Content-Disposition": "attachment; filename=trends.csv",
        }
        response = web.StreamResponse(headers=_HEADERS | kind)
        await response.prepare(request)
        while (piece := await asyncio.to_thread(next, pieces, None)) is not None:
            await response.write(piece)
        return response

    async def _history(self, request: web.Request) -> web.Response:
        only_alarms = "alarms" in request.query
        before = min(abs(int(request.query.get("before", 0))), 1 << 62)

        def read() -> object:
            with trends.opened(self._feed.about["history"]) as store:
                return store.events(only_alarms, before, _EVENTS) if store else []

        await self._feed.status()
        return web.json_response(await asyncio.to_thread(read))

    async def _change(self, request: web.Request) -> web.Response:
        operation, body = request.match_info["operation"], await request.json()
        fields = _FIELDS[operation]
        if not isinstance(body, dict) or any(type(body.get(k)) is not v for k, v in fields.items()):
            wanted = (
                f"{key} as {'text' if kind is str else 'a number'}" for key, kind in fields.items()
            )
            raise ValueError(f"send a JSON object with {' and '.join(wanted)}")
        arguments = {key: body[key] for key in fields}
        arguments["by"] = f"the monitor, from {request.remote}"
        done = await self._feed.change(
            operation, arguments, body.get("version"), lambda: request.transport is not None
        )
        return web.json_response(done)

    async def _metrics(self, _: web.Request) -> web.Response:
        status = None
        with contextlib.suppress(Unreachable):
            status = await self._feed.status()
        return web.Response(
            body=metrics.render(status), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )


def _range_of(request: web.Request) -> tuple[list[str], int, int]:
    names = list(dict.fromkeys(request.query.getall("name", [])))
    start, end = (int(request.query.get(each, 0)) for each in ("start", "end"))
    if not 1 <= len(names) <= _MOST_TRENDS:
        raise ValueError(f"a chart has 1 to {_MOST_TRENDS} values")
    if not 0 <= start < end < _LATEST_DATE:
        raise ValueError("start and end are in ms since 1970, in that order")
    return names, start, end
