"""The test kit: run programs scan by scan, in virtual time, against simulated devices."""

from softplc._devices.dupline import DuplineDevice
from softplc._devices.horner import OIU037, CallingStation
from softplc._devices.modbus import ModbusDevice
from softplc._devices.modem import HayesModem
from softplc._devices.ncmz import NcmzDevice
from softplc._devices.printer import Printer
from softplc._devices.response import Response
from softplc._devices.scale import Scale
from softplc.testing._far_end import FarEnd
from softplc.testing._replay import Replay
from softplc.testing._sim import Sim

__all__ = [
    "OIU037",
    "CallingStation",
    "DuplineDevice",
    "FarEnd",
    "HayesModem",
    "ModbusDevice",
    "NcmzDevice",
    "Printer",
    "Replay",
    "Response",
    "Scale",
    "Sim",
]
