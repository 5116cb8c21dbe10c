"""The frames are those of the G34960005 manual, three of them with their checksums corrected."""

import pytest

from softplc.blocks import XXMIT, Command, Dupline, read_holding
from softplc.programs.greenhouse import Greenhouse
from softplc.testing import DuplineDevice, ModbusDevice
from support.blocks import converse, modbus
from support.frames import rtu

READ = bytes.fromhex("07 03 0000 0005 85AF")
ALL_OFF = bytes.fromhex("07 03 0A 0000 0000 0000 0000 0000 2D70")
A7_G3_J8 = bytes.fromhex("07 03 0A 0040 0000 0000 0004 8000 3CB2")
READ_ANALINK = bytes.fromhex("07 03 0000 000A C5AB")
A4_AT_24 = bytes.fromhex("07 03 14 0008" + "0000" * 8 + "9900 80DC")
WRITE_NONE = bytes.fromhex("07 10 0000 0005 0A 0000 0000 0000 0000 0000 E259")
WRITE_B2_E7_I4 = bytes.fromhex("07 10 0000 0005 0A 0200 0000 0040 0000 0008 439A")
WRITTEN = bytes.fromhex("07 10 0000 0005 006C")
CHANNELS = [f"{group}{number}" for group in "ABCDEFGHIJ" for number in range(1, 9)]


def on(bus):
    return [channel for channel in CHANNELS if bus[channel]]


@pytest.mark.parametrize(
    ("channels", "request_", "reply"),
    [([], READ, ALL_OFF), (["a7", "g3", "j8"], READ, A7_G3_J8), (["A4"], READ_ANALINK, A4_AT_24)],
)
def test_the_device_is_read_as_in_the_manual(sim, channels, request_, reply):
    device = DuplineDevice(unit=7)
    device.set_analink("A4", 153)
    for channel in channels:
        device[channel] = True
    assert converse(sim, device, request_) == [reply]


def test_the_device_is_written_as_in_the_manual(sim):
    device = DuplineDevice(unit=7)
    device["A1"] = True
    assert converse(sim, device, WRITE_NONE, WRITE_B2_E7_I4) == [WRITTEN] * 2
    assert on(device) == ["A1", "B2", "E7", "I4"]


def test_the_device_has_two_functions_and_72_registers(sim):
    requests = rtu("07 06 0000 0001"), rtu("07 03 0047 0002"), rtu("07 10 0008 0001 02 0000")
    assert converse(sim, DuplineDevice(7), *requests) == [
        rtu("07 86 01"),
        rtu("07 83 02"),
        rtu("07 90 02"),
    ]


def exchange(sim, far, request, reply):
    sim.run_until(lambda: far.received.endswith(request), ms=100)
    far.send(reply)
    sim.run(ms=45)


def test_the_block_reads_and_writes_as_in_the_manual(sim):
    far = sim.port(1)
    bus = sim.add(Dupline, unit=7, last="J8")
    exchange(sim, far, READ, A7_G3_J8)
    assert (bus.valid, on(bus)) == (True, ["A7", "G3", "J8"])
    bus["B2"] = bus["e7"] = bus[" I4"] = True
    exchange(sim, far, READ, ALL_OFF)
    assert not bus.written
    exchange(sim, far, WRITE_B2_E7_I4, WRITTEN)
    assert bus.written


def test_the_block_scales_analink_as_in_the_manual(sim):
    far = sim.port(1)
    bus = sim.add(Dupline, unit=7, last_analink="A4")
    exchange(sim, far, READ_ANALINK, A4_AT_24)
    assert (bus.analink("A4", low=-30, high=60), bus.analink("A3")) == (24, 0)
    with pytest.raises(ValueError, match='last_analink="A5"'):
        bus.analink("A5")
    with pytest.raises(ValueError, match="A1 to P8"):
        bus["Q1"]


def test_the_block_shares_its_port(sim):
    sim.port(1, device=[DuplineDevice(7), ModbusDevice(1)])
    other = modbus(sim, read_holding(1, 1, 1, 1), Start=True)
    bus = sim.add(Dupline, unit=7)
    sim.run_until(lambda: bus.valid and other.Done, ms=500)
    assert not sim.memory.holding.any()


def test_the_greenhouse_heats_only_on_valid_data(sim):
    device = DuplineDevice(unit=7)
    device.set_analink("A4", 100)
    sim.port(1, device=device)
    greenhouse = sim.load(Greenhouse)
    sim.run(ms=29_900)
    assert not device["B2"]  # AnaLink values take 30 s to settle
    for device["A7"] in False, True, False:
        sim.run(ms=300)
        assert device["B2"] is not device["A7"]
    device.online = False
    sim.run_until(lambda: not greenhouse.bus.valid, ms=2100)
    assert greenhouse.bus.status == 116
    device.online = True
    sim.run_until(lambda: greenhouse.bus.written and device["B2"], ms=32_000)
    sim.stop()
    assert not device["B2"]


def test_a_port_that_never_comes_free_is_reported(sim):
    sim.port(1, device=DuplineDevice())
    sim.add(XXMIT, Start=True, Command=Command.FIFO)
    bus = sim.add(Dupline)
    sim.run(ms=2100)
    assert (bus.valid, bus.status) == (False, 150)
