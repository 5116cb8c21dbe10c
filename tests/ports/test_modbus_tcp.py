"""Modbus TCP devices as they really are. The replies here are put together by hand."""

import contextlib
import select
import socket
import threading
import time

import pytest

from softplc.blocks import read_holding
from softplc.testing import ModbusDevice
from support.blocks import finish, logged, modbus
from support.bus import Requests, polling


class Device:
    """Every register holds 42. It notes each request, with the number of its connection."""

    def __init__(self):
        self.idle = self.wakes_after = None  # seconds
        self.answers = lambda connection, request: True
        self.closes_after_reply = False
        self.requests, self.connections = [], 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"modbus-tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._is_open = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._is_open = False
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while self._is_open:
            if select.select([self._listener], [], [], 0.02)[0]:
                self.connections += 1
                with self._listener.accept()[0] as client, contextlib.suppress(ConnectionError):
                    self._converse(client)

    def _converse(self, client):
        began = heard_at = time.monotonic()
        while self._is_open and not (self.idle and time.monotonic() > heard_at + self.idle):
            if select.select([client], [], [], 0.005)[0]:
                request, heard_at = client.recv(260), time.monotonic()
                if not request or (self.wakes_after and heard_at < began + self.wakes_after):
                    return
                self.requests.append(request[6:])
                if self.answers(self.connections, request):
                    pdu = request[7:] if request[7] == 6 else b"\x03\x02\x00\x2a"
                    client.sendall(request[:4] + bytes([0, 1 + len(pdu), request[6]]) + pdu)
                if self.closes_after_reply:
                    return


@pytest.fixture
def device():
    with contextlib.closing(Device()) as made:
        yield made


def meter(every):
    def declare(bus):
        station = bus.station(1, on_loss="zero")
        station.write("400002", source="400002", on_change=True)
        return station.read("400001", into="400001", every=every)

    return declare


@pytest.mark.parametrize("habit", [{"idle": 0.05}, {"closes_after_reply": True}])
def test_a_connection_that_the_device_closes_is_no_loss(real, device, habit):
    vars(device).update(habit)
    link = real.open(1, device.url)
    main = polling(real, meter(150 * ("idle" in habit)), timeout=5000, retries=0)
    real.run_until(lambda: main.jobs.good)
    while device.connections < 5 and real.now < 10_000:
        real.scan()
        assert (main.jobs.good, real.memory["400001"], main.bus.written) == (True, 42, True)
    assert device.connections >= 5
    assert ([each[1] for each in device.requests].count(6), link.counters["losses"]) == (1, 0)


def test_a_connection_that_has_gone_silent_is_replaced(real, device):
    device.answers = lambda connection, _: connection > 1
    real.open(1, device.url)
    job = polling(real, meter(0), timeout=100, retries=3).jobs
    real.run_until(lambda: job.good)
    assert device.connections == 2


def test_a_command_is_not_repeated_when_the_connection_ends_without_a_reply(real, device):
    device.answers, device.closes_after_reply = lambda *_: False, True
    link = real.open(1, device.url)
    main = polling(
        real, lambda bus: bus.station(1).write("400001", source="400001", every=None), retries=0
    )
    real.run_until(lambda: link.is_connected)
    main.jobs.trigger()
    real.run_until(lambda: main.jobs.fault)
    assert len(device.requests) == 1


def test_a_device_that_needs_time_after_connecting(real, device):
    device.wakes_after = 0.3
    real.open(1, device.url)
    block = modbus(real, read_holding(1, 1, 1, 1), RespTout=5000)
    assert finish(real, block) == 116
    assert "set the port's connect_delay" in block.diagnosis
    real.open(2, device.url, connect_delay=700)
    block.Port = 2
    assert finish(real, block) == 0
    connections, scans = device.connections, real._task.scans
    assert [finish(real, block) for _ in range(3)] == [0] * 3
    assert (device.connections, real._task.scans - scans < 350) == (connections, True)


def test_a_device_that_is_gone_is_a_port_that_is_down(real, device):
    link = real.open(1, device.url)
    job = polling(real, meter(0), timeout=5000).jobs
    real.run_until(lambda: job.good)
    device.close()
    real.run_until(lambda: job.fault == 118)
    assert "Check the host and port" in link.down


