"""The XMIT manual's example: one block that `mode` switches between its four main functions.

A rising edge of `trigger` starts it: 0 sends text, 1 reads 16 characters, 2 reads a line that
begins with "$", and 3 reads 32 registers from unit 10.
"""

from softplc import Program
from softplc.blocks import R_TRIG, XMIT, XMIT_SET


def settings(command: int, length: int, timeout: int = 100, retries: int = 100) -> XMIT_SET:
    return XMIT_SET(
        CommandWord=command,
        MessageLen=length,
        RespTimeOut=timeout,
        RetryLimit=retries,
        XmStartDelay=100,
        XmEndDelay=100,
    )


MODES = [
    (settings(512, 16), [16706, 17220, 17734, 18248, 18762, 19276, 19790, 20304]),  # "AB".."OP"
    (settings(1152, 16), []),
    (settings(2176, 5), [0x0102, 0x2400, 0x0D0A]),
    (settings(256, 5, timeout=1000, retries=10), [3, 32, 10, 101, 701]),
]


class XmitModes(Program):
    def setup(self) -> None:
        self.mode = 0
        self.trigger = self.abort = self.start = False
        self.edge = R_TRIG()
        self.message_out = self.memory.words("400257", 256)
        self.xmit = XMIT(
            PORT=1,
            MSG_OUT=self.message_out,
            MSG_IN=self.memory.words("400001", 256),
            CFG=self.memory.words("400523", 16),
        )

    def scan(self) -> None:
        self.edge(CLK=self.trigger)
        if self.edge.Q and not self.start:
            self.xmit.SET, table = MODES[self.mode]
            self.message_out[: len(table)] = table
            self.start = True
        self.xmit(START=self.start, ABORT=self.abort)
        self.start = self.xmit.OP_ACT
