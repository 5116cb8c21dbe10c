"""Laying out Horner's tables."""

import types

from softplc.blocks import COM_REQ, RTM705, RTM705_01, put_text

DIRECT, MULTIDROP, RADIO, ORIGINATE, ANSWER = range(1, 6)
INTERACTIVE = 0x20


def rtm705(sim, stations, messages, mode=MULTIDROP, parameters=0, changes=(), dial=()):
    """One channel on port 1. Its status is %R100, and `changes` patches the COM_REQ block."""
    words = sim.memory.words
    scbs = words("%R1001", 15 * len(stations)).reshape(-1, 15)
    mcbs = words("%R2001", 6 * len(messages)).reshape(-1, 6)
    scbs[:, 3], mcbs[:] = stations, messages
    for scb, number in zip(scbs, dial, strict=False):
        put_text(scb[5:], number, order="little")
    block = words("%R901", 17)
    block[:13] = 11, 0, 8, 99, 0, 0, mode, len(stations), 8, 1000, len(messages), 8, 2000
    block[13:] = 19200, parameters, 100, 0
    for offset, value in dict(changes).items():
        block[offset] = value
    sim.add(RTM705, SYSID=2)
    request = sim.add(COM_REQ, EN=True, IN="%R901", SYSID=2, TASK=101)
    return types.SimpleNamespace(scb=scbs[0], scbs=scbs, mcbs=mcbs, block=block, request=request)


def rtm705_01_block(panels, bits=16, registers=4, parameters=0):
    """Status %R100, stations %R201, information %R301, globals %M1 and %R1001."""
    tables = 8, 200, 8, 300, 76, 0, bits, 8, 1000, registers
    return 15, 0, 8, 99, 0, 0, panels, 19200, parameters, 10, 0, *tables


def rtm705_01(sim, panels, changes=(), **settings):
    block = sim.memory.words("%R901", 21)
    block[:] = rtm705_01_block(panels, **settings)
    for offset, value in dict(changes).items():
        block[offset] = value
    sim.add(RTM705_01, SYSID=3, port=1)
    return sim.add(COM_REQ, EN=True, IN="%R901", SYSID=3, TASK=101)
