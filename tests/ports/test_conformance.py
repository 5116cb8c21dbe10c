"""One suite for every kind of port."""

import contextlib
import types

import pytest

from softplc.blocks import XXMIT, read_holding, terminated_by
from support.blocks import finish, modbus
from support.frames import rtu
from support.servers import DeviceServer

EVERY_BYTE = bytes(range(256))


@pytest.fixture(params=["simulated", "pty", "socket", "rfc2217"])
def line(request):
    """A PLC whose port 1 is open, with `send` and `received` for the far end."""
    if request.param == "simulated":
        sim = request.getfixturevalue("sim")
        far = sim.port(1)
        yield types.SimpleNamespace(sim=sim, send=far.send, received=lambda: far.received)
        return
    sim = request.getfixturevalue("real")
    with contextlib.ExitStack() as stack:
        if request.param == "pty":
            far, heard = request.getfixturevalue("pty"), bytearray()
            target = far.path

            def received():
                heard.extend(far.read(4096, seconds=0))
                return heard
        else:
            far = stack.enter_context(contextlib.closing(DeviceServer(request.param == "rfc2217")))
            target = far.url

            def received():
                return far.received

        link = sim.open(1, target, line="115200")
        sim.run_until(lambda: not link.busy and getattr(far, "_connection", True))
        yield types.SimpleNamespace(sim=sim, send=far.write, received=received)


def test_every_byte_crosses_both_ways_at_once(line):
    sim = line.sim
    block = sim.add(
        XXMIT, Start=True, Command=0x0280, MsgOut=EVERY_BYTE, MsgLen=256, Baudrate=115200
    )
    sim.scan()
    line.send(EVERY_BYTE[::-1])
    sim.run_until(lambda: block.Done)
    block.Command = 0x0480
    assert finish(sim, block) == 0
    sim.run_until(lambda: len(line.received()) >= 256)
    assert (line.received(), block.MsgIn[:256]) == (EVERY_BYTE, EVERY_BYTE[::-1])


def test_modbus_works_and_then_times_out(line):
    sim = line.sim
    block = modbus(sim, read_holding(1, 1, 1, 1), Start=True, Baudrate=115200, RespTout=5000)
    sim.run_until(lambda: line.received() == rtu("01 03 0000 0001"))
    line.send(b"\x00" + rtu("01 03 02 FFFF"))
    assert (finish(sim, block), sim.memory["400001"]) == (0, 0xFFFF)
    block.RespTout = 30
    assert finish(sim, block) == 116


def test_a_reply_that_beats_the_next_scan_is_kept(line):
    sim = line.sim
    block = sim.add(
        XXMIT, Start=True, Command=0x0200, MsgOut=b"?", MsgLen=1, Baudrate=115200, EndDly=200
    )
    sim.run_until(line.received)
    line.send(b"42\r")
    sim.run_until(lambda: block.Done)
    block.Command, block.MsgOut, block.MsgLen = 0x0880, terminated_by("\r"), 5
    assert (finish(sim, block), block.MsgIn[:3]) == (0, b"42\r")
