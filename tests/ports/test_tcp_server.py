import contextlib
import socket
import struct

import pytest

from softplc._ports.tcp_server import ModbusServer, listen
from softplc._project.model import ListenConfig
from softplc._project.values import parse_network
from softplc.blocks import read_holding
from support import peers
from support.blocks import finish, logged, modbus
from support.processes import free_port

READ = bytes.fromhex("1234 0000 0006 FF 03 0000 0001")
REPLY = bytes.fromhex("1234 0000 0005 FF 03 02 0000")


@pytest.fixture
def serve(real):
    """Starts a server with the options given, and returns a function that connects to it."""
    with contextlib.ExitStack() as stack:

        def start(**options):
            defaults = {
                name: getattr(ListenConfig(), name) for name in ListenConfig.__match_args__[2:]
            }
            listener = listen("127.0.0.1", 0)
            server = ModbusServer(
                real._clock, real._plc.log, real.memory, listener, **defaults | options
            )
            stack.callback(server.close)

            def connect():
                client = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
                client.setblocking(False)
                return client

            connect.server = server
            return connect

        yield start


def receive(real, client, count):
    """`count` bytes, or fewer if the server closes."""
    data = bytearray()

    def has_all():
        try:
            piece = client.recv(count - len(data))
        except BlockingIOError:
            return False
        except ConnectionError:
            return True
        data.extend(piece)
        return not piece or len(data) == count

    real.run_until(has_all)
    return data


def test_requests_may_be_split_or_pipelined(real, serve):
    client = serve()()
    for byte in READ:
        client.send(bytes([byte]))
        real.scan()
    client.send(READ * 99)
    assert receive(real, client, 1100) == REPLY * 100


@pytest.mark.parametrize("garbage", [b"GET / HTTP/1.1\r\n", bytes(12), b"\0\0\0\0\xff\xff"])
def test_garbage_closes_that_client_only(real, serve, garbage):
    connect = serve()
    good, bad = connect(), connect()
    bad.send(garbage)
    assert receive(real, bad, 1) == b""
    good.send(READ)
    assert receive(real, good, 11) == REPLY


def test_no_client_can_put_the_server_in_listen_only(real, serve):
    client = serve()()
    client.send(bytes.fromhex("0001 0000 0006 01 08 0004 0000") + READ)
    assert receive(real, client, 20) == bytes.fromhex("0001 0000 0003 01 88 01") + REPLY


@pytest.mark.parametrize(("network", "reply"), [("127.0.0.0/8", REPLY), ("127.0.0.2", b"")])
def test_only_allowed_networks_are_served(real, serve, network, reply):
    client = serve(allow=[parse_network(network)])()
    client.send(READ)
    assert receive(real, client, 11) == reply


def test_connections_are_limited_and_idle_ones_closed(real, serve):
    connect = serve(connections=2, idle=300)
    first, _, third = connect(), connect(), connect()
    assert receive(real, third, 1) == b""
    assert "all connections are in use" in logged(real)
    first.send(READ[:8])
    assert receive(real, first, 1) == b""
    real.run_until(lambda: not connect.server.clients)


def test_good_clients_are_served_among_fifty_bad_ones_in_bounded_memory(real, serve):
    connect = serve()
    clients = [connect() for _ in range(55)]
    big = READ[:-1] + b"\x7d"
    for turn in range(40):
        for index, client in enumerate(clients[5:]):
            with contextlib.suppress(OSError):
                client.send([READ[:5] * (not turn), big * 200, b"\xff" * 50][index % 3])
        for client in clients[:5]:
            client.send(READ)
        assert [receive(real, client, 11) for client in clients[:5]] == [REPLY] * 5
    held = [len(each.unread) + len(each.stream.unsent) for each in connect.server.clients]
    assert 0 < max(held) < 8000


@pytest.mark.parametrize("library", ["pymodbus", "libmodbus"])
def test_xxmit_over_modbus_tcp_survives_a_restart_of_the_server(real, processes, library):
    port = free_port()
    server = processes.peer(library, "tcp", port)
    real.open(1, f"modbus-tcp://127.0.0.1:{port}")
    block = modbus(real, read_holding(1, 3, 1, into=1))
    assert (finish(real, block), real.memory["400001"]) == (0, peers.holding(2))
    server.kill()
    server.wait()
    assert finish(real, block) == 118
    processes.peer(library, "tcp", port)
    block.Start, real.memory["400001"] = True, 0
    real.run_until(lambda: real.memory["400001"] == peers.holding(2))


def test_a_late_tcp_reply_is_told_apart_by_its_transaction(real):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        real.open(1, f"modbus-tcp://127.0.0.1:{listener.getsockname()[1]}")
        block = modbus(real, read_holding(1, 1, 1, into=1), RespTout=20)
        assert finish(real, block) == 116
        with listener.accept()[0] as server:
            server.setblocking(False)
            block.Start, block.RespTout = True, 5000
            old, new = struct.unpack(">H10xH10x", receive(real, server, 24))
            for transaction, value in (old, 111), (new, 222):
                server.send(struct.pack(">HHHBBBH", transaction, 0, 5, 1, 3, 2, value))
            assert (finish(real, block), real.memory["400001"]) == (0, 222)
