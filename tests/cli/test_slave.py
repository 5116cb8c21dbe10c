"""Other people's masters against a running `softplc run`."""

import contextlib
import re
import socket

import minimalmodbus
import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from support.processes import free_port, need

MIRROR = """
    class Mirror(Program):
        def scan(self):
            self.memory.input_registers[:200] = self.memory.holding[:200]
            self.memory.discrete_inputs[:2000] = self.memory.coils[:2000]
            self.memory["400201"] = self.now % 65536
            self.memory["400202"] = self.now % 65536
"""


def start(processes, cable, framing, *options):
    """The path or TCP port at which the PLC is unit 17."""
    if framing == "tcp":
        port = free_port()
        processes.run(MIRROR, "--period", "1ms", "--listen", port, *options).says("running")
        return port
    line = "115200,7E1" if framing == "ascii" else "115200,8E1"
    run = processes.run(
        MIRROR, "--period", "1ms", "--port", f"1={cable.a},{line}", "--slave", "1=17", *options
    )
    run.says("running").says("is open")
    return cable.b


def pymodbus(where, framing):
    if framing == "tcp":
        return ModbusTcpClient("127.0.0.1", port=where)
    return ModbusSerialClient(where, framer=FramerType(framing), baudrate=115200)


def eventually(read, expected):
    assert any(read() == expected for _ in range(200))


@pytest.mark.parametrize("framing", ["rtu", "ascii", "tcp"])
def test_pymodbus(processes, cable, framing):
    words, bits, us = list(range(1000, 1123)), [n % 3 == 0 for n in range(1968)], {"device_id": 17}
    with pymodbus(start(processes, cable, framing), framing) as client:
        client.write_registers(0, words, **us)
        client.write_coils(0, bits, **us)
        client.write_register(123, 7, **us)
        client.write_coil(1968, True, **us)
        client.mask_write_register(address=124, and_mask=0, or_mask=8, **us)
        assert client.read_holding_registers(0, count=125, **us).registers == [*words, 7, 8]
        assert client.read_coils(0, count=1969, **us).bits[:1969] == [*bits, True]
        eventually(lambda: client.read_input_registers(122, count=3, **us).registers, [1122, 7, 8])
        assert client.read_discrete_inputs(0, count=1968, **us).bits == bits
        both = client.readwrite_registers(
            read_address=0, read_count=2, write_address=1, values=[5], **us
        )
        assert both.registers == [1000, 5]
        assert client.read_exception_status(**us).status == 0b01001001
        assert client.read_holding_registers(65535, count=2, **us).exception_code == 2
        pairs = [client.read_holding_registers(200, count=2, **us).registers for _ in range(100)]
        assert all(high == low for high, low in pairs)
        assert pairs[0] != pairs[-1]


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
def test_minimalmodbus(processes, cable, framing):
    meter = minimalmodbus.Instrument(start(processes, cable, framing), 17, mode=framing)
    with contextlib.closing(meter.serial):
        meter.serial.timeout = 5
        meter.write_float(10, 1.5)
        meter.write_bit(3, 1)
        assert meter.read_registers(10, 2) == [0x3FC0, 0]
        eventually(lambda: meter.read_bits(2, 3), [0, 1, 0])
        assert meter.read_float(10, functioncode=4) == 1.5


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_mbpoll(processes, cable, framing):
    tool, where = need("mbpoll"), start(processes, cable, framing)
    target = ["-p", where, "127.0.0.1"] if framing == "tcp" else ["-P", "none", where]

    def mbpoll(*options, values=()):
        run = processes.start(
            tool, "-1", "-m", framing, "-a", 17, "-r", 5, *options, *target, *values
        )
        return re.findall(r"\[\d+\]:\s+(\d+)", run.ends().out)

    mbpoll("-t", 4, values=[11, 22])
    mbpoll("-t", 0, values=[0, 1])
    assert [mbpoll("-t", table, "-c", 2) for table in (4, 3, 0, 1)] == [["11", "22"]] * 2 + [
        ["0", "1"]
    ] * 2


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
@pytest.mark.parametrize(
    ("options", "refused"),
    [(["--read-only"], [True, True]), (["--writable", "400001-400010"], [False, True])],
)
def test_writes_can_be_limited(processes, cable, framing, options, refused):
    with pymodbus(start(processes, cable, framing, *options), framing) as client:
        assert [client.write_register(at, 1, device_id=17).isError() for at in (9, 10)] == refused


def test_the_server_is_on_loopback_unless_told_and_waits_for_a_taken_port(processes):
    port = free_port()
    first = processes.run(MIRROR, "--listen", f":{port}").says(f"listening on 127.0.0.1:{port}")
    second = processes.run(MIRROR, "--listen", port).says("alarm: cannot listen").says("running")
    first.stop()
    second.says("listen: cleared").says("listening on")
    socket.create_connection(("127.0.0.1", port)).close()


@pytest.mark.parametrize(
    ("device", "unit", "function", "address", "expected"),
    [("modbus", 1, 4, 9, 10), ("dupline", 7, 3, 9, 0x9900), ("ncmz", 2, 3, 4, 0x0219)],
)
def test_simulated_slaves_answer_on_their_pty(processes, device, unit, function, address, expected):
    meter = minimalmodbus.Instrument(processes.simulate(device, "--unit", unit).path, unit)
    with contextlib.closing(meter.serial):
        meter.serial.timeout, meter.serial.baudrate = 5, 9600
        assert meter.read_register(address, functioncode=function) == expected
