"""Driving the transmit blocks in a Sim."""

from softplc.blocks import RTXMIT, XXMIT, Command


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


def ask(sim, far, request, ms=200):
    """Be the master: send a request to the PLC, and return what it answers in time."""
    before = len(far.received)
    far.send(request)
    sim.run(ms)
    return far.received[before:]


def converse(sim, device, *requests, line="9600,8E1"):
    """Send raw frames to a device through RTXMIT, and return its answers."""
    sim.port(9, device=device)
    baud, form = line.split(",")
    block = sim.add(RTXMIT, Port=9, Baudrate=int(baud), DataBits=int(form[0]))
    block.Parity, block.EvenPari = form[1] != "N", form[1] == "E"
    answers = []
    for block.TxBuff in requests:
        block.TxLength, block.TxStart, block.RxStart = len(block.TxBuff), True, True
        sim.run(ms=500)
        answers.append(bytes(block.BuffRx[: block.CountRx]))
        block.TxStart = block.RxStart = False
        sim.scan()
    return answers
