import numpy as np
import pytest

from softplc.blocks import RTXMIT, XXMIT, to_text
from softplc.testing import Printer, Sim

LINE = {"EndDelCt": 1, "EndDel1": 13}


def text(block):
    return to_text(block.BuffRx, block.CountRx)


def sending(data, **pins):
    return {"TxStart": True, "TxBuff": data, "TxLength": len(data)} | pins


def test_both_directions_run_at_once_and_hold_their_results(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, **LINE, **sending(b"x" * 200))
    far.send("hi\rmore\r")
    sim.run_until(lambda: block.DoneRx)
    assert (block.ActiveTx, block.ActiveRx) == (True, False)
    sim.run(ms=1000)
    assert (block.DoneTx, block.DoneRx, text(block), len(far.received)) == (True, True, "hi\r", 200)
    block.TxStart = False
    sim.scan()
    assert (block.DoneTx, block.DoneRx) == (False, True)


def test_words_are_low_byte_first(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, BuffRx=np.zeros(2, np.uint16), **sending([0x6261, 0]))
    far.send("1234567")
    sim.scan(3)
    assert (far.received, block.BuffRx.tolist()) == (b"ab", [0x3231, 0x3433])
    assert (block.DoneRx, block.CountRx) == (True, 4)


def test_tx_start_off_aborts_without_an_error(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, **sending(bytes(1024)))
    sim.scan()
    block.TxStart = False
    sim.run(ms=2000)
    assert (len(far.received), block.ErrorTx, block.ActiveTx, block.ActiveRx) == (9, 0, 0, 1)


def test_reset_takes_new_pins_loses_nothing_and_keeps_the_total(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, BegDelCt=9, BegDel1=ord("<"), BegDel2=ord("<"), **LINE)
    far.send("..<<a\rbcx\bdefg")
    sim.scan(5)
    assert (text(block), block.AllCtRx) == ("<<a\r", 14)
    block.RxReset, block.BegDelCt, block.RxLength, block.RxBckSpc = True, 0, 4, True
    sim.scan()
    assert (block.CountRx, block.AllCtRx, block.DoneRx, block.ActiveRx) == (0, 14, False, True)
    block.RxReset, block.RxLength, block.RxBckSpc = False, 1, False
    sim.scan()
    assert (text(block), block.DoneRx) == ("bcde", True)


def test_reset_in_mid_message_starts_again_at_the_front(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, **LINE)
    far.send("old")
    sim.scan(2)
    far.send("new\r")
    for block.RxReset in True, True, False:
        sim.scan()
    assert text(block) == "new\r"


@pytest.mark.parametrize(("size", "first"), [(0, 1), (7, 7), (5000, 50)])
def test_one_frame_of_flowblck_characters_goes_in_each_scan(sim, size, first):
    far = sim.port(1)
    sim.add(RTXMIT, **sending(bytes(50), FlowCtrl=True, FlowBlck=size, Baudrate=115200))
    sim.scan()
    assert len(far.received) == first
    sim.scan()
    assert len(far.received) == min(2 * first, 50)


@pytest.mark.parametrize(("soft", "flow"), [(True, "xon/xoff"), (False, "rts/cts")])
def test_64_kilobytes_reach_a_slow_printer(soft, flow):
    sim, printer = Sim(), Printer(speed=3000, flow=flow)
    sim.port(1, device=printer)
    data = bytes(range(32, 96)) * 1024
    pins = sending(data, FlowCtrl=True, FlowSoft=soft, FlowBlck=60, Baudrate=115200)
    block = sim.add(RTXMIT, **pins)
    sim.run_until(lambda: len(printer.printed) == len(data), ms=60_000)
    assert (block.DoneTx, printer.printed) == (True, data)


@pytest.mark.parametrize(("echo", "expected"), [(True, "reply\r"), (False, "ask\r")])
def test_echo_discards_what_arrives_while_sending(sim, echo, expected):
    far = sim.port(1)
    far.echo = True
    block = sim.add(RTXMIT, RxStart=True, Echo=echo, **LINE, **sending(b"ask\r"))
    sim.scan()
    far.send("reply\r")
    sim.scan(2)
    assert text(block) == expected


