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
from softplc._control.client import Client, Refused, TraceReader, Unreachable
from softplc._control.service import Json
from softplc._control.showing import show
from softplc._control.variables import Row
from softplc._events import Ring

T = TypeVar("T")

_FRESH_FOR, _REST = 0.2, 0.002  # seconds
_TRACE_KEPT, _EVENTS_KEPT = 300, 500
_MOST_CACHED = 100
_SHOWN_BY_DEFAULT = 12
_CHANGED = "The program was changed or restarted meanwhile, so nothing was done. Choose it again."


class _Followed:
    """One run of a PLC, and what has been taken from it. `source` names it for the pages."""

    def __init__(self, client: Client, about: Json) -> None:
        self.source = secrets.token_hex(4)
        self.tail = Tail(client, about["history"])
        self.trace: Ring[Any] = Ring(_TRACE_KEPT)
        self.events: Ring[Any] = Ring(_EVENTS_KEPT)
        self._client, self._reader, self._events_seen = client, TraceReader(client), 0

    def take_trace(self) -> None:
        for entry in self._reader.take():
            self.trace.add(entry)

    def take_events(self) -> None:
        """Each gets the PLC's number for it, by which a page can tell that it has missed some."""
        while (page := self._client.ask("events", seen=self._events_seen))["items"]:
            self._events_seen = page["seen"]
            for number, event in enumerate(page["items"], page["seen"] - len(page["items"])):
                self.events.add([*event, event[2] in ("alarm", *page["alarms"]), number])


class Feed:
    _followed: _Followed
    _programs: Programs

    def __init__(self, client: Client) -> None:
        self._client = client
        self._worker = ThreadPoolExecutor(1)
        self._turn = asyncio.Lock()
        self._cache: dict[object, tuple[float, Any]] = {}  # each with the time at which it expires
        self._version = ""  # of the programs, and of the run
        self._shown: list[str] | None = None
        self.about: Json = {}

    async def ask(self, operation: str, **arguments: Any) -> Any:
        return await self._run(lambda: self._client.ask(operation, **arguments))

    async def change(
        self, operation: str, arguments: Json, version: object, is_awaited: Callable[[], bool]
    ) -> Any:
        """`version` is that of the programs as the page saw them, if it says."""

        def work() -> Any:
            if version is not None and version != _version_of(self._client.ask("about")):
                raise Refused(_CHANGED)
            if not is_awaited():
                raise Refused("nobody waits for it any more")
            return self._client.ask(operation, **arguments)

        try:
            return await self._run(work)
        finally:
            self._cache.clear()

    async def status(self) -> Json:
        return await self._shared("status", self._status)

    async def live(self, trace: int | None, events: int) -> Json:
        """The state, with the events and the trace that come after those seen."""
        found = await self.status()
        followed = self._followed
        await self._shared("events", followed.take_events)
        found = found | {"source": followed.source}
        found["events"] = followed.events.since(events, _EVENTS_KEPT)
        if trace is not None:
            await self._shared("trace", followed.take_trace)
            found["trace"] = followed.trace.since(trace, _TRACE_KEPT)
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
        return await self._shared(("tails", *names), lambda: self._followed.tail.runs(names))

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
        about = self._client.ask("about")  # first: what a page sees is never older than its version
        status = self._client.status(about)
        if (version := _version_of(about)) != self._version:
            self._programs = Programs(self._client, about["files"])
            if about["run"] != self.about.get("run"):
                followed = _Followed(self._client, about)
                if self.about:
                    followed.tail.go_on_from(self._followed.tail)
                self._followed = followed
            self.about, self._version, self._shown = about, version, None
            self._cache.clear()
        lines = [(self._programs.number_of(file), line) for file, line in status["fault_lines"]]
        forces = [(name, show(value), places) for name, value, places in status["forces"]]
        return status | {"fault_lines": lines, "forces": forces, "version": version}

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


def _version_of(about: Json) -> str:
    return f"{about['run']} {about['version']}"
