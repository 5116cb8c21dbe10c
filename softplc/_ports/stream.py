"""Non-blocking reads and writes on a descriptor that someone else opens and closes."""

import os
from collections.abc import Callable
from select import EPOLLERR, EPOLLET, EPOLLHUP, EPOLLIN, EPOLLOUT

from softplc._ports.real_clock import Watchlist

_TTY_READ_STEP = 64  # a tty read shorter than the kernel's step has left nothing behind


class Stream:
    """With `backpressure`, nothing more is read while output waits: a peer that never reads is
    stuck with its own requests, and we hold one turn's replies at most. What a peer asked before it
    gave up and left is not done."""

    def __init__(
        self,
        watchlist: Watchlist,
        fd: int,
        on_data: Callable[[bytes], None],
        on_end: Callable[[str], None],
        chunk: int = 4096,
        backpressure: bool = False,
    ) -> None:
        self.unsent = bytearray()
        self._watchlist, self._fd = watchlist, fd
        self._on_data, self._on_end = on_data, on_end
        self._chunk = chunk
        self._has_backpressure = backpressure
        self._is_tty = os.isatty(fd)
        # Polling a tty that has been read empty waits for a kernel worker of normal priority, which
        # on a busy machine takes milliseconds. An edge trigger does not poll again after the read.
        self._mask = self._read_mask = EPOLLIN | EPOLLET * self._is_tty
        os.set_blocking(fd, False)
        watchlist.add(fd, self._on_event, self._mask)

    def write(self, data: bytes) -> None:
        """Never fails: an error is met again, and reported, when the clock is next served."""
        if self._fd >= 0:
            self.unsent += data
            self._flush()

    def pause(self) -> None:
        """Input is then read only by `read_now`."""
        self._read_mask &= ~EPOLLIN
        self._watch()

    def resume(self) -> None:
        self._read_mask |= EPOLLIN
        self._watch()

    def read_now(self) -> int:
        """How many bytes there were."""
        return self._read(hung_up=False)

    def detach(self) -> None:
        self._watchlist.remove(self._fd)
        self._fd = -1

    def _flush(self) -> OSError | None:
        failure = None
        try:
            del self.unsent[: os.write(self._fd, self.unsent)]
        except BlockingIOError:
            pass
        except OSError as error:
            failure = error
        self._watch()
        return failure

    def _watch(self) -> None:
        mask = self._read_mask
        if self.unsent:
            mask = EPOLLOUT if self._has_backpressure else EPOLLOUT | EPOLLIN
        if mask != self._mask:
            self._mask = mask
            self._watchlist.change(self._fd, mask)

    def _on_event(self, events: int) -> None:
        if events & EPOLLOUT and (failure := self._flush()):
            self._end(str(failure.strerror))
        elif events & ~EPOLLOUT:
            self._read(hung_up=bool(events & (EPOLLHUP | EPOLLERR)))

    def _read(self, hung_up: bool) -> int:
        try:
            data = os.read(self._fd, self._chunk)
        except BlockingIOError:
            if hung_up:
                self._end("hung up")
        except OSError as error:
            self._end(str(error.strerror))
        else:
            if data and not (hung_up and self._has_backpressure):
                may_have_more = len(data) >= _TTY_READ_STEP and self._mask & EPOLLIN
                if self._is_tty and (hung_up or may_have_more):
                    self._watchlist.change(self._fd, self._mask)  # to be told again
                self._on_data(data)
                return len(data)
            if hung_up or not self._is_tty:  # an idle tty reads as empty too
                self._end("closed by the other end")
        return 0

    def _end(self, reason: str) -> None:
        self.detach()
        self._on_end(reason)
