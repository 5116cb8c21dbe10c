"""A simulated device restarts, clamps, clears, hides and times out."""

import pytest

from softplc.blocks import read_holding, write_register
from softplc.testing import ModbusDevice
from support.blocks import finish, modbus


@pytest.fixture
def device(sim):
    device = ModbusDevice()
    sim.port(1, device=device)
    return device


def write(sim, register, value):
    sim.memory["400100"] = value
    return finish(sim, modbus(sim, write_register(1, register, source=100)))


def test_a_restart_is_silent_and_forgets_what_a_master_wrote(sim, device):
    device.memory["400001"] = 5000
    write(sim, 1, 10)
    device.memory["400002"] = 230  # a measurement
    device.restart(5000)
    assert device.memory.words("400001", 2).tolist() == [5000, 230]
    assert write(sim, 1, 20) == 116
    sim.run(5000)
    assert write(sim, 1, 20) == 0
    device.restart()
    assert device.memory["400001"] == 5000


@pytest.mark.parametrize(
    ("limits", "given", "kept"),
    [((5, 20), 70, 20), ((5, 20), 0, 5), ((5, 20), 7, 7), ((-5, 5), 0xFF00, 0xFFFB)],
)
def test_a_clamped_register_acknowledges_and_keeps_its_limit(sim, device, limits, given, kept):
    device.clamp("40001", *limits)
    assert write(sim, 1, given) == 0
    assert device.memory["400001"] == kept


def test_a_command_clears_itself(sim, device):
    device.clear_command("40001", ms=200)
    write(sim, 1, 1)
    assert device.memory["400001"] == 1
    sim.run(200)
    assert device.memory["400001"] == 0


def test_a_write_only_register_is_refused_or_reads_as_a_constant(sim, device):
    device.memory.words("400001", 3)[:] = 7, 8, 9
    device.write_only("40002", reads_as=0xFFFF)
    finish(sim, modbus(sim, read_holding(1, 1, 3, 11)))
    assert sim.memory.words("400011", 3).tolist() == [7, 0xFFFF, 9]
    device.write_only("40003")
    assert finish(sim, modbus(sim, read_holding(1, 1, 3, 11))) == 2
    assert write(sim, 3, 1) == 0


def test_a_device_that_hears_nothing_goes_back_to_its_power_up_values(sim, device):
    device.time_out(1000)
    write(sim, 1, 10)
    sim.run(900)
    finish(sim, modbus(sim, read_holding(1, 5, 1, 11)))
    sim.run(900)
    assert device.memory["400001"] == 10
    sim.run(200)
    assert device.memory["400001"] == 0
