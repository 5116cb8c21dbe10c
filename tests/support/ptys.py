import contextlib
import os
import select
import threading
import time
import tty


class Pty:
    """`path` is for the product. The test reads and writes the other side."""

    def __init__(self):
        self.fd, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        os.set_blocking(self.fd, False)
        self.path = os.ttyname(self._terminal)

    def write(self, data):
        while data:
            select.select([], [self.fd], [], 5)
            data = data[os.write(self.fd, data) :]

    def read(self, count, seconds=10):
        data, deadline = b"", time.monotonic() + seconds
        while len(data) < count:
            if not select.select([self.fd], [], [], max(deadline - time.monotonic(), 0))[0]:
                break
            data += os.read(self.fd, count - len(data))
        return data

    def jam(self):
        """Fill the buffer that the product's output goes into."""
        os.set_blocking(self._terminal, False)
        for _ in range(3):  # the kernel makes more room as it moves data along
            with contextlib.suppress(BlockingIOError):
                for _ in range(100_000):
                    os.write(self._terminal, b"x")
            time.sleep(0.02)

    def close(self):
        if self.fd >= 0:
            os.close(self.fd)
            os.close(self._terminal)
            self.fd = -1


class Cable:
    """Two ptys back to back, for peers that want a path of their own."""

    def __init__(self):
        self._ends = Pty(), Pty()
        self.a, self.b = (end.path for end in self._ends)
        self._open = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        one, other = (end.fd for end in self._ends)
        while self._open:
            for fd in select.select([one, other], [], [], 0.05)[0]:
                with contextlib.suppress(BlockingIOError):
                    os.write(other if fd == one else one, os.read(fd, 4096))

    def close(self):
        self._open = False
        self._thread.join()
        for end in self._ends:
            end.close()
