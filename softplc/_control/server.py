"""The PLC's end of the control socket.

A request is one line of JSON: an operation of `Service` under "op", and its arguments. The reply
is one line too, with "result" or "error". Clients ask for all that they get, so nothing queues up
for one that is slow, and every operation is small enough to fit between two scans.
"""

import contextlib
import json
import os
import socket
import struct
from pathlib import Path

from softplc._clock import NEVER
from softplc._control import address
from softplc._control.service import LONGEST_REQUEST, Service
from softplc._ports.clients import Server
from softplc._ports.real_clock import RealClock

_CONNECTIONS = 32
_CREDENTIALS = struct.Struct("iII")  # process, user, group


class ControlServer(Server):
    def __init__(self, clock: RealClock, service: Service, path: Path | None) -> None:
        listener = address.listen(path)
        super().__init__(clock, listener, _CONNECTIONS, NEVER, LONGEST_REQUEST)
        self.path = Path(listener.getsockname())
        self._service = service

    def admit(self, connection: socket.socket, has_room: bool) -> bool:
        peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        return has_room and _CREDENTIALS.unpack(peer)[1] in (0, os.geteuid())

    def respond(self, unread: bytearray) -> bytes:
        line, is_whole, more = unread.partition(b"\n")
        if more or len(line) > LONGEST_REQUEST:
            raise ValueError("one short request at a time")
        if not is_whole:
            return b""
        unread.clear()
        try:
            arguments = json.loads(line)
            operation = arguments.pop("op")
            if operation.startswith("_"):
                raise ValueError(f"there is no operation {operation}")
            reply = json.dumps({"result": getattr(self._service, operation)(**arguments)})
        except Exception as error:  # whatever is asked, and whatever a user's object does
            reply = json.dumps({"error": str(error)})
        return reply.encode() + b"\n"

    def close(self) -> None:
        super().close()
        with contextlib.suppress(OSError):
            self.path.unlink()
