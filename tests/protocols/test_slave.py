import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from softplc import UDINT, Memory, Program, at
from softplc._memory.references import parse_range
from softplc._protocols.modbus.slave import Slave
from softplc.blocks import XXMIT
from softplc.testing import ModbusDevice, Sim
from support.blocks import ask, finish
from support.frames import ascii_, rtu


def memory_of_the_specification():
    memory = Memory()
    memory.coils[19:38] = [1, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1]
    memory.coils[:8] = [1, 0, 1, 1, 0, 1, 1, 0]
    memory.discrete_inputs[196:201] = [0, 0, 1, 1, 0]
    memory.holding[107:110] = 555, 0, 100
    memory.holding[3:9] = 0x00FE, 0x0ACD, 1, 3, 0x000D, 0x00FF
    memory.input_registers[8] = 10
    memory.extended[30_001:30_003] = 0x0DFE, 0x0020
    memory.extended[20_009:20_011] = 0x33CD, 0x0040
    return memory


@pytest.fixture
def far(sim):
    far = sim.port(1)
    sim.slave(1, unit=1)
    return far


@pytest.mark.parametrize(("line", "frame"), [("8E1", rtu), ("7E1", ascii_)])
@pytest.mark.parametrize(
    ("request_", "reply", "written"),
    [
        ("01 0013 0013", "01 03 CD6B05", {}),
        ("02 00C4 0005", "02 01 0C", {}),
        ("03 006B 0003", "03 06 022B 0000 0064", {}),
        ("04 0008 0001", "04 02 000A", {}),
        ("05 00AC FF00", None, {"000173": True}),
        ("06 0001 0003", None, {"400002": 3}),
        ("07", "07 6D", {}),
        ("08 0000 A537", None, {}),
        ("08 0000 A537 1234", None, {}),
        ("0F 0013 0002 01 02", "0F 0013 0002", {"000020": False, "000021": True, "000022": True}),
        ("10 0001 0002 04 000A 0102", "10 0001 0002", {"400003": 0x0102}),
        ("14 0E 06 0004 0001 0002 06 0003 0009 0002", "14 0C 05 06 0DFE 0020 05 06 33CD 0040", {}),
        ("15 0D 06 0004 0007 0003 06AF 04BE 100D", None, {"630009": 0x100D}),
        ("16 0003 00F2 0025", None, {"400004": 0x00F7}),
        (
            "17 0003 0006 000E 0003 06 00FF 00FF 00FF",
            "17 0C 00FE 0ACD 0001 0003 000D 00FF",
            {"400017": 255},
        ),
        ("2B 0E 01 00", "AB 01", {}),
        ("01 04A1 07D1", "81 03", {}),
    ],
)
def test_the_specifications_examples(line, frame, request_, reply, written):
    sim = Sim(memory=memory_of_the_specification())
    far = sim.port(1, line=line)
    sim.slave(1, unit=1)
    assert ask(sim, far, frame("01" + request_)) == frame("01" + (reply or request_))
    assert {reference: sim.memory[reference] for reference in written} == written


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        ("41", 1),
        ("08 0005 0000", 1),
        ("03 FFFF 0000", 3),
        ("03 FFFF 007E", 3),
        ("03 0063 0002", 2),
        ("03 0000", 3),
        ("05 FFFF 0001", 3),
        ("08 000B 0001", 3),
        ("0F 0000 0009 01 FF", 3),
        ("10 0063 0002 04 0001 0002", 2),
        ("14 07 06 000B 0000 0001", 2),
        ("14 07 06 0001 270F 0002", 2),
        ("14 07 06 0001 0000 007D", 3),
        ("15 12 06 0001 0000 0001 FFFF 05 0001 0000 0001 FFFF", 2),
        ("17 0063 0002 0000 0001 02 FFFF", 2),
    ],
)
def test_exceptions_come_in_the_specifications_order_and_write_nothing(request_, code):
    memory, pdu = Memory(holding=100, coils=100), bytes.fromhex(request_)
    assert Slave(memory, 1).answer(pdu) == bytes([pdu[0] | 0x80, code])
    assert not any(table.any() for table in (memory.holding, memory.coils, memory.extended))


@given(st.sampled_from([*range(1, 9), 15, 16, *range(20, 24)]), st.binary(max_size=20))
def test_no_request_raises_an_exception(function, data):
    reply = Slave(Memory(), 1).answer(bytes([function]) + data)
    assert reply is None or reply[0] & 0x7F == function


def test_only_writable_ranges_can_be_written():
    slave = Slave(Memory(), 1, [parse_range("400003-400004"), parse_range("400001..400002")])
    requests = (
        "10 0001 0002 04 0001 0002",
        "10 0003 0002 04 0001 0002",
        "05 0000 FF00",
        "03 0009 0001",
    )
    assert [slave.answer(bytes.fromhex(each))[0] for each in requests] == [0x10, 0x90, 0x85, 3]


