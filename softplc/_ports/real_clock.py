"""The real clock: sleeps on descriptors and timers until the next scan is due."""

import os
import select
from collections import deque
from collections.abc import Callable
from time import monotonic_ns, sleep, time_ns
from typing import Any

from softplc._clock import MS, NEVER, US, Clock

Handler = Callable[[int], None]

_PORT_TURN, _CLIENT_TURN = 100 * US, 400 * US  # what serving one may take
_LONGEST_CLIENT_WAIT = 20 * MS  # a PLC with no time to spare must still be able to say so
_FD_SETSIZE = 1024  # select takes only descriptors below it


class Watchlist:
    """Descriptors, each with a handler that takes the epoll event mask."""

    def __init__(self) -> None:
        self._epoll = select.epoll()
        self._handlers: dict[int, Handler] = {}
        self.fd = self._epoll.fileno()

    def add(self, fd: int, handler: Handler, mask: int = select.EPOLLIN) -> None:
        self._epoll.register(fd, mask)
        self._handlers[fd] = handler

    def change(self, fd: int, mask: int) -> None:
        self._epoll.modify(fd, mask)

    def remove(self, fd: int) -> None:
        if self._handlers.pop(fd, None):
            self._epoll.unregister(fd)

    def serve(self, limit: int) -> None:
        """With a limit, epoll takes the ready descriptors in turn, so none is starved."""
        for fd, events in self._epoll.poll(0, limit):
            if handler := self._handlers.get(fd):
                handler(events)

    def close(self) -> None:
        self._epoll.close()


def _select_by_poll(fds: list[int], _: object, __: object, timeout: float) -> tuple[list[int]]:
    """For descriptors that are too high for select. poll counts in whole milliseconds."""
    poller = select.poll()
    for fd in fds:
        poller.register(fd, select.POLLIN)
    ready = poller.poll(int(timeout * 1000))
    if not ready and timeout < 0.001:
        sleep(timeout)
        ready = poller.poll(0)
    return ([fd for fd, _ in ready],)


class RealClock(Clock):
    """Monotonic: setting the system time does not move it.

    Ports are served before any timer, so a reply that waited through a long scan is not timed out.
    Network clients are served one at a time. What would run into the deadline waits until after it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ports = Watchlist()
        self.clients = Watchlist()
        self._origin, self._epoch = monotonic_ns(), time_ns() // MS
        self._posted: deque[Callable[[], object]] = deque()
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self.ports.add(self._bell, self._run_posted)
        # epoll rounds time-outs up to a millisecond. select on epoll's own descriptor does not.
        self._descriptors = [self.ports.fd, self.clients.fd]
        can_select = max(self._descriptors) < _FD_SETSIZE
        self._select: Any = select.select if can_select else _select_by_poll
        self._put_off_at = self._left_at = NEVER
        self._has_served = False  # since work was last put off, so that none waits twice

    def now(self) -> int:
        return monotonic_ns() - self._origin

    def epoch(self) -> int:
        """A time server slews both clocks alike, so this changes only by steps."""
        before, date, after = self.now(), time_ns(), self.now()
        if after - before < MS and abs((epoch := (date - after) // MS) - self._epoch) > 2:
            self._epoch = epoch
        return self._epoch

    def is_set(self, date: int) -> bool:
        from softplc._ports import system_time

        is_late_enough = super().is_set(date) and date >= system_time.installed_at()
        return is_late_enough or self.is_synchronised()

    def zone_name(self) -> tuple[str, int]:
        name = os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime")
        return name.rpartition("zoneinfo/")[2], super().zone_name()[1]

    def is_synchronised(self) -> bool:
        from softplc._ports import system_time

        return system_time.is_synchronised()

    def post(self, action: Callable[[], object]) -> None:
        """Run an action between scans. For other threads and for signal handlers."""
        self._posted.append(action)
        if self._bell >= 0:
            os.eventfd_write(self._bell, 1)

    def serve_until(self, deadline: int) -> bool:
        is_there = self._serve_until(deadline)
        self._left_at = monotonic_ns() - self._origin
        return is_there

    def _serve_until(self, deadline: int) -> bool:
        armed, origin, watched = self.armed, self._origin, self._descriptors
        now = monotonic_ns() - origin
        last_call = deadline - _PORT_TURN if deadline - now > _CLIENT_TURN else NEVER
        self.unwatched_since, watched_from = self._left_at, now + _PORT_TURN * 10
        while not self._interrupted:
            wake = min(deadline, *armed.values()) if armed else deadline
            timeout = (wake - now) / 1e9 if wake > now else 0
            ready = self._select(watched, (), (), timeout if timeout < 60 else 60)[0]
            now = monotonic_ns() - origin
            if now > watched_from:
                self.unwatched_since = NEVER
            if now > last_call and self._has_served:
                self._has_served = not ready and wake == deadline
                while monotonic_ns() - origin < deadline:  # too short to sleep through
                    pass
                return True
            self._has_served = True
            if ready and not self._serve(ready, deadline):
                watched = [self.ports.fd]
            if armed:
                self._fire(now)
            if now >= deadline and not self._interrupted:
                return True
            now = monotonic_ns() - origin
        self._interrupted = False
        return False

    def close(self) -> None:
        bell, self._bell = self._bell, -1
        os.close(bell)
        self.ports.close()
        self.clients.close()

    def _serve(self, ready: list[int], deadline: int) -> bool:
        """False if a client has to wait until after the deadline."""
        if self.ports.fd in ready:
            self.ports.serve(64)
        if self.clients.fd in ready:
            now = self.now()
            self._put_off_at = min(self._put_off_at, now)
            if deadline - now < _CLIENT_TURN and now - self._put_off_at < _LONGEST_CLIENT_WAIT:
                return False
            self._put_off_at = NEVER
            self.clients.serve(1)
        return True

    def _fire(self, now: int) -> None:
        armed = self.armed
        while armed:
            timer = min(armed, key=armed.__getitem__)
            if armed[timer] > now:
                return
            del armed[timer]
            timer.action()

    def _run_posted(self, _: int) -> None:
        os.eventfd_read(self._bell)
        while self._posted:
            self._posted.popleft()()
