"""The XXMIT manual's Simple ASCII Receive example: whatever comes, ten characters at a time."""

from softplc import Program
from softplc.blocks import XXMIT


class SimpleReceive(Program):
    def setup(self) -> None:
        self.start = True
        self.message = bytearray(12)
        self.receiver = XXMIT(Command=0x0480, MsgIn=self.message, MsgLen=10, Port=1)
        self.done_count = self.error_count = 0

    def scan(self) -> None:
        self.receiver(Start=self.start)
        self.done_count += self.receiver.Done
        self.error_count += self.receiver.Error
