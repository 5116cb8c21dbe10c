"""A simulated Westinghouse controller behind an NCMZ-798."""

from softplc._devices.modbus import SlaveDevice
from softplc._memory.tables import Memory
from softplc._protocols.line import Line, Mode, parse_line
from softplc._protocols.modbus.ncmz import FORMATS, NcmzSlave


class NcmzDevice(SlaveDevice):
    """`unit` and the format of `line` are put in HR5, which is read again only by `power_cycle`.

    Set `exception` to 4 for a fault between the module and its controller.
    """

    def __init__(self, unit: int = 1, *, line: str | Line = "9600,8E1") -> None:
        settings = parse_line(line)
        codes = {form: code for code, form in FORMATS.items()}
        if settings[1:] not in codes:
            known = ", ".join("".join(map(str, form)) for form in codes)
            raise ValueError(f"an NCMZ-798 has the formats {known}, not {settings}")
        self._module = NcmzSlave(Memory())
        self._module.memory["400005"] = unit << 8 | codes[settings[1:]]
        self._baud = settings.baud
        super().__init__(self._module, self._module.power_up(self._baud), delay=0)

    def power_cycle(self) -> None:
        """With an invalid HR5, the module stays silent."""
        try:
            self.line, self.online = self._module.power_up(self._baud), True
        except ValueError:
            self.online = False
        if self._link and self.line:
            self._link.adopt(Mode(self.line))
