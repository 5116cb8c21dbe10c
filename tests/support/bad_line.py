"""Exchanges on a line with every fault at once, for the test and the soak."""

import random
from collections import Counter

import numpy as np

from softplc import Program
from softplc.blocks import XXMIT, Command, read_holding, write_holding
from softplc.testing import ModbusDevice, Sim

COUNT = 4  # every reply has the same shape, so that one taken for another's would show
LONGEST = 600  # ms: two attempts, after the quiet time that follows a silent one


def exchange_repeatedly(exchanges, data_bits, strip_echo):
    """Checks memory at both ends after each. Returns how many ended with each status."""

    class Master(Program):
        def setup(self):
            self.block = XXMIT(Command=Command.MODBUS, MsgLen=5, RespTout=60, RetryLmt=1)
            self.block.Baudrate, self.block.Databits = 115_200, data_bits
            self.choose()

        def choose(self):
            self.at, self.writes, self.began = pick.randrange(1000), pick.random() < 0.3, self.now
            self.fresh = [pick.randrange(65_536) for _ in range(COUNT)]
            ours[:], self.before = self.fresh, theirs.copy()
            table = write_holding if self.writes else read_holding
            self.block.MsgOut = table(1, self.at + 1, COUNT, 1)

        def scan(self):
            self.block(Start=True)
            assert self.now - self.began < LONGEST
            if self.block.Active:
                return
            there = theirs[self.at : self.at + COUNT].tolist()
            assert ours.tolist() == (there if self.block.Done else self.fresh)
            if self.writes and there == self.fresh:  # a failed write may still have arrived
                self.before[self.at : self.at + COUNT] = there
            assert (theirs == self.before).all()
            statuses[int(self.block.Status)] += 1
            if statuses.total() == exchanges:
                self.stop()
            self.choose()

    seed = 2 * data_bits + strip_echo
    sim, device, pick, statuses = Sim(5, seed=seed), ModbusDevice(), random.Random(seed), Counter()
    ours, theirs = sim.memory.holding[:COUNT], device.memory.holding[:1024]
    theirs[:] = np.random.default_rng(seed).integers(65_536, size=1024)
    far = sim.port(1, device=device, strip_echo=strip_echo)
    far.drop, far.corrupt, far.split, far.noise, far.echo = 0.05, 0.05, 0.2, 0.2, True
    sim.load(Master)
    while sim.running:
        far.delay = pick.choice([0] * 9 + [70])  # past the time-out
        sim.run(ms=200)
    assert not sim.memory.holding[COUNT:].any()
    return statuses