def test_unit_0_is_read_and_its_refusal_is_honoured(sim):
    def declare(bus):
        station = bus.station(0)
        write = station.write("400002", source="400002", on_change=True)
        return station.read("400001", into="400001", every=100), write

    device = ModbusDevice(255, delay=300)
    device.memory["400001"] = 42
    device.refuse("400002")
    sim.port(1, device=device, tcp=True)
    main = polling(sim, declare)
    sim.run(ms=2000)
    assert [job.fault for job in main.jobs] == [0, 2]
    assert (sim.memory["400001"], main.bus.written) == (42, False)
    assert finish(sim, modbus(sim, [3, 1, 0, 1, 5, 0])) == 0


def test_unit_0_is_still_a_silent_broadcast_through_a_gateway(sim):
    drives = ModbusDevice(1), ModbusDevice(2)
    sim.port(1, device=drives, tcp=True)
    requests, sim.memory["400001"] = Requests(sim), 5
    bus = polling(sim, lambda bus: bus.station(0).write("400001", source="400001")).bus
    sim.run(ms=750)
    assert ([each.memory["400001"] for each in drives], bus.written) == ([5, 5], True)
    assert [round(time) for time, _ in requests] == [0, 500, 600, 700]
    assert "taken for a broadcast through a gateway" in logged(sim)


def test_a_program_that_reads_unit_0_passes_the_check_on_tcp_only(processes):
    processes.write("""
        class Main(Program):
            def setup(self):
                PollList().station(0).read("400001", into="400001")
    """)
    for target, status in ("modbus-tcp://127.0.0.1", 0), ("/dev/ttyUSB0", 1):
        toml = f'[tasks.main]\nprograms = ["main.py"]\n[ports.1]\ndevice = "{target}"\n'
        (processes.folder / "plc.toml").write_text(toml)
        assert processes.control("check", str(processes.folder / "plc.toml")).exit_code == status


def reply_with(sim, reply, unit=1, **options):
    far = sim.port(1, tcp=True, **options)
    block = modbus(sim, read_holding(unit, 1, 1, 1), Start=True, RespTout=100)
    sim.scan()
    assert far.received == bytes.fromhex(f"0001 0000 0006 {unit:02x} 03 0000 0001")
    far.send(bytes.fromhex(reply))
    sim.run_until(lambda: not block.Active)
    return block.Status, sim.memory["400001"]


def test_unit_255_may_be_answered_as_any(sim):
    assert reply_with(sim, "0001 0000 0005 00 03 02 002A", unit=255) == (0, 42)


SLOPPY = [
    ("0000 0000 0005 01 03 02 002A", "transaction id 0", "ignore_transaction_id"),
    ("0001 0000 0006 01 03 02 002A", "a length of 6 in place of 5", "ignore_length"),
    ("0001 0000 0004 01 03 02 002A", "a length of 4 in place of 5", "ignore_length"),
    ("0001 0000 0005 00 03 02 002A", "unit 0 in its header", "ignore_unit"),
]


@pytest.mark.parametrize(("reply", "what", "option"), SLOPPY)
def test_a_sloppy_header_is_refused_and_the_log_names_the_option(sim, reply, what, option):
    assert reply_with(sim, reply) == (128, 0)
    assert f"came with {what}" in logged(sim)
    assert f"set the port's {option}" in logged(sim)


@pytest.mark.parametrize(("reply", "_", "option"), SLOPPY)
def test_each_tolerance_admits_its_own_flaw(sim, reply, _, option):
    assert reply_with(sim, reply, **{option: True}) == (0, 42)


def test_what_is_no_reply_at_all_is_shown(sim):
    assert reply_with(sim, "01 03 02 002A 399B") == (128, 0)
    assert "starting 01 03 02 00 2A 39 9B; for RTU frames over TCP, use socket://" in logged(sim)


def test_without_transaction_ids_a_late_reply_is_still_not_taken_for_the_next(sim):
    device = ModbusDevice(delay=150)
    device.memory.holding[:2] = 111, 222
    sim.port(1, device=device, tcp=True, ignore_transaction_id=True)
    first = modbus(sim, read_holding(1, 1, 1, 1), RespTout=100)
    second = modbus(sim, read_holding(1, 2, 1, 2))
    assert (finish(sim, first), finish(sim, second), sim.memory["400002"]) == (116, 0, 222)
