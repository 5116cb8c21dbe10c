"""A simulated Hayes modem, with the telephone network and the modem at the other end."""

import re
from collections.abc import Mapping
from typing import Literal

from softplc._clock import MS, NEVER, SECOND
from softplc._protocols.device import Device
from softplc._protocols.hayes import Result
from softplc._protocols.line import Line
from softplc._protocols.link import Link, Surroundings

Subscriber = Device | Literal["busy", "pager"]

_RING_PERIOD = 6 * SECOND
_ABORT_GRACE = 125 * MS  # the LF after a dial command must not abort the call
_COMMAND = re.compile(
    rb"S([0-9]{1,3})=([0-9]{1,3})|([AEHOQVZ]|[BLMNXY]|[&\\%][A-Z])([0-9]{0,3})|D(.*)"
)


class _Telephone(Link):
    """The far device's own port. It hears and is heard only during a call."""

    def __init__(self, modem: "HayesModem", local: Link) -> None:
        super().__init__("telephone", local.options, Surroundings.on(local.clock))
        self._modem = modem

    def _transmit(self, data: bytes) -> None:
        self._modem._from_afar(self, data)

    def _unsent(self) -> int:
        return 0

    def _discard_output(self) -> None: ...

    def _configure(self) -> None: ...

    def _drive_signals(self) -> None: ...


