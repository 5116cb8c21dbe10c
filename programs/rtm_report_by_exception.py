"""The RTM705 manual's report-by-exception example: port 2 calls out, and port 1 answers.

A routine call reads a station's first input into %I1 to %I3. When a station calls in, its first
register goes to %R11 to %R13.
"""

from softplc import Program
from softplc.blocks import COM_REQ, RTM705, put_text

NUMBERS = {1: "9,555-1111", 2: "9,555-2222", 3: "9,555-3333"}
ORIGINATE, ANSWER = 4, 5
EVERY_MINUTE = 10  # in units of 6 s


class RtmReportByException(Program):
    def setup(self) -> None:
        words = self.memory.words
        for index, (station, number) in enumerate(NUMBERS.items()):
            scb = words(f"%R{301 + 15 * index}", 15)
            scb[3:5] = station, EVERY_MINUTE
            put_text(scb[5:], number, order="little")
            words(f"%R{401 + 6 * index}", 6)[:] = station, 2, 0, 1, 70, index
            words(f"%R{601 + 6 * index}", 6)[:] = station, 3, 0, 1, 8, 10 + index
        words("%R901", 17)[:] = 11, 0, 8, 0, 0, 0, ORIGINATE, 3, 8, 300, 3, 8, 400, 9600, 0, 0, 0
        words("%R921", 17)[:] = 11, 0, 8, 1, 0, 0, ANSWER, 1, 8, 500, 3, 8, 600, 9600, 0, 0, 0
        self.module = RTM705(SYSID=2, ports=(1, 2))
        self.originate = COM_REQ(IN="%R901", SYSID=2, TASK=102)
        self.answer = COM_REQ(IN="%R921", SYSID=2, TASK=101)

    def scan(self) -> None:
        self.originate(EN=self.first_scan)
        self.answer(EN=self.first_scan)
