"""Text where two features meet: flow control, the slave role, the echo, aborts and replugging."""

import time

import numpy as np
import pytest

from softplc.blocks import RTXMIT, XXMIT, Command, to_text
from softplc.testing import Printer, Scale, Sim
from support.blocks import ask, finish, logged
from support.frames import rtu
from support.horner import ORIGINATE, rtm705
from support.text import FIFO, SEND, SIMPLE, XOFF, XON, message, reader, sender

SOFT = SEND | Command.XON_XOFF
LINE = {"RxStart": True, "EndDelCt": 1, "EndDel1": 13}


def received(block):
    return bytes(block.BuffRx[: block.CountRx])


@pytest.mark.parametrize("reply", [b"1250\r", b"1R5\r", b"1"])
def test_a_reply_that_begins_like_the_request_is_no_echo(sim, reply):
    far = sim.port(1)
    pins = LINE | {"RxLength": len(reply)}
    block = sim.add(RTXMIT, TxStart=True, TxBuff=b"1R\r", TxLength=3, Echo=True, **pins)
    sim.run(ms=20)
    far.send(reply)
    sim.run_until(lambda: block.DoneRx)
    assert received(block) == reply


def test_a_reply_that_waited_through_a_long_scan_is_no_echo_either(real, pty):
    link = real.open(1, pty.path)
    real.run_until(lambda: not link.busy)
    block = real.add(RTXMIT, TxStart=True, TxBuff=b"x" * 50, TxLength=50, Echo=True, **LINE)
    real.run_until(lambda: link.counters["bytes_sent"])
    time.sleep(0.1)
    pty.write(b"1250\r")
    time.sleep(0.02)
    real.run_until(lambda: block.DoneRx)
    assert received(block) == b"1250\r"


@pytest.mark.parametrize("line", ["9600", "19200"])
def test_xoff_outlives_done_and_the_slave_role(sim, line):
    printer, text = Printer(), b"".join(b"%039d\n" % n for n in range(50))
    sim.port(1, device=printer, line=line)
    sim.slave(1, unit=1)
    block = sender(sim, b"", SOFT)
    for at in range(0, len(text), 40):
        block.MsgOut, block.MsgLen = text[at : at + 40], 40
        assert finish(sim, block) == 0
        sim.scan(at % 7)
    sim.run(ms=3000)
    assert (printer.printed, printer.lost) == (text, 0)


def test_xon_and_xoff_between_a_text_and_its_input_are_not_in_the_message():
    sim = Sim(period=100)
    far = sim.port(1)
    sim.slave(1, unit=1)
    assert finish(sim, sender(sim, b"?", SOFT)) == 0
    far.send(XOFF + XON + b"ok\r\n")
    sim.scan()
    assert message(sim, reader(sim, Command=0x0890)) == "ok\r\n"


def test_a_modbus_frame_that_holds_13h_is_no_xoff(sim):
    far = sim.port(1)
    sim.slave(1, unit=0x13)
    block = sender(sim, b"x", SOFT)
    finish(sim, block)
    sim.run(ms=100)
    assert ask(sim, far, rtu("13 03 0013 0001")) == rtu("13 03 02 0000")
    assert finish(sim, block, ms=100) == 0


@pytest.mark.parametrize("between", ["abort", "replug", "input"])
def test_xoff_stands_until_xon(sim, between):
    far = sim.port(1)
    block = sender(sim, b"x" * 32, SOFT)
    far.send(XOFF)
    sim.run(ms=100)
    if between == "replug":
        far.unplug()
        far.plug_in()
    block.Start = False
    sim.scan()
    if between == "input":
        far.send("a\r\n")
        other = reader(sim)
        finish(sim, other)
        sim.scan()
    block.Start = True
    sim.run(ms=1000)
    assert len(far.received) == 16
    far.send(XON)
    assert (finish(sim, block), len(far.received)) == (0, 48)


