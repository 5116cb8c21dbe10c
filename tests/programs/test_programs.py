import pytest

from softplc._devices.tank import TankPlant
from softplc.blocks import to_text
from softplc.programs.check_weigher import CheckWeigher
from softplc.programs.dial_up import DialUp
from softplc.programs.modbus_master import ModbusMaster
from softplc.programs.pump_station import PumpStation
from softplc.programs.simple_receive import SimpleReceive
from softplc.programs.simple_send import SimpleSend
from softplc.programs.terminal import Terminal
from softplc.programs.terminated_receive import TerminatedReceive
from softplc.programs.xmit_modes import XmitModes
from softplc.testing import HayesModem, ModbusDevice, Printer, Scale
from support.frames import rtu


@pytest.fixture
def plant(sim):
    plant = TankPlant(outages=False)
    sim.port(1, device=plant.devices)
    sim.load(PumpStation)
    return plant


def test_the_pump_station_keeps_the_level_between_its_limits(sim, plant):
    levels = [(sim.run(ms=500), plant.level)[1] for _ in range(120)]
    assert 450 < min(levels) < 520
    assert 1480 < max(levels) < 1600


def test_the_pump_stops_on_stale_data_and_starts_again_after(sim, plant):
    sim.run_until(lambda: plant.speed)
    plant.meter.online = False
    sim.run_until(lambda: not plant.speed, ms=1600)
    sim.run(ms=10_000)
    assert (plant.speed, plant.level < 500) == (0, True)
    plant.meter.online = True
    sim.run_until(lambda: plant.speed, ms=1000)


def test_the_pump_stops_with_the_plc(sim, plant):
    sim.run_until(lambda: plant.speed)
    sim.stop()
    assert plant.speed == 0


def test_modbus_master(sim):
    slave = ModbusDevice(line="9600,8E1")
    slave.memory.holding[:10] = range(1, 11)
    far = sim.port(1, device=slave)
    program = sim.load(ModbusMaster)
    sim.run_until(lambda: program.done_count)
    assert far.received == rtu("01 03 0000 000A")
    assert sim.memory.holding[10:20].tolist() == list(range(1, 11))
    program.node = 2
    sim.run_until(lambda: program.error_count)


def test_simple_receive(sim):
    sim.port(1).send("0123456789abcdefghijKL")
    program = sim.load(SimpleReceive)
    sim.run_until(lambda: program.done_count == 2)
    assert to_text(program.message) == "abcdefghij"


def test_simple_send(sim):
    far = sim.port(1)
    program = sim.load(SimpleSend)
    sim.run(ms=500)
    assert (far.received, program.done_count) == (b"Hello World !!", 1)


def test_terminated_receive(sim):
    sim.port(1).send("BADC..ABhelloCD" + "AB" + "x" * 19)
    program = sim.load(TerminatedReceive)
    sim.run_until(lambda: program.done_count)
    assert to_text(program.message, program.receiver.RecCount) == "ABhelloCD"
    sim.run_until(lambda: program.error_count)


@pytest.mark.parametrize(
    ("mode", "incoming", "sent", "stored"),
    [
        (0, "", b"ABCDEFGHIJKLMNOP", ""),
        (1, "0123456789abcdefgh", b"", "0123456789abcdef"),
        (2, "..$12\r\n..", b"", "$12\r\n"),
        (3, "", rtu("0A 03 0064 0020"), ""),
    ],
)
def test_xmit_modes(sim, mode, incoming, sent, stored):
    slave = ModbusDevice(unit=10)
    slave.memory["400132"] = 7
    far = sim.port(1, device=slave)
    program = sim.load(XmitModes)
    program.mode, program.trigger = mode, True
    far.send(incoming)
    sim.run_until(lambda: program.xmit.OP_SUC)
    sim.run(ms=500)
    assert (far.received, to_text(program.xmit.MSG_IN)) == (sent, stored)
    assert sim.memory["400732"] == (7 if mode == 3 else 0)


def test_check_weigher(sim):
    scale, printer = Scale(), Printer(speed=20, buffer=64)
    sim.port(1, device=scale)
    sim.port(2, device=printer)
    weigher = sim.load(CheckWeigher)
    rejects = []
    for scale.weight, scale.stable in (502.5, True), (480, True), (500, False):
        weigher.pack_present = True
        sim.run_until(lambda: weigher.packs > len(rejects))
        rejects.append(weigher.reject)
        weigher.pack_present = False
        sim.scan()
    sim.run(ms=5000)
    assert rejects == [False, True, True]
    assert printer.printed.decode().splitlines() == [
        "Pack 1: 502.50 g PASS",
        "Pack 2: 480.00 g REJECT",
        "Pack 3: 0.00 g NOT WEIGHED",
    ]


def test_dial_up_calls_again_after_a_failed_call(sim):
    station = ModbusDevice()
    station.memory["400010"] = 99
    modem = HayesModem({"5551234": station})
    modem.dial_tone = False
    sim.port(1, device=modem)
    program = sim.load(DialUp)
    sim.run_until(lambda: program.step is None)
    assert program.last_fault == 111
    modem.dial_tone = True
    sim.run_until(lambda: program.good_calls and program.step is None, ms=80_000)
    assert (sim.memory["400110"], modem.connected) == (99, False)
    assert modem.commands[-3:] == ["AT&FE0X4", "ATDT5551234", "ATH0"]


def test_terminal_listens_while_it_talks(sim):
    far = sim.port(1)
    sim.load(Terminal)
    sim.memory["400001"] = 12
    far.send("400002\b1\rwhat\r")
    sim.run(ms=300)
    assert far.received.decode().splitlines() == [
        "softplc ready",
        "400001 = 12",
        "type a reference, such as 400001",
    ]
