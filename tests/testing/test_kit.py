import sys

import pytest

from softplc.blocks import XXMIT, read_holding
from softplc.testing import ModbusDevice, Scale, Sim
from support.blocks import finish, modbus


def test_characters_take_their_wire_time(sim):
    far = sim.port(1)
    sim.add(XXMIT, Start=True, Command=0x0200, MsgOut=bytes(100), MsgLen=100, Baudrate=1200)
    sim.run(ms=110)
    assert len(far.received) == 12  # 11 bits each


def test_seven_data_bits_lose_the_eighth(sim):
    far = sim.port(1)
    finish(sim, sim.add(XXMIT, Command=0x0200, MsgOut=b"\xc1", MsgLen=1, Databits=7))
    assert far.received == b"A"


def statuses(seed, **faults):
    sim = Sim(seed=seed)
    far = sim.port(1, device=[ModbusDevice(unit=1), ModbusDevice(unit=2)])
    for name, value in faults.items():
        setattr(far, name, value)
    block = modbus(sim, read_holding(2, 1, 4, 1), RespTout=150)
    return [finish(sim, block) for _ in range(40)]


def test_line_faults_follow_the_seed():
    faults = {"drop": 0.2, "corrupt": 0.2}
    assert statuses(1, **faults) == statuses(1, **faults) != statuses(2, **faults)
    assert set(statuses(1, **faults)) == {0, 114, 116}
    assert set(statuses(1, split=1, noise=1, delay=20)) == {0}


def test_a_scale_can_stream(sim):
    sim.port(1, device=Scale(3, every=100))
    block = sim.add(XXMIT, Command=0x0480, MsgLen=36)
    assert (finish(sim, block), block.MsgIn[:36]) == (0, b"S S       3.00 g\r\n" * 2)


def test_a_misspelt_fault_is_an_error(sim):
    with pytest.raises(AttributeError):
        sim.port(1).dorp = 1


def test_run_until_fails_with_the_traffic_and_the_blocks(sim):
    sim.port(1)
    block = modbus(sim, read_holding(7, 1, 4, 1), Start=True)
    with pytest.raises(AssertionError) as failure:
        sim.run_until(lambda: block.Done, ms=1500)
    for words in "1500 ms", "unit 7 fn 3 read holding 400001-400004", "RESPONSE_TIMEOUT", "Port=1":
        assert words in str(failure.value)


def test_the_plugin_puts_the_trace_under_a_failed_test(processes):
    source = """
        def test_it(sim):
            sim.port(1).send("hello\\r\\n")
            sim.scan(3)
            assert False
    """
    run = processes.start(sys.executable, "-m", "pytest", processes.write(source, "test_it.py"))
    assert "port 1 <- hello<CR><LF>" in run.ends(1).out
