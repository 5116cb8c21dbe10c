"""Random conversations in text, held to promise 1.

A message that is Done was sent whole, and no character is lost without an error. The far ends here
are written from scratch, so that they share no flow control with the product.
"""

import random
import re

from softplc import Program
from softplc._clock import MS, NEVER
from softplc._protocols.device import Device
from softplc.blocks import RTXMIT, XXMIT, Command, FrameReader, terminated_by
from softplc.testing import Sim
from support.bus_model import Broken, require
from support.text import SEND, TERMINATED, XOFF, XON

FLOWS = {None: 0, "soft": Command.XON_XOFF, "hard": Command.RTS_CTS}


def numbered(number):
    return b"%05d:%s\r" % (number, b"abcdefghij"[number % 10 :] * (1 + number % 4))


class Paper(Device):
    """Prints 200 characters a second from a buffer of 96."""

    def __init__(self, flow):
        super().__init__("9600,8E1")
        self.flow, self.taken, self.lost = flow, bytearray(), 0
        self.level, self.is_stopped, self.said = 0, False, False

    async def _serve(self, link):
        last = 0
        while True:
            self.level, last = max(self.level - (link.now() - last) / (5 * MS), 0), link.now()
            data = link.read()
            self.taken += data
            self.lost += max(int(self.level + len(data)) - 96, 0)
            self.level += len(data)
            self.is_stopped = self.level > (16 if self.is_stopped else 48)
            if self.said != self.is_stopped:
                self.said = self.is_stopped
                if self.flow == "soft":
                    link.write(XOFF if self.is_stopped else XON)
                else:
                    link.signals.set_rts(not self.is_stopped)
            await link.wait(link.now() + 20 * MS if self.level else NEVER)


class Talker(Device):
    """Sends numbered messages, four characters at a time, while it may."""

    def __init__(self, flow, pause):
        super().__init__("9600,8E1")
        self.flow, self.pause, self.count, self.is_stopped = flow, pause, 0, False

    async def _serve(self, link):
        while True:
            await link.sleep(self.pause * MS)
            self.count += 1
            text = numbered(self.count)
            for at in range(0, len(text), 4):
                while self._is_stopped(link):
                    await link.wait()
                link.write(text[at : at + 4])
                await link.drain()

    def _is_stopped(self, link):
        if controls := re.findall(b"[\x11\x13]", link.read()):
            self.is_stopped = controls[-1] == XOFF
        return {"soft": self.is_stopped, "hard": not link.signals.cts, None: False}[self.flow]


class Partner(Device):
    """Answers ``00007?`` with message 7, which begins just as the question does."""

    def __init__(self, delay):
        super().__init__("9600,8E1")
        self.delay = delay

    async def _serve(self, link):
        heard = b""
        while True:
            heard += link.read()
            if found := re.search(rb"([0-9]{5})\?$", heard):
                heard = b""
                await link.sleep(self.delay * MS)
                link.write(numbered(int(found[1])))
            await link.wait()


class Conversation(Program):
    """`steps` is a generator that is advanced once in each scan."""

    pick = far = device = None

    def setup(self):
        self.xxmit = XXMIT()
        self.rtxmit = RTXMIT(Parity=True, EvenPari=True, EndDelCt=1, EndDel1=13, FlowBlck=16)
        self.frames = FrameReader(end="\r")
        self.aborts = False
        self.delivered = 0
        self.run = self.steps()

    def scan(self):
        next(self.run)

    def until_ended(self, block, ended, **pins):
        """True if it was not aborted."""
        block(**pins)
        while not ended() and not self.aborts:
            yield
            block()
        was_aborted, self.aborts = self.aborts, False
        return not was_aborted

    def rest(self, longest=4):
        for _ in range(self.pick.randint(1, longest)):
            yield


class Printing(Conversation):
    def steps(self):
        flow, x, r = self.device.flow, self.xxmit, self.rtxmit
        for number in range(100_000):
            text = numbered(number)
            if number % 3:
                pins = {"Command": SEND | FLOWS[flow], "MsgOut": text, "MsgLen": len(text)}
                yield from self.until_ended(x, lambda: not x.Active, Start=True, **pins)
                is_done = x.Done
                x(Start=False)
            else:
                r.FlowCtrl, r.FlowSoft, r.TxBuff, r.TxLength = True, flow == "soft", text, len(text)
                yield from self.until_ended(r, lambda: not r.ActiveTx, TxStart=True)
                is_done = r.DoneTx
                r(TxStart=False)
            self.delivered += is_done
            require(
                1, not is_done or self.device.taken.endswith(text), f"{text} was not sent whole"
            )
            require(1, not self.device.lost, "the printer has lost characters")
            yield from self.rest()


