"""The XXMIT manual's Modbus Master example: a slave's 400001-400010 into our 400011-400020."""

from softplc import Program
from softplc.blocks import XXMIT


class ModbusMaster(Program):
    def setup(self) -> None:
        self.start = True
        self.node = 1
        # Function, quantity, slave address, source, destination. read_holding() makes the same.
        self.settings = [3, 10, 0, 1, 11, 0, 0, 0, 0]
        self.master = XXMIT(Command=0x0100, MsgOut=self.settings, MsgLen=5, Port=1)
        self.done_count = self.error_count = 0

    def scan(self) -> None:
        self.settings[2] = self.node
        self.master(Start=self.start)
        self.done_count += self.master.Done
        self.error_count += self.master.Error
