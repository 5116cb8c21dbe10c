"""Calls a remote station once a minute: initialise the modem, dial, read ten registers, hang up."""

from softplc import Program
from softplc.blocks import TON, XXMIT, Command, Status, read_holding

NUMBER = b"5551234"


def modem(function: Command, text: bytes, timeout: int) -> XXMIT:
    command = Command.STRING_OUTPUT | function
    return XXMIT(Command=command, MsgOut=text, MsgLen=len(text), RespTout=timeout)


class DialUp(Program):
    def setup(self) -> None:
        self.initialise = modem(Command.INIT_MODEM, b"&FE0X4", 2000)
        self.dial = modem(Command.TONE_DIAL, NUMBER, 32_000)
        self.poll = XXMIT(
            Command=Command.MODBUS,
            MsgOut=read_holding(unit=1, start=1, count=10, into=101),
            MsgLen=5,
            RetryLmt=2,
        )
        self.hang_up = modem(Command.HANG_UP, b"H0", 2000)
        self.rest = TON(PT=60_000)
        self.step: XXMIT | None = self.initialise
        self.good_calls = 0
        self.last_fault = Status.OK

    def scan(self) -> None:
        self.rest(IN=self.step is None)
        if self.rest.Q:
            self.step = self.initialise
        steps = [self.initialise, self.dial, self.poll, self.hang_up]
        for block in steps:
            block(Start=block is self.step)
        self.good_calls += self.poll.Done
        if self.step is None or self.step.Active:
            return
        if self.step.Error:
            self.last_fault = self.step.Status
        if self.step is self.hang_up:
            self.step = None
        else:  # after any fault, make sure that the line is free
            self.step = steps[steps.index(self.step) + 1] if self.step.Done else self.hang_up
