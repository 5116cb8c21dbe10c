"""The monitor's one connection to the PLC. However many pages are open, the PLC is asked once."""

import asyncio
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from softplc._control.client import Client, TraceReader, Unreachable
from softplc._control.service import Json
from softplc._events import Ring

T = TypeVar("T")

_FRESH_FOR, _REST = 0.2, 0.002  # seconds
_KEPT = 300


class Feed:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._worker = ThreadPoolExecutor(1)
        self._turn = asyncio.Lock()
        self._snapshot: Json = {}
        self._status: tuple[float, Json] = 0, {}  # for the metrics, which need no variables
        self._fresh_until = 0.0
        self._failure: Unreachable | None = None
        self._start_afresh()

    async def ask(self, operation: str, **arguments: Any) -> Any:
        async with self._turn:
            return await self._run(lambda: self._client.ask(operation, **arguments))

    async def status(self) -> Json:
        async with self._turn:
            if time.monotonic() >= self._status[0] + _FRESH_FOR:
                self._status = time.monotonic(), await self._run(self._client.status)
            return self._status[1]

    async def live(self, trace: int, events: int) -> Json:
        """The state and the variables, and the trace and the events that come after those seen."""
        async with self._turn:
            if time.monotonic() >= self._fresh_until:
                await self._run(self._refresh)
            if self._failure:
                raise Unreachable(*self._failure.args)
            return self._snapshot | {
                "source": self._source,
                "trace": self._trace.since(trace, _KEPT),
                "events": self._events.since(events, _KEPT),
            }

    async def _run(self, work: Callable[[], T]) -> T:
        await asyncio.sleep(_REST)
        return await asyncio.get_running_loop().run_in_executor(self._worker, work)

    def _start_afresh(self) -> None:
        self._reader = TraceReader(self._client)
        self._trace: Ring[Any] = Ring(_KEPT)
        self._events: Ring[Any] = Ring(_KEPT)
        self._events_seen = 0
        self._source = secrets.token_hex(4)

    def _refresh(self) -> None:
        began = time.monotonic()
        try:
            status = self._client.status()
            if status["pid"] != self._snapshot.get("pid"):
                self._start_afresh()
            self._snapshot = status | {"owners": self._client.variables()}
            for entry in self._reader.take():
                self._trace.add(entry)
            while (page := self._client.ask("events", seen=self._events_seen))["items"]:
                self._events_seen = page["seen"]
                for event in page["items"]:
                    self._events.add(event)
            self._failure = None
        except Unreachable as error:
            self._failure = error
        # A large program is shown less often, so that it does not keep the PLC busy.
        self._fresh_until = began + max(_FRESH_FOR, 3 * min(time.monotonic() - began, 1))
