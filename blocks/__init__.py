"""The function blocks, and the helpers that fill their tables."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from softplc._protocols.checksums import Checksum
    from softplc.blocks._dupline import Dupline
    from softplc.blocks._horner.rack import COM_REQ
    from softplc.blocks._horner.rtm705 import RTM705
    from softplc.blocks._horner.rtm705_01 import RTM705_01
    from softplc.blocks._iec import CTD, CTU, CTUD, F_TRIG, R_TRIG, RS, SR, TOF, TON, TP
    from softplc.blocks._process.alarm import Alarm, AlarmState
    from softplc.blocks._process.alarm_group import AlarmGroup
    from softplc.blocks._process.calendar import Calendar, Schedule
    from softplc.blocks._process.curve import Curve
    from softplc.blocks._process.data_log import DataLog
    from softplc.blocks._process.duty import DutyStandby
    from softplc.blocks._process.meters import HourMeter, Totaliser
    from softplc.blocks._process.min_on_off import MinOnOff
    from softplc.blocks._process.motor import Motor
    from softplc.blocks._process.pid import PID
    from softplc.blocks._process.pwm import PWM
    from softplc.blocks._process.sequence import Sequence
    from softplc.blocks._process.signals import (
        AnalogInput,
        Blinker,
        Hysteresis,
        Lag,
        MovingAverage,
        Ramp,
    )
    from softplc.blocks._process.three_point import ThreePoint
    from softplc.blocks._stations.declaring import point
    from softplc.blocks._stations.job import Job
    from softplc.blocks._stations.poll_list import PollList
    from softplc.blocks._stations.station import Station
    from softplc.blocks._status import Status
    from softplc.blocks._transmit.buffers import from_text, put_text, to_text
    from softplc.blocks._transmit.command import Command
    from softplc.blocks._transmit.frame_reader import FrameReader
    from softplc.blocks._transmit.rtxmit import RTXMIT, RtxStatus
    from softplc.blocks._transmit.tables import (
        diagnostics,
        read_coils,
        read_discrete_inputs,
        read_file,
        read_holding,
        read_input_registers,
        terminated_by,
        write_coil,
        write_coils,
        write_file,
        write_holding,
        write_register,
    )
    from softplc.blocks._transmit.text_writer import TextWriter
    from softplc.blocks._transmit.xmit import XMIT, XMIT_CFG, XMIT_SET
    from softplc.blocks._transmit.xxmit import XXMIT

__all__ = [
    "COM_REQ",
    "CTD",
    "CTU",
    "CTUD",
    "F_TRIG",
    "PID",
    "PWM",
    "RS",
    "RTM705",
    "RTM705_01",
    "RTXMIT",
    "R_TRIG",
    "SR",
    "TOF",
    "TON",
    "TP",
    "XMIT",
    "XMIT_CFG",
    "XMIT_SET",
    "XXMIT",
    "Alarm",
    "AlarmGroup",
    "AlarmState",
    "AnalogInput",
    "Blinker",
    "Calendar",
    "Checksum",
    "Command",
    "Curve",
    "DataLog",
    "Dupline",
    "DutyStandby",
    "FrameReader",
    "HourMeter",
    "Hysteresis",
    "Job",
    "Lag",
    "MinOnOff",
    "Motor",
    "MovingAverage",
    "PollList",
    "Ramp",
    "RtxStatus",
    "Schedule",
    "Sequence",
    "Station",
    "Status",
    "TextWriter",
    "ThreePoint",
    "Totaliser",
    "diagnostics",
    "from_text",
    "point",
    "put_text",
    "read_coils",
    "read_discrete_inputs",
    "read_file",
    "read_holding",
    "read_input_registers",
    "terminated_by",
    "to_text",
    "write_coil",
    "write_coils",
    "write_file",
    "write_holding",
    "write_register",
]

# A module is imported when one of its names is first used, so that a PLC starts sooner.
_MODULES = {
    ".._protocols.checksums": "Checksum",
    "._dupline": "Dupline",
    "._horner.rack": "COM_REQ",
    "._horner.rtm705": "RTM705",
    "._horner.rtm705_01": "RTM705_01",
    "._iec": "CTD CTU CTUD F_TRIG R_TRIG RS SR TOF TON TP",
    "._stations.declaring": "point",
    "._stations.job": "Job",
    "._stations.poll_list": "PollList",
    "._stations.station": "Station",
    "._process.alarm": "Alarm AlarmState",
    "._process.alarm_group": "AlarmGroup",
    "._process.calendar": "Calendar Schedule",
    "._process.curve": "Curve",
    "._process.data_log": "DataLog",
    "._process.duty": "DutyStandby",
    "._process.meters": "HourMeter Totaliser",
    "._process.min_on_off": "MinOnOff",
    "._process.motor": "Motor",
    "._process.pid": "PID",
    "._process.pwm": "PWM",
    "._process.sequence": "Sequence",
    "._process.signals": "AnalogInput Blinker Hysteresis Lag MovingAverage Ramp",
    "._process.three_point": "ThreePoint",
    "._status": "Status",
    "._transmit.buffers": "from_text put_text to_text",
    "._transmit.command": "Command",
    "._transmit.frame_reader": "FrameReader",
    "._transmit.rtxmit": "RTXMIT RtxStatus",
    "._transmit.tables": (
        "diagnostics read_coils read_discrete_inputs read_file read_holding "
        "read_input_registers terminated_by write_coil write_coils write_file "
        "write_holding write_register"
    ),
    "._transmit.text_writer": "TextWriter",
    "._transmit.xmit": "XMIT XMIT_CFG XMIT_SET",
    "._transmit.xxmit": "XXMIT",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(module, __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
