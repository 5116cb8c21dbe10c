"""The XXMIT manual's Simple ASCII Send example. Set `start` to send the greeting once more."""

from softplc import Program
from softplc.blocks import XXMIT, put_text


class SimpleSend(Program):
    def setup(self) -> None:
        self.start = True
        self.message = bytearray(36)
        length = put_text(self.message, "Hello World !!")
        self.sender = XXMIT(Command=0x0200, MsgOut=self.message, MsgLen=length, Port=1)
        self.done_count = self.error_count = 0

    def scan(self) -> None:
        self.sender(Start=self.start)
        self.start = self.sender.Active
        self.done_count += self.sender.Done
        self.error_count += self.sender.Error
