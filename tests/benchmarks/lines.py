"""Starting the far ends."""

import contextlib
import os
import sys

from benchmarks import far_ends
from support import peers
from support.frames import rtu
from support.ptys import Pty

VALUES = [peers.holding(n) for n in range(10)]
_REPLY = rtu("01 03 14" + "".join(f"{value:04x}" for value in VALUES))


def far_end(processes, job, *arguments, fds=()):
    return processes.start(sys.executable, far_ends.__file__, job, *arguments, pass_fds=fds)


def new_pty(processes):
    pty = processes.enter_context(contextlib.closing(Pty()))
    os.set_blocking(pty.fd, True)
    return pty


def paced_slaves(processes, baud, count=1):
    """The paths of ptys on which unit 1 answers a read of ten registers, at 8N1."""
    ptys = [new_pty(processes) for _ in range(count)]
    fds = [pty.fd for pty in ptys]
    far_end(processes, "slaves", baud, _REPLY.hex(), *fds, fds=fds).says("ready")
    return [pty.path for pty in ptys]
