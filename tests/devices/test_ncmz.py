"""The examples are those of the NCMZ-798 manual, with their checksums recomputed."""

import pytest

from softplc.testing import NcmzDevice
from support.blocks import ask, converse, logged
from support.frames import rtu

COILS_ON = [20, 22, 23, 26, 27, 28, 29, 31, 33, 34, 37, 40, 41, 43, 45, 46, 47, 52, 53, 55, 56]
EXAMPLES = [
    (("02080000A537", "DABE", "1A"), ("02080000A537", "DABE", "1A")),
    (("020100130025", "0C27", "C5"), ("020105CD6BB20E1B", "04FF", "E5")),
    (("0A0104A10001", "AC63", "4F"), ("0A8102", "B053", "73")),
]


def framed(text, message, crc, lrc):
    return f":{message}{lrc}\r\n".encode() if text else bytes.fromhex(message + crc)


def stand_in(sim, hr5):
    far = sim.port(1)
    sim.slave(1, "ncmz")
    sim.memory["400005"] = hr5
    sim.scan()
    return far


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize(("request_", "reply"), EXAMPLES)
def test_the_manuals_examples_on_the_plc_and_on_the_simulated_module(sim, text, request_, reply):
    unit, line = int(request_[0][:2], 16), "9600,7E1" if text else "9600,8E1"
    far, device = stand_in(sim, unit << 8 | (0x09 if text else 0x19)), NcmzDevice(unit, line=line)
    for memory in sim.memory, device.memory:
        memory.coils[[number - 1 for number in [*COILS_ON, 57, 58]]] = True
    assert ask(sim, far, framed(text, *request_)) == framed(text, *reply)
    assert converse(sim, device, framed(text, *request_), line=line) == [framed(text, *reply)]


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("03 06C0 0040", "03 80" + "0000" * 64),
        ("03 0000 0041", "83 03"),
        ("10 0000 0041 82" + "0000" * 65, "90 03"),
        ("03 0700 0001", "83 02"),
        ("03 06FF 0002", "83 03"),
        ("03 820D 0001", "03 02 80A0"),
        ("03 8206 0001", "03 02 0000"),
        ("06 80BF 0001", "06 80BF 0001"),
        ("01 01FF 0001", "01 01 00"),
        ("05 0200 FF00", "85 02"),
        ("02 0100 0001", "82 02"),
        ("04 0020 0001", "84 02"),
        ("07", "07 34"),
        ("08 0004 0000", "08 0004 0000"),
        ("08 0000 0000 0000", "88 03"),
        ("0F 0000 0001 01 01", "8F 01"),
    ],
)
def test_its_functions_limits_and_address_map(sim, request_, reply):
    far = stand_in(sim, 0xFF15)
    sim.memory["400006"] = 0x1234
    assert ask(sim, far, rtu("FF" + request_), ms=500) == rtu("FF" + reply)


def test_only_5_6_and_16_can_be_broadcast(sim):
    far = stand_in(sim, 0x0119)
    for request in "05 0000 FF00", "06 0000 0001", "10 0001 0001 02 0002", "0F 0001 0001 01 01":
        assert ask(sim, far, rtu("00" + request)) == b""
    assert (sim.memory.coils[:2].tolist(), sim.memory.holding[:2].tolist()) == ([1, 0], [1, 2])


def test_hr5_is_read_until_it_is_valid_and_never_again(sim):
    far = stand_in(sim, 0x0102)
    assert ask(sim, far, rtu("01 07")) == b""
    assert "HR5 (400005) is 0102 hex" in logged(sim)
    for sim.memory["400005"] in 0x011D, 0x0209:
        sim.run(ms=200)
        assert ask(sim, far, rtu("01 07")) == rtu("01 07 00")
    assert "address 1, 9600,8O1" in logged(sim)


def test_the_simulated_module_needs_a_power_cycle_and_can_lose_its_controller(sim):
    device = NcmzDevice(unit=1)
    device.memory["400005"] = 0x0319
    assert device.unit == 1
    device.power_cycle()
    device.exception = 4
    assert converse(sim, device, rtu("01 07"), rtu("03 07")) == [b"", rtu("03 87 04")]
