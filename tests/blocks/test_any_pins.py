"""Every pin of the three transmit blocks changes at random, while their lines misbehave."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from softplc.blocks import (
    RTXMIT,
    XMIT,
    XMIT_SET,
    XXMIT,
    Command,
    from_text,
    read_holding,
    terminated_by,
    write_coils,
)
from softplc.blocks._transmit.command import LEGAL
from softplc.testing import HayesModem, ModbusDevice, Sim
from support.blocks import finish, modbus


def often(*usual, otherwise):
    return st.integers(0, 7).flatmap(lambda n: st.sampled_from(usual) if n else otherwise)


FLAG, WORD, BYTE = st.booleans(), st.integers(0, 0xFFFF), st.integers(0, 255)
ANY = st.integers(-2, 70_000)
COMMON = Command.MODBUS, Command.FIFO, 0x0200, 0x0290, 0x0220, 0x0880, 0x0490, 0x0201, 0x0202, 0
COMMAND = often(*COMMON, otherwise=WORD) | st.sampled_from(sorted(LEGAL))
TABLES = read_holding(1, 1, 4, 1), write_coils(0, 1, 9, 1), terminated_by("\r", "$")
TABLE = often(*(table.tolist() for table in TABLES), otherwise=st.lists(WORD, max_size=9))
TEXT = st.binary(max_size=40) | st.sampled_from([b"$12\r", b"\x13", b"\x11", b"OK\r", bytes(600)])
SPACE = st.integers(0, 40).flatmap(lambda n: st.sampled_from([bytearray(n), np.zeros(n, "u2")]))
PORT, RATE = often(1, 1, 2, otherwise=ANY), often(9600, 115_200, otherwise=ANY)
BITS, STOP, PARITY = (
    often(8, 7, otherwise=ANY),
    often(1, 2, otherwise=ANY),
    often(2, 0, otherwise=ANY),
)
LENGTH, TIME = often(5, 5, 12, otherwise=ANY), often(0, 30, 200, otherwise=ANY)
LOCATED = st.sampled_from(["out", "in", "cfg", "short", "elsewhere", None])
PINS = {
    XXMIT: {
        "Start": FLAG, "Command": COMMAND, "MsgOut": TABLE | TEXT, "MsgLen": LENGTH, "Port": PORT,
        "Baudrate": RATE, "Databits": BITS, "Stopbits": STOP, "Parity": PARITY, "RespTout": TIME,
        "RetryLmt": STOP, "StartDly": TIME, "EndDly": TIME, "MsgIn": SPACE,
    },
    XMIT: {
        "START": FLAG, "ABORT": FLAG, "PORT": PORT, "MSG_OUT": LOCATED, "MSG_IN": LOCATED,
        "CFG": LOCATED,
        "SET": st.builds(
            XMIT_SET, BaudRate=RATE, DataBits=BITS, Parity=PARITY, StopBits=STOP,
            CommandWord=COMMAND, MessageLen=LENGTH, RespTimeOut=TIME, RetryLimit=STOP,
            XmStartDelay=TIME, XmEndDelay=TIME,
        ),
    },
    RTXMIT: {
        "TxBuff": TEXT | TABLE, "TxLength": LENGTH, "RxLength": LENGTH, "Port": PORT,
        "Baudrate": RATE, "DataBits": BITS, "StopBits": STOP, "FlowBlck": LENGTH, "BuffRx": SPACE,
        "BegDelCt": PARITY, "EndDelCt": STOP,
        **dict.fromkeys(("BegDel1", "BegDel2", "EndDel1", "EndDel2"), BYTE),
        **dict.fromkeys(("TxStart", "RxStart", "RxReset", "RxBckSpc", "Parity", "EvenPari"), FLAG),
        **dict.fromkeys(("FlowCtrl", "FlowSoft", "Echo"), FLAG),
    },
}  # fmt: skip


def test_every_input_pin_is_in_the_draw():
    assert all(set(pins) == block._inputs for block, pins in PINS.items())


class Blocks(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.sim = sim = Sim()
        self.ends = sim.port(1, device=ModbusDevice()), sim.port(2, device=HayesModem())
        words = sim.memory.words
        self.arrays = {
            "out": words("401001", 9), "in": words("402001", 20), "cfg": words("403001", 16),
            "short": words("404001", 2), "elsewhere": np.zeros(16, "u2"),
        }  # fmt: skip
        arrays = {
            "MSG_OUT": self.arrays["out"],
            "MSG_IN": self.arrays["in"],
            "CFG": self.arrays["cfg"],
        }
        self.blocks = {
            XXMIT: modbus(sim, TABLES[0], RespTout=50),
            XMIT: sim.add(XMIT, SET=XMIT_SET(CommandWord=Command.FIFO), **arrays),
            RTXMIT: sim.add(RTXMIT, Port=2, TxBuff=from_text("AT\r" * 9), TxLength=27),
        }

    @rule(kind=st.sampled_from(list(PINS)), data=st.data(), scans=st.sampled_from([1, 1, 3, 30]))
    def change_pins(self, kind, data, scans):
        for pin in data.draw(st.lists(st.sampled_from(list(PINS[kind])), min_size=1, max_size=3)):
            value = data.draw(PINS[kind][pin])
            is_located = PINS[kind][pin] is LOCATED
            setattr(self.blocks[kind], pin, self.arrays.get(value) if is_located else value)
        self.sim.scan(scans)

    @rule(starts=st.tuples(FLAG, FLAG, FLAG, FLAG))
    def change_starts(self, starts):
        xxmit, xmit, rtxmit = self.blocks.values()
        xxmit.Start, xmit.START, rtxmit.TxStart, rtxmit.RxStart = starts
        self.sim.scan()

    @rule(command=COMMAND, table=TABLE)
    def change_orders(self, command, table):
        xxmit, xmit, _ = self.blocks.values()
        xxmit.Command = xmit.SET.CommandWord = command
        xxmit.MsgOut = self.arrays["out"][: len(table)] = table
        self.sim.scan()

    @rule(port=st.integers(0, 1), text=TEXT, cts=FLAG, is_plugged=often(True, otherwise=FLAG))
    def disturb_line(self, port, text, cts, is_plugged):
        far = self.ends[port]
        far.plug_in() if is_plugged else far.unplug()
        far.send(text)
        far.cts = cts
        self.sim.scan(3)

    @invariant()
    def outputs_agree(self):
        xxmit, xmit, rtxmit = self.blocks.values()
        assert xxmit.Active + xxmit.Done + xxmit.Error <= xxmit.Start
        assert xmit.OP_ACT + xmit.OP_SUC + xmit.NO_SUC <= 1
        assert rtxmit.ActiveTx + rtxmit.DoneTx + rtxmit.ErrorTx == rtxmit.TxStart
        assert rtxmit.ActiveRx + rtxmit.DoneRx + rtxmit.ErrorRx == rtxmit.RxStart
        assert bool(xxmit.Status) == xxmit.Error or not (xxmit.Error or xxmit.Done)
        assert (bool(rtxmit.StatusTx), bool(rtxmit.StatusRx)) == (rtxmit.ErrorTx, rtxmit.ErrorRx)

    def teardown(self):
        """Whatever went before, the ports come free and work."""
        if not self.sim.running:
            return
        self.change_starts((False,) * 4)
        for far in self.ends:
            far.plug_in()
        self.sim.run(ms=2500)
        for far, port in zip(self.ends, self.sim._plc.ports.values(), strict=True):
            assert (port.holder, port.link.dialogues, far.rts) == (None, [], False)
        assert finish(self.sim, modbus(self.sim, TABLES[0], RetryLmt=30), ms=60_000) == 0


TestBlocks = Blocks.TestCase
TestBlocks.settings = settings(stateful_step_count=40)
