import numpy as np
import pytest

from softplc import Memory
from softplc.blocks import XMIT, XMIT_CFG, XMIT_SET, XXMIT, put_text, to_text
from softplc.testing import HayesModem, ModbusDevice, Sim
from support.blocks import logged
from support.frames import rtu

READ = [3, 2, 1, 1, 701]


def xmit(sim, command, table=(), pins=(), **settings):
    out = sim.memory.words("400257", 32)
    if isinstance(table, str):
        settings["MessageLen"] = put_text(out, table)
    else:
        out[: len(table)] = table
    arrays = {"MSG_IN": sim.memory.words("400001", 32), "CFG": sim.memory.words("400523", 16)}
    given = XMIT_SET(CommandWord=command, **settings)
    return sim.add(XMIT, **{"SET": given, "MSG_OUT": out, "START": True} | arrays | dict(pins))


def fault(sim, block):
    sim.run_until(lambda: block.NO_SUC or block.OP_SUC, ms=20_000)
    assert bool(block.status) == block.NO_SUC
    return sim.memory["400524"]


def test_cfg_shows_the_settings_in_use_and_leaves_the_users_words(sim):
    sim.port(1)
    block = xmit(sim, 0x0100, READ, RespTimeOut=40, RetryLimit=9, XmStartDelay=1, XmEndDelay=2)
    block.CFG[[2, 7]] = 77
    sim.scan()
    block.SET.BaudRate = 300
    sim.run(ms=80)
    assert block.OP_ACT
    assert block.CFG.tolist() == [256, 0, 77, 9600, 8, 2, 1, 77, 256, 257, 5, 40, 9, 1, 2, 1]


def test_modbus_lengths_are_set_automatically(sim):
    device = ModbusDevice()
    device.memory["600005"] = 9
    sim.port(1, device=device)
    block = xmit(sim, 0x0100, [20, 1, 1, 5, 701, 1])
    assert (fault(sim, block), block.CFG[XMIT_CFG.MessageLen], sim.memory["400701"]) == (0, 6, 9)


def test_terminated_input_counts_in_the_fifth_word(sim):
    far = sim.port(1)
    block = xmit(sim, 0x0880, [0x0102, 0x2400, 0x0D0A])
    far.send("AMS\r\n$weight")
    sim.scan(5)
    assert (block.MSG_OUT[4], block.CFG[XMIT_CFG.MessagePtr]) == (7, 1)
    far.send(" = 1245 GRAMS\r\n$wei")
    assert (fault(sim, block), block.MSG_OUT[4]) == (0, 0x16)
    assert to_text(block.MSG_IN) == "$weight = 1245 GRAMS\r\n"


def test_message_length_counts_down_and_is_restored(sim):
    far = sim.port(1)
    block = xmit(sim, 0x0480, MessageLen=5)
    far.send("abc")
    sim.scan(2)
    assert block.CFG[XMIT_CFG.MessageLen] == 2
    far.send("de")
    assert (fault(sim, block), block.CFG[XMIT_CFG.MessageLen]) == (0, 5)


def test_abort_gives_121_and_frees_the_port(sim):
    sim.port(1)
    block = xmit(sim, 0x0480, MessageLen=5)
    other = sim.add(XXMIT, Start=True, Command=0x0080)
    sim.scan()
    block.ABORT = True
    assert (fault(sim, block), block.OP_ACT, other.Active) == (121, False, True)


