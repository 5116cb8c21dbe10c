"""Driving the transmit blocks in a Sim."""

from softplc.blocks import XXMIT, Command


def modbus(sim, table, **pins):
    length = 6 if table[0] in (20, 21) else 5
    return sim.add(XXMIT, **{"Command": Command.MODBUS, "MsgLen": length, "MsgOut": table} | pins)


def finish(sim, block, ms=20_000):
    """Run one operation to its end, and return its status."""
    block.Start = True
    sim.scan()
    sim.run_until(lambda: block.Done or block.Error, ms=ms)
    block.Start = False
    return block.Status


def answer(sim, far, block, reply, after=8):
    """Start the block, send `reply` once `after` bytes of its request are out, and finish."""
    before = len(far.received)
    block.Start = True
    sim.run_until(lambda: len(far.received) >= before + after)
    far.send(reply)
    sim.run_until(lambda: block.Done or block.Error)
    block.Start = False
    return block.Status


def logged(sim):
    return "\n".join(f"{event.source}: {event.text}" for event in sim.events)