class HayesModem(Device):
    """`phonebook` maps each number to the device that answers it, to "busy", or to "pager".

    Any other number rings out. Connecting takes `connect_time` ms. Its carrier drives the PLC's
    DCD, and DTR going off hangs up. `commands` and `pages` record what it was told.
    """

    def __init__(
        self,
        phonebook: Mapping[str, Subscriber] | None = None,
        *,
        connect_time: float = 2000,
        guard: float = 1000,
        line: str | Line | None = None,
    ) -> None:
        super().__init__(line)
        self.dial_tone = True
        self.commands: list[str] = []
        self.pages: list[str] = []
        self._phonebook = {
            _digits(number.encode()): who for number, who in (phonebook or {}).items()
        }
        self._connect_time = int(connect_time * MS)
        self._guard = int(guard * MS)
        self._caller: Device | None = None
        self._call: _Telephone | None = None
        self._in_data_mode = False
        self._reset()

    @property
    def connected(self) -> bool:
        return self._call is not None

    def ring(self, caller: Device) -> None:
        """A device calls in. The modem answers on ``ATA``, or after ``S0`` rings."""
        self._caller, self._rings, self._ring_at = caller, 0, 0
        self._wake()

    def drop_carrier(self) -> None:
        """The other end hangs up, or the telephone line fails."""
        if self._call and self._link:
            self._hang_up(self._link)
            self._say(self._link, Result.NO_CARRIER)
            self._wake()

    def _reset(self) -> None:
        self._switches = {b"E": 1, b"V": 1, b"Q": 0}
        self._registers = {0: 0}

    async def _serve(self, link: Link) -> None:
        link.signals.set_dtr(False)  # which is the PLC's DCD
        typed = b""
        while True:
            if self._call and not link.signals.dcd:
                self._hang_up(link)
                self._say(link, Result.OK)
            if self._in_data_mode:
                await self._carry_data(link)
                continue
            data = link.read()
            if data and self._switches[b"E"]:
                link.write(data)
            *lines, typed = (typed + data).split(b"\r")
            typed = typed[-2048:]
            for line in lines:
                if found := re.search(rb"AT(.*)", line.upper()):
                    self.commands.append(found[0].decode("latin-1"))
                    self._say(link, await self._obey(link, found[1].replace(b" ", b"")))
            if self._caller and not self._call and link.now() >= self._ring_at:
                self._rings, self._ring_at = self._rings + 1, link.now() + _RING_PERIOD
                self._say(link, Result.RING)
                if link.signals.dcd and 0 < self._registers[0] <= self._rings:
                    self._say(link, await self._answer(link))
            elif not lines:
                await link.wait(self._ring_at if self._caller and not self._call else NEVER)

    async def _obey(self, link: Link, text: bytes) -> Result:
        while text:
            command = _COMMAND.match(text)
            if not command:
                return Result.ERROR
            register, value, letter, digits, number = command.groups()
            text = text[command.end() :]
            if number is not None:
                return await self._dial(link, number)
            if letter == b"A":
                return await self._answer(link)
            if letter == b"O":
                self._in_data_mode = self.connected
                return Result.CONNECT if self._call else Result.NO_CARRIER
            if register:
                self._registers[int(register)] = int(value)
            elif letter in self._switches:
                self._switches[letter] = int(digits or 0)
            elif letter in (b"H", b"Z"):
                self._hang_up(link)
            if letter in (b"Z", b"&F"):
                self._reset()
        return Result.OK

    async def _dial(self, link: Link, text: bytes) -> Result:
        if self._call or not re.fullmatch(rb"[-0-9A-D*#,@!WTP()+.]+;?", text):
            return Result.ERROR
        if not self.dial_tone:
            return Result.NO_DIALTONE
        number, waits_for_silence, pin = text.partition(b"@")
        who = self._phonebook.get(_digits(number))
        if not await self._negotiate(link):
            return Result.NO_CARRIER
        if who == "busy":
            return Result.BUSY
        if waits_for_silence and who != "pager":
            return Result.NO_ANSWER
        if text.endswith(b";"):
            self.pages.append(pin.rstrip(b";").decode())
            return Result.OK
        return self._connect(link, who) if isinstance(who, Device) else Result.NO_CARRIER

    async def _answer(self, link: Link) -> Result:
        caller, self._caller = self._caller, None
        if caller and await self._negotiate(link):
            return self._connect(link, caller)
        return Result.NO_CARRIER

    async def _negotiate(self, link: Link) -> bool:
        """Any character, or DTR going off, gives the call up."""
        began = link.now()
        while link.now() < began + self._connect_time:
            await link.wait(began + self._connect_time)
            if (link.read() and link.now() > began + _ABORT_GRACE) or not link.signals.dcd:
                return False
        return True

    def _connect(self, link: Link, device: Device) -> Result:
        if device._link is None:
            device._attach(_Telephone(self, link))
        assert isinstance(device._link, _Telephone), "a device cannot be on a line and a phone"
        self._call = device._link
        self._call._modem = self
        self._call.adopt(link.mode)
        self._in_data_mode = True
        link.signals.set_dtr(True)
        return Result.CONNECT

    async def _carry_data(self, link: Link) -> None:
        """Until the call ends, or three plus signs come with a guard time on either side."""
        pluses, last = 0, link.heard_at
        while self._call and link.signals.dcd:
            if data := link.read():
                counts = not data.strip(b"+") and (pluses or link.now() - last >= self._guard)
                pluses, last = pluses + len(data) if counts else 0, link.now()
                self._call.arrived(data)
            elif pluses and link.now() >= last + self._guard:
                if pluses == 3:
                    self._in_data_mode = False
                    self._say(link, Result.OK)
                    return
                pluses = 0
            await link.wait(last + self._guard if pluses else NEVER)

    def _from_afar(self, telephone: _Telephone, data: bytes) -> None:
        if telephone is self._call and self._in_data_mode and self._link:
            self._link.write(data)

    def _hang_up(self, link: Link) -> None:
        self._call, self._in_data_mode = None, False
        link.signals.set_dtr(False)

    def _say(self, link: Link, result: Result) -> None:
        rate = f" {link.mode.line.baud}" if result is Result.CONNECT else ""
        if not self._switches[b"Q"]:
            verbose = f"\r\n{result.words}{rate}\r\n".encode()
            link.write(verbose if self._switches[b"V"] else b"%d\r" % result)


def _digits(number: bytes) -> bytes:
    return re.sub(rb"[^0-9*#]", b"", number)