@pytest.mark.parametrize(
    ("command", "table", "settings", "status"),
    [
        (0x0100, [3, 1, 1, 0, 1], {}, 100),
        (0x0100, [3, 1, 1, 1, 0], {}, 101),
        (0x0100, [1, 9, 1, 1, 1], {}, 102),
        (0x0100, [3, 2, 1, 1, 1000], {}, 103),
        (0x0100, [3, 0, 1, 1, 1], {}, 104),
        (0x0100, [3, 1, 999, 1, 1], {}, 108),
        (0x0201, "?", {}, 109),
        (0x0202, "2", {}, 110),
        (0x0202, "1", {}, 112),
        (0x0100, [9, 1, 1, 1, 1], {}, 115),
        (0x0201, "Q1", {}, 117),
        (0x0100, [3, 1, 0, 1, 1], {}, 125),
        (0x0100, READ, {"StopBits": 3}, 127),
        (0x0001, READ, {}, 129),
        (0x0200, [], {"MessageLen": 0}, 131),
        (0x0480, [], {"MessageLen": 65}, 132),
        (0x0880, [0x0100], {}, 134),
    ],
)
def test_faults_of_the_order_and_the_modem(command, table, settings, status):
    sim = Sim(memory=Memory(coils=8, holding=1000))
    sim.port(1, device=HayesModem({"1": "busy"}, connect_time=100))
    assert fault(sim, xmit(sim, command, table, **settings)) == status


@pytest.mark.parametrize(
    ("command", "settings", "upset", "status"),
    [
        *(
            (0x0100, {}, lambda far, _, code=code: far.send(rtu(bytes([1, 0x83, code]))), code)
            for code in range(1, 9)
        ),
        (0x0100, {"DataBits": 7}, lambda far, _: far.send(":01030000\r\n"), 113),
        (0x0100, {}, lambda far, _: far.send(b"\x01\x03\x04 bad.."), 114),
        (0x0100, {}, lambda far, _: None, 116),
        (0x0100, {}, lambda far, _: far.unplug(), 118),
        (0x0100, {}, lambda far, _: far.send(rtu("02 03 02 0000")), 128),
        (0x0100, {}, lambda _, block: setattr(block.SET, "CommandWord", 0x2100), 130),
        (0x0080, {}, lambda far, _: far.send(bytes(512)), 133),
        (0x0202, {"MessageLen": 1}, lambda far, _: far.send("NO DIALTONE\r"), 111),
        (0x0100, {"XmStartDelay": 50}, lambda far, _: setattr(far, "stalled", True), 107),
        (0x4100, {}, lambda far, _: None, 126),
    ],
)
def test_faults_of_the_line(sim, command, settings, upset, status):
    far = sim.port(1)
    far.cts = False
    block = xmit(sim, command, READ, **settings)
    sim.scan(3)
    upset(far, block)
    assert fault(sim, block) == status


def test_a_handshake_on_a_pty_gives_120(real, pty):
    real.open(1, pty.path)
    assert fault(real, xmit(real, 0x4100, READ)) == 120


@pytest.mark.parametrize(
    ("pins", "length", "status"),
    [
        ({"MSG_OUT": None}, 1, 105),
        ({"MSG_OUT": np.zeros(9, np.uint16)}, 1, 106),
        ({"MSG_IN": Memory().words("400001", 9)}, 1, 106),
        ({"CFG": [0] * 16}, 1, 106),
        ({"PORT": 3}, 1, 118),
        ({}, 65, 131),
    ],
)
def test_run_time_errors_are_logged_and_do_not_stop_the_plc(sim, pins, length, status):
    sim.port(1)
    block = xmit(sim, 0x0200, pins=pins, MessageLen=length)
    sim.scan()
    assert (block.NO_SUC, block.status, sim.running) == (True, status, True)
    assert "ILLEGAL_CONFIG_DATA" in logged(sim)


def test_a_port_that_is_taken_gives_118(sim):
    sim.port(1)
    sim.add(XXMIT, Start=True, Command=0x0080)
    assert fault(sim, xmit(sim, 0x0100, READ)) == 118


def test_a_five_word_modbus_table_is_enough(sim):
    sim.port(1, device=ModbusDevice())
    assert fault(sim, xmit(sim, 0x0100, READ, {"MSG_OUT": sim.memory.words("400257", 5)})) == 0


def test_the_counter_is_not_written_into_the_next_table(sim):
    sim.port(1).send("$ab")
    block = xmit(sim, 0x0880, [0x0102, 0x2400, 0x0D0A])
    sim.scan(2)
    block.START, block.MSG_OUT[:5] = False, READ
    sim.scan()
    assert block.MSG_OUT[:5].tolist() == READ
