"""The Horner RTM705: two Modbus master channels, driven by tables in PLC memory."""

from collections.abc import Sequence

from softplc._language.block import Input
from softplc._memory.references import Reference
from softplc._memory.tables import Area
from softplc._protocols.modbus.horner import ANY_CALLER, IDENTIFY
from softplc._protocols.modbus.requests import Request
from softplc.blocks._horner.rack import Module
from softplc.blocks._horner.rtm705_channel import Rtm705Channel
from softplc.blocks._horner.rtm705_modem import ModemChannel
from softplc.blocks._horner.rtm705_tables import COM_REQ_WORDS, RtmMode, read_setup


class RTM705(Module):
    """TASK 101 starts a channel on the first of `ports`, and 102 on the second.

    A channel takes its first good COM_REQ only, and runs until the PLC stops.
    """

    ports: Sequence[int | None] = Input((1, 2))

    def identification_request(self) -> tuple[int, bytes, int]:
        """How answer mode asks who is calling: a unit, a PDU, and how many data bytes come back.

        The manual does not give this frame, so it is our own. Override it to suit real callers.
        """
        return ANY_CALLER, bytes((IDENTIFY,)), 1

    def caller(self, data: bytes) -> int:
        """The station ID in the data that answered `identification_request`."""
        return data[0]

    def _request(self, task: int, first: Reference, status: Area) -> None:
        number = dict(enumerate(self.ports[:2], 101)).get(task)
        if number is None:
            raise ValueError(f"TASK {task} names no port of the module; they are 101 and 102")
        name = f"{self._name} channel {task - 100}"
        if task in self._channels and self._channels[task].dialogue:
            self._plc.log.info(name, "is running, and ignores another COM_REQ")
            return
        setup = read_setup(self.memory, self._words(first, COM_REQ_WORDS))
        kind = Rtm705Channel if setup.mode < RtmMode.ORIGINATE else ModemChannel
        channel = kind(self._plc, self._port(number), name, setup, self._task)
        if isinstance(channel, ModemChannel):
            unit, pdu, size = self.identification_request()
            channel.identification, channel.caller = Request(unit, pdu, pdu[:1], size), self.caller
        self._launch(task, channel, status)
        channel.reset_stations()
        framing = "ASCII" if setup.line.data_bits == 7 else "RTU"
        self._plc.log.info(
            name,
            f"{setup.mode.name.lower()} on port {number}, {setup.line} Modbus {framing}, "
            f"{len(setup.scbs)} SCBs, {len(setup.mcbs)} MCBs" + ", interactive" * setup.interactive,
        )
