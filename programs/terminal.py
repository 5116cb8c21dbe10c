"""A full-duplex operator's terminal on RTXMIT: it listens for commands while it sends replies.

Type a reference such as 400001, and Enter, to see its value. Backspace corrects a mistake.
"""

from collections import deque

from softplc import Program
from softplc.blocks import RTXMIT, from_text, to_text


class Terminal(Program):
    def setup(self) -> None:
        self.line = RTXMIT(Port=1, RxStart=True, RxLength=80, RxBckSpc=True, EndDelCt=1, EndDel1=13)
        self.replies = deque(["softplc ready\r\n"], maxlen=50)

    def scan(self) -> None:
        line = self.line
        if line.TxStart:
            line.TxStart = line.ActiveTx  # each reply needs an edge of its own
        elif self.replies:
            line.TxBuff = from_text(self.replies.popleft())
            line.TxLength, line.TxStart = len(line.TxBuff), True
        line(RxReset=line.DoneRx or line.ErrorRx)
        if line.DoneRx:
            self.replies.append(self.answer(to_text(line.BuffRx, line.CountRx).strip()))

    def answer(self, reference: str) -> str:
        try:
            return f"{reference} = {self.memory[reference]}\r\n"
        except ValueError:
            return "type a reference, such as 400001\r\n"
