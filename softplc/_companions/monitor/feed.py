"""The monitor's one connection to the PLC. However many pages are open, the PLC is asked once."""

import asyncio
import json
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

from softplc._companions.monitor.programs import Programs
from softplc._companions.monitor.trends import Run, Tail
from softplc._control.client import Client, TraceReader, Unreachable
from softplc._control.service import Json
from softplc._control.variables import Row
from softplc._events import Ring

T = TypeVar("T")

_FRESH_FOR, _REST = 0.2, 0.002  # seconds
_KEPT = 300
_MOST_CACHED = 100
_SHOWN_BY_DEFAULT = 12


class Feed:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._worker = ThreadPoolExecutor(1)
        self._turn = asyncio.Lock()
        self._cache: dict[object, tuple[float, Any]] = {}  # each with the time at which it expires
        self._started: object = None
        self.about: Json = {}

    async def ask(self, operation: str, **arguments: Any) -> Any:
        return await self._run(lambda: self._client.ask(operation, **arguments))

    async def change(self, operation: str, **arguments: Any) -> Any:
        try:
            return await self.ask(operation, **arguments)
        finally:
            self._cache.clear()

    async def status(self) -> Json:
        return await self._shared("status", self._status)

    async def live(self, trace: int | None, events: int) -> Json:
        """The state, with the events and the trace that come after those seen."""
        found = await self.status()
        await self._shared("events", self._take_events)
        found = found | {"source": self._source, "events": self._events.since(events, _KEPT)}
        if trace is not None:
            await self._shared("trace", self._take_trace)
            found["trace"] = self._trace.since(trace, _KEPT)
        return found

    async def owners(self, only_stations: bool) -> str:
        """As JSON, which is long, and the same for every page."""
        stations = (await self.status())["stations"]
        paths = [
            each["name"] for each in stations if "._" not in each["name"] and "." in each["name"]
        ]

        def work() -> str:
            if only_stations:
                return json.dumps([each for path in paths for each in self._client.variables(path)])
            return json.dumps(self._client.variables())

        return await self._shared(("owners", only_stations), work)

    async def read(self, names: list[str]) -> list[Json]:
        return await self._shared(("read", *names), lambda: self._client.read(names))

    async def entries(self, first: str, count: int) -> tuple[list[int], list[str]]:
        """Their values, and the qualities of the first few."""

        def work() -> tuple[list[int], list[str]]:
            values = self._client.ask("entries", first=first, count=count)
            return values, self._client.ask("qualities", first=first, count=count)

        return await self._shared(("entries", first, count), work)

    async def overview(self) -> list[Json]:
        await self.status()
        return await self.read(await self._run(self._overview_names))

    async def programs(self, key: object, work: Callable[[Programs], T]) -> T:
        await self.status()
        return await self._shared(key, lambda: work(self._programs))

    async def tails(self, names: list[str]) -> dict[str, Run]:
        await self.status()
        return await self._shared(("tails", *names), lambda: self._tail.runs(names))

    async def _run(self, work: Callable[[], T]) -> T:
        async with self._turn:
            await asyncio.sleep(_REST)
            return await asyncio.get_running_loop().run_in_executor(self._worker, work)

    async def _shared(self, key: object, work: Callable[[], T]) -> T:
        def refresh() -> tuple[float, Any]:
            began, known = time.monotonic(), self._cache.get(key)
            if known and known[0] > began:
                return known
            try:
                result: object = work()
            except Unreachable as error:
                result = error
            if len(self._cache) >= _MOST_CACHED:
                self._cache.clear()
            # What takes long is asked less often, so that it does not keep the PLC busy.
            until = began + max(_FRESH_FOR, 5 * min(time.monotonic() - began, 0.6))
            self._cache[key] = until, result
            return until, result

        known = self._cache.get(key)
        _, result = known if known and known[0] > time.monotonic() else await self._run(refresh)
        if isinstance(result, Unreachable):
            raise Unreachable(*result.args)
        return cast(T, result)

    # On the worker

    def _status(self) -> Json:
        client = self._client
        status, self.about = client.status(), client.ask("about")
        if self.about["run"] != self._started:
            self._started, self._source = self.about["run"], secrets.token_hex(4)
            self._reader, self._tail = TraceReader(client), Tail(client, self.about["history"])
            self._trace: Ring[Any] = Ring(_KEPT)
            self._events: Ring[Any] = Ring(_KEPT)
            self._events_seen, self._version = 0, None
        if self.about["version"] != self._version:
            self._programs = Programs(client, self.about["files"])
            self._version = self.about["version"]
            self._shown: list[str] | None = None
        lines = [(self._programs.number_of(file), line) for file, line in status["fault_lines"]]
        return status | {"fault_lines": lines, "version": f"{self._source} {self._version}"}

    def _take_trace(self) -> None:
        for entry in self._reader.take():
            self._trace.add(entry)

    def _take_events(self) -> None:
        while (page := self._client.ask("events", seen=self._events_seen))["items"]:
            self._events_seen = page["seen"]
            for event in page["items"]:
                self._events.add([*event, event[2] in ("alarm", *page["alarms"])])

    def _overview_names(self) -> list[str]:
        """Those that the project names; else what it keeps a history of, or what has units."""
        if self._shown is None:
            names = self.about["overview"]
            if not names:
                names = (self.about["history"] or {}).get("variables") or [
                    f"{each['path']}.{row.name}"
                    for each in self._client.variables()
                    for row in map(Row._make, each["rows"])
                    if row.units or (row.reference and "." not in each["path"])
                ]
                names = names[:_SHOWN_BY_DEFAULT]
            self._shown = names
        return self._shown