def test_a_broadcast_is_acted_on_in_silence_even_when_it_is_wrong(sim, far):
    for request in "00 06 0000 0007", "00 05 0000 1234", "00 03 0000 0001":
        assert ask(sim, far, rtu(request)) == b""
    assert sim.memory["400001"] == 7


def test_the_counters_count(sim, far):
    for frame in (
        rtu("02 03 0000 0001"),
        b"\x01\x03damaged",
        rtu("01 03 0000 0000"),
        rtu("00 06 0000 0000"),
    ):
        ask(sim, far, frame)

    def counter(sub):
        return int.from_bytes(ask(sim, far, rtu(f"01 08 {sub:04X} 0000"))[4:6])

    assert [counter(sub) for sub in (11, 12, 13, 14, 15)] == [4, 1, 1, 6, 1]
    counter(10)
    assert [counter(sub) for sub in (11, 12, 13)] == [1, 0, 0]


def test_listen_only_lasts_until_a_restart(sim, far):
    for request in "01 08 0004 0000", "01 06 0000 0007", "01 08 0001 0000":
        assert ask(sim, far, rtu(request)) == b""
    assert ask(sim, far, rtu("01 03 0000 0001")) == rtu("01 03 02 0000")


def test_the_ascii_delimiter_can_be_changed(sim):
    far = sim.port(1, line="7E1")
    sim.slave(1, unit=1)
    ask(sim, far, ascii_("01 08 0003 2100"))
    assert ask(sim, far, ascii_("01 07")[:-1] + b"!") == ascii_("01 07 00")


def test_a_reply_waits_for_the_reply_delay():
    sim = Sim(period=1)
    far = sim.port(1, reply_delay=50)
    sim.slave(1, unit=1)
    far.send(rtu("01 07"))
    sim.run_until(lambda: far.received)
    assert sim.now == 56  # four characters in, and the first one out


def test_a_transmit_block_borrows_the_port_and_the_slave_has_it_back(sim):
    far = sim.port(1, line="19200,7E1")
    sim.slave(1, unit=1)
    block = sim.add(XXMIT, Start=True, Command=0x0480, MsgLen=17, Baudrate=1200)
    sim.scan()
    assert ask(sim, far, ascii_("01 03 0000 0001"), ms=100) == b""
    assert finish(sim, block) == 0
    assert ask(sim, far, ascii_("01 07")) == ascii_("01 07 00")
    assert [
        entry.data for entry in sim._plc.surroundings.trace.entries if entry.kind == "note"
    ] == [b"1200,8E1", b"19200,7E1"]


def test_the_slave_has_the_port_back_from_a_block_that_is_no_longer_called(sim, far):
    sim.add(XXMIT, Start=True, Command=0x0080)
    sim.scan()
    sim._task.programs.clear()
    sim.run(ms=1300)
    assert ask(sim, far, rtu("01 07")) == rtu("01 07 00")


def test_the_slave_answers_again_when_its_adapter_returns(sim, far):
    sim.scan()
    far.unplug()
    sim.run(ms=100)
    far.plug_in()
    assert ask(sim, far, rtu("01 07")) == rtu("01 07 00")


def test_a_value_that_changes_in_every_scan_is_never_torn():
    class Counter(Program):
        total = at("400001", UDINT)

        def scan(self):
            self.total = self.now % 0xFFFF * 0x10001

    sim = Sim(period=1)
    far = sim.port(1, line="115200")
    sim.slave(1, unit=1)
    sim.load(Counter)
    halves = {
        struct.unpack(">3xHH2x", ask(sim, far, rtu("01 03 0000 0002"), 7)) for _ in range(200)
    }
    assert len(halves) == 200
    assert all(high == low for high, low in halves)


@pytest.mark.parametrize(("line", "frame"), [("19200,8E1", rtu), ("19200,7E1", ascii_)])
@pytest.mark.parametrize("seed", range(3))
def test_on_a_shared_noisy_bus_we_answer_our_own_requests_and_no_others(line, frame, seed):
    sim, pick = Sim(seed=seed), random.Random(seed)
    neighbours = [ModbusDevice(unit=2), ModbusDevice(unit=16)]
    far = sim.port(1, device=neighbours, line=line)
    far.noise = far.split = 0.5
    sim.slave(1, unit=1)
    bait = rtu("01 06 0000 DEAD")  # a request to us, inside the neighbours' data
    for device in neighbours:
        device.memory.holding[:4] = struct.unpack(">4H", bait)
    for number in range(150):
        unit = pick.choice([1, 1, 2, 16, 9])  # nobody is at 9
        if unit == 1:
            request = frame(struct.pack(">BBHH", 1, 6, 1, number))
            assert ask(sim, far, request, 150) == request
        else:
            request = pick.choice(
                [
                    b"\x03\x00\x00\x00\x04",
                    b"\x10\x00\x00\x00\x04\x08" + bait,
                    b"\x03\xff\xff\x00\x09",
                ]
            )
            assert ask(sim, far, frame(bytes([unit]) + request), pick.choice([130, 250])) == b""
    assert sim.memory["400001"] == 0
