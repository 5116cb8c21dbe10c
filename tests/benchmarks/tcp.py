"""The Modbus TCP server beside pymodbus's, with well-behaved clients and among rude ones."""

import contextlib
import select
import socket
import struct
import time

from benchmarks.rows import in_turn, row
from support import peers
from support.processes import free_port
from support.report import resident_mb

READ = bytes.fromhex("0001 0000 0006 01 03 0000 000a")
REPLY = bytes.fromhex("0001 0000 0017 01 03 14") + struct.pack(
    ">10H", *map(peers.holding, range(10))
)
SERVER = f"""
    class Main(Program):
        def setup(self):
            self.memory.holding[:10] = {[peers.holding(n) for n in range(10)]}
"""


def start_plc(processes):
    port = free_port()
    return processes.run(SERVER, "--listen", port).says("running"), port


def rate(port, clients, seconds=1.0, rude=0, address=0):
    """Reads a second. Each client asks again as soon as it is answered, and checks the answer."""
    read = READ[:8] + address.to_bytes(2) + READ[10:]
    with contextlib.ExitStack() as stack:
        sockets = [socket.create_connection(("127.0.0.1", port)) for _ in range(clients + rude)]
        poller = stack.enter_context(select.epoll())
        by_fd = {stack.enter_context(each).fileno(): each for each in sockets}
        for each in sockets[:clients]:
            each.send(read)
            poller.register(each, select.EPOLLIN)
        answered, began, pestered = set(), time.perf_counter(), 0
        count = 0
        while (now := time.perf_counter()) < began + seconds:
            if rude and now > pestered + 0.05:
                pester(sockets[clients:], is_first=not pestered)
                pestered = now
            for fd, _ in poller.poll(1):
                assert by_fd[fd].recv(100) == REPLY
                by_fd[fd].send(read)
                answered.add(fd)
                count += 1
        assert len(answered) == clients
        return count / (now - began)


def pester(sockets, is_first):
    """By turns: stall in mid-request, never read, pipeline, and send garbage."""
    for index, each in enumerate(sockets):
        data = [READ[:5] * is_first, (READ[:-1] + b"\x7d") * 200, READ * 50, b"\xff" * 50][
            index % 4
        ]
        with contextlib.suppress(OSError):
            each.send(data, socket.MSG_DONTWAIT)
            if index % 4 == 2:
                each.recv(65_536, socket.MSG_DONTWAIT)


def measure(processes):
    plc, ours = start_plc(processes)
    theirs = free_port()
    processes.peer("pymodbus", "tcp", theirs)
    for clients in 1, 50:
        rates = in_turn(5, *(lambda p=port, n=clients: rate(p, n) for port in (ours, theirs)))
        work = f"Modbus TCP reads, {clients} client{'s' * (clients > 1)}"
        yield row(work, rates[0], "pymodbus", rates[1], "/s", at_least=1.5 * (clients > 1))
    before = resident_mb(plc.pid)
    rate(ours, 10, seconds=5, rude=40)
    yield row("Memory among 40 rude TCP clients", resident_mb(plc.pid), "before", before, "MB")