def test_an_abort_is_the_way_out_when_the_xon_is_lost(sim):
    far = sim.port(1)
    block = sender(sim, b"x" * 32, SOFT)
    far.send(XOFF)
    sim.run(ms=11_000)
    block.Start = False
    sim.scan()
    assert finish(sim, block) == 0
    assert "waiting 10 s for XON" in logged(sim)
    assert "XOFF, which is forgotten" in logged(sim)


@pytest.mark.parametrize("has_role", [False, True])
def test_a_sender_that_we_stopped_is_released_after_a_replug(sim, has_role):
    far = sim.port(1, line="19200")
    if has_role:
        sim.slave(1, unit=1)
    block = sim.add(XXMIT, Start=True, Command=FIFO | Command.XON_XOFF)
    far.send(bytes(400))
    sim.run(ms=600)
    far.unplug()
    sim.run_until(lambda: block.Error)
    block.Start = False
    sim.run(ms=500)
    far.plug_in()
    sim.run(ms=100)
    assert far.received == XOFF + XON


@pytest.mark.parametrize("held_for", [1, 5])
def test_an_overflow_is_reported_at_the_next_reset(sim, held_for):
    scale = Scale(every=100)
    sim.port(1, device=scale)
    block = sim.add(RTXMIT, RxStart=True, EndDelCt=1, EndDel1=10)
    for scale.weight, wait, status in (1, 10_000, 0x8F02), (2, 10_000, 0):
        sim.run(ms=wait)
        block.RxReset = True
        sim.scan(held_for)
        block.RxReset = False
        sim.run_until(lambda: block.DoneRx or block.ErrorRx)
        assert block.StatusRx == status
    assert b" 2.00 g" in received(block)


def test_a_long_scan_does_not_cost_a_block_its_port(sim):
    far = sim.port(1)
    sim.slave(1, unit=1)
    block = reader(sim, "\r")
    far.send("1234")
    sim.scan(2)
    sim._task.due += 1200 * 10**6
    sim.run(ms=1100)
    far.send(".5\r")
    assert message(sim, block) == "1234.5\r"


def test_a_reply_that_an_unplugging_has_cut_is_an_error():
    sim = Sim(period=100)
    far = sim.port(1)
    finish(sim, sender(sim, b"?"))
    far.send("1234.5\r\n")
    sim.run(ms=0)
    far.unplug()
    far.plug_in()
    assert finish(sim, reader(sim)) == 118


def test_rts_cannot_both_switch_a_driver_and_do_something_else(sim):
    ends = [sim.port(number, rs485=True) for number in (1, 2, 3)]
    tables = rtm705(sim, [1], [(1, 3, 0, 1, 8, 0)], mode=ORIGINATE, dial=["1"])
    block = sim.add(XXMIT, Port=2, Command=SIMPLE | Command.RTS_CTS, MsgLen=1)
    both = sim.add(RTXMIT, Port=3, TxStart=True, TxBuff=b"x", TxLength=1, FlowCtrl=True, **LINE)
    assert finish(sim, block) == 120
    assert (both.StatusTx, tables.block[0], sim.memory["%R100"]) == (0x8F04, 11, 0xB2)
    assert not any(far.rts for far in ends)


@pytest.mark.parametrize("length", [0, 5])
def test_software_flow_control_leaves_reception_alone(sim, length):
    far = sim.port(1)
    block = sim.add(RTXMIT, FlowCtrl=True, FlowSoft=True, FlowBlck=5, TxBuff=b"hello", **LINE)
    block.TxStart, block.TxLength = bool(length), length
    sim.run(ms=6)
    far.send(b"a\x13\x11\r")
    sim.run_until(lambda: block.DoneRx)
    assert received(block) == b"a\x13\x11\r"


