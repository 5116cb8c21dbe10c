"""An order: the pins of XMIT or XXMIT at the start of an operation, checked."""

from typing import NamedTuple

from softplc._clock import MS
from softplc._ports.port import Port
from softplc._protocols.keying import Keying
from softplc._protocols.line import STANDARD_RATES, Flow, Line, Mode, Traffic
from softplc.blocks._status import Rejected, Status
from softplc.blocks._transmit.buffers import Buffer
from softplc.blocks._transmit.command import LEGAL, Command, Function, why_illegal


class Settings(NamedTuple):
    """The pins that seldom change, in the manual's units."""

    command: int
    baudrate: int
    data_bits: int
    parity: int
    stop_bits: int
    timeout: int
    retries: int
    start_delay: int
    end_delay: int


class Method(NamedTuple):
    """What `Settings` mean to the protocols."""

    function: Function
    command: Command
    mode: Mode
    keying: Keying
    timeout: int
    retries: int


class Order(NamedTuple):
    """A `length` of None stands for whatever the definition table needs."""

    method: Method
    port: int
    length: int | None
    out: Buffer
    into: Buffer


def rates_on(port: Port | None) -> tuple[int, ...]:
    """What a rate pin may hold: a standard rate, or the one that the port is configured for."""
    own = port.link.options.line.baud if port else None
    return STANDARD_RATES if own is None or own in STANDARD_RATES else (*STANDARD_RATES, own)


def interpret(settings: Settings, largest: int, rates: tuple[int, ...]) -> Method:
    function = LEGAL.get(settings.command)
    if function is None:
        raise Rejected(Status.ILLEGAL_COMMAND, why_illegal(int(settings.command)))
    for name, value, allowed in (
        ("the rate", settings.baudrate, rates),
        ("data bits", settings.data_bits, (7, 8)),
        ("parity (none, odd, even)", settings.parity, (0, 1, 2)),
        ("stop bits", settings.stop_bits, (1, 2)),
    ):
        if value not in allowed:
            choices = ", ".join(map(str, allowed))
            raise Rejected(Status.ILLEGAL_CONFIGURATION, f"{name} can be {choices}, not {value!r}")
    for name in "timeout", "retries", "start_delay", "end_delay":
        if not 0 <= (value := getattr(settings, name)) <= largest:
            raise Rejected(
                Status.ILLEGAL_CONFIGURATION,
                f"the {name.replace('_', ' ')} can be 0 to {largest}, not {value}",
            )

    command = Command(int(settings.command))
    keyed = Command.MODEM_CONTROL in command
    flow = Flow.NONE
    if command & (Command.RTS_CTS | Command.XON_XOFF):
        flow = Flow.RTS_CTS if Command.RTS_CTS in command else Flow.XON_XOFF
    parity = "NOE"[int(settings.parity)]
    mode = Mode(
        Line(int(settings.baudrate), int(settings.data_bits), parity, int(settings.stop_bits)),
        Traffic.MODBUS if function is Function.MODBUS else Traffic.TEXT,
        rs485=Command.RS485 in command,
        flow=flow,
        handshake=keyed or flow is Flow.RTS_CTS,
    )
    timeout = int(settings.timeout) * MS
    delays = int(settings.start_delay) * MS, int(settings.end_delay) * MS
    keying = Keying(keyed, timeout if keyed else None, *delays)
    return Method(function, command, mode, keying, timeout, int(settings.retries))
