"""What becomes of the rest of a message that a terminated input has given up."""

import pytest

from softplc.blocks import RTXMIT, XMIT, XMIT_SET, Command, terminated_by, to_text
from softplc.testing import Sim
from support.text import FIFO, SEND, SIMPLE, TERMINATED, message, reader


def results(sim, block, scans=20):
    """The text of each Done and the code of each Error, in order."""
    found = []
    for _ in range(scans):
        sim.scan()
        if block.Done:
            found.append(to_text(block.MsgIn, block.RecCount))
        elif block.Error:
            found.append(block.Status)
    return found


def after_131(sim, sent="0000001234"):
    far, block = sim.port(1), reader(sim, "\r", MsgLen=8)
    far.send(sent)
    sim.run_until(lambda: block.Error)
    assert (block.Status, to_text(block.MsgIn, block.RecCount)) == (131, sent[:8])
    return far, block


@pytest.mark.parametrize(
    ("start", "end", "stream", "expected"),
    [
        ("", "\r", "00000012345\r7\r", [131, "7\r"]),
        ("", "\r", "00000012\r7\r", [131, "7\r"]),
        ("", "\r", "0" * 30 + "\r7\r", [131, "7\r"]),
        ("", "\r", "000000123\r000000456\r7\r", [131, 131, "7\r"]),
        ("", "\r\n", "00000012\r3\n45\r\n7\r\n", [131, "7\r\n"]),
        ("", "\r\n", "0000001\r\n7\r\n", [131, "7\r\n"]),
        ("$", "\r", "$0000001234\r$7\r", [131, "$7\r"]),
        ("$", "\r", "$0000001234$7\r", [131, "$7\r"]),
        ("AB", "\r", "AB00000AB7\r", [131, "AB7\r"]),
        ("|", "|", "|000000123||7||8|", [131, "|7|", "|8|"]),
        ("\r", "\r\n", "\r000000123\r\n\r7\r\n", [131, "\r7\r\n"]),
    ],
)
def test_the_rest_of_a_long_message_is_dropped_wherever_it_pauses(start, end, stream, expected):
    for split in range(len(stream) + 1):
        sim = Sim()
        far, block = sim.port(1), reader(sim, end, start, MsgLen=8)
        far.send(stream[:split])
        found = results(sim, block)
        far.send(stream[split:])
        assert found + results(sim, block) == expected, split


@pytest.mark.parametrize("command", [FIFO, SEND | FIFO])
def test_the_rest_is_dropped_after_another_command_that_keeps_the_fifo(sim, command):
    far, block = after_131(sim)
    block.Command, block.MsgLen = command, 1
    sim.scan(2)
    far.send("5\r7\r")
    block.Command, block.MsgLen = TERMINATED, 20
    assert results(sim, block) == ["7\r"]


@pytest.mark.parametrize(("pin", "value"), [("Start", False), ("Command", 0)])
def test_emptying_the_fifo_ends_the_dropping(sim, pin, value):
    far, block = after_131(sim)
    setattr(block, pin, value)
    far.send("5\r")
    sim.scan(5)
    block.Start, block.Command = True, TERMINATED
    far.send("7\r")
    assert results(sim, block) == ["7\r"]


def test_a_simple_input_reads_the_rest_and_ends_the_dropping(sim):
    far, block = after_131(sim)
    far.send("5\r7\r")
    block.Command, block.MsgLen = SIMPLE, 4
    assert message(sim, block) == "345\r"
    block.Command = TERMINATED
    assert results(sim, block) == ["7\r"]


def test_another_terminator_ends_the_dropping(sim):
    _, block = after_131(sim, "123\n456\n7\n")
    block.MsgOut = terminated_by("\n")
    assert results(sim, block) == ["7\n"]


def test_a_stream_with_no_terminator_goes_on_giving_131(sim):
    far, block = after_131(sim)
    far.send("x" * 2500 + "\r7\r")
    assert results(sim, block, scans=400) == [131, 131, "7\r"]


def test_a_dropped_rest_may_be_longer_than_the_fifo(sim):
    far, block = after_131(sim)
    far.send("x" * 900 + "\r7\r")
    assert results(sim, block, scans=200) == ["7\r"]


@pytest.mark.parametrize(("head", "expected"), [("12", ["7\r"]), ("", ["345\r", "7\r"])])
def test_the_rest_of_a_message_that_130_interrupts_is_dropped(sim, head, expected):
    far, block = sim.port(1), reader(sim, "\r")
    far.send(head)
    sim.scan(3)
    block.Command = TERMINATED | Command.BACKSPACE
    assert results(sim, block) == [130]
    far.send("345\r7\r")
    assert results(sim, block) == expected


def test_xmit_drops_the_rest_too(sim):
    far, table = sim.port(1), sim.memory.words("400101", 5)
    table[:3] = terminated_by("\r")[:3]
    arrays = {"MSG_IN": sim.memory.words("400001", 4), "CFG": sim.memory.words("400201", 16)}
    block = sim.add(XMIT, START=True, SET=XMIT_SET(CommandWord=TERMINATED), MSG_OUT=table, **arrays)
    far.send("00000012345\r7\r")
    sim.run_until(lambda: block.NO_SUC)
    assert block.status == 131
    sim.run_until(lambda: block.OP_SUC)
    assert to_text(block.MSG_IN, int(table[4])) == "7\r"


def test_rtxmit_is_done_at_its_length_and_keeps_the_rest(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, RxLength=8, EndDelCt=1, EndDel1=13)
    far.send("00000012345\r")
    for expected in b"00000012", b"345\r":
        sim.run_until(lambda: block.DoneRx)
        assert bytes(block.BuffRx[: block.CountRx]) == expected
        block.RxReset = True
        sim.scan()
        block.RxReset = False
