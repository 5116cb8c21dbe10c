"""Polls a second against the wire's limit: on a paced pty, and on the simulated line."""

import ctypes
import time
from contextlib import closing

from pymodbus.client import ModbusSerialClient

from benchmarks.lines import VALUES, paced_slaves
from benchmarks.rows import in_turn, row
from softplc import Program
from softplc._protocols.trace import decode
from softplc.blocks import PollList
from softplc.testing import OIU037, ModbusDevice, Sim
from support import peers
from support.horner import rtm705, rtm705_01
from support.real import RealSim

SECONDS = 2


def wire_seconds(baud, bits, characters, frames):
    return characters * bits / baud + frames * max(3.5 * bits / baud, 0.00175)


def ours(path, baud):
    class Main(Program):
        def setup(self):
            PollList(line=f"{baud},8N1").station(1).read("400001", 10, into="400001")

    with closing(RealSim(10)) as sim:
        counters = sim.open(1, path).counters
        sim.load(Main)
        sim.run(ms=1000 * SECONDS)
        assert sim.memory.holding[:10].tolist() == VALUES
        sent = [each.time for each in sim._plc.surroundings.trace.entries if each.kind == "tx"]
        assert len(sent) - counters["replies"] <= 1
    time.sleep(0.05)
    return (len(sent) - 1) * 1e9 / (sent[-1] - sent[0])


def per_second(read):
    read()
    count, began = 0, time.monotonic()
    while time.monotonic() < began + SECONDS:
        assert read() == VALUES
        count += 1
    return count / (time.monotonic() - began)


def with_pymodbus(path, baud):
    with ModbusSerialClient(path, baudrate=baud) as client:
        return per_second(lambda: client.read_holding_registers(0, count=10, device_id=1).registers)


def with_libmodbus(path, baud):
    lib, context = peers.libmodbus("rtu", path, baud)
    words = (ctypes.c_uint16 * 10)()
    try:
        return per_second(lambda: lib.modbus_read_registers(context, 0, 10, words) and list(words))
    finally:
        lib.modbus_close(context)


def stations(period):
    sim, units = Sim(period=period), range(1, 33)
    devices = [ModbusDevice(unit) for unit in units]
    for device in devices:
        device.memory.holding[:10] = device.unit
    sim.port(1, device=devices)
    rtm705(sim, units, [(unit, 3, 0, 10, 12, 10 * unit) for unit in units], parameters=2)
    sim.run(ms=10_000)
    assert sim.memory.analog_outputs[10:330:10].tolist() == list(units)
    return sim._plc.ports[1].link.counters["replies"] / 10


def panels():
    """The supplement's example: 250 bits, 250 registers, and 16 panels that answer in 4 ms."""
    sim, far_panels = Sim(period=20), [OIU037(unit, delay=4) for unit in range(1, 17)]
    sim.port(1, device=far_panels)
    sim.memory.holding[1000:1250] = range(250)
    rtm705_01(sim, 16, bits=250, registers=250)
    sim.run(ms=1600)
    assert far_panels[-1].memory.holding.tolist() == list(range(250))
    frames = [entry for entry in decode(sim._plc.surroundings.trace.entries) if entry.raw]
    first, second = [at for at, entry in enumerate(frames) if "fn 15" in entry.meaning][:2]
    characters = sum(len(entry.raw.split()) for entry in frames[first:second])
    took = (frames[second].time - frames[first].time) / 1e6
    return took, 1000 * wire_seconds(19_200, 10, characters, second - first)


def measure(processes):
    for baud in 19_200, 115_200:
        (path,) = paced_slaves(processes, baud)
        runs = (lambda r=r, p=path, b=baud: r(p, b) for r in (ours, with_pymodbus, with_libmodbus))
        mine, pymodbus, libmodbus = in_turn(3, *runs)
        work, limit = f"Poll list on a paced pty, {baud} baud", 1 / wire_seconds(baud, 10, 33, 2)
        yield row(work, mine, "the wire's limit", limit, "/s", at_least=0.95 * (baud == 19_200))
        yield row(work, mine, "pymodbus", pymodbus, "/s", at_least=1)
        yield row(work, mine, "libmodbus", libmodbus, "/s")
    limit = 1 / wire_seconds(19_200, 11, 33, 2)
    for period in 1, 10, 100:
        work = f"RTM705, 32 simulated stations, {period} ms scan"
        yield row(work, stations(period), "the wire's limit", limit, "/s", at_least=0.95)
    took, limit = panels()
    yield row("RTM705-01 cycle, 16 simulated panels", took, "the manual", 1090, "ms")
    yield row("RTM705-01 cycle, 16 simulated panels", took, "the wire's limit", limit, "ms")
