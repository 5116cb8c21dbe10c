"""A program with one of each thing that can be looked at or changed."""

PLANT = """
    class Plant(Program):
        count = at("400001", UDINT)
        level = at("400003")
        flow = at("400005", REAL)
        pump = at("000001")

        def setup(self):
            self.level, self.scans, self.starts, self.name = 500, 0, 0, "<b>P-1</b>"
            self.delay, self.table, self.trip = TON(PT=50), list(range(12)), False
            self.high = Alarm(text="<i>High</i>")
            self.poll = XXMIT(
                Command=Command.MODBUS, MsgLen=5, RespTout=200, MsgOut=read_holding(1, 1, 1, 11)
            )

        def scan(self):
            assert not self.trip, "tripped"
            self.count += 1
            self.scans += 1
            self.starts += self.first_scan
            self.pump = self.level < 100
            self.saw_pump = self.pump
            self.poll(Start=True)
            self.high(condition=self.level > 100)

        def safe_stop(self):
            self.pump = False
            return True
"""