class Listening(Conversation):
    def steps(self):
        self.last = None  # the number of the message before, unless there has been an error since
        kind = "xxmit" if self.device.flow else self.pick.choice(("xxmit", "rtxmit", "frames"))
        yield from getattr(self, f"with_{kind}")()

    def take(self, text, may_be_a_tail=True):
        """After an error or an abort, a block with no start character cannot know where it is."""
        whole = re.match(rb"[0-9]{5}:", text) and numbered(int(text[:5])) == text
        require(1, whole or (may_be_a_tail and self.last is None), f"{text} was never sent")
        if whole:
            require(1, self.last in (None, int(text[:5]) - 1), f"{text} follows {self.last}")
            self.last, self.delivered = int(text[:5]), self.delivered + 1

    def with_xxmit(self):
        x = self.xxmit
        x.Command, x.MsgOut, x.MsgLen = TERMINATED | FLOWS[self.device.flow], terminated_by("\r"), 5
        while True:
            if (yield from self.until_ended(x, lambda: not x.Active, Start=True)) and x.Done:
                self.take(bytes(x.MsgIn[: x.RecCount]))
                yield
            else:
                self.last = None
                x(Start=False)
                yield from self.rest()

    def with_rtxmit(self):
        r = self.rtxmit
        while True:
            r(RxStart=True, RxReset=r.DoneRx or r.ErrorRx)
            yield
            if (yield from self.until_ended(r, lambda: not r.ActiveRx, RxReset=False)) and r.DoneRx:
                self.take(bytes(r.BuffRx[: r.CountRx]))
            else:
                self.last = None
                r(RxStart=False)
            yield

    def with_frames(self):
        reader = self.frames
        while True:
            dropped = reader.dropped
            reader()
            for frame in reader.frames:
                self.last = None if reader.fault or reader.dropped > dropped else self.last
                self.take(frame, may_be_a_tail=False)
            self.last = None if reader.fault or reader.dropped > dropped else self.last
            yield


class Asking(Conversation):
    def steps(self):
        x, r = self.xxmit, self.rtxmit
        for number in range(100_000):
            question, reply = b"%05d?" % number, None
            if (self.far.echo and not self.strips_echo) or number % 2:
                r.TxBuff, r.TxLength, r.Echo = question, 6, not self.strips_echo
                ended = self.until_ended(r, lambda: not r.ActiveRx, TxStart=True, RxStart=True)
                reply = (yield from ended) and r.DoneRx and bytes(r.BuffRx[: r.CountRx])
                r(TxStart=False, RxStart=False)
            else:
                x.Command, x.MsgOut, x.MsgLen = SEND, question, 6
                if (yield from self.until_ended(x, lambda: not x.Active, Start=True)) and x.Done:
                    yield
                    x.Command, x.MsgOut, x.MsgLen = TERMINATED, terminated_by("\r"), 5
                    is_whole = yield from self.until_ended(x, lambda: not x.Active)
                    reply = is_whole and x.Done and bytes(x.MsgIn[: x.RecCount])
                x(Start=False)
            require(1, not reply or reply == numbered(number), f"{question} got {reply}")
            self.delivered += bool(reply)
            for _ in range(1 if reply else 20):  # or a late reply would be taken for the next
                yield


def hold_to_the_promises(seed, events=25):
    pick, sim = random.Random(seed), Sim(seed=seed)
    kind, device = (
        (Printing, Paper(pick.choice(("soft", "soft", "hard")))),
        (Listening, Talker(pick.choice((None, None, "soft", "hard")), pick.choice((1, 30, 100)))),
        (Asking, Partner(pick.choice((2, 20, 60)))),
    )[seed % 3]
    echoes = kind is Asking and pick.random() < 0.5
    strips_echo = echoes and pick.random() < 0.5
    far = sim.port(1, device, line=pick.choice(("9600", "9600", "19200")), strip_echo=strips_echo)
    far.echo = echoes
    if pick.random() < 0.7:
        sim.slave(1, unit=1)
    given = {"pick": pick, "far": far, "device": device, "strips_echo": strips_echo}
    program = sim.load(type(kind.__name__, (kind,), given))
    program.frames._listener._line = device.line

    def replug():
        far.unplug()
        sim.run(ms=pick.choice((0, 3, 30, 500)))
        far.plug_in()
        if kind is Printing:  # what it said meanwhile was lost, which no master could know
            device.said = None
            device._wake()

    def scan_late():
        sim._task.due = max(sim._task.due, (sim.now + pick.choice((50, 50, 300, 1500))) * MS)

    def abort():
        program.aborts = True

    try:
        for _ in range(events):
            sim.run(ms=pick.randint(1, 600))
            pick.choice((replug, scan_late, scan_late, abort))()
        sim.run(ms=1600)
        abort()  # an input waits for ever for a reply that was lost
        before = program.delivered
        sim.run(ms=3000)
        require(1, program.delivered > before, "the conversation has hung")
    except Broken as broken:
        raise Broken(f"{broken} (seed {seed})\n{sim.report()}") from None
