"""The RTM705 manual's interactive example: two one-shot messages take turns, five seconds apart.

The manual's figures are missing, so the addresses are our own: inputs into %I1, then registers
into %R11.
"""

from itertools import cycle

from softplc import Program, at
from softplc.blocks import COM_REQ, RTM705, TON

MESSAGES = [(1, 0x8002, 0, 8, 70, 0), (1, 0x8003, 0, 4, 8, 10)]
INTERACTIVE = 0x0020


class RtmOneShot(Program):
    command = at("%R502")

    def setup(self) -> None:
        self.messages = cycle(MESSAGES)
        self.mcb = self.memory.words("%R501", 6)
        self.mcb[:] = next(self.messages)
        self.memory["%R304"] = 1
        block = 11, 0, 8, 0, 0, 0, 2, 1, 8, 300, 1, 8, 500, 19200, INTERACTIVE, 0, 0
        self.memory.words("%R901", 17)[:] = block
        self.module = RTM705(SYSID=2)
        self.request = COM_REQ(IN="%R901", SYSID=2, TASK=102)
        self.pause = TON(PT=5000)

    def scan(self) -> None:
        self.request(EN=self.first_scan)
        # The module clears the command once it is answered, which can be within one scan.
        self.pause(IN=self.command == 0 and not self.pause.Q)
        if self.pause.Q:
            self.mcb[:] = next(self.messages)
