"""What the status says of each kind of block, between the calls in which its pins show a fault."""

from softplc._control.service import Service
from softplc.blocks import RTXMIT, XXMIT, Command, read_holding, terminated_by
from softplc.programs.booster import Booster
from softplc.testing import ModbusDevice
from support.blocks import modbus
from support.horner import rtm705, rtm705_01


def troubles(sim):
    return [text for _, text in Service(sim._plc).troubles()["items"] if text]


def test_a_fault_stands_while_the_block_tries_again_and_goes_with_the_first_success(sim):
    far = sim.port(1)
    block = modbus(sim, read_holding(1, 1, 1, 1), Start=True, RespTout=100)
    sim.run(ms=200)
    assert (block.Status, troubles(sim)[0][:9]) == (0, "fault 116")
    far.attach(ModbusDevice())
    sim.run_until(lambda: not troubles(sim))


def test_inputs_are_well_again_when_their_ports_return(sim):
    ends = sim.port(1), sim.port(2)
    command = Command.TERMINATED_INPUT | Command.FIFO
    sim.add(XXMIT, Start=True, Command=command, MsgOut=terminated_by("\r"), MsgLen=5)
    sim.add(RTXMIT, Port=2, RxStart=True)
    sim.scan()
    for far in ends:
        far.unplug()
    sim.run(ms=50)
    assert [text.split(":")[0] for text in troubles(sim)] == [
        "fault 118 PORT_UNAVAILABLE",
        "error 16#8003 PORT_UNAVAILABLE",
    ]
    ends[0].plug_in()
    sim.run(ms=50)
    assert len(troubles(sim)) == 1  # RTXMIT holds its error until RxStart goes off


def test_stations_of_a_poll_list(sim):
    drive = ModbusDevice(unit=2)
    drive.exception = 2
    sim.port(1, device=drive)
    sim.load(Booster)
    sim.run(ms=2000)
    silent, refusing = troubles(sim)
    assert silent.startswith("fault 116 RESPONSE_TIMEOUT: no reply from unit 1")
    assert refusing.startswith("write of 1 at 400001: unit 2 answered with exception 2")


def test_stations_of_an_rtm705(sim):
    sim.port(1)
    rtm705(sim, [7], [(7, 3, 0, 1, 8, 0)])
    sim.run(ms=2000)
    assert troubles(sim)[0].startswith("station 7 has error 81h")


def test_panels_of_an_rtm705_01(sim):
    sim.port(1)
    rtm705_01(sim, 1)
    sim.run(ms=2000)
    assert troubles(sim)[0].startswith("station 1 has error 81h")
