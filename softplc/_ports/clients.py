"""A listening socket and its clients, served between scans within fixed limits."""

import socket
from abc import ABC, abstractmethod
from functools import partial

from softplc._clock import SECOND, Timer
from softplc._ports.real_clock import RealClock
from softplc._ports.stream import Stream

_DISPLACE_AFTER = 5 * SECOND
_ACCEPT_RETRY = SECOND // 2


class Client:
    stream: Stream

    def __init__(self, connection: socket.socket, now: int) -> None:
        self.connection = connection
        self.unread = bytearray()
        self.served_at = now


class Server(ABC):
    """Each turn reads `chunk` bytes from one client. One that asks nothing for `idle` is closed."""

    def __init__(
        self, clock: RealClock, listener: socket.socket, connections: int, idle: int, chunk: int
    ) -> None:
        self.clients: set[Client] = set()
        self._clock, self._listener = clock, listener
        self._connections, self._idle, self._chunk = connections, idle, chunk
        self._sweep_timer = Timer(clock, self._sweep)
        listener.setblocking(False)
        self._accept_timer = Timer(clock, self._watch_listener)
        self._watch_listener()

    @abstractmethod
    def respond(self, unread: bytearray) -> bytes:
        """Take the whole requests from the front, and answer them. ValueError closes the client."""

    def admit(self, connection: socket.socket, has_room: bool) -> bool:
        return has_room

    def cannot_accept(self, reason: str) -> None:  # noqa: B027 - for those that have a log
        pass

    def close(self) -> None:
        for client in tuple(self.clients):
            self._drop(client)
        self._sweep_timer.cancel()
        self._accept_timer.cancel()
        self._clock.clients.remove(self._listener.fileno())
        self._listener.close()

    def _watch_listener(self) -> None:
        self._clock.clients.add(self._listener.fileno(), self._accept)

    def _accept(self, _: int) -> None:
        try:
            connection = self._listener.accept()[0]
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:  # out of descriptors: the client stays there, and would wake us
            self.cannot_accept(error.strerror or str(error))
            self._clock.clients.remove(self._listener.fileno())
            self._accept_timer.set(self._clock.now() + _ACCEPT_RETRY)
            return
        now = self._clock.now()
        # When full, a client that has gone quiet makes way: it may be the newcomer's former self.
        spare = [each for each in self.clients if now - each.served_at > _DISPLACE_AFTER]
        is_full = len(self.clients) >= self._connections
        try:
            admitted = self.admit(connection, not is_full or bool(spare))
        except OSError:
            admitted = False
        if not admitted:
            connection.close()
            return
        if is_full:
            self._drop(min(spare, key=lambda each: each.served_at))
        if not self.clients:
            self._sweep_timer.set(now + self._idle)
        client = Client(connection, now)
        client.stream = Stream(
            self._clock.clients,
            connection.fileno(),
            partial(self._serve, client),
            lambda _: self._drop(client),
            self._chunk,
            backpressure=True,
        )
        self.clients.add(client)

    def _serve(self, client: Client, data: bytes) -> None:
        client.unread += data
        try:
            reply = self.respond(client.unread)
        except ValueError:
            self._drop(client)
            return
        if reply:
            client.served_at = self._clock.now()
            client.stream.write(reply)

    def _sweep(self) -> None:
        for client in tuple(self.clients):
            if self._clock.now() - client.served_at >= self._idle:
                self._drop(client)
        if self.clients:
            self._sweep_timer.set(min(client.served_at for client in self.clients) + self._idle)

    def _drop(self, client: Client) -> None:
        client.stream.detach()
        client.connection.close()
        self.clients.discard(client)
        del client.stream  # it refers back to the client
