import random

import pytest

from softplc import Program
from softplc._protocols.device import Device
from softplc._protocols.keying import UNKEYED
from softplc._protocols.line import Flow
from softplc._protocols.text import send_text
from softplc.blocks import XXMIT, Command
from softplc.testing import Printer, Sim
from support.blocks import finish
from support.text import FIFO, SEND, SIMPLE, XOFF, XON, message, sender


@pytest.mark.parametrize("flow", [Command.XON_XOFF, Command.RTS_CTS])
def test_blocked_output_stops_at_the_end_of_a_16_byte_packet_and_waits(sim, flow):
    far = sim.port(1)

    def allow(on):
        far.cts = on
        far.send((XON if on else XOFF) if flow is Command.XON_XOFF else b"")

    block = sender(sim, bytes(range(32, 132)), SEND | flow)
    sim.run(ms=20)
    allow(False)
    sim.run(ms=30_000)
    assert (len(far.received), block.Active) == (32, True)
    allow(True)
    assert (finish(sim, block), far.received) == (0, bytes(range(32, 132)))


@pytest.mark.parametrize("flow", [Command.XON_XOFF, Command.RTS_CTS])
def test_the_sender_is_stopped_above_384_and_released_below_128(sim, flow):
    far = sim.port(1)
    block = sim.add(XXMIT, Start=True, Command=FIFO | flow)

    def stopped():
        return far.received.endswith(XOFF) if flow is Command.XON_XOFF else not far.rts

    def take(count):
        block.Command, block.MsgLen = SIMPLE | flow, count
        message(sim, block)
        block.Command = FIFO | flow
        sim.scan()

    for count, expected in (384, False), (1, True):
        far.send(b"x" * count)
        sim.run(ms=500)
        assert stopped() is expected
    for count, expected in (257, True), (1, False):
        take(count)
        assert stopped() is expected


def test_xon_is_repeated_every_5_s_until_a_character_comes(sim):
    far = sim.port(1)
    block = sim.add(XXMIT, Start=True, Command=FIFO | Command.XON_XOFF, MsgLen=1000)
    far.send(b"x" * 400 + XOFF + XON)
    sim.run(ms=1000)
    block.Command |= SIMPLE
    sim.run(ms=10_100)
    assert (far.received, block.RecCount) == (XOFF + XON * 3, 400)
    far.send(b"x")
    sim.run(ms=20_000)
    assert far.received == XOFF + XON * 3


MEGABYTE = random.Random(1).randbytes(1 << 20).translate(bytes.maketrans(XON + XOFF, b"ab"))
FLOWS = [(Command.XON_XOFF, "xon/xoff", Flow.XON_XOFF), (Command.RTS_CTS, "rts/cts", Flow.RTS_CTS)]


def send_megabyte(bits, printer):
    class Sender(Program):
        def setup(self):
            self.block = XXMIT(Command=SEND | bits, MsgLen=1024, Baudrate=115200)
            self.at = 0

        def scan(self):
            self.block(Start=self.at < len(MEGABYTE), MsgOut=MEGABYTE[self.at : self.at + 1024])
            self.at += 1024 * self.block.Done

    sim = Sim(period=50)
    sim.port(1, device=printer)
    sim.load(Sender)
    sim.run_until(lambda: printer.lost or len(printer.printed) == len(MEGABYTE), ms=500_000)


@pytest.mark.parametrize(("bits", "name", "_"), FLOWS)
@pytest.mark.slow
def test_a_megabyte_reaches_a_slow_printer_whole(bits, name, _):
    printer = Printer(speed=4000, flow=name)
    send_megabyte(bits, printer)
    assert printer.printed == MEGABYTE


def test_without_flow_control_the_printer_overflows():
    printer = Printer(speed=4000)
    send_megabyte(0, printer)
    assert printer.lost


def receive_megabyte(bits, flow):
    class Source(Device):
        async def _serve(self, link):
            await link.sleep(1_000_000)
            link.adopt(link.mode._replace(flow=flow))
            await send_text(link, link.mode, MEGABYTE, UNKEYED)

    sim = Sim(period=100)  # 1024 characters in two scans: under half the line's speed
    sim.port(1, device=Source())
    block = sim.add(XXMIT, Start=True, Command=SIMPLE | bits, MsgLen=1024, Baudrate=230400)
    received = bytearray()
    while len(received) < len(MEGABYTE) and not block.Error and sim.now < 500_000:
        sim.scan()
        received += block.MsgIn * block.Done
    return block.Status, received


@pytest.mark.parametrize(("bits", "_", "flow"), FLOWS)
@pytest.mark.slow
def test_a_megabyte_reaches_a_slow_plc_whole(bits, _, flow):
    assert receive_megabyte(bits, flow) == (0, MEGABYTE)


def test_without_flow_control_the_plc_reports_the_overflow():
    assert receive_megabyte(0, Flow.NONE)[0] == 133


@pytest.mark.parametrize("commands", [(0x0290, 0), (SIMPLE,)])
def test_a_stopped_sender_is_released_when_flow_control_ends(sim, commands):
    far = sim.port(1)
    block = sender(sim, b"x" * 500, FIFO | Command.XON_XOFF)
    far.send(bytes(400))
    sim.run(ms=600)
    for block.Command in commands:
        sim.scan(3)
    assert far.received.replace(b"x", b"") == XOFF + XON


def test_xoff_is_repeated_to_a_sender_that_goes_on(sim):
    far = sim.port(1)
    sim.add(XXMIT, Start=True, Command=FIFO | Command.XON_XOFF)
    far.send(bytes(450))
    sim.run(ms=600)
    assert far.received == XOFF * 3
