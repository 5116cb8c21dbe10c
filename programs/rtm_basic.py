"""The RTM705 manual's basic ladder example, with the values of its tables 4.1 to 4.3.

On the module's port 2, it reads seven registers of station 1 into %R1, and writes two from %R8.
"""

from softplc import Program, at
from softplc.blocks import COM_REQ, RTM705


class RtmBasic(Program):
    module_status = at("%R100")
    station_status = at("%R701")

    def setup(self) -> None:
        words = self.memory.words
        words("%R701", 15)[:] = [0, 0, 0, 1] + [0] * 11
        words("%R801", 6)[:] = 1, 3, 101, 7, 8, 0
        words("%R807", 6)[:] = 1, 16, 95, 2, 8, 7
        words("%R901", 17)[:] = 11, 0, 8, 99, 0, 0, 2, 1, 8, 700, 2, 8, 800, 19200, 8, 0, 0
        self.module = RTM705(SYSID=2, ports=(1, 2))
        self.request = COM_REQ(IN="%R901", SYSID=2, TASK=102)

    def scan(self) -> None:
        # The ladder waits 5 s for the module to power up. There is no need to here.
        self.request(EN=self.first_scan)
        if self.station_status > 1:  # a faulted station waits until its status is cleared
            self.station_status = 0
