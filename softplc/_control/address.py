"""Where control sockets lie, and keeping them to their owner."""

import contextlib
import errno
import os
import socket
import stat
from pathlib import Path


def default_folder() -> Path:
    """Each PLC that a user starts has its socket here, named for its process id."""
    runtime = os.environ.get("XDG_RUNTIME_DIR", "")
    if os.access(runtime, os.W_OK) and os.stat(runtime).st_uid == os.geteuid():
        return Path(runtime, "softplc")
    return Path(f"/tmp/softplc-{os.geteuid()}")


def check_private(folder: Path) -> None:
    """In /tmp, someone else could have made it first."""
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise PermissionError(errno.EACCES, f"{folder} is not a folder of this user's alone")


def is_stale(path: Path) -> bool:
    """It is a socket that a process left behind when it was killed."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as probe:
        return path.is_socket() and probe.connect_ex(str(path)) == errno.ECONNREFUSED


def listen(path: Path | None) -> socket.socket:
    if path is None:
        path = default_folder() / f"{os.getpid()}.sock"
        path.parent.mkdir(0o700, exist_ok=True)
        check_private(path.parent)
    with contextlib.ExitStack() as on_failure:
        listener = on_failure.enter_context(socket.socket(socket.AF_UNIX))
        if is_stale(path):
            path.unlink()
        os.fchmod(listener.fileno(), 0o600)  # before it has a name, so it is never open to others
        listener.bind(str(path.absolute()))
        listener.listen()
        on_failure.pop_all()
    return listener
