"""Weighs each pack that arrives, rejects those out of tolerance, and prints a ticket.

Port 1: an MT-SICS scale. Port 2: a printer with XON/XOFF. Coil 1 is the pack sensor.
"""

import re
from collections import deque

from softplc import REAL, Program, at
from softplc.blocks import R_TRIG, TON, XXMIT, Command, from_text, terminated_by, to_text

TARGET, TOLERANCE = 500.0, 5.0
READING = re.compile(r"S S +(-?[0-9]+\.?[0-9]*) g\r\n")


class CheckWeigher(Program):
    pack_present = at("000001")
    reject = at("000002")
    scale_fault = at("000003")
    weight = at("400001", REAL)

    def setup(self) -> None:
        self.arrival = R_TRIG()
        self.ask = XXMIT(Port=1, Command=Command.STRING_OUTPUT, MsgOut=b"S\r\n", MsgLen=3)
        self.listen = XXMIT(
            Port=1,
            Command=Command.TERMINATED_INPUT | Command.FIFO,
            MsgOut=terminated_by("\r\n"),
            MsgLen=5,
        )
        self.patience = TON(PT=3000)  # an input has no time limit of its own
        self.printer = XXMIT(Port=2, Command=Command.STRING_OUTPUT | Command.XON_XOFF)
        self.tickets: deque[bytearray] = deque(maxlen=100)
        self.arrived = self.packs = 0

    def scan(self) -> None:
        self.arrival(CLK=self.pack_present)
        self.patience(IN=self.listen.Active)
        self.arrived += self.arrival.Q
        self.ask(Start=self.arrived > self.packs and not self.listen.Active)
        self.listen(Start=self.ask.Done or (self.listen.Active and not self.patience.Q))
        if self.listen.Done:
            self.judge(to_text(self.listen.MsgIn, self.listen.RecCount))
        elif self.ask.Error or self.listen.Error or self.patience.Q:
            self.judge("")

        if self.tickets:
            self.printer(Start=True, MsgOut=self.tickets[0], MsgLen=len(self.tickets[0]))
            if self.printer.Done:
                self.tickets.popleft()

    def judge(self, reply: str) -> None:
        """A pack that could not be weighed is rejected."""
        reading = READING.fullmatch(reply)
        self.packs += 1
        self.scale_fault = reading is None
        self.weight = float(reading[1]) if reading else 0.0
        self.reject = abs(self.weight - TARGET) > TOLERANCE
        verdict = "NOT WEIGHED" if self.scale_fault else "REJECT" if self.reject else "PASS"
        self.tickets.append(from_text(f"Pack {self.packs}: {self.weight:.2f} g {verdict}\r\n"))
