"""A station and an XXMIT against pymodbus on a pty, which is killed and comes back empty."""

import re

from support.processes import wait_for

PLANT = """
    class Drive(Station):
        status = point("30001")
        speed = point("40002", write=True, safe=0)
        run = point("40001", write=True, safe=0, needs=speed)

    class Main(Program):
        def setup(self):
            self.drive = Drive(every=100, timeout=200)
            self.reader = XXMIT(Command=Command.MODBUS, MsgOut=read_holding(1, 1, 2, 11), MsgLen=5)
            self.reader.RespTout, self.reader.Baudrate, self.seen = 200, 19200, ""

        def scan(self):
            self.drive.speed, self.drive.run = 30, 7
            self.reader(Start=not (self.reader.Done or self.reader.Error))
            if self.reader.Done:
                self.seen = "run {}, speed {}".format(*self.memory.words("400011", 2))
"""


def writes(peer):
    return [tuple(map(int, each)) for each in re.findall(r"write (\d+) (\d+)", peer.out)]


def test_outputs_come_back_in_order_and_a_stop_leaves_them_safe(processes, cable):
    peer = processes.peer("pymodbus", "rtu", cable.b)
    plc = processes.run(PLANT, "--port", f"1={cable.a},19200,8N1").says("running")
    wait_for(lambda: writes(peer) == [(1, 30), (0, 7)])
    peer.kill()
    plc.says("unit 1 is lost")
    peer = processes.peer("pymodbus", "rtu", cable.b)
    wait_for(lambda: (0, 7) in writes(peer), 30)
    assert set(writes(peer)[:-1]) == {(1, 30)}
    wait_for(lambda: processes.value("Main.seen") == "run 7, speed 30")
    plc.stop()
    assert writes(peer)[-2:] == [(1, 0), (0, 0)]
