"""CPU time for a read of 125 registers from libmodbus, and for terminated input, on ptys."""

import os
import select
import sys
import time
from contextlib import closing
from functools import partial

import minimalmodbus
import serial
from pymodbus.client import ModbusSerialClient

from benchmarks.far_ends import SENTENCE
from benchmarks.lines import far_end, new_pty
from benchmarks.rows import in_turn, row, seconds_of
from softplc import Program
from softplc.blocks import XXMIT, Command, FrameReader, PollList, read_holding, terminated_by
from support import peers
from support.frames import rtu
from support.processes import PEERS
from support.real import RealSim

READS, SILENCE = 300, 0.00175
EXPECTED = [peers.holding(n) for n in range(125)]
SENTENCES = 1500


def cpu_of(work):
    return seconds_of(work, time.process_time)


class Polled(Program):
    def setup(self):
        PollList(line="115200,8N1").station(1).read("400001", 125, into="400001")


class Transmitted(Program):
    def setup(self):
        table = read_holding(1, 1, 125, into=1)
        self.block = XXMIT(Command=Command.MODBUS, MsgLen=5, MsgOut=table, Baudrate=115_200)

    def scan(self):
        self.block(Start=True)


def ours(path, program, period):
    """Microseconds net of the idle scan, and scans, for each read."""
    with closing(RealSim(period)) as sim:
        counters = sim.open(1, path).counters
        sim.run(ms=50)
        idle = cpu_of(lambda: sim.run(ms=1000))
        sim.load(program)
        busy = cpu_of(lambda: sim.run(ms=1000))
        assert sim.memory.holding[:125].tolist() == EXPECTED
        assert counters["requests"] - counters["replies"] <= 1
        time.sleep(0.01)
        return (busy - idle) * 1e6 / counters["replies"], 1000 / period / counters["replies"]


def per_read(read):
    def run():
        for _ in range(READS):
            assert read() == EXPECTED

    return cpu_of(run) * 1e6 / READS


def with_pymodbus(path):
    def read():
        time.sleep(max(ended[0] + SILENCE - time.monotonic(), 0))
        registers = client.read_holding_registers(0, count=125, device_id=1).registers
        ended[0] = time.monotonic()
        return registers

    ended = [0]
    with ModbusSerialClient(path, baudrate=115_200) as client:
        return per_read(read)


def with_minimalmodbus(path):
    instrument = minimalmodbus.Instrument(serial.Serial(path, 115_200, timeout=1), 1)
    with instrument.serial:
        return per_read(lambda: instrument.read_registers(0, 125))


def with_bare_loop(path):
    def read():
        time.sleep(SILENCE)
        os.write(port.fd, request)
        reply = b""
        while len(reply) < 255:
            select.select([port.fd], [], [], 1)
            reply += os.read(port.fd, 255)
        return EXPECTED if reply == good else None

    request = rtu("01 03 0000 007d")
    good = rtu("01 03 fa" + "".join(f"{value:04x}" for value in EXPECTED))
    with serial.Serial(path, 115_200) as port:
        return per_read(read)


class Listener(Program):
    def setup(self):
        command, table = Command.TERMINATED_INPUT | Command.FIFO, terminated_by("\r\n")
        self.block = XXMIT(Start=True, Command=command, MsgOut=table, MsgLen=5, Baudrate=921_600)
        self.count = 0

    def scan(self):
        block = self.block
        block()
        while block.Done:
            assert block.MsgIn[: block.RecCount] == SENTENCE
            self.count += 1
            block()  # starts the next input,
            block()  # which is done at once if its message is in the FIFO
        if self.count == SENTENCES:
            self.stop()


class Framed(Program):
    def setup(self):
        self.reader, self.count = FrameReader(line="921600", start="$", end="\r\n"), 0

    def scan(self):
        self.reader()
        for frame in self.reader.frames:
            assert frame == SENTENCE
            self.count += 1
        if self.count == SENTENCES:
            self.stop()


def kilobytes_per_cpu_second(talk, receive):
    talker = talk()
    took = cpu_of(receive)
    talker.ends()
    return SENTENCES * len(SENTENCE) / took / 1000


def our_input(path, talk, program=Listener):
    def receive():
        sim._plc.run_until(sim._clock.now() + 10**10)
        assert listener.count == SENTENCES

    with closing(RealSim(10)) as sim:
        sim.open(1, path, fifo=65_536)
        listener = sim.load(program)
        sim.run(ms=50)
        return kilobytes_per_cpu_second(talk, receive)


def pyserial_input(path, talk):
    def receive():
        for _ in range(SENTENCES):
            assert port.read_until(b"\r\n") == SENTENCE

    with serial.Serial(path, 921_600, timeout=10) as port:
        return kilobytes_per_cpu_second(talk, receive)


def measure(processes):
    pty = new_pty(processes)
    slave = sys.executable, PEERS, "libmodbus", "rtu", pty.fd
    processes.start(*slave, pass_fds=[pty.fd]).says("ready")
    polled, transmitted, pymodbus, minimal, bare = in_turn(
        5,
        lambda: ours(pty.path, Polled, 10)[0],
        lambda: ours(pty.path, Transmitted, 2)[0],
        lambda: with_pymodbus(pty.path),
        lambda: with_minimalmodbus(pty.path),
        lambda: with_bare_loop(pty.path),
    )
    work = "CPU for a read of 125 registers"
    yield row(f"{work}, XXMIT", transmitted, "pymodbus", pymodbus, "µs", at_most=1)
    yield row(f"{work}, poll list", polled, "pymodbus", pymodbus, "µs", at_most=1)
    yield row(f"{work}, poll list", polled, "minimalmodbus", minimal, "µs")
    yield row(f"{work}, poll list", polled, "bare loop, no CRC", bare, "µs")
    scans = ours(pty.path, Transmitted, 10)[1]
    yield row("XXMIT exchange with Start held", scans, "the least possible", 2, "scans")

    pty = new_pty(processes)
    for burst in 16, 1:  # the latency timer of a USB adapter: as it comes, and at its shortest
        talk = partial(
            far_end, processes, "talker", pty.fd, 921_600, SENTENCES, burst, fds=[pty.fd]
        )
        readers = our_input, partial(our_input, program=Framed), pyserial_input
        xxmit, framed, theirs = in_turn(5, *(partial(run, pty.path, talk) for run in readers))
        for name, mine in ("FrameReader", framed), ("XXMIT's terminated input", xxmit):
            work = f"{name} for each CPU second, arriving every {burst} ms"
            yield row(work, mine, "pyserial read_until", theirs, "kB", at_least=10)
