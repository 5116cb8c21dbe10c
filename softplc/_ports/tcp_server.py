"""The Modbus TCP server."""

import socket
from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Network, ip_address

from softplc._clock import MS
from softplc._events import EventLog
from softplc._memory.tables import Memory
from softplc._ports.clients import Server
from softplc._ports.network import keep_alive
from softplc._ports.real_clock import RealClock
from softplc._protocols.failures import Refusal
from softplc._protocols.modbus import framing
from softplc._protocols.modbus.requests import ILLEGAL_FUNCTION
from softplc._protocols.modbus.slave import Ranges, Slave

_SOURCE = "modbus tcp"
_TURN = 260  # bytes: the longest request, or 32 of the shortest
_SOCKET_BUFFER = 16_384
_FORCE_LISTEN_ONLY = b"\x08\x00\x04"


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=128)


class _SharedSlave(Slave):
    def execute(self, pdu: bytes) -> bytes | None:
        if pdu.startswith(_FORCE_LISTEN_ONLY):  # one client must not silence the server for all
            raise Refusal(ILLEGAL_FUNCTION)
        return super().execute(pdu)


class ModbusServer(Server):
    """Answers to any unit. With no networks to `allow`, any client that can reach it is taken."""

    def __init__(
        self,
        clock: RealClock,
        log: EventLog,
        memory: Memory,
        listener: socket.socket,
        *,
        allow: Sequence[IPv4Network | IPv6Network],
        writable: Ranges | None,
        connections: int,
        idle: float,
    ) -> None:
        for option in socket.SO_SNDBUF, socket.SO_RCVBUF:
            listener.setsockopt(socket.SOL_SOCKET, option, _SOCKET_BUFFER)
        super().__init__(clock, listener, connections, int(idle * MS), _TURN)
        self._log, self._allow = log, allow
        self._slave = _SharedSlave(memory, 255, writable)
        address, self.port = listener.getsockname()[:2]
        log.info(_SOURCE, f"listening on {address}:{self.port}")
        if not allow and not ip_address(address).is_loopback:
            log.warning(_SOURCE, "open to every host that can reach it; Modbus has no passwords")

    def admit(self, connection: socket.socket, has_room: bool) -> bool:
        address = ip_address(connection.getpeername()[0])
        if self._allow and not any(address in network for network in self._allow):
            self._log.warning(_SOURCE, f"refused {address}, which is in no allowed network")
            return False
        if not has_room:
            self._log.warning(_SOURCE, f"refused {address}: all connections are in use")
        keep_alive(connection)
        return has_room

    def cannot_accept(self, reason: str) -> None:
        self._log.warning(_SOURCE, f"cannot take a client: {reason}")

    def respond(self, unread: bytearray) -> bytes:
        replies = b""
        try:
            while frame := framing.take_tcp_frame(unread):
                transaction, message = frame
                self._slave.counters["bus_messages"] += 1
                if pdu := self._slave.answer(message[1:]):
                    replies += framing.tcp_frame(transaction, message[:1] + pdu)
        except ValueError:
            self._slave.counters["bus_errors"] += 1
            self._log.warning(_SOURCE, "closed a client that does not speak Modbus TCP")
            raise
        return replies