def test_hardware_flow_control_keeps_rts_on_while_it_receives(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, FlowCtrl=True, TxStart=True, TxBuff=b"x", TxLength=1, **LINE)
    sim.run_until(lambda: block.DoneTx)
    for block.TxStart, block.RxStart in (True, True), (False, True), (False, False):
        sim.scan(2)
        assert far.rts == block.RxStart


def test_an_aborted_modem_command_goes_out_whole_under_rts():
    sim = Sim(period=1)
    far = sim.port(1)
    block = sender(sim, b"5" * 40, SEND | Command.TONE_DIAL | Command.MODEM_CONTROL, EndDly=5)
    sim.run_until(lambda: len(far.received) >= 9)
    block.Start = False
    sim.run_until(lambda: not far.rts)
    assert (len(far.received), sim.now) == (46, 58)


def test_a_reset_clears_the_count_with_rx_start_off(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, **LINE)
    far.send("ab\r")
    sim.run_until(lambda: block.DoneRx)
    block.RxStart, block.RxReset = False, True
    sim.scan()
    assert block.CountRx == 0


@pytest.mark.parametrize(
    ("array", "image"),
    [
        (np.array([1.0], np.float32), "0000803f"),
        (np.array([[1], [2]], ">i4")[::-1], "0200000001000000"),
        (np.array([True, False]), "0100"),
    ],
)
def test_any_array_is_sent_and_received_as_its_bytes(sim, array, image):
    far, into = sim.port(1), np.zeros(array.shape, array.dtype.newbyteorder("<"))
    far.echo = True
    block = sim.add(RTXMIT, TxStart=True, TxBuff=array, TxLength=array.nbytes, RxStart=True)
    block.BuffRx = into
    sim.run_until(lambda: block.DoneRx)
    assert (far.received.hex(), into.tolist()) == (image, array.tolist())


def test_xxmit_keeps_the_manuals_rule_for_a_checksum_that_is_its_start_character(sim):
    far, block = sim.port(1), reader(sim, "\r", "\x02")
    far.send(b"\x02=1 001995000450\r\x02" * 2)
    assert [message(sim, block)[:2] for _ in "ab"] == ["\x02=", "\x02\x02"]


def test_held_bytes_flow_when_the_stall_ends(sim):
    far = sim.port(1)
    far.stalled = True
    block = sender(sim, b"x" * 100)
    sim.run(ms=1000)
    far.stalled = False
    sim.run_until(lambda: block.Done)
    assert (far.received, to_text(block.MsgOut)) == (b"x" * 100, "x" * 100)


def test_an_xoff_that_answers_a_transmission_is_obeyed_and_is_no_data(sim):
    far = sim.port(1)
    pins = {"FlowCtrl": True, "FlowSoft": True, "TxBuff": b"x", "TxLength": 1}
    block = sim.add(RTXMIT, TxStart=True, **pins, **LINE)
    sim.run_until(lambda: block.DoneTx)
    far.send(XOFF)
    for block.TxStart in False, True:
        sim.run(ms=100)
    assert far.received == b"x"
    far.send(XON + b"OK\r")
    sim.run_until(lambda: block.DoneRx and block.DoneTx)
    assert received(block) == b"OK\r"


def test_flow_control_among_text_counts_in_the_slave_role(sim):
    far = sim.port(1)
    sim.slave(1, unit=1)
    block = sender(sim, b"x", SOFT)
    finish(sim, block)
    for said, sent in (b"BUSY\r" + XOFF, 1), (b"\0" + XON + b"READY\r", 2):
        sim.scan()
        far.send(said)
        sim.run(ms=100)
        block.Start = True
        sim.scan()
        block.Start = False
        assert len(far.received) == sent


def test_a_lost_xon_does_not_stop_the_slave_role_for_ever(sim):
    far = sim.port(1, line="19200")
    sim.slave(1, unit=1)
    far.send(XOFF)
    finish(sim, sender(sim, b"x", SOFT))
    sim.run(ms=10_100)
    assert ask(sim, far, rtu("01 03 0000 0001")) == rtu("01 03 02 0000")
