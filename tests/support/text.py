"""Sending and receiving text with XXMIT in a Sim."""

from softplc.blocks import XXMIT, terminated_by, to_text

SIMPLE, TERMINATED, SEND, FIFO = 0x0480, 0x0880, 0x0200, 0x0080
XON, XOFF = b"\x11", b"\x13"


def reader(sim, end="\r\n", start="", **pins):
    table = terminated_by(end, start)
    return sim.add(
        XXMIT, **{"Start": True, "Command": TERMINATED, "MsgOut": table, "MsgLen": 5} | pins
    )


def sender(sim, text, command=SEND, **pins):
    return sim.add(XXMIT, Start=True, Command=command, MsgOut=text, MsgLen=len(text), **pins)


def message(sim, block):
    sim.scan()
    sim.run_until(lambda: block.Done)
    return to_text(block.MsgIn, block.RecCount)
