"""The other end of the control socket."""

import json
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from softplc._clock import NEVER
from softplc._control import address
from softplc._control.files import changed_files
from softplc._control.service import LONGEST_REQUEST, NAMES_PER_READ, Json
from softplc._control.variables import UNKNOWN
from softplc._protocols.link import Record
from softplc._protocols.trace import Decoder, Entry
from softplc._spelling import suggest


class Unreachable(Exception):
    """There is no PLC to talk to, or it does not answer."""


class Refused(Exception):
    """The PLC has answered, and says why not."""


def _live_sockets() -> list[Path]:
    folder, live = address.default_folder(), []
    try:
        address.check_private(folder)
        for path in sorted(folder.glob("*.sock")):
            if address.is_stale(path):
                path.unlink()
            else:
                live.append(path)
    except FileNotFoundError:
        pass
    except OSError as error:
        raise Unreachable(error.strerror) from None
    return live


def find_socket() -> Path:
    """That of the one PLC that this user has started."""
    live = _live_sockets()
    if len(live) > 1:
        raise Unreachable(f"several PLCs are running; choose with --control: {_listed(live)}")
    if not live:
        services = [each / "control" for each in Path("/run").glob("softplc-*")]
        advice = f"; for a service, use sudo and --control {_listed(services)}" * bool(services)
        raise Unreachable(f"this user has no PLC running{advice}")
    return live[0]


def _listed(paths: list[Path]) -> str:
    return " or ".join(map(str, paths))


class Client:
    """Connects when it is first used, and again after a failure. No request is ever sent twice."""

    def __init__(self, path: Path, timeout: float = 3) -> None:
        self.path, self._timeout = path, timeout
        self._socket: socket.socket | None = None
        self._scans_seen: dict[int, int] = {}

    def ask(self, operation: str, **arguments: Any) -> Any:
        request = json.dumps({"op": operation, **arguments}).encode() + b"\n"
        if len(request) > LONGEST_REQUEST:
            raise Refused("the request is too long")
        try:
            reply = json.loads(self._exchange(request))
        except OSError as error:
            self.close()
            if isinstance(error, BrokenPipeError | ConnectionResetError):
                raise Unreachable("the PLC has ended") from None
            reason = error.strerror or f"no answer in {self._timeout:g} s"
            raise Unreachable(f"cannot reach the PLC at {self.path}: {reason}") from None
        if "error" in reply:
            raise Refused(reply["error"])
        return reply["result"]

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def status(self, about: Json | None = None) -> Json:
        """The state, with `tasks`, `ports`, and `blocks`: what is wrong with each, if anything."""
        status: Json = self.ask("state")
        status["tasks"] = []
        for index in range(status.pop("task_count")):
            task = self.ask("task", index=index, seen=self._scans_seen.get(index, 0))
            self._scans_seen[index] = task["scans"]
            status["tasks"].append(task)
        status["ports"] = [self.ask("port", number=each) for each in status.pop("port_numbers")]
        status["blocks"] = dict(self.pages("troubles"))
        status["process_alarms"] = list(self.pages("alarms"))
        status["sequences"] = list(self.pages("sequences"))
        status["stations"] = list(self.pages("stations"))
        status["changed_files"] = changed_files((about or self.ask("about"))["files"])
        return status

    def variables(self, only: str = "") -> list[Json]:
        """Every program and block, or one, with its rows."""
        owners: dict[str, Json] = {}
        for path, kind, rows in self.pages("variables", only=only):
            owners.setdefault(path, {"path": path, "kind": kind, "rows": []})["rows"] += rows
        return list(owners.values())

    def read(self, names: Sequence[str], whole: bool = False) -> list[Json]:
        batches = (names[at : at + NAMES_PER_READ] for at in range(0, len(names), NAMES_PER_READ))
        return [
            reading for batch in batches for reading in self.ask("read", names=batch, whole=whole)
        ]

    def with_advice(self, error: str) -> str:
        """If the error is about an unknown name, add the nearest that is known."""
        if not error.startswith(UNKNOWN):
            return error
        names = (f"{owner['path']}.{row[0]}" for owner in self.variables() for row in owner["rows"])
        near = suggest(error.removeprefix(UNKNOWN), names)
        return f"{error}; {near if near.endswith('?') else '`softplc read` lists them'}"

    def pages(self, operation: str, **first: Any) -> Iterator[Any]:
        cursor: Json | None = first
        while cursor is not None:
            page = self.ask(operation, **cursor)
            yield from page["items"]
            cursor = page["next"]

    def _exchange(self, request: bytes) -> bytes:
        if self._socket is None:
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.settimeout(self._timeout)
            self._socket.connect(str(self.path))
        self._socket.sendall(request)
        reply = b""
        while not reply.endswith(b"\n"):
            if not (data := self._socket.recv(65_536)):
                raise ConnectionResetError
            reply += data
        return reply


class Follower(Client):
    """It finds the same project again when that is restarted, and so has another socket."""

    def __init__(self, first: Client) -> None:
        super().__init__(first.path)
        self._project = first.ask("about")["project"]

    def _exchange(self, request: bytes) -> bytes:
        is_gone = self._socket is None and (not self.path.exists() or address.is_stale(self.path))
        if is_gone and self.path.parent == address.default_folder():
            found = [each for each in _live_sockets() if self._is_the_project(each)]
            self.path = found[0] if len(found) == 1 else self.path
        return super()._exchange(request)

    def _is_the_project(self, path: Path) -> bool:
        with closing(Client(path)) as client, suppress(Unreachable):
            return bool(client.ask("about").get("project") == self._project)
        return False


class TraceReader:
    """Follows the line trace, from the oldest record that the PLC still has."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._decoder = Decoder()
        self._seen = 0

    def take(self, is_last: bool = False) -> list[Entry]:
        """What is new. Where we were too slow, a note says how much is missing."""
        entries: list[Entry] = []
        total = NEVER
        while self._seen < total:
            page = self._client.ask("trace", seen=self._seen)
            records = [
                Record(time, port, kind, bytes.fromhex(data), framing)
                for time, port, kind, data, framing in page["items"]
            ]
            missed = page["seen"] - len(records) - self._seen
            if missed > 0 and self._seen:
                entries += self._decoder.flush()
                text = f"{missed} records are missing: this reader fell behind"
                entries.append(Entry(records[0].time, "trace", "note", "", text, bad=True))
            entries += self._decoder.feed(records)
            self._seen, total = page["seen"], min(total, page["total"])
        is_level = self._seen == page["total"]
        entries += self._decoder.flush(NEVER if is_last else page["now"] if is_level else 0)
        return sorted(entries, key=lambda entry: entry.time)