def test_new_port_parameters_wait_until_both_sides_have_been_off(sim):
    one, two = sim.port(1), sim.port(2)
    block = sim.add(RTXMIT, RxStart=True, TxBuff=b"x", TxLength=1)
    sim.scan()
    for tx, rx in (True, True), (False, False), (True, False):
        block.Port, block.Parity, block.TxStart, block.RxStart = 2, True, tx, rx
        sim.scan()
    assert (one.received, two.received) == (b"x", b"x")
    assert "port 2 -- 9600,8O1" in sim.report()


@pytest.mark.parametrize(
    ("pins", "holder", "code"),
    [
        ({"Port": 2}, None, 0x8003),
        ({}, (RTXMIT, {"RxStart": True}), 0x8003),
        ({}, (XXMIT, {"Start": True, "Command": 0x0080}), 0x8304),
        ({"Baudrate": 1000}, None, 0x8305),
        ({"DataBits": 9}, None, 0x8307),
        ({"StopBits": 3}, None, 0x8308),
    ],
)
def test_the_manuals_error_codes_hold_on_both_sides(sim, pins, holder, code):
    sim.port(1)
    if holder:
        sim.add(holder[0], **holder[1])
    block = sim.add(RTXMIT, RxStart=True, **sending(b"x"), **pins)
    sim.scan(3)
    assert (block.ErrorTx, block.ErrorRx, block.StatusTx, block.StatusRx) == (1, 1, code, code)
    block.TxStart = block.RxStart = False
    sim.scan()
    assert (block.ErrorTx, block.ErrorRx, block.StatusTx, block.StatusRx) == (0, 0, 0, 0)


@pytest.mark.parametrize("pins", [sending(b"abc", TxLength=4), sending(bytes(1025))])
def test_a_length_that_cannot_be_sent_is_refused_not_truncated(sim, pins):
    far = sim.port(1)
    block = sim.add(RTXMIT, **pins)
    sim.scan(3)
    assert (block.StatusTx, far.received) == (0x8F01, b"")


def test_an_overflow_is_reported_and_a_reset_recovers():
    sim = Sim(period=1000)
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, **LINE)
    far.send(b"x" * 600)
    sim.scan(2)
    assert (block.ErrorRx, block.StatusRx, block.CountRx) == (True, 0x8F02, 512)
    block.RxReset = True
    sim.scan()
    block.RxReset = False
    far.send("ok\r")
    sim.scan(2)
    assert (text(block), block.AllCtRx) == ("ok\r", 603)


def test_a_stalled_or_lost_port_is_reported(sim):
    far = sim.port(1)
    far.stalled = True
    block = sim.add(RTXMIT, RxStart=True, **sending(b"x"))
    sim.run_until(lambda: block.ErrorTx, ms=11_000)
    assert (block.StatusTx, block.ActiveRx) == (0x8F03, True)
    far.unplug()
    sim.scan()
    assert block.StatusRx == 0x8003


def test_rts_cts_on_a_pty_is_refused(real, pty):
    real.open(1, pty.path)
    block = real.add(RTXMIT, **sending(b"x", FlowCtrl=True))
    real.run_until(lambda: block.ErrorTx)
    assert block.StatusTx == 0x8F04


def test_what_came_long_before_rx_start_is_not_delivered(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, Baudrate=np.uint16(9600), **LINE, **sending(b"x"))
    for far_says, block.RxStart in ("stale\r", False), ("fresh\r", True):
        sim.scan(5)
        far.send(far_says)
        sim.scan(5)
    assert text(block) == "fresh\r"


def test_echo_also_discards_an_echo_that_an_adapter_delivers_late(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, Echo=True, **LINE, **sending(b"ask\r"))
    sim.scan(2)
    far.send("ask\rreply\r")
    sim.scan(3)
    assert text(block) == "reply\r"


def test_xon_and_xoff_are_data_again_once_flow_control_is_off(sim):
    far = sim.port(1)
    block = sim.add(RTXMIT, RxStart=True, **LINE, **sending(b"x", FlowCtrl=True, FlowSoft=True))
    sim.run_until(lambda: block.DoneTx)
    block.FlowCtrl = False
    far.send(b"\x11\x13\r")
    sim.scan(2)
    assert text(block) == "\x11\x13\r"


def test_a_reception_keeps_the_buffer_that_it_began_with(sim):
    far, first = sim.port(1), bytearray(4)
    block = sim.add(RTXMIT, RxStart=True, BuffRx=first)
    sim.scan()
    block.BuffRx = np.zeros(0, np.uint16)
    far.send(b"abcd")
    sim.run_until(lambda: block.DoneRx)
    assert first == b"abcd"
