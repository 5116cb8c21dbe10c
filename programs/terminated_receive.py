"""The XXMIT manual's Terminated ASCII Receive example: from "AB" to "CD", 20 characters at most."""

from softplc import Program
from softplc.blocks import XXMIT


class TerminatedReceive(Program):
    def setup(self) -> None:
        self.start = True
        # In a byte table the second character of each pair comes first.
        # terminated_by("CD", start="AB") makes the same table.
        self.settings = bytearray(b"\x02\x02BADC").ljust(36, b"\0")
        self.message = bytearray(36)
        self.receiver = XXMIT(Command=0x0880, MsgOut=self.settings, MsgIn=self.message, MsgLen=20)
        self.done_count = self.error_count = 0

    def scan(self) -> None:
        self.receiver(Start=self.start)
        self.done_count += self.receiver.Done
        self.error_count += self.receiver.Error
